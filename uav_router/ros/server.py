"""One listed service or action: the clients that call its server, and an action's two topics."""

from collections.abc import Mapping
from typing import Any

from rclpy.qos import qos_profile_action_status_default

from uav_router.protocol.status import WARNING, Problem
from uav_router.ros.interfaces import (
    CANCEL_GOAL,
    FEEDBACK,
    GET_RESULT,
    SEND_GOAL,
    STATUS,
    callable_class,
    services_of,
    type_hash,
)
from uav_router.ros.node import RouterNode
from uav_router.traffic.dispatcher import MessageDispatcher
from uav_router.traffic.envelope import Content, Envelope, encode_envelope
from uav_router.traffic.offers import Offered
from uav_router.traffic.receivers import Receivers
from uav_router.traffic.topics import Entry, relative

MAX_GOALS = 1024  # whose callers are remembered; the oldest give way
_GOAL_ID = slice(4, 20)  # in a serialised feedback message, just after the header of CDR
_UNLISTED_S = 60.0  # a goal that the server's status does not name by then was never accepted
_DEPTH = 100


class ListedServer:
    def __init__(
        self, node: RouterNode, dispatcher: MessageDispatcher, entry: Entry, *, is_action: bool
    ) -> None:
        self.entry = entry
        self.name = relative(entry.name, node.get_namespace())
        self.parts = (SEND_GOAL, CANCEL_GOAL, GET_RESULT) if is_action else ("",)
        self.clients: dict[str, Any] = {}
        self.offered: Offered | None = None  # while its server is there
        self.problem: Problem | None = None
        self._node = node
        self._dispatcher = dispatcher
        self._is_action = is_action
        self._type_name = ""
        self._subscriptions: list[Any] = []
        self._goals: dict[bytes, tuple[int, float]] = {}  # each with its caller, and since when
        self._sequence = 0
        self._status: bytes | None = None  # as a whole message of the mesh
        self._receivers = Receivers()
        self._origins: Mapping[int, int] = {}

    def follow(self, types: Mapping[str, list[str]], now: float) -> None:
        """`types` has those of the graph's services, if this one has no server."""
        entry, found = self.entry, types.get(self.entry.name + self.parts[0], [])
        names = {each.removesuffix("_SendGoal") if self._is_action else each for each in found}
        others = sorted(names - {self._type_name})
        kind = callable_class(others[0], is_action=self._is_action) if others else None
        if kind and not self._is_ready():
            self._connect(others[0], kind)
        self.offered = self.problem = None
        if self._is_ready():
            own_hash = type_hash(callable_class(self._type_name, is_action=self._is_action))
            terms = self._is_action, entry.traffic_class, entry.deadline_s
            self.offered = Offered(self.name, self._type_name, own_hash, *terms)
        elif others and not kind:
            text = f"{entry.name} is not offered: install its type, {others[0]}, for the router"
            self.problem = Problem(WARNING, "unknown_type", text)
        else:
            self.problem = Problem(WARNING, "no_server", f"nothing serves {entry.name}")

    def follow_goal(self, goal_id: bytes, caller: int, now: float) -> None:
        if goal_id in self._goals:
            return
        if len(self._goals) >= MAX_GOALS:
            del self._goals[next(iter(self._goals))]
        self._goals[goal_id] = caller, now

    def forget(self, part: str, future: Any) -> None:
        if part in self.clients:
            self.clients[part].remove_pending_request(future)

    def _is_ready(self) -> bool:
        return bool(self.clients) and all(each.service_is_ready() for each in self.clients.values())

    def _connect(self, type_name: str, kind: Any) -> None:
        node, name = self._node, self.entry.name
        for client in self.clients.values():
            node.destroy_client(client)
        for subscription in self._subscriptions:
            node.destroy_subscription(subscription)
        self._type_name, self.clients, self._subscriptions = type_name, {}, []
        for part, service in services_of(kind).items():
            self.clients[part] = node.create_client(service, name + part)
        if self._is_action:
            status_qos = qos_profile_action_status_default
            self._subscriptions = [
                node.create_subscription(message, name + part, callback, qos, raw=True)
                for message, part, callback, qos in (
                    (kind.Impl.FeedbackMessage, FEEDBACK, self._take_feedback, _DEPTH),
                    (kind.Impl.GoalStatusMessage, STATUS, self._take_status, status_qos),
                )
            ]

    def _take_feedback(self, serialised: bytes) -> None:
        if goal := self._goals.get(serialised[_GOAL_ID]):
            message, entry = self._message(FEEDBACK, serialised), self.entry
            self._dispatcher.send(message, entry.deadline_s, goal[0], entry.traffic_class, bool)

    def _take_status(self, serialised: bytes) -> None:
        now = self._node.now()
        self._goals = {
            goal_id: (caller, since)
            for goal_id, (caller, since) in self._goals.items()
            if goal_id in serialised or now - since < _UNLISTED_S
        }
        self._status, self._receivers = self._message(STATUS, serialised), Receivers()
        self.repeat_status(self._origins, now)

    def repeat_status(self, origins: Mapping[int, int], now: float) -> None:
        """It goes to those of `origins` that have sent a goal."""
        self._origins, entry = origins, self.entry
        if self._status is None:
            return
        callers = {caller for caller, _ in self._goals.values()} & origins.keys()
        for node in self._receivers.lacking({each: origins[each] for each in callers}, now):
            on_end = self._receivers.sending(node, origins[node], now)
            self._dispatcher.send(self._status, entry.deadline_s, node, entry.traffic_class, on_end)

    def _message(self, part: str, serialised: bytes) -> bytes:
        self._sequence = (self._sequence + 1) % 2**32
        envelope = Envelope(Content.PROGRESS, self.name + part, "", self._sequence)
        return encode_envelope(envelope) + serialised

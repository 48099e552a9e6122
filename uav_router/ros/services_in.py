"""Lets other nodes call the services and actions that this one lists.

What always holds:
- Only a listed name is called, and only for a node that its entry allows.
- A call runs at most once. The mesh delivers a message once to each boot of a router, and a call
  names the boot that it is meant for. None runs after its deadline.
- An action's reply is kept until the boot that holds its call confirms it. If the caller's node
  restarts, the call is handed back to its new boot first.
"""

import secrets
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from rclpy.serialization import deserialize_message, serialize_message

from uav_router.protocol.status import Problem
from uav_router.protocol.wire.frame import EVERYONE, GROUND, Refused
from uav_router.ros.graph import accept_in_ros, listed
from uav_router.ros.interfaces import GET_RESULT, SEND_GOAL
from uav_router.ros.node import RouterNode
from uav_router.ros.server import ListedServer
from uav_router.traffic.dispatcher import Message, MessageDispatcher, Reach
from uav_router.traffic.envelope import Content, Envelope, Flag, encode_envelope
from uav_router.traffic.offers import Offered, encode_offer
from uav_router.traffic.receivers import Receivers, is_refusal
from uav_router.traffic.topics import Entry, TopicSettings

MAX_CALLS = 2048  # that await their reply, at either end; a node may have as many as stay free
LONGEST_CALL_S = 600.0
LONGEST_GOAL_S = 86_400.0
LOOK_INTERVAL_S = 0.25
_MOST_OFFERS = 8  # at once


@dataclass(slots=True, eq=False)
class _Call:
    server: ListedServer
    part: str
    caller: int
    boot: int  # of the caller's node, which holds the call
    envelope: Envelope
    request: bytes
    future: Any
    give_up_at: float
    reply: bytes | None = None
    answered: Receivers = field(default_factory=Receivers)
    handed_back: Receivers = field(default_factory=Receivers)


class ServiceHost:
    def __init__(
        self, node: RouterNode, dispatcher: MessageDispatcher, lists: TopicSettings
    ) -> None:
        self._node = node
        self._dispatcher = dispatcher
        self._servers = [
            ListedServer(node, dispatcher, entry, is_action=setting == "actions")
            for setting in ("services", "actions")
            for entry in listed(node, getattr(lists, setting), setting)
        ]
        self._calls: set[_Call] = set()
        self._offer: tuple[list[Offered | None], set[int]] = [None] * len(self._servers), set()
        self._sequence = secrets.randbits(32)
        self._receivers: Receivers | None = None  # until there is anything to offer
        accept_in_ros(node, dispatcher, Content.CALL, self._call)
        node.problem_sources.append(self._problems)
        if self._servers:
            node.every(LOOK_INTERVAL_S, self._look)

    def _problems(self) -> list[Problem]:
        return [server.problem for server in self._servers if server.problem]

    def _look(self) -> None:
        now, reach = self._node.now(), self._dispatcher.reach()
        is_missing = not all(server.offered for server in self._servers)
        types = dict(self._node.get_service_names_and_types()) if is_missing else {}
        for server in self._servers:
            server.follow(types, now)
        self._send_offers(reach, now)
        informed = self._receivers.having(reach.origins) if self._receivers else {}
        for server in self._servers:
            server.repeat_status(informed, now)
        for call in list(self._calls):
            if now >= call.give_up_at or not (call.server.offered or call.future.done()):
                call.server.forget(call.part, call.future)
                self._calls.discard(call)
                self._dispatcher.fail(
                    "no_reply", f"a call of {call.server.name} got no reply through"
                )
            elif call.part and call.caller in informed:
                self._pursue(call, informed[call.caller], now)

    def _pursue(self, call: _Call, origin: int, now: float) -> None:
        """A goal may well take its aircraft out of reach, or outlast a router."""
        origins, entry = {call.caller: origin}, call.server.entry
        if call.envelope.caller and (origin - call.boot) % 2**16:
            if not call.handed_back.having(origins):
                if call.handed_back.lacking(origins, now):
                    envelope = call.envelope._replace(content=Content.OPEN_CALL, boot=None)
                    data = encode_envelope(envelope) + call.request
                    on_end = call.handed_back.sending(call.caller, origin, now)
                    self._dispatcher.send(
                        data, entry.deadline_s, call.caller, entry.traffic_class, on_end
                    )
                return
            call.boot, call.answered = origin, Receivers()
        if call.reply is not None and call.answered.lacking(origins, now):
            self._send_reply(call, origin, now)

    def _send_offers(self, reach: Reach, now: float) -> None:
        offered = [server.offered for server in self._servers]
        if (offered, reach.stations) != self._offer and (self._receivers or any(offered)):
            self._offer, self._receivers = (offered, reach.stations), Receivers()
            self._sequence = (self._sequence + 1) % 2**32
        if self._receivers is None:
            return
        flags = Flag.FROM_GROUND * self._dispatcher.settings.is_ground
        envelope = encode_envelope(Envelope(Content.OFFER, "", "", self._sequence, flags))
        callers = {
            node: origin
            for node, origin in reach.origins.items()
            if any(_allows(server.entry, node, reach) for server in self._servers)
        }
        for node in self._receivers.lacking(callers, now)[:_MOST_OFFERS]:
            allowed = [each for each in self._servers if _allows(each.entry, node, reach)]
            offer = encode_offer(each.offered for each in allowed if each.offered)
            urgency = min(each.entry.traffic_class for each in allowed)
            deadline_s = max(each.entry.deadline_s for each in allowed)
            on_end = self._receivers.sending(node, callers[node], now)
            self._dispatcher.send(envelope + offer, deadline_s, node, urgency, on_end)

    def _call(self, message: Message) -> None:
        envelope, caller = message.envelope, message.stream.source
        server, part = self._find(envelope.name, caller)
        if envelope.boot != self._node.router.boot % 2**32:
            raise Refused("restarted", f"it has restarted since it offered {server.name}")
        if server.offered is None:
            raise Refused("no_server", f"nothing serves {server.name} there")
        if envelope.type_hash != server.offered.type_hash:
            detail = f"the type {server.offered.type_name} has other fields at the two ends"
            raise Refused("type_mismatch", detail)
        if sum(each.caller == caller for each in [*self._calls]) >= MAX_CALLS - len(self._calls):
            raise Refused("too_many_calls", "too many calls await their reply there")
        client, now = server.clients[part], self._node.now()
        if now >= message.deadline:
            raise Refused("late", f"{server.name} could not be called by its deadline")
        try:
            request = deserialize_message(bytes(message.content), client.srv_type.Request)
        except (RuntimeError, ValueError):
            raise Refused("malformed", f"the request for {server.name} cannot be read") from None
        if part in (SEND_GOAL, GET_RESULT):
            server.follow_goal(bytes(request.goal_id.uuid), caller, now)
        give_up_at = now + (LONGEST_GOAL_S if part == GET_RESULT else LONGEST_CALL_S)
        asked = bytes(message.content) if part else b""
        call = _Call(
            server,
            part,
            caller,
            message.stream.boot,
            envelope,
            asked,
            client.call_async(request),
            give_up_at,
        )
        self._calls.add(call)
        call.future.add_done_callback(partial(self._reply, call))

    def _find(self, name: str, caller: int) -> tuple[ListedServer, str]:
        for server in self._servers:
            part = name.removeprefix(server.name)
            is_named = name.startswith(server.name) and part in server.parts
            if is_named and _allows(server.entry, caller, self._dispatcher.reach()):
                return server, part
        raise Refused("not_listed", f"it does not list {name!r} for id {caller}")

    def _reply(self, call: _Call, future: Any) -> None:
        if call in self._calls and future.result() is not None:
            call.reply = serialize_message(future.result())
            origin = self._dispatcher.reach().origins.get(call.caller, 0)
            self._send_reply(call, origin, self._node.now())

    def _send_reply(self, call: _Call, origin: int, now: float) -> None:
        tell, entry = call.answered.sending(call.caller, origin, now), call.server.entry

        def end(failure: str) -> None:
            tell(failure)
            is_hopeless = is_refusal(failure) and not call.envelope.caller
            if is_hopeless or not (failure and call.part):
                self._calls.discard(call)

        name, number = call.envelope.name, call.envelope.sequence
        data = encode_envelope(Envelope(Content.REPLY, name, "", number, boot=call.boot))
        data += call.reply or b""
        self._dispatcher.send(data, entry.deadline_s, call.caller, entry.traffic_class, end)


def _allows(entry: Entry, node: int, reach: Reach) -> bool:
    """Here `ground` is any ground station."""
    to = entry.to or {EVERYONE}
    return EVERYONE in to or node in to or (GROUND in to and node in reach.stations)

"""Lets other nodes call the services and actions that this one lists.

What always holds:
- Only a listed name is called, and only for a node that its entry allows.
- A call runs at most once. The mesh delivers a message once to each boot of a router, and a call
  names the boot that it is meant for.
"""

import secrets
from dataclasses import dataclass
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
from uav_router.traffic.latched import Receivers
from uav_router.traffic.offers import Offered, encode_offer
from uav_router.traffic.topics import Entry, TopicSettings

MAX_CALLS = 1024  # that await their reply, at either end
LONGEST_CALL_S = 600.0
LONGEST_GOAL_S = 86_400.0
LOOK_INTERVAL_S = 0.25
_MOST_OFFERS = 8  # at once


@dataclass(slots=True, eq=False)
class _Call:
    server: ListedServer
    part: str
    caller: int
    number: int
    future: Any
    give_up_at: float
    reply: bytes = b""  # of an action, while it is still to be sent again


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
            server.follow(types, reach, now)
        self._send_offers(reach, now)
        for call in list(self._calls):
            if now >= call.give_up_at or not (call.server.offered or call.future.done()):
                call.server.forget(call.part, call.future)
                self._calls.discard(call)
                self._dispatcher.fail(
                    "no_reply", f"a call of {call.server.name} got no reply through"
                )
            elif call.reply and call.caller in reach.origins:
                self._send_reply(call, call.reply)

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
        if len(self._calls) >= MAX_CALLS:
            raise Refused("too_many_calls", f"{MAX_CALLS} calls await their reply there")
        client, now = server.clients[part], self._node.now()
        try:
            request = deserialize_message(bytes(message.content), client.srv_type.Request)
        except (RuntimeError, ValueError):
            raise Refused("malformed", f"the request for {server.name} cannot be read") from None
        if part == SEND_GOAL:
            server.follow_goal(bytes(request.goal_id.uuid), caller, now)
        give_up_at = now + (LONGEST_GOAL_S if part == GET_RESULT else LONGEST_CALL_S)
        call = _Call(
            server, part, caller, envelope.sequence, client.call_async(request), give_up_at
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
            envelope = Envelope(Content.REPLY, call.server.name + call.part, "", call.number)
            self._send_reply(call, encode_envelope(envelope) + serialize_message(future.result()))

    def _send_reply(self, call: _Call, reply: bytes) -> None:
        """A goal may well take its aircraft out of reach, so an action's replies are repeated."""

        def end(failure: str) -> None:
            if failure and call.part:
                call.reply = reply
            else:
                self._calls.discard(call)

        call.reply, entry = b"", call.server.entry
        self._dispatcher.send(reply, entry.deadline_s, call.caller, entry.traffic_class, end)


def _allows(entry: Entry, node: int, reach: Reach) -> bool:
    """Here `ground` is any ground station."""
    to = entry.to or {EVERYONE}
    return EVERYONE in to or node in to or (GROUND in to and node in reach.stations)

"""Serves, under their sender's name, the services and actions that other nodes offer.

A service exists here while its node can be reached, or while a call of it awaits its reply. ROS has
no way to say that a call has failed, so a failure shows in `status`, and the caller gets no reply.
A goal's result is asked for again until it comes, also of a node that has restarted.
"""

import math
import secrets
import time
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from rclpy.serialization import deserialize_message, serialize_message

from uav_router.protocol.status import WARNING, Problem
from uav_router.protocol.wire.frame import Refused
from uav_router.ros.callers import caller_of, header_for
from uav_router.ros.graph import accept_in_ros, check_not_sent
from uav_router.ros.interfaces import GET_RESULT, callable_class, type_hash
from uav_router.ros.node import RouterNode
from uav_router.ros.pauses import Pauses
from uav_router.ros.proxy import Proxy
from uav_router.ros.services_in import LONGEST_CALL_S, LONGEST_GOAL_S, LOOK_INTERVAL_S, MAX_CALLS
from uav_router.traffic.dispatcher import Message, MessageDispatcher, Reach
from uav_router.traffic.envelope import Content, Envelope, encode_envelope, lead
from uav_router.traffic.offers import Offered, decode_offer
from uav_router.traffic.receivers import RETRY_S

MAX_PEERS = 1024
MAX_PROXIES = 1024
ABSENCE_S = 10.0  # after which a node's services are taken down
RESTART_S = 30.0  # for a node's new boot to offer an action whose result is awaited
_MOST_PROBLEMS = 8


@dataclass(slots=True, eq=False)
class _Peer:
    id: int
    name: str
    boot: int
    sequence: int
    reached_at: float
    restarted_at: float = -math.inf  # when a new boot was last noticed
    origin: int | None = None
    offer: list[Offered] = field(default_factory=list)
    proxies: dict[Offered, Proxy] = field(default_factory=dict)


@dataclass(slots=True)
class _Call:
    peer: _Peer
    proxy: Proxy
    part: str
    header: Any  # none, if an earlier boot took the request
    caller: bytes
    request: bytes
    give_up_at: float
    ask_at: float = math.inf  # for a result, when it is to be asked for again
    response: Any = None  # while DDS has not found its client


class ServiceProxies:
    def __init__(self, node: RouterNode, dispatcher: MessageDispatcher) -> None:
        self._node = node
        self._dispatcher = dispatcher
        self._peers: dict[int, _Peer] = {}
        self._calls: dict[int, _Call] = {}
        self._number = secrets.randbits(32)
        self._problems: list[Problem] = []
        self._timer: Any = None
        self._pauses = Pauses()
        accept_in_ros(node, dispatcher, Content.OFFER, self._take_offer)
        accept_in_ros(node, dispatcher, Content.REPLY, self._take_reply)
        accept_in_ros(node, dispatcher, Content.OPEN_CALL, self._take_open_call)
        accept_in_ros(node, dispatcher, Content.PROGRESS, self._take_progress)
        node.problem_sources.append(lambda: self._problems)

    def _take_offer(self, message: Message) -> None:
        stream, sequence, now = message.stream, message.envelope.sequence, self._node.now()
        offer, peer = decode_offer(message.content), self._peers.get(stream.source)
        if peer is None and len(self._peers) >= MAX_PEERS:
            raise Refused("too_many_services", f"{MAX_PEERS} nodes offer services there")
        if peer is None:
            peer = _Peer(stream.source, message.sender, stream.boot, sequence, now)
            self._peers[peer.id] = peer
        elif peer.boot != stream.boot:
            self._greet(peer, message, now)
        if lead(sequence, peer.sequence) >= 0:
            peer.sequence, peer.offer, peer.reached_at = sequence, offer, now
        self._timer = self._timer or self._node.every(LOOK_INTERVAL_S, self._look)
        self._look()

    def _greet(self, peer: _Peer, offer: Message, now: float) -> None:
        """A new boot knows nothing of the calls that its last one had."""
        if peer.name != offer.sender:
            self._take_down(peer, list(peer.proxies))
        peer.name, peer.boot, peer.restarted_at = offer.sender, offer.stream.boot, now
        peer.sequence = offer.envelope.sequence
        for call in self._calls.values():
            if call.peer is peer and call.part == GET_RESULT:
                call.ask_at = now
            elif call.peer is peer:
                call.give_up_at = min(call.give_up_at, now + ABSENCE_S)

    def _look(self) -> None:
        now, reach = self._node.now(), self._dispatcher.reach()
        self._pauses.notice(now)
        for number, call in list(self._calls.items()):
            is_there = call.peer.id in reach.origins and call.proxy.offered in call.peer.offer
            if now >= call.give_up_at:
                del self._calls[number]
            elif call.response is not None:
                with suppress(Refused):
                    self._respond(number, call)
            elif now >= call.ask_at and is_there:
                self._send(number, call, call.proxy.offered.deadline_s)
        awaited = {call.proxy for call in self._calls.values()}
        problems = [p for each in self._peers.values() for p in self._follow(each, reach, awaited)]
        self._problems = problems[:_MOST_PROBLEMS]

    def _follow(self, peer: _Peer, reach: Reach, awaited: set[Proxy]) -> list[Problem]:
        now, origin, problems = self._node.now(), reach.origins.get(peer.id), []
        is_offerer = origin is not None and (origin - peer.boot) % 2**16 == 0
        if is_offerer:
            peer.reached_at = now
        elif origin not in (None, peer.origin):
            peer.restarted_at = now
        peer.origin = origin or peer.origin
        is_absent, is_starting = (
            now - peer.reached_at > ABSENCE_S,
            now - peer.restarted_at < RESTART_S,
        )
        may_answer = is_offerer or origin is None
        kept = [
            offered
            for offered, proxy in peer.proxies.items()
            if (offered in peer.offer and not is_absent)
            or (proxy in awaited and (is_starting or (may_answer and offered in peer.offer)))
        ]
        self._take_down(peer, [each for each in peer.proxies if each not in kept])
        for offered in [] if is_absent else peer.offer:
            try:
                if offered not in peer.proxies:
                    peer.proxies[offered] = self._put_up(peer, offered)
            except Refused as refusal:
                text = f"{peer.name}/{offered.name} cannot be called: {refusal.detail}"
                problems.append(Problem(WARNING, refusal.reason, text))
        return problems

    def _put_up(self, peer: _Peer, offered: Offered) -> Proxy:
        kind = callable_class(offered.type_name, is_action=offered.is_action)
        if kind is None:
            raise Refused("unknown_type", f"its type, {offered.type_name}, is not installed here")
        if type_hash(kind) != offered.type_hash:
            detail = f"its type, {offered.type_name}, has other fields at the two ends"
            raise Refused("type_mismatch", detail)
        if sum(len(each.proxies) for each in self._peers.values()) >= MAX_PROXIES:
            raise Refused("too_many_services", f"{MAX_PROXIES} others are served here")
        try:
            name = self._node.resolve_topic_name(f"{peer.name}/{offered.name}")
            check_not_sent(self._node, name)
            return Proxy(self._node, name, kind, offered, partial(self._call, peer))
        except Refused:
            raise
        except Exception as error:  # rclpy's errors share no base class
            raise Refused("type_conflict", f"ROS would not serve it: {error}") from None

    def _take_down(self, peer: _Peer, offers: list[Offered]) -> None:
        for offered in offers:
            proxy = peer.proxies.pop(offered)
            proxy.close()
            self._calls = {n: call for n, call in self._calls.items() if call.proxy is not proxy}

    def _call(self, peer: _Peer, proxy: Proxy, part: str, request: Any, header: Any) -> None:
        now, deadline_s = self._node.now(), proxy.offered.deadline_s
        self._pauses.notice(now)
        waited_s = max(0, time.time_ns() - (header.received_timestamp or math.inf)) / 1e9
        if part == GET_RESULT:
            waited_s = 0.0
        elif waited_s >= deadline_s or self._pauses.outlasted(deadline_s, now):
            text = f"{proxy.name} was not called: its deadline passed while the router was paused"
            self._dispatcher.fail("paused", text)
            return
        if not self._has_room(peer):
            text = f"{proxy.name} was not called: too many calls await their reply"
            self._dispatcher.fail("too_many_calls", text)
            return
        self._number = (self._number + 1) % 2**32
        caller, give_up_at = caller_of(header) if part else b"", now + _longest_s(part)
        call = _Call(peer, proxy, part, header, caller, serialize_message(request), give_up_at)
        self._calls[self._number] = call
        self._send(self._number, call, deadline_s - waited_s)

    def _has_room(self, peer: _Peer) -> bool:
        own = sum(each.peer is peer for each in self._calls.values())
        return own < MAX_CALLS - len(self._calls)

    def _send(self, number: int, call: _Call, deadline_s: float) -> None:
        """Only a result may be asked for twice. A failure may be the receipt's alone."""
        offered, sent_at = call.proxy.offered, self._node.now()

        def end(failure: str) -> None:
            if failure and call.part == GET_RESULT:
                call.ask_at = min(call.ask_at, sent_at + RETRY_S)
            elif failure and not call.part:
                call.give_up_at = min(call.give_up_at, self._node.now() + ABSENCE_S)

        call.ask_at = math.inf
        envelope = Envelope(Content.CALL, offered.name + call.part, "", number, caller=call.caller)
        envelope = envelope._replace(type_hash=offered.type_hash, boot=call.peer.boot)
        data = encode_envelope(envelope) + call.request
        self._dispatcher.send(data, deadline_s, call.peer.id, offered.traffic_class, end)

    def _take_open_call(self, message: Message) -> None:
        envelope, (peer, proxy, part) = message.envelope, self._action(message)
        if part not in proxy.services:
            raise Refused("malformed", f"{envelope.name!r} is no service of an action")
        if not self._has_room(peer):
            raise Refused("too_many_calls", "too many calls await their reply there")
        request, give_up_at = bytes(message.content), self._node.now() + _longest_s(part)
        call = _Call(peer, proxy, part, None, envelope.caller, request, give_up_at)
        self._calls.setdefault(envelope.sequence, call)

    def _take_reply(self, message: Message) -> None:
        """One that nobody waits for is a repeat, unless it is meant for an earlier boot."""
        envelope = message.envelope
        call = self._calls.get(envelope.sequence)
        if call is None or call.peer.id != message.stream.source:
            if envelope.boot is not None and (envelope.boot - self._node.router.boot) % 2**16:
                raise Refused("restarted", f"it has restarted since it called {envelope.name}")
            return
        kind = call.proxy.services[call.part].srv_type.Response
        try:
            call.response = deserialize_message(bytes(message.content), kind)
        except (RuntimeError, ValueError):
            del self._calls[envelope.sequence]
            raise Refused(
                "reply_failed", f"the reply of {call.proxy.name} cannot be read"
            ) from None
        call.give_up_at = self._node.now() + RESTART_S
        self._respond(envelope.sequence, call)

    def _respond(self, number: int, call: _Call) -> None:
        header = call.header or header_for(self._node, call.proxy.name + call.part, call.caller)
        if header is None:
            return
        del self._calls[number]
        try:
            call.proxy.respond(call.part, call.response, header)
        except RuntimeError:
            detail = f"the reply of {call.proxy.name} could not be handed to its caller"
            raise Refused("reply_failed", detail) from None

    def _take_progress(self, message: Message) -> None:
        _, proxy, part = self._action(message)
        proxy.publish(part, message.stream.boot, message.envelope.sequence, bytes(message.content))

    def _action(self, message: Message) -> tuple[_Peer, Proxy, str]:
        """The action that a message is of, and the ending of its name."""
        name, mark, ending = message.envelope.name.rpartition("/_action/")
        if peer := self._peers.get(message.stream.source):
            for offered, proxy in peer.proxies.items():
                if offered.is_action and offered.name == name:
                    return peer, proxy, mark + ending
        raise Refused("not_listed", f"it knows no action {name!r}")


def _longest_s(part: str) -> float:
    return LONGEST_GOAL_S if part == GET_RESULT else LONGEST_CALL_S

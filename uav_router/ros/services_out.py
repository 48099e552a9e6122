"""Serves, under their sender's name, the services and actions that other nodes offer.

A service exists here while its node can be reached, or while a call of it awaits its reply. ROS has
no way to say that a call has failed, so a failure shows in `status`, and the caller gets no reply.
"""

import secrets
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from rclpy.serialization import deserialize_message, serialize_message

from uav_router.protocol.status import WARNING, Problem
from uav_router.protocol.wire.frame import Refused
from uav_router.ros.graph import accept_in_ros, check_not_sent
from uav_router.ros.interfaces import GET_RESULT, callable_class, type_hash
from uav_router.ros.node import RouterNode
from uav_router.ros.proxy import Proxy
from uav_router.ros.services_in import LONGEST_CALL_S, LONGEST_GOAL_S, LOOK_INTERVAL_S, MAX_CALLS
from uav_router.traffic.dispatcher import Message, MessageDispatcher, Reach
from uav_router.traffic.envelope import Content, Envelope, encode_envelope, lead
from uav_router.traffic.offers import Offered, decode_offer

MAX_PEERS = 1024
MAX_PROXIES = 1024
ABSENCE_S = 10.0  # after which a node's services are taken down
_MOST_PROBLEMS = 8


@dataclass(slots=True, eq=False)
class _Peer:
    id: int
    name: str
    boot: int
    sequence: int
    reached_at: float
    offer: list[Offered] = field(default_factory=list)
    proxies: dict[Offered, Proxy] = field(default_factory=dict)


@dataclass(slots=True)
class _Call:
    peer: _Peer
    proxy: Proxy
    part: str
    header: Any
    give_up_at: float
    request: bytes = b""  # for a result, while it is still to be sent again


class ServiceProxies:
    def __init__(self, node: RouterNode, dispatcher: MessageDispatcher) -> None:
        self._node = node
        self._dispatcher = dispatcher
        self._peers: dict[int, _Peer] = {}
        self._calls: dict[int, _Call] = {}
        self._number = secrets.randbits(32)
        self._problems: list[Problem] = []
        self._timer: Any = None
        accept_in_ros(node, dispatcher, Content.OFFER, self._take_offer)
        accept_in_ros(node, dispatcher, Content.REPLY, self._take_reply)
        accept_in_ros(node, dispatcher, Content.PROGRESS, self._take_progress)
        node.problem_sources.append(lambda: self._problems)

    def _take_offer(self, message: Message) -> None:
        stream, sequence, now = message.stream, message.envelope.sequence, self._node.now()
        offer, peer = decode_offer(message.content), self._peers.get(stream.source)
        if peer is None and len(self._peers) >= MAX_PEERS:
            raise Refused("too_many_services", f"{MAX_PEERS} nodes offer services there")
        if peer is None or peer.boot != stream.boot:
            if peer:
                self._take_down(peer, list(peer.proxies))
            peer = _Peer(stream.source, message.sender, stream.boot, sequence, now)
            self._peers[peer.id] = peer
        if lead(sequence, peer.sequence) >= 0:
            peer.sequence, peer.offer, peer.reached_at = sequence, offer, now
        self._timer = self._timer or self._node.every(LOOK_INTERVAL_S, self._look)
        self._look()

    def _look(self) -> None:
        now, reach = self._node.now(), self._dispatcher.reach()
        for number, call in list(self._calls.items()):
            if now >= call.give_up_at:
                del self._calls[number]
            elif call.request and call.peer.id in reach.origins:
                self._send(call, call.request)
        awaited = {call.proxy for call in self._calls.values()}
        problems = [p for each in self._peers.values() for p in self._follow(each, reach, awaited)]
        self._problems = problems[:_MOST_PROBLEMS]

    def _follow(self, peer: _Peer, reach: Reach, awaited: set[Proxy]) -> list[Problem]:
        now, origin, problems = self._node.now(), reach.origins.get(peer.id), []
        if origin is not None and (origin - peer.boot) % 2**16 == 0:
            peer.reached_at = now
        is_absent = now - peer.reached_at > ABSENCE_S
        has_restarted = is_absent and origin is not None
        kept = [
            offered
            for offered, proxy in peer.proxies.items()
            if offered in peer.offer and not has_restarted and (proxy in awaited or not is_absent)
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
        if len(self._calls) >= MAX_CALLS:
            text = f"{proxy.name} was not called: {MAX_CALLS} calls await their reply"
            self._dispatcher.fail("too_many_calls", text)
            return
        self._number = (self._number + 1) % 2**32
        give_up_at = self._node.now() + (LONGEST_GOAL_S if part == GET_RESULT else LONGEST_CALL_S)
        call = self._calls[self._number] = _Call(peer, proxy, part, header, give_up_at)
        envelope = Envelope(Content.CALL, proxy.offered.name + part, "", self._number)
        envelope = envelope._replace(type_hash=proxy.offered.type_hash, boot=peer.boot)
        self._send(call, encode_envelope(envelope) + serialize_message(request))

    def _send(self, call: _Call, request: bytes) -> None:
        """Only a result may be asked for twice. A failure may be the receipt's alone."""
        offered = call.proxy.offered

        def end(failure: str) -> None:
            if failure and call.part == GET_RESULT:
                call.request = request
            elif failure and not call.part:
                call.give_up_at = min(call.give_up_at, self._node.now() + ABSENCE_S)

        call.request = b""
        self._dispatcher.send(request, offered.deadline_s, call.peer.id, offered.traffic_class, end)

    def _take_reply(self, message: Message) -> None:
        """One that nobody waits for is a repeat."""
        call = self._calls.get(message.envelope.sequence)
        if call is None or call.peer.id != message.stream.source:
            return
        del self._calls[message.envelope.sequence]
        kind = call.proxy.services[call.part].srv_type.Response
        try:
            response = deserialize_message(bytes(message.content), kind)
            call.proxy.respond(call.part, response, call.header)
        except (RuntimeError, ValueError):
            detail = f"the reply of {call.proxy.name} could not be handed to its caller"
            raise Refused("reply_failed", detail) from None

    def _take_progress(self, message: Message) -> None:
        envelope, peer = message.envelope, self._peers.get(message.stream.source)
        name, mark, topic = envelope.name.rpartition("/_action/")
        for offered, proxy in peer.proxies.items() if peer else ():
            if offered.is_action and offered.name == name:
                proxy.publish(mark + topic, envelope.sequence, bytes(message.content))
                return
        raise Refused("not_listed", f"it knows no action {name!r}")

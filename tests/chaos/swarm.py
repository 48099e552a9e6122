"""A random swarm in virtual time, a record of all that it was given, and what always holds."""

import hashlib
import math
from collections import Counter
from dataclasses import replace
from itertools import combinations, count, permutations
from typing import NamedTuple

from tests.mesh import KEY, Mesh, Node
from uav_router.policy.base import Admission
from uav_router.policy.rules import RULES
from uav_router.protocol.wire.frame import EVERYONE, GROUND
from uav_router.protocol.wire.packet import Service

WHOLE_OR_NOT = replace(RULES["airtime"], admission=Admission(whole_tasks=True))
POLICIES = ("ippo-dm", "airtime", WHOLE_OR_NOT, "backpressure", "ippo-dm")
BEACON_INTERVALS_S = (0.02, 0.05, 0.05, 0.25, 0.5, 1.0)
HOP_LIMIT = 24  # four times the longest path, so a packet that runs out of hops has circled


class Sent(NamedTuple):
    source: Node
    to: int  # the name of a node, never `GROUND`
    deadline: float
    number: int | None  # None for a datagram


class Swarm:
    """The highest name is the ground station."""

    def __init__(self, seed, buffer_packets, rates_bps):
        self.mesh = Mesh(
            seed, POLICIES[seed % len(POLICIES)], buffer_packets=buffer_packets, hop_limit=HOP_LIMIT
        )
        self.rng = rng = self.mesh.random
        self.ground = rng.randint(3, 6)
        self.names = range(1, self.ground + 1)
        tree = {(n, rng.randint(n + 1, min(n + 2, self.ground))) for n in self.names[:-1]}
        links = tree | {pair for pair in combinations(self.names, 2) if rng.random() < 0.2}
        self.links = {link: rng.choice(rates_bps) for link in sorted(links)}
        intervals_s = rng.choices(BEACON_INTERVALS_S, k=rng.choice([1, 1, 2]))
        self.intervals_s = {name: rng.choice(intervals_s) for name in self.names}
        # News takes a beacon for each hop, and a handshake three.
        self.settle_s = 1 + (self.ground + 3) * max(0.15, *intervals_s)
        self.boots = []  # every router that ever ran
        self.sent = {}  # by payload
        self.flooded = set()  # payloads
        self.faults = Counter()
        self._serial = count()
        for name in self.names:
            self.boot(name)
        self.mend_links()

    def boot(self, name, **options):
        own_id = options.get("id", name)
        role = "ground" if name == self.ground else "uav"
        node = self.mesh.boot(
            name,
            self.keys_of(name, own_id),
            role=role,
            beacon_interval_s=self.intervals_s[own_id],
            **options,
        )
        self.boots.append(node)

    def keys_of(self, name, own_id):
        return [KEY]

    def mend_links(self):
        for link, rate_bps in self.links.items():
            self.mesh.link(*link, rate_bps=rate_bps)

    def is_running(self, node):
        return self.mesh.nodes.get(node.name) is node

    def send(self, source, to, size, lifetime_s, traffic_class, *, is_message, flow=0):
        """Returns the payload, which no other has. A router that is dead or paused sends none."""
        node = self.mesh.nodes.get(source)
        if node is None or node.paused_until > self.mesh.now:
            return None
        serial = next(self._serial)
        data = serial.to_bytes(4, "big") + self.rng.randbytes(size)
        address = GROUND if to == self.ground and (source + flow) % 3 else to
        number = None
        if is_message:
            number = node.send_message(data, lifetime_s, address, traffic_class, flow)
        else:
            node.send_datagram(data, lifetime_s, address, traffic_class, flow)
        self.sent[data] = Sent(node, to, self.mesh.now + lifetime_s, number)
        return data

    def flood(self, source, size, lifetime_s, traffic_class):
        node = self.mesh.nodes.get(source)
        if node is None or node.paused_until > self.mesh.now:
            return None
        data = next(self._serial).to_bytes(4, "big") + bytes(size)
        node.send_datagram(data, lifetime_s, EVERYONE, traffic_class)
        self.flooded.add(data)
        return data

    def check_no_loop(self):
        """From every router, the next hops toward every other lead there."""
        for start, to in permutations(self.names, 2):
            at, visited = start, set()
            while at != to:
                assert at not in visited, f"the route from {start} to {to} loops"
                visited.add(at)
                at = self.mesh[at].router.routes.reachable()[to].via.id

    def run_until(self, condition, most_s, step_s=0.25):
        give_up_at = self.mesh.now + most_s
        while not condition() and self.mesh.now < give_up_at:
            self.mesh.run(step_s)
            self.check_routers()
        return condition()

    def run_for(self, seconds, step_s=0.25):
        steps = math.ceil(seconds / step_s)
        for _ in range(steps):
            self.mesh.run(seconds / steps)
            self.check_routers()

    def is_drained(self):
        routers = [node.router for node in self.mesh.nodes.values()]
        return not any(router.buffer.held or len(router.endpoint.sender) for router in routers)

    def arrivals(self):
        """When each payload first arrived."""
        found = [
            (at, data) for node in self.boots for at, *_, data in node.datagrams + node.delivered
        ]
        return {data: at for at, data in sorted(found, reverse=True) if data not in self.flooded}

    def died_in_routers(self):
        dead = [node.router for node in self.boots if not self.is_running(node)]
        return _datagrams(batch for router in dead for batch in router.held_batches())

    def check_routers(self):
        """`Mesh.run` has checked that each router's count of packets adds up."""
        for node in self.mesh.nodes.values():
            assert not node.router.decider.failure
            if not self.faults["twin"]:  # routers may disagree on which of two holds an id
                assert "hop_limit" not in node.router.counters.drops, "packets circled"
                assert "duplicate_id" not in node.causes, "a false twin"

    def finish(self):
        """Let every deadline pass, check the books, and return a digest of all that happened."""
        endpoints = [node.router.endpoint for node in self.mesh.nodes.values()]
        last_deadline = max((sent.deadline for sent in self.sent.values()), default=0)
        assert self.run_until(
            lambda: self.is_drained() and not any(len(each.reassembler) for each in endpoints),
            max(0, last_deadline - self.mesh.now) + 3,
        ), "something outlived its deadline"
        assert not any(each.reassembler.held_bytes or each.sender.held_bytes for each in endpoints)
        if not (self.faults["pause"] or self.faults["replay"]):
            overdue_s = [at - self.sent[data].deadline for data, at in self.arrivals().items()]
            assert max(overdue_s, default=0) < 0.3, "delivered long overdue"
        for node in self.boots:
            node.router.endpoint.incoming_flows.release_due(math.inf)
            node.take_events()
            self._check_deliveries(node)
        self._check_fates()
        history = [(node.datagrams, node.delivered, node.concluded) for node in self.boots]
        return hashlib.sha256(repr(history).encode()).hexdigest()

    def _check_deliveries(self, node):
        payloads = [data for *_, data in node.datagrams + node.delivered]
        assert len(payloads) == len(set(payloads)), "delivered twice"
        assert all(
            self.sent[data].to == node.router.settings.id for data in set(payloads) - self.flooded
        )
        if self.is_running(node):
            of_messages = sum(stream.packets for _, stream, _ in node.delivered)
            handed_on = len(node.datagrams) + of_messages + node.router.endpoint.receipts
            assert node.router.counters.delivered == handed_on, "counted as delivered, but not"

    def _check_fates(self):
        """A datagram was delivered, or its drop was reported, or it died with a router."""
        arrived = self.arrivals()
        lost = self.died_in_routers() | _datagrams(b for node in self.boots for b in node.dropped)
        for data, (source, _, _, number) in self.sent.items():
            if number is None:
                assert data in arrived or data in lost, "lost without a trace"
            elif self.is_running(source):
                assert source.concluded[number] or data in arrived, "confirmed, but not delivered"


def _datagrams(batches):
    return {p for each in batches if each.stream.service == Service.DATAGRAM for p in each.payloads}

"""Any faults at once, with tables small enough to fill. Once they are mended, nothing is stuck."""

from contextlib import ExitStack
from functools import partial
from unittest.mock import patch

from tests.chaos.swarm import Swarm
from tests.mesh import RADIO, only_beacons, record, stormy
from uav_router.protocol.forwarding import flooder
from uav_router.protocol.link import fragments, neighbours
from uav_router.protocol.routing import table
from uav_router.protocol.security import authenticator
from uav_router.protocol.security.keys import SwarmKey
from uav_router.protocol.transport import flows, reassembler, sender
from uav_router.protocol.wire.packet import TrafficClass


def _most_counter_ranges(router):
    sessions = router.authenticator.sessions.values()
    return max((len(session.replay_window) for session in sessions), default=0)


def _most_fragmented_frames(router):
    return max((len(k.fragments._frames) for k in router.neighbours.links.values()), default=0)


# Each limit's module, a value that a small swarm reaches, and what is held against it.
LIMITS = {
    "MAX_SESSIONS": (authenticator, 3, lambda r: len(r.authenticator.sessions)),
    "MAX_COUNTER_RANGES": (authenticator, 8, _most_counter_ranges),
    "MAX_LINKS": (neighbours, 2, lambda r: len(r.neighbours.links)),
    "MAX_FRAGMENTED_FRAMES": (fragments, 1, _most_fragmented_frames),
    "MAX_DESTINATIONS": (table, 4, lambda r: len(r.routes.destinations)),
    "MAX_SOURCES": (flooder, 2, lambda r: len(r.flooder.sources)),
    "MAX_OUTGOING_FLOWS": (flows, 5, lambda r: len(r.endpoint.outgoing_flows)),
    "MAX_INCOMING_FLOWS": (flows, 5, lambda r: len(r.endpoint.incoming_flows)),
    "MAX_REORDERED_PACKETS": (flows, 1, lambda r: len(r.endpoint.incoming_flows._timers)),
    "MAX_PARTIAL": (reassembler, 1, lambda r: len(r.endpoint.reassembler)),
    "MAX_REMEMBERED": (reassembler, 3, lambda r: len(r.endpoint.reassembler._ended)),
    "MAX_MESSAGES": (sender, 3, lambda r: len(r.endpoint.sender)),
}


class Storm(Swarm):
    def __init__(self, seed):
        super().__init__(seed, buffer_packets=60, rates_bps=(2e6, 20e6))
        self.storm_s = self.rng.choice([1.5, 1.5, 4.0])
        self.longest_lifetime_s = self.rng.choice([1.5, 10.0, 30.0])
        self.lowered = self.rng.sample(list(LIMITS), self.rng.choice([0, 3, 3]))
        self.planned_faults = [None] * self.rng.randint(1, 8)  # None: any
        self.filled = set()
        self._ends_at = self.settle_s + self.storm_s

    def run(self):
        mesh, rng = self.mesh, self.rng
        with ExitStack() as limits:
            for name in self.lowered:
                limits.enter_context(patch.object(LIMITS[name][0], name, LIMITS[name][1]))
            mesh.run(self.settle_s)
            strikes = [partial(self.strike, fault) for fault in self.planned_faults]
            for action in [self.send_something] * 80 + strikes + [self.flood_something] * 20:
                mesh.at(mesh.now + rng.uniform(0, self.storm_s), action)
            self.run_for(self.storm_s + 1e-6, step_s=0.05)
        self.mend()
        self.check_recovery()
        return self.finish()

    def send_something(self, source=None):
        rng, source = self.rng, source or self.rng.choice(self.names)
        to = rng.choice([name for name in self.names if name != source])
        is_message = rng.random() < 0.15
        size = rng.randrange(12_000) if is_message else rng.choice([20, 1396])
        lifetime_s = rng.uniform(0.1, self.longest_lifetime_s)
        traffic_class, flow = rng.randrange(4), rng.randrange(2)
        self.send(source, to, size, lifetime_s, traffic_class, is_message=is_message, flow=flow)

    def flood_something(self):
        rng = self.rng
        size, lifetime_s = rng.choice([20, 20, 1396]), rng.uniform(0.1, 1.5)
        self.flood(rng.choice(self.names), size, lifetime_s, rng.randrange(4))

    def strike(self, fault):
        mesh, rng = self.mesh, self.rng
        name, (a, b) = rng.choice(self.names), rng.sample(rng.choice(list(self.links)), 2)
        node, wire = mesh.nodes.get(name), mesh.wires[a].get(b)
        if node is None or wire is None:
            return
        faults = {
            "cut": lambda: mesh.cut(a, b),
            "one way": lambda: mesh.wires[a].pop(b),
            "data blocked": lambda: setattr(wire, "fate", only_beacons),
            "storm": lambda: setattr(wire, "fate", stormy(rng)),
            "other version": lambda: setattr(wire, "fate", lambda f: [(0, b"\x01" + f[1:])]),
            "replay": lambda: self.replay(a, b, record(wire)),
            "death": lambda: mesh.kill(name),
            "restart": lambda: self.boot(name),
            "small MTU": lambda: node.router.attach(RADIO, rng.choice([548, 1252])),
            "lossy and small": lambda: self.lose_fragments(node),
            "other key": lambda: node.router.use_keys([SwarmKey(bytes(32))]),
            "interface down": lambda: node.router.detach(RADIO),
            "pause": lambda: setattr(node, "paused_until", rng.uniform(mesh.now, self._ends_at)),
            "cut off": lambda: [mesh.cut(other, self.ground) for other in self.names],
            "twin": lambda: self.add_twin(name, a),
            "full disk": lambda: setattr(node, "refusal", "no space left"),
            "flood": lambda: [self.send_something(name) for _ in range(100)],
        }
        fault = fault or rng.choice(list(faults))
        self.faults[fault] += 1
        faults[fault]()

    def replay(self, sender, receiver, frames):
        later = self.mesh.now + self.rng.uniform(0.1, 1.5)
        self.mesh.at(later, lambda: [self.mesh.inject(receiver, sender, f) for f in frames[:50]])

    def lose_fragments(self, node):
        node.router.attach(RADIO, 548)
        for wire in self.mesh.wires[node.name].values():
            wire.fate = stormy(self.rng, loss=0.1, burst_frames=1)

    def add_twin(self, name, beside):
        if name != self.ground and "twin" not in self.mesh.nodes:
            self.boot("twin", id=name)
            self.mesh.link("twin", beside)

    def mend(self):
        self.mesh.nodes.pop("twin", None)
        self.mend_links()
        for name in self.names:
            if name not in self.mesh.nodes:
                self.boot(name)
            self.restore_keys(self.mesh[name])
            self.mesh[name].router.attach(RADIO, 1472)

    def restore_keys(self, node):
        node.router.use_keys(self.keys_of(node.name, node.name))

    def check_routers(self):
        super().check_routers()
        for name, (module, _, held) in LIMITS.items():
            most = max((held(node.router) for node in self.mesh.nodes.values()), default=0)
            assert most <= getattr(module, name), f"{name} is exceeded"
            if most == getattr(module, name):
                self.filled.add(name)

    def check_recovery(self):
        """Every pair can talk again, and nothing waits for a deadline that is still far off."""
        self.run_for(self.settle_s)
        probes = [
            self.send(source, to, 20, 0.5, TrafficClass.URGENT, is_message=False)
            for source in self.names
            for to in self.names
            if source != to
        ]
        self.run_for(0.5)
        assert self.arrivals().keys() >= set(probes), "traffic did not resume"
        self.check_no_loop()
        source = self.rng.choice(self.names)
        flooded = self.flood(source, 20, 1.0, TrafficClass.URGENT)
        self.run_for(1.0)
        reached = {n for n in self.names if flooded in (p for _, p in self.mesh[n].datagrams)}
        assert reached == set(self.names) - {source}, "a flood missed a node"
        assert self.run_until(self.is_drained, 10), "packets or messages are stuck"

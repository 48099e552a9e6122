"""A random swarm under a random schedule of faults, in virtual time, and what must hold of it.

python -m tests.chaos FIRST_SEED LAST_SEED
"""

import hashlib
import sys
from collections import Counter
from itertools import combinations, count

from tests.mesh import KEY, RADIO, Mesh, only_beacons, record, stormy
from uav_router.protocol import flows, gate, inbox, neighbours, outbox
from uav_router.protocol.security.keys import SwarmKey
from uav_router.protocol.wire.frame import GROUND
from uav_router.protocol.wire.packet import Service

STORM_S = 1.5
LONGEST_LIFETIME_S = 1.5


class Chaos:
    def __init__(self, seed):
        policy = "backpressure" if seed % 2 else "ippo-dm"
        self.mesh = mesh = Mesh(seed, policy, buffer_packets=60)
        self.rng = rng = mesh.random
        self.ground = rng.randint(3, 5)
        self.names = range(1, self.ground + 1)
        tree = {(n, rng.randint(n + 1, self.ground)) for n in self.names[:-1]}
        self.links = sorted(tree | {p for p in combinations(self.names, 2) if rng.random() < 0.3})
        self.boots = []  # every router that ever ran
        self.datagrams, self.messages = {}, {}
        self.serial = count()
        self.faults = Counter()
        for name in self.names:
            self.boot(name)
        self.mend_links()

    def boot(self, name, **options):
        role = "ground" if name == self.ground else "uav"
        self.boots.append(self.mesh.boot(name, role=role, **options))

    def mend_links(self):
        for link in self.links:
            self.mesh.link(*link, rate_bps=self.rng.choice([2e6, 20e6]))

    def send(self, name=None):
        rng, name = self.rng, name or self.rng.choice(self.names)
        node = self.mesh.nodes.get(name)
        if node is None or node.paused_until > self.mesh.now:
            return
        to = rng.choice(self.names[:-1]) if name == self.ground else GROUND
        options = {"to": to, "traffic_class": rng.randrange(4)}
        data = next(self.serial).to_bytes(4, "big")
        lifetime_s = rng.uniform(0.1, LONGEST_LIFETIME_S)
        if rng.random() < 0.1:
            data += rng.randbytes(rng.randrange(12_000))
            self.messages[data] = (node, to, node.send_message(data, lifetime_s, **options))
        else:
            data += rng.randbytes(rng.choice([20, 1396]))
            self.datagrams[data] = to
            node.send_datagram(data, lifetime_s, **options)

    def strike(self):
        mesh, rng = self.mesh, self.rng
        name, (a, b) = rng.choice(self.names), rng.sample(rng.choice(self.links), 2)
        node, wire = mesh.nodes.get(name), mesh.wires[a].get(b)
        if node is None or wire is None:
            return
        faults = {
            "cut": lambda: mesh.cut(a, b),
            "one way": lambda: mesh.wires[a].pop(b),
            "data blocked": lambda: setattr(wire, "fate", only_beacons),
            "storm": lambda: setattr(wire, "fate", stormy(rng)),
            "other version": lambda: setattr(wire, "fate", lambda f: [(0, b"\x07" + f[1:])]),
            "replay": lambda: self.replay(a, b, record(wire)),
            "death": lambda: mesh.kill(name),
            "restart": lambda: self.boot(name),
            "small MTU": lambda: node.router.attach(RADIO, rng.choice([548, 1252])),
            "other key": lambda: node.router.use_keys([SwarmKey(bytes(32))]),
            "interface down": lambda: node.router.detach(RADIO),
            "pause": lambda: setattr(node, "paused_until", rng.uniform(mesh.now, 0.3 + STORM_S)),
            "cut off": lambda: [mesh.cut(other, self.ground) for other in self.names],
            "twin": lambda: self.add_twin(name, a),
            "full disk": lambda: setattr(node, "refusal", "no space left"),
            "flood": lambda: [self.send(name) for _ in range(100)],
        }
        fault = rng.choice(list(faults))
        self.faults[fault] += 1
        faults[fault]()

    def replay(self, sender, receiver, frames):
        later = self.mesh.now + self.rng.uniform(0.1, 1.5)
        self.mesh.at(later, lambda: [self.mesh.inject(receiver, sender, f) for f in frames[:50]])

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
            self.mesh[name].router.use_keys([KEY])
            self.mesh[name].router.attach(RADIO, 1472)

    def run(self):
        """Returns a digest of all that was delivered, and when."""
        mesh, rng = self.mesh, self.rng
        mesh.run(0.3)
        for action in [self.send] * 60 + [self.strike] * rng.randint(1, 6):
            mesh.at(mesh.now + rng.uniform(0, STORM_S), action)
        for _ in range(10):
            mesh.run(STORM_S / 10)
            self.check_limits()
        mesh.run(1e-6)
        self.mend()
        mesh.assert_carries_within_a_second(1, self.ground)
        mesh.run(0.6)
        self.check_datagrams()
        self.check_messages()
        history = [(node.datagrams, node.delivered, node.concluded) for node in self.boots]
        return hashlib.sha256(repr(history).encode()).hexdigest()

    def check_limits(self):
        for node in self.mesh.nodes.values():
            router, endpoint = node.router, node.router.endpoint
            assert len(router.authenticator.sessions) <= gate.MAX_SESSIONS
            assert len(router.neighbours.links) <= neighbours.MAX_LINKS
            assert len(endpoint.incoming_flows) <= flows.MAX_INCOMING_FLOWS
            assert len(endpoint.reassembler) <= inbox.MAX_PARTIAL
            assert len(endpoint.sender) <= outbox.MAX_MESSAGES
            assert not router.splitter.failure

    def is_destination(self, node, to):
        return node.router.settings.id == (self.ground if to == GROUND else to)

    def check_datagrams(self):
        """Each was delivered, or its drop was reported, or it was inside a router that died."""
        known = set()
        for node in self.boots:
            delivered = [packet for _, packet in node.datagrams if len(packet) != 33]
            assert len(delivered) == len(set(delivered)), "delivered twice"
            assert all(self.is_destination(node, self.datagrams[each]) for each in delivered)
            runs = node.dropped
            if self.mesh.nodes.get(node.name) is not node:
                node.router.endpoint.incoming_flows.release_due(float("inf"))
                node.take_events()
                runs = runs + node.router.held_batches()
            known.update(packet for _, packet in node.datagrams)
            known.update(
                p for r in runs if r.stream.service == Service.DATAGRAM for p in r.payloads
            )
        assert known >= set(self.datagrams), "lost without a trace"

    def check_messages(self):
        arrived = set()
        for node in self.boots:
            delivered = [data for *_, data in node.delivered]
            assert len(delivered) == len(set(delivered)), "delivered twice"
            assert all(self.is_destination(node, self.messages[each][1]) for each in delivered)
            arrived.update(delivered)
        for data, (node, _, number) in self.messages.items():
            if self.mesh.nodes.get(node.name) is node:
                assert node.concluded[number] or data in arrived, "confirmed, but never delivered"


if __name__ == "__main__":
    seeds, failed, faults = range(int(sys.argv[1]), int(sys.argv[2]) + 1), 0, Counter()
    for seed in seeds:
        chaos = Chaos(seed)
        try:
            chaos.run()
        except Exception as error:
            failed += 1
            print(f"seed {seed}: {error!r} after {dict(chaos.faults)}", flush=True)
        faults += chaos.faults
    print(f"{len(seeds)} seeds, {faults.total()} faults of {len(faults)} kinds, {failed} failed")
    sys.exit(bool(failed))

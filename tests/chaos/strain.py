"""Heavy traffic on sound links, and at most one fault. Light traffic beside it must all arrive.

A storm excuses any loss that is counted. Here there is no excuse, so starvation shows.
"""

from itertools import combinations

from tests.chaos.swarm import POLICIES, WHOLE_OR_NOT, Swarm
from uav_router.protocol.wire.packet import TrafficClass

BUFFER_PACKETS = 400
RATES_BPS = (1e6, 2e6, 8e6)
TRAFFIC_S = 4.0
LIGHT_LIFETIME_S = 3.0
LOADS = ("none", "file", "file", "datagrams", "images")
FAULTS = ("none", "none", "source dies", "sink dies", "reboot", "partition", "handover")


class Strain(Swarm):
    def __init__(self, seed):
        super().__init__(seed, BUFFER_PACKETS, RATES_BPS)
        self.admits_whole = POLICIES[seed % len(POLICIES)] is WHOLE_OR_NOT
        self.load, self.fault = self.rng.choice(LOADS), self.rng.choice(FAULTS)
        self.source, self.sink = self.rng.sample(self.names, 2)
        self.heavy_class = self.rng.choice([TrafficClass.NORMAL, TrafficClass.BULK])
        self.victim = None
        self.light = []

    def run(self):
        mesh, rng = self.mesh, self.rng
        mesh.run(self.settle_s)
        outage_s = self.plan_fault(mesh.now + rng.uniform(1, 2))
        self.faults.update([self.fault] * (self.fault != "none"))
        self.plan_load(TRAFFIC_S + outage_s + LIGHT_LIFETIME_S)
        pairs = [pair for pair in combinations(self.names, 2) if self.is_unharmed(*pair)]
        for _ in range(60 if pairs else 0):
            source, to = rng.sample(rng.choice(pairs), 2)
            self.later(self.send_light, source, to, LIGHT_LIFETIME_S + outage_s)
        self.run_for(TRAFFIC_S)
        digest = self.finish()
        arrived = self.arrivals()
        missed = [data for data in self.light if arrived.get(data, 1e9) > self.sent[data].deadline]
        assert not missed, f"{len(missed)} of {len(self.light)} light packets and messages missed"
        if self.fault == "none":
            self.check_nothing_was_sent_twice()
        return digest

    def later(self, action, *arguments):
        self.mesh.at(self.mesh.now + self.rng.uniform(0, TRAFFIC_S), lambda: action(*arguments))

    def send_light(self, source, to, lifetime_s):
        """As urgent as the heavy traffic, or more. Some urgent messages are not so small."""
        rng = self.rng
        traffic_class = rng.choice([TrafficClass.URGENT, self.heavy_class])
        is_message = rng.random() < 0.3
        is_flooded = self.load in ("datagrams", "images") and (source, to) == (
            self.source,
            self.sink,
        )
        if is_flooded and is_message == (self.load == "images"):
            traffic_class = TrafficClass.URGENT  # or it would be part of the overload
        most_bytes = 20_000 if traffic_class == TrafficClass.URGENT else 4000
        size = rng.randrange(most_bytes) if is_message else 100
        self.light.append(
            self.send(source, to, size, lifetime_s, traffic_class, is_message=is_message)
        )

    def plan_load(self, seconds):
        if self.load == "file":
            self.send_heavy(1_200_000, seconds + 12, is_message=True)
        for _ in range({"datagrams": 40, "images": 12}.get(self.load, 0)):
            self.later(self.send_datagrams if self.load == "datagrams" else self.send_image)

    def send_heavy(self, size, lifetime_s, *, is_message):
        ends, traffic_class = (self.source, self.sink), self.heavy_class
        return self.send(*ends, size, lifetime_s, traffic_class, is_message=is_message, flow=3)

    def send_datagrams(self):
        for _ in range(30):
            self.send_heavy(1396, 2.0, is_message=False)

    def send_image(self):
        """The policy's admission must apply to what users send."""
        data = self.send_heavy(250_000, 4.0, is_message=True)
        if data and self.admits_whole:
            node, _, _, number = self.sent[data]
            waiting = node.router.endpoint.sender.unfed_batches()
            assert number not in {batch.stream.number for batch in waiting}, "admitted in part"

    def plan_fault(self, at):
        """Returns how long it may keep a path from light traffic."""
        mesh, rng = self.mesh, self.rng
        if self.fault in ("source dies", "sink dies", "reboot"):
            self.victim = self.sink if self.fault == "sink dies" else self.source
            mesh.at(at, lambda: (self.boot if self.fault == "reboot" else mesh.kill)(self.victim))
            return self.settle_s
        if self.fault == "partition":
            apart, seconds = set(rng.sample(self.names, rng.randint(1, 2))), rng.choice([2, 10])
            crossing = [link for link in self.links if len(apart & set(link)) == 1]
            mesh.at(at, lambda: [mesh.cut(*link) for link in crossing])
            mesh.at(at + seconds, self.mend_links)
            return seconds + self.settle_s
        if self.fault == "handover":
            mesh.at(at, self.hand_over)
            return self.settle_s
        return 0.0

    def hand_over(self):
        """A router leaves all its neighbours, and joins whichever others keep the swarm whole."""
        mover = self.sink
        for link in [link for link in self.links if mover in link]:
            del self.links[link]
            self.mesh.cut(*link)
        while apart := [name for name in self.names if name not in self.reached_from(mover)]:
            link = (mover, self.rng.choice(apart))
            self.links[link] = self.rng.choice(RATES_BPS)
            self.mesh.link(*link, rate_bps=self.links[link])

    def reached_from(self, start, without=None):
        reached = {start}
        for _ in self.names:
            reached |= {
                n
                for link in self.links
                if without not in link and reached & set(link)
                for n in link
            }
        return reached

    def is_unharmed(self, a, b):
        return b in self.reached_from(a, without=self.victim)

    def check_nothing_was_sent_twice(self):
        drops = [node.router.counters.drops for node in self.boots]
        duplicates = sum(each["duplicate"] for each in drops)
        delivered = sum(node.router.counters.delivered for node in self.boots)
        assert duplicates <= 0.02 * delivered + 5, f"{duplicates} duplicates beside {delivered}"

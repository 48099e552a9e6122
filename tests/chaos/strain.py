"""Heavy traffic on sound links, and at most one fault. Light traffic beside it must all arrive.

A storm excuses any loss that is counted. Here there is no excuse, so starvation shows.
"""

from itertools import permutations

from tests.chaos.swarm import Swarm
from uav_router.protocol.wire.packet import Service, TrafficClass

BUFFER_PACKETS = 400
SLOW_BPS, FAST_BPS = 2e6, 10e6
URGENT = TrafficClass.URGENT
TRAFFIC_S = 4.0
LIGHT_LIFETIME_S = 2.5
LOADS = ("file", "file", "file", "datagrams", "images")
FAULTS = ("none", "none", "source dies", "sink dies", "reboot", "partition", "handover")


class Strain(Swarm):
    def __init__(self, seed):
        super().__init__(seed, BUFFER_PACKETS, (SLOW_BPS, FAST_BPS, FAST_BPS))
        rng = self.rng
        self.load, self.fault = rng.choice(LOADS), rng.choice(FAULTS)
        far_apart = rng.random() < 0.75
        self.source, self.sink = rng.sample((1, self.ground) if far_apart else self.names, 2)
        # The heavy traffic's last hop is slow, so that it queues in relays.
        self.links |= {link: SLOW_BPS for link in self.links if self.sink in link}
        self.mend_links()
        self.heavy_class = rng.choice([TrafficClass.NORMAL, TrafficClass.BULK])
        self.victim = None
        self.light = []
        self.light_lifetime_s = LIGHT_LIFETIME_S

    def run(self):
        self.mesh.run(self.settle_s)
        self.faults.update([self.fault] * (self.fault != "none"))
        self.light_lifetime_s += self.plan_fault(self.mesh.now + self.rng.uniform(1, 2))
        self.plan_heavy()
        self.plan_light()
        self.run_for(TRAFFIC_S)
        digest = self.finish()
        arrived = dict.fromkeys(self.died_in_routers(), 0) | self.arrivals()
        missed = [data for data in self.light if arrived.get(data, 1e9) > self.sent[data].deadline]
        assert not missed, f"{len(missed)} of {len(self.light)} light packets and messages missed"
        # Where paths differ, a packet that is only late on a slow one can look lost.
        if self.fault == "none" and len(self.links) < len(self.names):
            self.check_little_was_sent_twice()
        return digest

    def later(self, action, *arguments, after_s=None):
        after_s = self.rng.uniform(0, TRAFFIC_S) if after_s is None else after_s
        self.mesh.at(self.mesh.now + after_s, lambda: action(*arguments))

    def plan_light(self):
        """Small things between any two, a stream to one end, and bursts of larger messages."""
        rng = self.rng
        pairs = [pair for pair in permutations(self.names, 2) if self.is_unharmed(*pair)]
        if not pairs:
            return
        for _ in range(60):
            is_message, traffic_class = rng.random() < 0.3, rng.choice([URGENT, self.heavy_class])
            size = rng.randrange(10_000) if is_message else 100
            self.later(self.send_light, rng.choice(pairs), size, traffic_class, is_message)
        end = self.source if self.victim == self.sink else self.sink
        pair = rng.choice([pair for pair in pairs if pair[1] == end] or pairs)
        for _ in range(60):
            self.later(self.send_light, pair, 100, self.heavy_class, False)
        if self.fault == "none":
            pair = rng.choice([pair, (self.source, self.sink)])
            for after_s in (0.5, 0.5, 3.0, 3.0):
                self.later(self.send_light, pair, 100_000, URGENT, True, after_s=after_s)

    def send_light(self, pair, size, traffic_class, is_message):
        lifetime_s = self.light_lifetime_s
        self.light.append(self.send(*pair, size, lifetime_s, traffic_class, is_message=is_message))

    def plan_heavy(self):
        if self.load == "file":
            self.send_heavy(2_000_000, self.light_lifetime_s + 15, is_message=True)
        for _ in range({"datagrams": 40, "images": 12}.get(self.load, 0)):
            self.later(self.send_datagrams if self.load == "datagrams" else self.send_image)

    def send_heavy(self, size, lifetime_s, *, is_message):
        ends, traffic_class = (self.source, self.sink), self.heavy_class
        return self.send(*ends, size, lifetime_s, traffic_class, is_message=is_message, flow=3)

    def send_datagrams(self):
        for _ in range(30):
            self.send_heavy(1396, 2.0, is_message=False)

    def send_image(self):
        self.send_heavy(250_000, 4.0, is_message=True)

    def plan_fault(self, at):
        """Returns how long it may keep a path from light traffic."""
        mesh, rng = self.mesh, self.rng
        if self.fault in ("source dies", "sink dies", "reboot"):
            self.victim = self.sink if self.fault == "sink dies" else self.source
            mesh.at(at, self.reboot if self.fault == "reboot" else lambda: mesh.kill(self.victim))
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

    def reboot(self):
        """Packets of the new boot then overtake those of the old one, which relays still hold."""
        self.boot(self.source)
        for _ in range(20):
            self.later(lambda: self.send(self.source, self.sink, 100, 1, URGENT, is_message=False))

    def hand_over(self):
        """A router leaves all its neighbours, and joins whichever others keep the swarm whole."""
        mover = self.sink
        for link in [link for link in self.links if mover in link]:
            del self.links[link]
            self.mesh.cut(*link)
        while apart := [name for name in self.names if name not in self.reached_from(mover)]:
            link = (mover, self.rng.choice(apart))
            self.links[link] = self.rng.choice([SLOW_BPS, FAST_BPS])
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

    def check_little_was_sent_twice(self):
        counters = [node.router.counters for node in self.boots]
        twice = sum(each.drops["duplicate"] for each in counters)
        twice -= sum(_is_question(batch, node) for node in self.boots for batch in node.dropped)
        once = sum(each.delivered for each in counters)
        assert twice <= 0.02 * once, f"{twice} duplicates beside {once} packets"


def _is_question(batch, node):
    """A source asks for a receipt by repeating the last packet, which is no false alarm of loss."""
    stream = batch.stream
    is_last = stream.service == Service.MESSAGE and batch.index == stream.packets - 1
    return is_last and stream.packets > 1 and stream.destination == node.name

"""Real routers on modelled wires, in virtual time. The same seed gives the same run."""

import heapq
import math
import random
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count, pairwise

from uav_router.policy.catalog import load_policy
from uav_router.policy.names import DEFAULT_POLICY
from uav_router.protocol.events import Datagrams, Delivered, Dropped, SendCompleted, StatusPacket
from uav_router.protocol.router import Router
from uav_router.protocol.security.keys import SwarmKey
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.status import status
from uav_router.protocol.wire.frame import GROUND, Kind
from uav_router.protocol.wire.packet import TrafficClass

KEY = SwarmKey(bytes(range(32)))
RADIO = "radio"
UNDERLAY_BYTES = 42  # Ethernet, IP and UDP


@dataclass
class Wire:
    """One direction of a link. `fate` turns a frame into the (extra delay, frame) that arrive."""

    rate_bps: float = 20e6
    delay_s: float = 0.0005
    queue_s: float = 0.05
    mtu: int = 1472
    fate: Callable[[bytes], list[tuple[float, bytes]]] | None = None
    busy_until: float = 0.0
    interface: str = RADIO
    broadcasts: bool = True
    air: "Wire | None" = None  # whose time it takes, if it shares that with others


def stormy(rng, loss=0.3, burst_frames=4, duplicates=0.05, jitter_s=0.01, damage=0.01):
    """A wire's fate: loss in bursts, duplicates, reordering and flipped bits."""
    in_burst = False

    def fate(frame):
        nonlocal in_burst
        ends, starts = 1 / burst_frames, loss / (1 - loss) / burst_frames
        in_burst = rng.random() >= ends if in_burst else rng.random() < starts
        if in_burst:
            return []
        if rng.random() < damage:
            frame = flipped(frame, rng.randrange(8 * len(frame)))
        return [(rng.uniform(0, jitter_s), frame) for _ in range(1 + (rng.random() < duplicates))]

    return fate


def hardware_address(node):
    return node.to_bytes(6, "big")


def flipped(frame, bit):
    return (int.from_bytes(frame, "big") ^ 1 << bit).to_bytes(len(frame), "big")


def only_beacons(frame):
    return [(0.0, frame)] if frame[1] == Kind.BEACON else []


def record(wire):
    """Keep a copy of every frame that crosses a wire from now on."""
    frames = []
    wire.fate = lambda frame: frames.append(frame) or [(0.0, frame)]
    return frames


class Node:
    """A router with its own clock, and what it has delivered."""

    def __init__(self, mesh, name, router):
        self.mesh, self.name, self.router = mesh, name, router
        self.clock_offset = mesh.random.uniform(0, 1e5)
        self.wake_at = None
        self.refusal = ""  # the answer given to each message's source
        self.datagrams = []  # (time, packet)
        self.delivered = []  # (time, stream, data)
        self.dropped = []  # batches
        self.paused_until = 0.0
        self.concluded = {}  # number -> failure
        self.monitor = None

    @property
    def now(self):
        return self.mesh.now + self.clock_offset

    @property
    def status(self):
        return status(self.router, self.now)

    @property
    def causes(self):
        return {problem["cause"] for problem in self.status["problems"]}

    def send_message(
        self, data, lifetime_s=2.0, to=GROUND, traffic_class=TrafficClass.NORMAL, flow=None
    ):
        send = self.router.endpoint.send_message
        number = send(data, lifetime_s, self.now, to, traffic_class, flow)
        self.mesh.poll(self)
        return number

    def send_datagram(
        self, packet, lifetime_s=0.5, to=GROUND, traffic_class=TrafficClass.NORMAL, flow=0
    ):
        self.router.endpoint.send_datagrams(flow, [packet], lifetime_s, self.now, to, traffic_class)
        self.mesh.poll(self)

    def stream(self, per_second, seconds, size=1400, **options):
        """Send numbered datagrams from now on. Returns each one's time of sending."""
        times = [self.mesh.now + n / per_second for n in range(round(per_second * seconds))]
        for n, at in enumerate(times):
            packet = n.to_bytes(4, "big").ljust(size, b"\0")
            self.mesh.at(at, lambda packet=packet: self.send_datagram(packet, **options))
        return times

    def arrivals(self, size=1400):
        """(number, time) of each datagram of that size that came from `stream`."""
        return [(int.from_bytes(p[:4], "big"), at) for at, p in self.datagrams if len(p) == size]

    def take_events(self):
        for event in self.router.take_events():
            if isinstance(event, Datagrams):
                self.datagrams += [(self.mesh.now, packet) for packet in event.packets]
            elif isinstance(event, Delivered):
                self.delivered.append((self.mesh.now, event.stream, event.data))
                self.router.endpoint.confirm(event.stream, self.refusal, self.now)
            elif isinstance(event, Dropped):
                self.dropped.append(event.batch)
            elif isinstance(event, StatusPacket) and self.monitor:
                self.monitor.receive(event, self.now)
            elif isinstance(event, SendCompleted):
                assert event.number not in self.concluded
                self.concluded[event.number] = event.failure

    def assert_accounted(self):
        counters, buffer = self.router.counters, self.router.buffer
        held = sum(map(len, self.router.held_batches()))
        assert held == buffer.held <= buffer.size
        gone = counters.forwarded + counters.delivered + counters.drops.total()
        assert counters.originated + counters.received == gone + held


class Mesh:
    def __init__(self, seed=0, policy=DEFAULT_POLICY, **settings):
        self.now = 0.0
        self.random = random.Random(seed)
        self.nodes = {}
        self.wires = defaultdict(dict)  # sender -> receiver -> Wire
        self.second_wires = defaultdict(dict)  # the same, for nodes that have two links
        self.addresses = {}  # of the nodes whose address on those is not their name
        self._policy = load_policy(policy) if isinstance(policy, str) else policy
        self._settings = settings
        self._agenda = []
        self._order = count()

    def __getitem__(self, name):
        return self.nodes[name]

    def boot(self, name, keys=(KEY,), mtu=1472, **settings):
        """Start a router, or restart one. A name is also its id, unless `id` is given."""
        settings = RouterSettings(**{"id": name, **self._settings, **settings})
        router = Router(settings, self._policy, keys, self.random.getrandbits(128))
        router.attach(RADIO, mtu, hardware_address=hardware_address(settings.id))
        node = self.nodes[name] = Node(self, name, router)
        self._wake(node, self.now + self.random.uniform(0, settings.slot_s))
        return node

    def kill(self, name):
        del self.nodes[name]

    def link(self, a, b, **wire):
        self.wires[a][b], self.wires[b][a] = Wire(**wire), Wire(**wire)
        for name in (a, b) if "interface" in wire else ():
            self[name].router.attach(wire["interface"], Wire.mtu)

    def second_link(self, a, b, interface, **wire):
        """Both ends must attach the interface themselves."""
        for sender, receiver in ((a, b), (b, a)):
            self.second_wires[sender][receiver] = Wire(interface=interface, **wire)

    def share_air(self):
        """The wires of each interface take turns on one channel."""
        airs = defaultdict(lambda: Wire(queue_s=0.5))
        for wire in (each for wires in self.wires.values() for each in wires.values()):
            wire.air = airs[wire.interface]

    def time_link(self, a, b):
        """A link takes its first large frame alone. After this, it takes a burst."""
        self[a].router.endpoint.send_datagrams("timing", [bytes(1000)], 1.0, self[a].now, b)
        self.poll(self[a])
        self.run(0.3)
        self[b].datagrams.clear()

    def cut(self, a, b):
        self.wires[a].pop(b, None)
        self.wires[b].pop(a, None)

    def at(self, time, action):
        heapq.heappush(self._agenda, (time, next(self._order), action))

    def run(self, seconds):
        end = self.now + seconds
        while self._agenda and self._agenda[0][0] <= end:
            self.now, _, action = heapq.heappop(self._agenda)
            action()
        self.now = end
        for node in self.nodes.values():
            node.assert_accounted()

    def assert_carries_within_a_second(self, uav, ground):
        """Telemetry and commands sent from now on arrive by then, and go on arriving."""
        start, ends = self.now, ((uav, ground, GROUND), (ground, uav, uav))
        for source, _, to in ends:
            self[source].stream(
                20, 1.2, 33, lifetime_s=0.3, to=to, traffic_class=TrafficClass.URGENT
            )
        self.run(1.5)
        for _, sink, _ in ends:
            arrivals = dict(self[sink].arrivals(33))
            assert min(arrivals.values(), default=math.inf) - start < 1.0
            assert set(arrivals) >= {20, 21, 22, 23}

    def inject(self, receiver, sender, frame, interface=RADIO):
        """Hand a frame to whichever router now has that name."""
        node = self.nodes.get(receiver)
        if node and node.paused_until > self.now:  # as a socket's buffer would keep it
            self.at(node.paused_until, lambda: self.inject(receiver, sender, frame, interface))
        elif node:
            address = sender if interface == RADIO else self.addresses.get(sender, sender)
            node.router.receive(interface, address, frame, node.now)
            self.poll(node)

    def poll(self, node):
        if self.nodes.get(node.name) is not node:
            return
        if node.paused_until > self.now:
            self._wake(node, node.paused_until)
            return
        node.take_events()
        if node.monitor:
            node.monitor.poll(node.now)
        for burst in node.router.poll(node.now):
            for start in range(0, len(burst.data), burst.frame_bytes):
                frame = burst.data[start : start + burst.frame_bytes]
                for receiver, wire in self.wires[node.name].items():
                    if burst.address in (None, receiver) and burst.interface == wire.interface:
                        self._carry(node.name, receiver, wire, frame)
                for receiver, wire in self.second_wires[node.name].items():
                    is_for = burst.address == self.addresses.get(receiver, receiver)
                    is_for |= burst.address is None and wire.broadcasts
                    if is_for and burst.interface == wire.interface:
                        self._carry(node.name, receiver, wire, frame)
        node.take_events()
        self._wake(node, max(self.now + 1e-5, node.router.next_poll() - node.clock_offset + 1e-9))

    def _wake(self, node, time):
        def wake():
            if node.wake_at == time:
                node.wake_at = None
                self.poll(node)

        if node.wake_at is None or time < node.wake_at:
            node.wake_at = time
            self.at(time, wake)

    def _carry(self, sender, receiver, wire, frame):
        air = wire.air or wire
        if len(frame) > wire.mtu or air.busy_until - self.now > air.queue_s:
            return
        airtime_s = (len(frame) + UNDERLAY_BYTES) * 8 / wire.rate_bps
        air.busy_until = max(air.busy_until, self.now) + airtime_s
        for extra_s, copy in wire.fate(frame) if wire.fate else [(0.0, frame)]:
            arrival = air.busy_until + wire.delay_s + extra_s
            self.at(arrival, lambda copy=copy: self.inject(receiver, sender, copy, wire.interface))


def build(links, *, seed=0, wire=None, prepare=None, **settings):
    """A settled mesh on these links. The highest name is the ground station.

    `prepare` is given the mesh before any frame is sent.
    """
    mesh = Mesh(seed, **settings)
    names = sorted({name for link in links for name in link})
    for name in names:
        mesh.boot(name, role="ground" if name == names[-1] else "uav")
    for a, b in links:
        mesh.link(a, b, **(wire or {}))
    if prepare:
        prepare(mesh)
    mesh.run(1.0)
    return mesh


def chain(nodes, **options):
    return build(list(pairwise(range(1, nodes + 1))), **options)


def diamond(**options):
    """UAV 1, relays 2 and 3, and the ground station, 4."""
    return build([(1, 2), (1, 3), (2, 4), (3, 4)], **options)

"""The traffic of a Wi-Fi flight: what is sent to one node, and when. No router changes it."""

import heapq
import itertools
import math
import struct
from collections.abc import Iterator
from typing import NamedTuple

from sim_bridge.wifi.course import outages
from sim_bridge.wifi.draws import Draw, generator
from sim_bridge.world.mission import Stream
from sim_bridge.world.scenario import Scenario

HEAD = struct.Struct("!II")  # the offer's number and the packet's index, as in a transfer

_OFFSETS = 1_000_003
_STRIDE = 7919


class Offer(NamedTuple):
    """One UDP datagram, or one task: an image or a piece of a stream, which counts only whole."""

    at_s: float  # from the start of traffic
    source: int
    number: int
    size_bytes: int
    deadline_s: float  # from `at_s`
    is_datagram: bool
    destination: int


def offers(scenario: Scenario, seed: int) -> Iterator[Offer]:
    """In the order of their times, numbered from 0. A failed node offers nothing."""
    spacings = enumerate(datagram_spacings(scenario, seed))
    sources = [_datagrams(scenario, node, *spacing) for node, spacing in spacings]
    sources += task_sources(scenario, seed)
    numbers = itertools.count()
    for offer in heapq.merge(*sources):
        if offer.at_s >= scenario.duration_s:
            return
        if offer.source not in outages(scenario, int(offer.at_s / scenario.slot_s))[0]:
            yield offer._replace(number=next(numbers))


class Payloads:
    """Offers are windows, each at its own offset, on one block of random bytes."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._packet_bytes = scenario.packet_bytes
        largest = math.ceil(scenario.largest_task_mb * 1e6) + scenario.packet_bytes
        self._block = generator(seed, Draw.PAYLOADS).bytes(_OFFSETS + largest)

    def of(self, offer: Offer) -> bytes:
        head = HEAD.pack(offer.number, 0) if offer.is_datagram else b""
        start = offer.number * _STRIDE % _OFFSETS
        return head + self._block[start : start + offer.size_bytes - len(head)]

    def matches(self, task: int, index: int, packets: int, data: bytes) -> bool:
        """Whether `data` is what a task holds from that packet on."""
        start = task * _STRIDE % _OFFSETS + index * self._packet_bytes
        fits = (packets - 1) * self._packet_bytes < len(data) <= packets * self._packet_bytes
        return fits and self._block.startswith(data, start)


def datagram_spacings(scenario: Scenario, seed: int) -> list[tuple[float, float]]:
    """The first UAVs share the rate. Each has a random phase, in gaps, and an even gap."""
    traffic = scenario.traffic
    if not traffic.datagram_mbps:
        return []
    sources = min(traffic.datagram_sources, scenario.flying)
    gap_s = 8 * scenario.packet_bytes * sources / (traffic.datagram_mbps * 1e6)
    return [(generator(seed, Draw.DATAGRAMS, node).random(), gap_s) for node in range(sources)]


def task_sources(scenario: Scenario, seed: int) -> list[Iterator[Offer]]:
    return [
        *(_tasks(scenario, seed, node) for node in range(scenario.flying)),
        *(_pieces(scenario, stream) for stream in scenario.mission.streams),
    ]


def _datagrams(scenario: Scenario, node: int, phase: float, gap_s: float) -> Iterator[Offer]:
    deadline_s = scenario.traffic.datagram_deadline_s
    source, destination = {
        "up": (node, scenario.uavs),
        "down": (scenario.uavs, node),
        "across": (node, (node + scenario.flying // 2) % scenario.flying),
    }[scenario.traffic.datagram_direction]
    for gaps in itertools.count(phase):
        yield Offer(gaps * gap_s, source, 0, scenario.packet_bytes, deadline_s, True, destination)


def _tasks(scenario: Scenario, seed: int, node: int) -> Iterator[Offer]:
    """A Poisson process, with `task_probability` tasks a slot."""
    traffic, rng, at_s = scenario.traffic, generator(seed, Draw.TASKS, node), 0.0
    while traffic.task_probability:
        at_s += rng.exponential(scenario.slot_s / traffic.task_probability)
        size_mb = rng.uniform(*traffic.task_mb)
        deadline_s = traffic.deadline_base_s + traffic.deadline_s_per_mb * size_mb
        yield Offer(at_s, node, 0, max(round(size_mb * 1e6), 1), deadline_s, False, scenario.uavs)


def _pieces(scenario: Scenario, stream: Stream) -> Iterator[Offer]:
    slot_s, node = scenario.slot_s, scenario.node(stream.source)
    destination = scenario.node(stream.destination)
    first, end = stream.slots(slot_s)
    size_bytes = max(round(stream.piece_mb(slot_s) * 1e6), 1)
    for slot in itertools.count(first, stream.interval_slots(slot_s)):
        if slot >= end:
            return
        yield Offer(slot * slot_s, node, 0, size_bytes, stream.deadline_s, False, destination)

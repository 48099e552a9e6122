"""Follows the scenario's traffic by the frames on the medium, whichever router sends them.

An image is a story. So are all the datagrams from one node to another in one second, though each
of them has its own deadline. Times are in seconds from the start of the traffic.
"""

import math
import re
import struct
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim_bridge.report.flight import write_flight
from sim_bridge.report.frames import Datagram, Fragment, FrameReader, Keys
from sim_bridge.report.journal import Journal
from sim_bridge.report.journey import Drop, Journey, Sighting, Wait
from sim_bridge.report.story import ARRIVED, DATAGRAMS_S, LATE, End, Story
from sim_bridge.world.scenario import Scenario

_MARK = struct.Struct("!II")  # each packet of the traffic begins with its offer and its place
_IMAGE_NAME = re.compile(r"(?:rehearsal-\w+-)?([0-9]{1,10})\.jpg")
_STRAGGLE_S = 2.0  # how long after its deadline a packet is still looked out for


@dataclass
class _Task:
    source: int
    born_s: float
    deadline_s: float
    is_datagrams: bool
    destination: int
    size_bytes: int = 0
    packets: int = 0  # of the scenario's size, as the result counts them
    fragments: int = 0  # that a router cut an image into
    drops: dict[int, Drop] = field(default_factory=dict)  # by number, or by packet of an image
    given_up: Drop | None = None  # by its source
    numbers: list[int] = field(default_factory=list)  # of its offers
    journeys: dict[int, Journey] = field(default_factory=dict)  # by number, or by place in an image
    due_s: float = 0.0  # the last of its deadlines
    whole_s: float = math.inf


class Tracer:
    def __init__(
        self, scenario: Scenario, keys: Keys = (), unwrap: Callable[[bytes], bytes] = bytes
    ) -> None:
        """With `keys`, payloads are frames of our router; without, the traffic's own packets.

        `unwrap` turns a datagram of our router into the traffic's packet, or into nothing.
        """
        self._reader = FrameReader(keys) if keys else None
        self._unwrap = unwrap
        self._scenario = scenario
        self._ground = scenario.uavs
        self._journal = Journal(scenario, stride=1)
        self._troubles: list[dict[int, str]] = []  # by slot: the nodes that failed or are cut off
        self._open: dict[tuple[int, int, int, bool], _Task] = {}
        self._by_number: dict[int, _Task] = {}

    def world(
        self, slot: int, position_m: NDArray[np.float64], links: NDArray[Any], failed: list[int]
    ) -> None:
        """Call this once in every slot. `links` is above 0 from row to column, where one works."""
        self._journal.world(slot, position_m, links, failed)
        self._troubles.append(self._journal.troubles())
        self._close(slot * self._scenario.slot_s - _STRAGGLE_S)

    def offered(
        self,
        number: int,
        source: int,
        now: float,
        size_bytes: int,
        deadline_s: float,
        is_datagram: bool,
        destination: int | None = None,
    ) -> None:
        to = self._ground if destination is None else destination
        key = (source, to, math.floor(now / DATAGRAMS_S) if is_datagram else number, is_datagram)
        task = self._open.setdefault(key, _Task(source, now, deadline_s, is_datagram, to))
        self._by_number[number] = task
        task.numbers.append(number)
        task.size_bytes += size_bytes
        task.due_s = now + deadline_s
        task.packets += 1 if is_datagram else -(-size_bytes // self._scenario.packet_bytes)
        if is_datagram:
            task.journeys[number] = Journey(source, now)

    def sent(self, now: float, sender: int, receiver: int, payload: bytes) -> None:
        """A UDP payload for one neighbour has been handed to the radio."""
        self._identify(Sighting(now, sender, receiver, is_heard=False), payload)

    def heard(self, now: float, sender: int, receiver: int, payload: bytes) -> None:
        self._identify(Sighting(now, sender, receiver, is_heard=True), payload)

    def arrived(self, number: int, now: float) -> None:
        """A datagram, or a whole image, has reached the application."""
        task = self._by_number.get(number)
        if task and not task.is_datagrams:
            task.whole_s = min(task.whole_s, now)
        elif task and task.journeys[number].delivered_s is None:
            task.journeys[number].delivered_s = now

    def dropped(
        self, number: int, places: range | None, now: float, node: int, reason: str
    ) -> None:
        """A router tells of these packets of an offer. None stands for all that it never sent."""
        if not (task := self._by_number.get(number)):
            return
        if places is None:
            task.given_up = Drop(now, node, reason)
        else:
            keys = [number] if task.is_datagrams else places
            task.drops |= dict.fromkeys(keys, Drop(now, node, reason))

    def stories(self) -> list[Story]:
        """Call this when the flight is over."""
        self._close(math.inf)
        return list(self._journal.stories.values())

    def write(self, path: Path, result: dict[str, Any]) -> None:
        self._close(math.inf)
        write_flight(path, self._scenario, None, self._journal, result)

    def _identify(self, sighting: Sighting, payload: bytes) -> None:
        if self._reader:
            content = self._reader.read(payload)
            if isinstance(content, Fragment) and (named := _IMAGE_NAME.fullmatch(content.name)):
                self._saw(sighting, int(named[1]), content.place, content.fragments)
            payload = self._unwrap(content.payload) if isinstance(content, Datagram) else b""
        if len(payload) >= _MARK.size:
            self._saw(sighting, *_MARK.unpack_from(payload))

    def _saw(self, sighting: Sighting, number: int, place: int, fragments: int = 0) -> None:
        task = self._by_number.get(number)
        if task is None:
            return
        key = number if task.is_datagrams else place
        task.fragments = fragments or task.fragments
        if key not in task.journeys:
            task.journeys[key] = Journey(task.source, task.born_s)
        task.journeys[key].sightings.append(sighting)

    def _close(self, before_s: float) -> None:
        for key in [key for key, task in self._open.items() if task.due_s < before_s]:
            task = self._open.pop(key)
            self._journal.stories[task.source + 1, task.numbers[0]] = self._story(task)
            for number in task.numbers:
                del self._by_number[number]

    def _story(self, task: _Task) -> Story:
        first = self._slot(task.born_s)
        last = max(first, math.ceil(round(task.due_s / self._scenario.slot_s, 6)) - 1)
        story = Story(task.source, first, task.packets, last - first + 1)
        story.size_bytes, story.is_datagrams = task.size_bytes, task.is_datagrams
        story.deadline_s, story.destination = task.deadline_s, task.destination
        story.making_slots = self._slot(task.due_s - task.deadline_s) - first + 1
        unseen = Journey(task.source, task.born_s)
        fragments = task.fragments or task.packets
        for key in task.journeys if task.is_datagrams else range(task.packets):
            # A packet of an image has the fate of the fragment that holds its end.
            place = key if task.is_datagrams else ((key + 1) * fragments - 1) // task.packets
            journey = task.journeys.get(place, unseen)
            drop = task.drops.get(key, None if journey.sightings else task.given_up)
            self._tell(story, journey, task.destination, drop)
        if task.is_datagrams:
            story.on_time = story.packets_on_time == story.packets
        else:
            story.on_time = task.whole_s <= task.due_s
            story.whole_after_s = task.whole_s - task.born_s
        return story

    def _tell(self, story: Story, journey: Journey, destination: int, drop: Drop | None) -> None:
        at_s, route, fate = journey.end(destination, drop)
        if story.is_datagrams and journey.delivered_s is not None:
            at_s, fate = journey.delivered_s, ARRIVED
        elif not story.is_datagrams and route[-1] == destination:
            fate = ARRIVED
        if fate == ARRIVED:
            drop = None  # of a copy
            story.delays_s.append(at_s - journey.born_s)
            fate = ARRIVED if story.delays_s[-1] <= story.deadline_s else LATE
        else:
            fate = self._trouble(story, self._slot(at_s), route[-1]) or fate
        slot = self._slot(at_s)
        story.ends[End(min(slot, story.last_slot) if fate == ARRIVED else slot, route, fate)] += 1
        self._count_hops(story, journey.sightings)
        for wait in journey.waits(destination, drop):
            self._count_wait(story, wait)

    def _count_hops(self, story: Story, sightings: list[Sighting]) -> None:
        """A frame is counted in the slot in which it was heard, or else sent."""
        heard: Counter[tuple[int, int]] = Counter()  # whose sending is still to come
        for at_s, sender, receiver, is_heard in reversed(sightings):
            if not is_heard and heard[sender, receiver]:
                heard[sender, receiver] -= 1
                continue
            hop = story.hops[self._slot(at_s), sender, receiver]
            hop.sent += 1
            hop.unanswered += not is_heard
            heard[sender, receiver] += is_heard

    def _count_wait(self, story: Story, wait: Wait) -> None:
        """In packets, as a mean over each slot."""
        start, end = (at_s / self._scenario.slot_s for at_s in wait[:2])
        for slot in range(self._slot(wait.from_s), self._slot(wait.until_s) + 1):
            if (share := min(end, slot + 1) - max(start, slot)) > 0:
                cause = self._trouble(story, slot, wait.node) or wait.cause
                story.waits[slot, wait.node, cause] += share

    def _slot(self, at_s: float) -> int:
        slot = math.floor(round(at_s / self._scenario.slot_s, 6))
        return max(0, min(slot, len(self._troubles) - 1))

    def _trouble(self, story: Story, slot: int, node: int) -> str:
        """Being cut off from the ground harms only what goes there."""
        trouble = self._troubles[slot].get(node, "")
        return "" if trouble == "cut_off" and story.destination != self._ground else trouble

"""Hears every message of one listed topic once, and says whose it is and how old.

There is a reader for each set of terms that a publisher offers. So each publisher is heard as well
as it can be, and the readers that got a message tell its terms.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from uav_router.ros.census import Census
from uav_router.ros.holdings import Holdings
from uav_router.ros.node import RouterNode
from uav_router.ros.pauses import Pauses
from uav_router.ros.publishers import Publisher, Publishers
from uav_router.ros.qos import Terms
from uav_router.ros.reader import Reader, Taken
from uav_router.traffic.dispatcher import MessageDispatcher
from uav_router.traffic.latched import Published
from uav_router.traffic.topic_sender import TopicSender
from uav_router.traffic.topics import Entry

_REPLAY_S = 10.0  # for a publisher to replay what it holds to a reader that it has just met
_OTHER_READERS_S = 0.1  # at most, for a reader with stricter terms to get the same message
_CENSUS_WAIT_S = 1.0
_REMEMBERED = 4096


@dataclass(slots=True)
class _Heard:
    taken: Taken
    terms: Terms  # the strictest of the readers that got it
    at: float
    is_repeat: bool  # from a publisher that had gone, and with it what the far end held


class Inlet:
    def __init__(
        self,
        node: RouterNode,
        dispatcher: MessageDispatcher,
        entry: Entry,
        sender: TopicSender,
        kind: Any,
        on_news: Callable[[], None],
        started_ns: int,
    ) -> None:
        """`on_news` must call `take`. An earlier boot may have sent what precedes `started_ns`."""
        self.kind = kind
        self.publishers = Publishers()
        self._node = node
        self._dispatcher = dispatcher
        self._entry = entry
        self._sender = sender
        self._on_news = on_news
        self._started_ns = started_ns
        self._readers: dict[Terms, Reader] = {}
        self._holdings = Holdings(self._begin_census, min(_CENSUS_WAIT_S, entry.deadline_s / 4))
        self._heard: dict[tuple[int, int], _Heard] = {}
        self._passed: dict[tuple[int, int], Publisher] = {}  # the oldest first
        self._is_numbered = False
        self._pauses = Pauses()
        self._replays_until = -math.inf

    @property
    def is_waiting(self) -> bool:
        return bool(self._heard) or self._holdings.is_waiting

    def close(self) -> None:
        self._holdings.close()
        for reader in self._readers.values():
            reader.close()

    def listen(self, terms: Terms) -> None:
        if terms not in self._readers:
            name = self._entry.name
            self._readers[terms] = Reader(self._node, self.kind, name, terms, self._on_news)

    def follow(self, endpoints: list[Any]) -> None:
        now = self._node.now()
        if self.publishers.follow(endpoints, now):
            self._replays_until = now + _REPLAY_S
            self._holdings.doubt()
        present = self.publishers.present()
        for publisher in present:
            if (
                publisher.has_returned
                and publisher.terms.latched
                and publisher.terms in self._readers
            ):
                self._readers.pop(publisher.terms).close()  # only a new one gets its replay
            publisher.has_returned = False
            self.listen(publisher.terms)
        if present and all(each.is_matched for each in present):
            for terms in self._readers.keys() - {each.terms for each in self.publishers.all()}:
                self._readers.pop(terms).close()
        self.publishers.judge_liveliness(self._readers)

    def hear(self) -> bool:
        """Returns whether the graph must be looked at before `pass_on`."""
        now, is_strange = self._node.now(), False
        self._pauses.notice(now)
        for reader in self._readers.values():
            for taken in reader.take():
                is_strange |= not self.publishers.knows(taken.gid)
                key = taken.stamp_ns, len(taken.data)
                heard, earlier = self._heard.get(key), self._passed.get(key)
                is_wanted = not earlier or (earlier.gone_at < math.inf and earlier.terms.latched)
                if is_wanted and (not heard or reader.terms.meet(heard.terms)):
                    at = heard.at if heard else now
                    self._heard[key] = _Heard(taken, reader.terms, at, earlier is not None)
            lost, reader.lost = reader.lost, 0
            self._count_lost(0 if self._is_numbered else lost)
        count = self._node.count_publishers(self._entry.name)
        return is_strange or count != len(self.publishers.present())

    def pass_on(self) -> None:
        now, waiting = self._node.now(), list(self._heard.items())
        if len(self._readers) > 1:
            waiting.sort(key=lambda each: each[0])
        for key, heard in waiting:
            if not self._settle(key, heard, now):
                break
            del self._heard[key]
        messages, their_forms = self._holdings.take_due(now)
        forms = self._holdings.forms(self.publishers.present())
        if messages:
            self._sender.follow(their_forms | forms)
            self._sender.send(messages)
        self._sender.follow(forms)

    def _settle(self, key: tuple[int, int], heard: _Heard, now: float) -> bool:
        """Returns false while a reader with stricter terms may still get it."""
        candidates = self.publishers.candidates(heard.taken.gid, heard.terms, now)
        alike = [each for each in candidates if each.terms == heard.terms]
        if not alike and all(each.is_matched for each in candidates):
            return True  # its publisher's own reader gets it
        wait_s = min(_OTHER_READERS_S, self._entry.deadline_s / 4)
        if alike != candidates and now - heard.at < wait_s:
            return False
        candidates = alike or [each for each in candidates if each.terms == candidates[0].terms]
        self._passed[key] = candidates[0]
        if len(self._passed) > _REMEMBERED:
            del self._passed[next(iter(self._passed))]
        if self._is_in_turn(heard.taken, candidates):
            if message := self._dated(heard, candidates[0], now):
                self._holdings.add(message, candidates, now)
            for each in candidates:
                each.is_matched |= bool(alike)
                each.heard_at, each.last_stamp_ns = now, heard.taken.stamp_ns
        return True

    def _is_in_turn(self, taken: Taken, candidates: list[Publisher]) -> bool:
        """A gap in a publisher's numbers is counted as lost, and is not filled later."""
        publisher = candidates[0]
        number, last = taken.number if len(candidates) == 1 else None, publisher.last_number
        if number is not None and last is not None:
            if number <= last and taken.stamp_ns <= publisher.last_stamp_ns:
                return False
            self._count_lost(number - last - 1)
        for each in candidates:
            each.last_number = number
        self._is_numbered = number is not None
        return True

    def _dated(self, heard: _Heard, publisher: Publisher, now: float) -> Published | None:
        """Only a replay is dated by its stamp, which may be from another computer's clock."""
        taken, is_latched, now_ns = heard.taken, publisher.terms.latched, time.time_ns()
        may_be_replay = is_latched and now < self._replays_until
        age_s = (now_ns - (taken.stamp_ns if may_be_replay else taken.received_ns)) / 1e9
        is_live = not may_be_replay or self._started_ns <= taken.stamp_ns <= now_ns + 10**9
        is_live &= not heard.is_repeat
        if is_live and self._pauses.outlasted(self._entry.deadline_s, now):
            text = f"{self._entry.name} went stale while the router was paused"
            self._dispatcher.fail("paused", text)
            is_live = False
        message = Published(publisher.key, taken.data, taken.stamp_ns, now - max(0, age_s), is_live)
        return message if is_live or is_latched else None

    def _count_lost(self, messages: int) -> None:
        for _ in range(messages):
            self._dispatcher.fail("lost_in_dds", f"DDS dropped messages of {self._entry.name}")

    def _begin_census(self, now: float) -> Census:
        return Census(self._node, self.kind, self._entry.name, self._on_news, now)

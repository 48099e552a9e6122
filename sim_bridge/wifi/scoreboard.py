"""Follows every packet that is offered on Wi-Fi to one fate. Times are from the start of traffic.

A task counts as its size in packets of `packet_bytes`, however its router cuts it up. A packet may
have copies, and takes the best fate of any. One that nobody reported on is lost as `unaccounted`.
"""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from sim_bridge.ratios import percentiles_s, ratio, worst_ratio
from sim_bridge.wifi.offers import Offer

_QUEUED, _LATE, _ON_TIME = "queued", "late", "on_time"
_ARRIVED = (_LATE, _ON_TIME)
_FORGET_AFTER_S = 30.0  # past the deadline; ns-3's AODV holds a packet for as long


@dataclass(slots=True)
class _Entry:
    offer: Offer
    fates: list[str]  # one of the three above, or the reason for the last drop
    is_whole: bool = False


class Scoreboard:
    def __init__(self, packet_bytes: int) -> None:
        self.generated = 0
        self.on_time = 0
        self._packet_bytes = packet_bytes
        self._open: dict[int, _Entry] = {}
        self._fates: Counter[str] = Counter()
        self._tasks = self._tasks_on_time = 0
        self.generated_by: Counter[int] = Counter()  # source
        self.on_time_by: Counter[int] = Counter()
        self.delays_ms: Counter[int] = Counter()

    def offered(self, offer: Offer) -> None:
        while self._open:
            oldest = next(iter(self._open.values())).offer
            if offer.at_s < oldest.at_s + oldest.deadline_s + _FORGET_AFTER_S:
                break
            self._fates.update(self._open.pop(oldest.number).fates)
        packets = self.packets(offer)
        self._open[offer.number] = _Entry(offer, ["unaccounted"] * packets)
        self.generated += packets
        self.generated_by[offer.source] += packets
        self._tasks += not offer.is_datagram

    def packets(self, offer: Offer) -> int:
        return -(-offer.size_bytes // self._packet_bytes)

    def offer(self, number: int) -> Offer | None:
        """None for one that was never made, or is long overdue."""
        entry = self._open.get(number)
        return entry.offer if entry else None

    def arrived(self, number: int, now_s: float, first: int = 0, count: int | None = None) -> None:
        """Packets have arrived: all of an offer, or `count` of them from `first`."""
        if entry := self._open.get(number):
            delay_s = now_s - entry.offer.at_s
            fate = _ON_TIME if delay_s <= entry.offer.deadline_s else _LATE
            if packets := self._mark(entry, fate, first, count):
                self.delays_ms[round(delay_s * 1000)] += packets
                self.on_time += packets * (fate == _ON_TIME)
                self.on_time_by[entry.offer.source] += packets * (fate == _ON_TIME)

    def completed(self, number: int, now_s: float) -> bool:
        """Its destination has a datagram or a whole task. True the first time."""
        entry = self._open.get(number)
        if entry is None or entry.is_whole:
            return False
        entry.is_whole, offer = True, entry.offer
        self.arrived(number, now_s)
        self._tasks_on_time += not offer.is_datagram and now_s - offer.at_s <= offer.deadline_s
        return True

    def dropped(self, number: int, reason: str, first: int = 0, count: int | None = None) -> None:
        if entry := self._open.get(number):
            self._mark(entry, reason, first, count)

    def abandoned(self, number: int, reason: str) -> None:
        """The source gave a task up. This explains the packets that nothing else does."""
        if entry := self._open.get(number):
            entry.fates = [reason if fate == "unaccounted" else fate for fate in entry.fates]

    def held(self, number: int, first: int = 0, count: int | None = None) -> None:
        """Packets are still in a queue at the end."""
        self.dropped(number, _QUEUED, first, count)

    def result(self) -> dict[str, Any]:
        drops = self._fates + Counter(fate for each in self._open.values() for fate in each.fates)
        on_time, late, queued = (drops.pop(fate, 0) for fate in (_ON_TIME, _LATE, _QUEUED))
        lost = drops.total()
        return {
            "on_time": ratio(on_time, self.generated),
            "tasks_on_time": ratio(self._tasks_on_time, self._tasks),
            "worst_source_on_time": worst_ratio(self.on_time_by, self.generated_by),
            "loss": ratio(lost, self.generated),
            "packets": {
                "generated": self.generated,
                "on_time": on_time,
                "late": late,
                "lost": lost,
                "queued": queued,
            },
            "tasks": {"generated": self._tasks, "on_time": self._tasks_on_time},
            "delay_s": percentiles_s(self.delays_ms, 0.001),
            "drops": dict(drops.most_common()),
        }

    @staticmethod
    def _mark(entry: _Entry, fate: str, first: int, count: int | None) -> int:
        """Give that fate to those of the packets that have not arrived, and count them."""
        span = range(len(entry.fates))[first : None if count is None else first + count]
        pending = [index for index in span if entry.fates[index] not in _ARRIVED]
        for index in pending:
            entry.fates[index] = fate
        return len(pending)

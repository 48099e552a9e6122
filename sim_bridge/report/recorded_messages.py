"""The files and ROS messages in flight records, and why each one failed or was slow."""

import math
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from sim_bridge.report.explanation import DROPS
from uav_router.printable import printable
from uav_router.protocol.transport.sender import SUPERSEDED
from uav_router.protocol.wire.status import NodeReport
from uav_router.record.reading import Record
from uav_router.traffic.dispatcher import MessageNews
from uav_router.traffic.names import node_name

_MOST_MESSAGES = 20_000  # those that failed, and then the slowest
_SLOW_SHARE = 0.5  # of its time


@dataclass
class _Life:
    about: MessageNews
    began: float
    is_from_source: bool
    arrived: float | None = None
    ended: float | None = None
    failure: str = ""
    reason: str = ""
    drops: Counter[tuple[int, str]] = field(default_factory=Counter)  # by node and reason

    @property
    def took_s(self) -> float | None:
        whole = self.arrived or (None if self.failure else self.ended)
        return max(whole - self.began, 0.0) if whole and self.is_from_source else None

    @property
    def has_failed(self) -> bool:
        return bool(self.failure) and self.reason != SUPERSEDED

    @property
    def time_used(self) -> float:
        return math.inf if self.has_failed else (self.took_s or 0) / (self.about.deadline_s or 1)


def list_messages(records: Sequence[Record], zero: float) -> tuple[list[dict[str, Any]], int]:
    """The rows of the page's table, and how many messages there were. Times count from `zero`."""
    lives, reports = _lives(records), defaultdict(list)
    for at, node, report in sorted((r for each in records for r in each.reports), key=_time):
        reports[node].append((at, report))
    stations = {node for each in records for _, view in each.views for node in view.stations}
    stations |= {each.id for each in records if each.is_ground}

    def name(node: int) -> str:
        return node_name(node, is_ground=node in stations) if node else "the ground"

    rows = []
    for life in sorted(lives, key=lambda each: -each.time_used)[:_MOST_MESSAGES]:
        about, own = life.about, reports[life.about.source]
        first = max(bisect_left(own, life.began, key=_time) - 1, 0)
        during = own[first : bisect_right(own, life.ended or life.began, key=_time)]
        worst = max(during, key=lambda r: (not r[1].hops, r[1].delay_s, r[0]), default=None)
        words = [*_words(life, during, name)] if life.time_used > _SLOW_SHARE else []
        rows.append(
            {
                "at_s": round(life.began - zero, 3),
                "worst_s": max((worst[0] if worst else life.began) - zero, 0),
                "name": printable(about.name),
                "source": about.source,
                "from": name(about.source),
                "to": name(about.destination),
                "size_bytes": about.size_bytes,
                "deadline_s": about.deadline_s if life.is_from_source else None,
                "took_s": life.took_s and round(life.took_s, 3),
                "failed": life.has_failed,
                "verdict": _verdict(life),
                "words": [*map(printable, words)],
            }
        )
    return sorted(rows, key=lambda row: row["at_s"]), len(lives)


def _time(row: tuple) -> float:
    return row[0]


def _lives(records: Sequence[Record]) -> list[_Life]:
    lives: dict[tuple[int, int | None], _Life] = {}
    news = [row for each in records for row in each.messages]
    for at, each in sorted(news, key=lambda row: row[1].event != "sent"):
        key = each.source, each.number
        if key not in lives and each.event != "ended":
            lives[key] = _Life(each, at, each.event == "sent")
        if each.event == "arrived":
            lives[key].arrived = at
        elif each.event == "ended" and key in lives:
            life = lives[key]
            life.ended, life.failure, life.reason = at, each.failure, each.reason
    for record in records:
        for _, source, number, reason, packets in record.drops:
            if reason != "duplicate" and (source, number) in lives:
                lives[source, number].drops[record.id, reason] += packets
    return list(lives.values())


def _verdict(life: _Life) -> str:
    if life.failure:
        return "replaced" if not life.has_failed else "unconfirmed" if life.arrived else "failed"
    return "arrived" if life.arrived or life.ended else "still under way"


def _words(
    life: _Life, during: list[tuple[float, NodeReport]], name: Callable[[int], str]
) -> Iterator[str]:
    """`during` are its source's reports. They tell of the way to that node's ground station."""
    source = name(life.about.source)
    if life.failure:
        yield f"{life.failure[0].upper()}{life.failure[1:]}."
    to_ground = [each for _, each in during if life.about.destination in (0, each.ground_id)]
    routed = [each for each in to_ground if each.hops]
    if len(routed) < len(to_ground):
        yield f"{source} had no route for {1 - len(routed) / len(to_ground):.0%} of the time."
    if routed:
        rate_bps = sum(each.rate_bps for each in routed) / len(routed)
        needed_bps = 8 * life.about.size_bytes / max(life.about.deadline_s, 1e-3)
        yield (
            f"It needed {needed_bps / 1e6:.3g} Mbit/s, and its path offered about "
            f"{rate_bps / 1e6:.3g} for all of {source}'s traffic."
        )
    if peak := max((each.queue_packets for _, each in during), default=0):
        yield f"Up to {peak:,} packets waited at {source}."
    for (node, reason), packets in life.drops.most_common(3):
        label = DROPS[reason].label if reason in DROPS else reason
        yield f"{name(node)} dropped {packets:,} of its packets ({label})."

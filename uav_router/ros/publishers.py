"""The publishers of one listed topic on this host, and which of them a message is from.

A message names its publisher only from Kilted on, and under Cyclone DDS by another id than the
graph's. Where it does not, it is from one of those that meet the terms of the reader that got it.
"""

import math
import zlib
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from uav_router.ros.qos import Terms, form_of, reader_qos, terms_of
from uav_router.ros.reader import Reader
from uav_router.traffic.roster import MAX_PUBLISHERS, Form

_LAST_WORDS_S = 1.0  # a publisher that has gone is remembered, since its messages may still wait


@dataclass(slots=True, eq=False)
class Publisher:
    key: int
    terms: Terms
    form: Form
    gone_at: float = math.inf
    heard_at: float = -math.inf
    last_stamp_ns: int = 0
    last_number: int | None = None
    is_matched: bool = False  # the reader of its own terms has heard it
    stamps: list[int] = field(default_factory=list)  # of its messages, until its depth is known
    holds_several: bool = False
    has_returned: bool = False  # DDS had given it up, and its reader has not been renewed since
    is_in_crowd: bool = False  # its last message could not be told from other publishers'


class Publishers:
    def __init__(self) -> None:
        self._by_gid: dict[bytes, Publisher] = {}
        self._are_named = False
        self._departed: deque[int] = deque(maxlen=MAX_PUBLISHERS)  # their keys

    def all(self) -> list[Publisher]:
        return list(self._by_gid.values())

    def present(self) -> list[Publisher]:
        return [each for each in self._by_gid.values() if each.gone_at == math.inf]

    def follow(self, endpoints: Iterable[Any], now: float) -> bool:
        """Returns whether any has come or gone."""
        before = self.present()
        profiles = {bytes(each.endpoint_gid): each.qos_profile for each in endpoints}
        for gid, profile in profiles.items():
            if self._by_gid.get(gid) not in before:
                new = self._by_gid[gid] = Publisher(
                    zlib.crc32(gid), terms_of(profile), form_of(profile)
                )
                new.has_returned = new.key in self._departed
        for gid, publisher in list(self._by_gid.items()):
            if gid not in profiles and publisher.gone_at == math.inf:
                publisher.gone_at = now
                self._departed.append(publisher.key)
            if now - publisher.gone_at > _LAST_WORDS_S:
                del self._by_gid[gid]
        return self.present() != before

    def knows(self, gid: bytes) -> bool:
        """Whether a message can be put down to its publisher without a new look at the graph."""
        if self._are_named:
            return gid in self._by_gid
        return not any(each.terms.latched and each.terms.reliable for each in self.present())

    def candidates(self, gid: bytes, asked: Terms, now: float) -> list[Publisher]:
        """The longest lifespan first. One that came and went between two looks is entered now."""
        if gid in self._by_gid:
            self._are_named = True
            return [self._by_gid[gid]]
        for group in () if self._are_named else (self.present(), self.all()):
            if found := [each for each in group if each.terms.meet(asked)]:
                return sorted(found, key=lambda each: -(each.form.timing.lifespan_ms or math.inf))
        gid = gid or repr(asked).encode()
        form = form_of(reader_qos(asked))._replace(depth=1)
        self._by_gid[gid] = Publisher(zlib.crc32(gid), asked, form, gone_at=now)
        return [self._by_gid[gid]]

    def judge_liveliness(self, readers: Mapping[Terms, Reader]) -> None:
        """DDS says only how many have lapsed, so they are taken to be those longest silent."""
        leased = [each for each in self.present() if each.terms.has_lease]
        lapsed: list[Publisher] = []
        for terms in sorted({p.terms for p in leased}, key=lambda t: len(_meeting(leased, t))):
            reader, group = readers[terms], _meeting(leased, terms)
            count = len(group) - reader.alive if terms.is_asserted else reader.not_alive
            count -= sum(each in lapsed for each in group)
            alike = sorted((p for p in group if p.terms == terms), key=lambda p: p.heard_at)
            lapsed += alike[: max(0, count)]
        for publisher in leased:
            publisher.form = publisher.form._replace(is_alive=publisher not in lapsed)


def _meeting(publishers: Sequence[Publisher], asked: Terms) -> list[Publisher]:
    return [each for each in publishers if each.terms.meet(asked)]

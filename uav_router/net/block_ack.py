"""Gets unicast through again to a neighbour whose Wi-Fi stack remembers this radio's earlier life.

A radio that restarts numbers its frames from zero. Linux at the neighbour takes its new request for
a block-ack session as a repeat of the old one, keeps the old reorder window, and discards every
frame with a number behind that window. Broadcasts still pass. The numbers have 12 bits, so at most
2,048 frames are discarded, which takes minutes at the pace of probes. Empty datagrams use those
numbers up in seconds, and need neither a privilege nor the neighbour's help.

They go only to a neighbour that takes no data although beacons pass well both ways, and their
number is bounded until it has answered again. So a link that is merely weak gets none.
"""

from collections.abc import Iterable

from uav_router.protocol.link.link import AVOIDED, UP, Link

MOST_FILLERS = 3072  # a margin above 2,048, since the kernel's queue may drop some
FILLERS_AT_ONCE = 128
_CLEAR_DELIVERY = 0.8


class StaleWindows:
    def __init__(self) -> None:
        self._sent: dict[Link, int] = {}

    def due(self, links: Iterable[Link], now: float) -> list[Link]:
        """Of the links on a Wi-Fi interface, those to send `FILLERS_AT_ONCE` over now."""
        self._sent = {link: self._sent.get(link, 0) for link in links if link.state is not UP}
        due = [k for k, sent in self._sent.items() if sent < MOST_FILLERS and _is_blocked(k, now)]
        for link in due:
            self._sent[link] += FILLERS_AT_ONCE
        return due


def _is_blocked(link: Link, now: float) -> bool:
    heard = link.quality.delivery(link.overdue_beacons(now))
    both_ways = min(heard, link.quality.reverse_delivery or 0.0)
    return link.state is AVOIDED and both_ways >= _CLEAR_DELIVERY

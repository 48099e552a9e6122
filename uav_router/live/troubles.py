"""What a node's state and problems mean for the aircraft, in the page's words.

Routing copes with most of what befalls one link, and delivery tells how much dropped packets
matter. So those problems are notes, which only the view of that node shows.
"""

from collections.abc import Iterator
from typing import NamedTuple

from uav_router.live.known import AWAITED, SILENT, STALE, UNREACHED, Known
from uav_router.protocol.status import ERROR, WARNING, meaning

NOTE = "note"
ENDS_SOON_S = 5.0
_POOR_DELIVERY, _BAD_DELIVERY = 0.95, 0.8

_OF_ONE_LINK = {
    "lossy_link": "a link loses frames, which are sent again",
    "neighbour_lost": "a neighbour fell silent, so traffic takes other links",
    "neighbour_restarted": "a neighbour restarted",
    "data_blocked": "a neighbour takes no data, so traffic takes other links",
    "one_way_link": "a link works one way only, and is not used",
    "replayed": "frames arrive twice, and the copies are ignored",
    "clock_step": "its wall clock stepped, which no deadline depends on",
}
_OF_DROPS = {
    "held_back": "it offers more than its share of the air",
    "congested": "more is offered than its links carry",
    "buffer_full": "its buffer is full",
    "evicted": "packets give way to a more urgent class",
    "too_late": "packets wait too long to arrive in time",
    "expired": "packets miss their deadline",
    "shed": "old packets give way to a new task",
    "message_lost": "messages lose parts on the way",
    "hop_limit": "packets run out of hops",
}
_OTHERS = {
    "no_route": "it has no route to a ground station",
    "no_position": "it gives no position, so its place is not known",
    "on_backup": "it reaches the ground only by a backup, which carries some classes alone",
    "peer_silent": "its backup does not answer, and could not take over",
    "policy_failed": "its policy has failed, so a rule routes instead",
    "revoked": "the fleet has locked it out",
    "small_mtu": "a link's MTU is small, so its packets go in parts",
}


class Trouble(NamedTuple):
    level: str
    text: str
    cause: str


def troubles(known: Known) -> list[Trouble]:
    """The gravest come first."""
    if known.state == UNREACHED:
        return [Trouble(ERROR, "out of reach: there is no route to it", "lost")]
    if known.state == SILENT:
        return [Trouble(ERROR, "its neighbours have lost it, and it does not answer", "lost")]
    if known.state == AWAITED:
        return []
    found = [*_of_its_traffic(known), *_of_its_router(known)]
    reasons = {each.text.partition(": ")[2] for each in found}
    found = [each for each in found if each.text not in reasons]
    if known.state == STALE:
        found.append(Trouble(WARNING, "its reports do not arrive, so its figures are old", STALE))
    return sorted(found, key=lambda each: (ERROR, WARNING, NOTE).index(each.level))


def _of_its_traffic(known: Known) -> Iterator[Trouble]:
    if not (report := known.report):
        return
    if known.state != STALE and report.hops and report.time_to_loss_s < ENDS_SOON_S:
        yield Trouble(ERROR, "its last path is about to end", "ending")
    if known.delivery is not None and known.delivery < _POOR_DELIVERY:
        causes = {cause for _, cause in report.problems}
        why = next((text for k, text in _OF_DROPS.items() if k in causes), "relays drop them")
        level = ERROR if known.delivery < _BAD_DELIVERY else WARNING
        yield Trouble(level, f"it loses packets: {why}", "loss")


def _of_its_router(known: Known) -> Iterator[Trouble]:
    for is_error, cause in known.report.problems if known.report else ():
        if note := _OF_ONE_LINK.get(cause) or _OF_DROPS.get(cause):
            yield Trouble(NOTE, note, cause)
        elif cause == "no_position" and not known.fix.datum:  # it never had one
            yield Trouble(NOTE, _OTHERS[cause], cause)
        else:
            text = _OTHERS.get(cause) or meaning(cause)
            yield Trouble(ERROR if is_error else WARNING, text, cause)

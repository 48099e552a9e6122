"""One decision, as people and programs get to see it."""

from collections.abc import Iterator
from typing import NamedTuple

from uav_router.policy.base import Answer
from uav_router.policy.observation import RATIOS
from uav_router.policy.view import Own, Peer, View

COLUMNS = (
    *("time_s", "node", "destination", "decision", "policy", "packets", "choice", "interface"),
    *("raw", "executed", *RATIOS.own, *RATIOS.peers[1:]),
)
HOLD = "hold"


class Decision(NamedTuple):
    time_s: float
    node: int
    number: int  # among that router's
    policy: str
    view: View
    interfaces: list[str]  # of each candidate
    answer: Answer

    def rows(self) -> Iterator[tuple]:
        """The `COLUMNS` of holding back, which lacks a candidate's features, then of each link.

        The features are those of `ippo-dm`, whichever policy decided.
        """
        seen, own, peers = RATIOS.observe(self.view), self.view.own[0], self.view.peers[0]
        about = round(self.time_s, 6), self.node, int(own[Own.DESTINATION]) + 1, self.number
        ids = [int(each) + 1 for each in peers[:, Peer.ID]]
        choices = zip(
            [HOLD, *ids], ["", *self.interfaces], [(), *seen.peers[0, :, 1:]], strict=False
        )
        for place, (choice, interface, features) in enumerate(choices):
            numbers = self.answer.raw[0, place], self.answer.shares[0, place], *seen.own[0]
            figures = [round(float(each), 5) for each in (*numbers, *features)]
            yield *about, self.policy, int(own[Own.TO_SPLIT]), choice, interface, *figures

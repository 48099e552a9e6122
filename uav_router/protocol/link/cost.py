"""A link's cost: the airtime that one full frame is expected to take on it, retries included.

Three sources may tell it, and frames have the last word:
- Beacons. The fewer arrive, the slower and the more often a radio has to send.
- Positions, or else signals, against the range that the router has learned. They are used only for
  as long as beacons arrive about as often as they predict, collisions aside.
- The driver's rate.

Whichever is used, lost data frames raise the cost, and a rate measured from acknowledgements
bounds it.
"""

import math
from typing import Final

from uav_router.protocol.link.radio_range import delivery_at

_MEMORY_S: Final = 5.0
_MIN_MEMORY_BEACONS: Final = 8
SETTLED_BEACONS: Final = 0.8 * _MIN_MEMORY_BEACONS
DOUBT_BEACONS: Final = 1.0  # a new link counts as having lost so many
_RETRY_EXPONENT: Final = 2  # a frame and its answer must both arrive
_LOSS_EXPONENT: Final = 5  # without positions, loss is also the only sign of a low rate
_EDGE_EXPONENT: Final = 3.5  # near the edge, each failure also doubles the wait before the retry
_MIN_DELIVERY: Final = 0.25
_MIN_JUDGED: Final = 0.35  # links that lose more are all as bad, so that the metric keeps its range
# At the edge of its range a frame costs this much more again, retries aside. A radio slows by more,
# but each further hop brings acknowledgements and collisions of its own.
_SLOWING: Final = 2.0
_CONTRADICTION_SIGMAS: Final = 3.0
_CONTRADICTION_SHARE: Final = 0.15
_COLLIDING: Final = 0.6  # of the beacons, at most, on air that is full
DISTRUST_S: Final = 10.0
DATA_MEMORY_FRAMES: Final = 32
DATA_MEMORY_S: Final = 2.0
# A measured rate includes the time that other senders take, so it bounds the cost only loosely.
_CONTENTION: Final = 4.0


def airtime_at(reach: float) -> float:
    """At `reach` times the range, as a multiple of the airtime at half the range.

    A radio lowers its rate as the signal weakens, and near the edge it retries as well.
    """
    slowing = (1 + _SLOWING * reach * reach) / (1 + _SLOWING / 4)
    return slowing / max(delivery_at(reach), _MIN_DELIVERY) ** _EDGE_EXPONENT


def link_cost_s(
    nominal_s: float, delivery: float, reach: float, measured_s: float, data_loss: float
) -> float:
    """`reach` is NaN without positions to trust, and `measured_s` is 0 without a measurement."""
    if math.isnan(reach):
        airtime_s = nominal_s / max(delivery, _MIN_JUDGED) ** _LOSS_EXPONENT
        contention, loss_exponent = _CONTENTION, _LOSS_EXPONENT
    else:
        airtime_s = nominal_s * airtime_at(reach)
        contention, loss_exponent = _CONTENTION**2, _RETRY_EXPONENT
    if measured_s:
        airtime_s = min(max(airtime_s, measured_s / contention), measured_s * _CONTENTION)
    if data_loss:
        airtime_s /= max(1 - data_loss, _MIN_JUDGED) ** loss_exponent
    return airtime_s


def fading(missed: int, interval_s: float) -> tuple[float, float]:
    """What is kept of earlier counts, and the weight of a beacon with those missed before it."""
    keep = 1 - 1 / max(_MIN_MEMORY_BEACONS, _MEMORY_S / interval_s)
    kept = keep ** (missed + 1)
    return kept, (1 - kept) / (1 - keep)


def contradicts(
    beacons: float, predicted: float, heard: float, reverse_delivery: float, busy: float
) -> bool:
    """Whether, of so many beacons, those heard are too far from what positions predicted."""
    predicted, heard = predicted / beacons, heard / beacons
    sigma = math.sqrt(max(predicted * (1 - predicted), 0.05) / beacons)
    if heard < predicted and reverse_delivery:
        # Distance loses beacons both ways, and collisions mostly at one end.
        heard = min(max(heard, heard**0.3 * reverse_delivery**0.7), predicted)
    if heard < predicted:
        heard = min(heard + _COLLIDING * busy * predicted, predicted)
    return abs(heard - predicted) > _CONTRADICTION_SIGMAS * sigma + _CONTRADICTION_SHARE


class LinkQuality:
    """Counts of beacons and data frames, in which the older ones fade."""

    def __init__(self) -> None:
        self.reverse_delivery: float | None = None  # of this router's beacons, at the far end
        self._expected = DOUBT_BEACONS
        self._heard = 0.0
        self._placed = 0.0  # beacons for which positions gave a prediction
        self._predicted = 0.0
        self._placed_heard = 0.0
        self._busy = 0.0  # the share of the air in use, at the last of those
        self._distrusted_until = -math.inf
        self._data_loss = 0.0
        self._data_at = -math.inf

    def count_beacons(
        self, missed: int, interval_s: float, predicted: float | None, busy: float
    ) -> None:
        """One beacon has arrived, after `missed` that did not."""
        kept, weight = fading(missed, interval_s)
        self._expected = self._expected * kept + weight
        self._heard = self._heard * kept + 1
        if predicted is not None:
            self._placed = self._placed * kept + weight
            self._predicted = self._predicted * kept + weight * predicted
            self._placed_heard = self._placed_heard * kept + 1
            self._busy = busy

    def hear_reverse(self, delivery: float | None) -> None:
        self.reverse_delivery = delivery or self.reverse_delivery

    def count_data(self, arrived: int, lost: int, now: float) -> None:
        frames = arrived + lost
        if lost or (frames and self._data_loss):
            loss = self.data_loss(now)
            self._data_loss = loss + (lost / frames - loss) * frames / (frames + DATA_MEMORY_FRAMES)
            self._data_at = now

    @property
    def is_settled(self) -> bool:
        return self._expected > SETTLED_BEACONS

    def delivery(self, overdue: int = 0) -> float:
        """The share of beacons that arrive here, if `overdue` more have been lost."""
        return self._heard / (self._expected + overdue)

    def two_way_delivery(self, overdue: int) -> float:
        forward = self.delivery(overdue)
        if overdue > 1 or not self.reverse_delivery:
            return forward
        return math.sqrt(forward * self.reverse_delivery)

    def trusts_positions(self, now: float) -> bool:
        placed, reverse = self._placed, self.reverse_delivery or 0.0
        if placed and contradicts(placed, self._predicted, self._placed_heard, reverse, self._busy):
            self._distrusted_until = now + DISTRUST_S
        return now >= self._distrusted_until

    def airtime_s(
        self,
        nominal_s: float,
        delivery: float,
        reach: float | None,
        measured_s: float | None,
        now: float,
    ) -> float:
        """`nominal_s` is the airtime on a fair link, and `reach` the distance over the range."""
        trusted = reach if reach is not None and self.trusts_positions(now) else math.nan
        data_loss = self._data_loss and self.data_loss(now)
        return link_cost_s(nominal_s, delivery, trusted, measured_s or 0.0, data_loss)

    def data_loss(self, now: float) -> float:
        return self._data_loss * math.exp((self._data_at - now) / DATA_MEMORY_S)

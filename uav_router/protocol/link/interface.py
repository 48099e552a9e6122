"""What the links on one interface have in common. A peer counts as an interface of its own."""

import math
import random
from collections.abc import Hashable, Sequence
from statistics import median
from typing import Final

from uav_router.protocol.link.air import AirMeter
from uav_router.protocol.link.beacon_timer import BeaconTimer
from uav_router.protocol.link.cost import LinkQuality
from uav_router.protocol.link.driver import DriverReadings
from uav_router.protocol.link.radio_range import RangeEstimator
from uav_router.protocol.link.recovery import PeakRtt
from uav_router.protocol.link.separation import Separation
from uav_router.protocol.link.standby import Standby
from uav_router.protocol.link.survey import Survey
from uav_router.protocol.link.timing import Timing
from uav_router.protocol.link.window import SharedWindow
from uav_router.protocol.settings import RouterSettings

_LEAST_CLEAR: Final = 0.8
# Where beacons fade, the link layer retries and backs off, and answers may take this long.
_FADING: Final = 0.8
_RETRIES_S: Final = 0.1


class Interface:
    def __init__(
        self, name: str, number: int, slotted: bool, settings: RouterSettings, rng: random.Random
    ) -> None:
        self.name = self.device = name
        self.address: Hashable = None  # of a peer: where it was last heard from
        self.listed_address: Hashable = None  # of a peer that the settings name
        self.heard_at = -math.inf  # of the last authentic beacon, proven or not
        self.is_only_way = False  # to a neighbour on it; known if it `is_last_resort`
        self.number = number
        self.slotted = slotted
        self.is_shared = not slotted  # its links may use each other's air
        self.mtu = 0
        self.hardware_address = b""
        self.is_attached = False
        # What a link of middling quality costs.
        frame_s = 8 * settings.frame_bytes / settings.link_rate_bps
        self.fair_airtime_s = settings.slot_s if slotted else frame_s
        rate_bps = math.inf if slotted else settings.broadcast_rate_bps
        self.beacons = BeaconTimer(settings.beacon_interval_s, rate_bps, rng)
        self.range = RangeEstimator()
        self.signal_range = RangeEstimator()  # by the lengths that signals stand for
        self.usual_range_m = 0.0  # the median of this router's estimate and its neighbours'
        self.clear = 1.0  # the share of beacons that the best links deliver
        self.peak_rtt = PeakRtt()
        self.window = SharedWindow()
        self.air = AirMeter()
        self.separation = Separation()
        self.survey = Survey(settings.frame_bytes, rng)
        self.standby = Standby()
        self.timing = Timing(settings.frame_bytes, self.fair_airtime_s)
        self.driver = DriverReadings(settings.frame_bytes)

    @property
    def is_one_channel(self) -> bool:
        """As far as frames have shown."""
        return self.is_shared and not self.separation.is_apart

    @property
    def is_peer(self) -> bool:
        return self.address is not None

    @property
    def is_last_resort(self) -> bool:
        return self.standby.is_on or self.timing.frame_s > 0

    def attach(self, mtu: int, hardware_address: bytes) -> None:
        self.mtu, self.hardware_address, self.is_attached = mtu, hardware_address, True

    def detach(self) -> None:
        self.is_attached = False

    def fit(self, ranges_m: Sequence[float], qualities: Sequence[LinkQuality], now: float) -> None:
        """Learn what is usual here, from the neighbours' ranges and the links to them."""
        self.range.fit(now)
        self.signal_range.fit(now)
        self.usual_range_m = median([k for k in (self.range.range_m, *ranges_m) if k] or [0.0])
        # Collisions lose beacons on good links too. Fleeing from those would only flap.
        best = max((each.two_way_delivery(0) for each in qualities), default=1.0)
        self.clear = max(best, _LEAST_CLEAR)
        if any(each.delivery() < _FADING for each in qualities if each.is_settled):
            self.peak_rtt.add(_RETRIES_S, now)

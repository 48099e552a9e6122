"""What the links on one interface have in common."""

import math
import random

from uav_router.protocol.link.air import AirMeter
from uav_router.protocol.link.beacon_timer import BeaconTimer
from uav_router.protocol.link.driver import DriverReadings
from uav_router.protocol.link.radio_range import RangeEstimator
from uav_router.protocol.link.recovery import PeakRtt
from uav_router.protocol.link.window import SharedWindow
from uav_router.protocol.settings import RouterSettings


class Interface:
    """A *slotted* link layer grants each link a number of frames in each slot, and takes them at
    once. It answers within the slot or never, and carries beacons apart from that grant.
    """

    def __init__(
        self, name: str, mtu: int, slotted: bool, settings: RouterSettings, rng: random.Random
    ) -> None:
        self.name = name
        self.mtu = mtu
        self.slotted = slotted
        self.hardware_address = b""
        self.is_attached = True
        rate_bps = math.inf if slotted else settings.broadcast_rate_bps
        self.beacons = BeaconTimer(settings.beacon_interval_s, rate_bps, rng)
        self.range = RangeEstimator()
        self.usual_range_m = 0.0  # the median of this router's estimate and its neighbours'
        self.peak_rtt = PeakRtt()
        self.window = SharedWindow()
        self.air = AirMeter()
        self.driver = DriverReadings(settings.frame_bytes)
        self.data_frames = 0  # sent and received since the last beacon
        self.clear = 1.0  # the share of beacons that the best links deliver

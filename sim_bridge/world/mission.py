"""The `mission` section of a scenario: what is scripted instead of drawn."""

import math
import unicodedata
from typing import Annotated

from pydantic import AfterValidator, Field, StringConstraints, model_validator

from sim_bridge.world.settings import NonNegative, Positive, Settings

Name = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=200),
    AfterValidator(lambda name: unicodedata.normalize("NFC", name)),
]
Metres = Annotated[float, Field(ge=-1e7, le=1e7)]
Point = tuple[Metres, Metres, Metres]


class Uav(Settings):
    name: Name
    waypoints_m: tuple[Point, ...] = ()  # none: the Gauss-Markov flight
    speed_mps: Annotated[float, Field(gt=0, le=10_000)] = 15
    loop: bool = False


class Relay(Settings):
    name: Name
    position_m: Point


class Antenna(Relay):
    cable_mbps: Annotated[float, Field(gt=0, le=100_000)] = 1000


class Timed(Settings):
    at_s: NonNegative = 0
    until_s: Positive | None = None

    @model_validator(mode="after")
    def _ends_after_it_starts(self) -> "Timed":
        if self.until_s is not None and self.until_s <= self.at_s:
            raise ValueError(f"until_s is {self.until_s:g}: should be after at_s, {self.at_s:g}")
        return self

    def slots(self, slot_s: float) -> tuple[int, float]:
        """The first slot, and the first one after the last. It lasts at least one."""
        first = round(self.at_s / slot_s)
        if self.until_s is None:
            return first, math.inf
        return first, max(round(self.until_s / slot_s), first + 1)


class Stream(Timed):
    """A task of the same size in every interval."""

    source: Name
    destination: Name = "ground"
    rate_mbps: Annotated[float, Field(gt=0, le=800)]
    interval_s: Annotated[float, Field(gt=0, le=10)] = 0.2
    deadline_s: Annotated[float, Field(gt=0, le=3600)] = 1

    def interval_slots(self, slot_s: float) -> int:
        return max(round(self.interval_s / slot_s), 1)

    def piece_mb(self, slot_s: float) -> float:
        return self.rate_mbps / 8 * self.interval_slots(slot_s) * slot_s


class Event(Timed):
    fail: Name | None = None
    block: tuple[Name, Name] | None = None

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> "Event":
        if (self.fail is None) == (self.block is None):
            raise ValueError("fail or block: an event should have exactly one of the two")
        return self

    @property
    def names(self) -> tuple[str, ...]:
        return self.block or (str(self.fail),)


class Mission(Settings):
    uavs: tuple[Uav, ...] = ()
    relays: tuple[Relay, ...] = ()
    ground_stations: tuple[Relay, ...] = ()  # besides the one that every scenario has
    antennas: tuple[Antenna, ...] = ()
    streams: tuple[Stream, ...] = ()
    events: tuple[Event, ...] = ()

    @property
    def fixed(self) -> tuple[Relay, ...]:
        """They take the last node numbers, in this order, and make no tasks."""
        return self.relays + self.ground_stations + self.antennas

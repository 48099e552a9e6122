"""The settings of a world. The defaults are the paper's; docs/scenarios.md describes each."""

import math
import re
from collections import Counter
from itertools import count, islice
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator, model_validator

from sim_bridge.world.mission import Mission
from sim_bridge.world.radio import Backup, Radio
from sim_bridge.world.recording import Recording, Trace
from sim_bridge.world.settings import Count, NonNegative, Positive, Range, Settings, Share, validate

MAX_UAVS = 2000
MAX_DURATION_S = 1_000_000

Speeds = tuple[NonNegative, NonNegative, NonNegative]
_SMALLEST_DATAGRAM_BYTES = 64
_LARGEST_DATAGRAM_BYTES = 1372  # with IP and UDP headers, it fills the router's default MTU


class Airspace(Settings):
    size_m: tuple[Positive, Positive] = (1200, 1200)
    altitude_m: Range[NonNegative] = (100, 200)
    ground_station_m: tuple[float, float, float] | None = None


class Flight(Settings):
    model: Literal["gauss_markov", "waypoints"] = "gauss_markov"
    speed_mps: Annotated[float, Field(gt=0, le=10_000)] = 15
    min_speed_mps: Speeds = (15, 15, 5)
    mean_speed_mps: Speeds = (25, 25, 10)
    max_speed_mps: Speeds = (50, 50, 20)
    memory: Share = 0.85
    noise: NonNegative = 0.2

    @model_validator(mode="after")
    def _mean_within_limits(self) -> "Flight":
        axes = zip(self.min_speed_mps, self.mean_speed_mps, self.max_speed_mps, strict=True)
        if not all(low <= mean <= high for low, mean, high in axes):
            raise ValueError(
                f"mean_speed_mps is {list(self.mean_speed_mps)}: should lie between min_speed_mps "
                f"{list(self.min_speed_mps)} and max_speed_mps {list(self.max_speed_mps)}"
            )
        return self


class Traffic(Settings):
    task_probability: Share = 0.03
    task_mb: Range[Annotated[float, Field(gt=0, le=1000)]] = (0.5, 2)
    deadline_base_s: NonNegative = 1
    deadline_s_per_mb: NonNegative = 1
    datagram_mbps: Annotated[float, Field(ge=0, le=1000)] = 0
    datagram_sources: Count = 1
    datagram_deadline_s: Annotated[float, Field(gt=0, le=60)] = 0.5
    datagram_direction: Literal["up", "down", "across"] = "up"
    pose_hz: Annotated[float, Field(ge=0, le=1000)] = 0
    pose_bytes: Annotated[int, Field(ge=8, le=_LARGEST_DATAGRAM_BYTES)] = 100
    pose_deadline_s: Annotated[float, Field(gt=0, le=60)] = 0.2


class Positions(Settings):
    """What routers are told of their own positions. The channel always uses the true ones."""

    known: bool = True
    error_m: Annotated[float, Field(ge=0, le=10_000)] = 0
    delay_s: Annotated[float, Field(ge=0, le=60)] = 0
    offset_uavs: Annotated[int, Field(ge=0)] = 0
    offset_m: Annotated[float, Field(ge=0, le=1e6)] = 300
    frozen_uavs: Annotated[int, Field(ge=0)] = 0


class Scenario(Settings):
    name: str = "paper"
    uavs: Annotated[int, Field(ge=1, le=MAX_UAVS)] = 35
    candidates: Annotated[int, Field(ge=1, le=64)] = 8
    slot_s: Annotated[float, Field(ge=0.001, le=10)] = 0.05
    settle_s: Annotated[float, Field(ge=0, le=3600)] = 20
    duration_s: Annotated[float, Field(gt=0, le=MAX_DURATION_S)] = 9
    drain_s: Annotated[float, Field(ge=0, le=MAX_DURATION_S)] = 3
    packet_bytes: Annotated[int, Field(ge=16, le=60_000)] = 1500
    buffer_packets: Range[Annotated[int, Field(ge=1, le=1_000_000)]] = (3000, 5000)
    airspace: Airspace = Airspace()
    flight: Flight = Flight()
    radio: Radio = Radio()
    second_radio: Radio | None = None
    backup: Backup | None = None
    traffic: Traffic = Traffic()
    positions: Positions = Positions()
    mission: Mission = Mission()
    trace: Trace = Trace()
    recording: Recording | None = Field(None, repr=False)  # no setting: it comes from `--trace`
    parameters: tuple[str, ...] = Field((), repr=False)  # no setting: the routers', from `-p`

    @model_validator(mode="after")
    def _times_span_a_slot(self) -> "Scenario":
        if self.duration_s < self.slot_s:
            raise ValueError(
                f"duration_s is {self.duration_s:g}: should be at least slot_s, {self.slot_s:g}"
            )
        if (longest_s := self._deadline_s(self.traffic.task_mb[1])) > MAX_DURATION_S:
            raise ValueError(
                f"traffic.deadline_base_s and deadline_s_per_mb give {longest_s:g} s: the limit is "
                f"{MAX_DURATION_S:,}"
            )
        shortest_s = self._deadline_s(self.traffic.task_mb[0])
        if shortest_s < self.slot_s:
            raise ValueError(
                f"traffic.deadline_base_s is {self.traffic.deadline_base_s:g}: the shortest "
                f"deadline, {shortest_s:g} s, should be at least slot_s, {self.slot_s:g}"
            )
        return self

    @model_validator(mode="after")
    def _settings_suit_the_channel(self) -> "Scenario":
        if not self.radio.is_wifi:
            for name, is_set in (
                ("traffic.datagram_mbps", self.traffic.datagram_mbps),
                ("second_radio", self.second_radio),
                ("backup", self.backup),
                *self.beyond_the_star.items(),
                ("positions", self.positions != Positions()),
                ("settle_s", self.settle_s != Scenario.model_fields["settle_s"].default),
            ):
                if is_set:
                    raise ValueError(f"{name} needs radio.model: wifi: set that, or leave it out")
            return self
        for name in ("candidates", "buffer_packets"):
            if getattr(self, name) != Scenario.model_fields[name].default:
                raise ValueError(f"{name}: on Wi-Fi the routers keep their defaults: leave it out")
        if self.second_radio and not self.second_radio.is_wifi:
            raise ValueError("second_radio.model is paper: should be wifi")
        if self.mission.antennas:
            raise ValueError("mission.antennas: the Wi-Fi channel has no cables: use relays")
        if not _SMALLEST_DATAGRAM_BYTES <= self.packet_bytes <= _LARGEST_DATAGRAM_BYTES:
            raise ValueError(
                f"packet_bytes is {self.packet_bytes}: on Wi-Fi it should be from "
                f"{_SMALLEST_DATAGRAM_BYTES} to {_LARGEST_DATAGRAM_BYTES}"
            )
        return self

    @model_validator(mode="before")
    @classmethod
    def _packets_fit_wifi(cls, values: Any) -> Any:
        radio = values.get("radio") if isinstance(values, dict) else None
        model = radio.get("model") if isinstance(radio, dict) else getattr(radio, "model", None)
        return {"packet_bytes": 1200} | values if str(model).lower() == "wifi" else values

    @field_validator("second_radio", mode="before")
    @classmethod
    def _a_second_radio_is_wifi(cls, values: Any) -> Any:
        return {"model": "wifi"} | values if isinstance(values, dict) else values

    @model_validator(mode="after")
    def _mission_names_its_nodes(self) -> "Scenario":
        if self.uavs < self.scripted:
            raise ValueError(
                f"uavs is {self.uavs}: should be at least {self.scripted}, since it counts the "
                "named UAVs, relays, further ground stations and antennas too"
            )
        if self.scripted:
            name, uses = Counter([*self.names, "ground"]).most_common(1)[0]
            if uses > 1:
                whose = "the ground station and a node" if name == "ground" else "two nodes"
                raise ValueError(f"{whose} have the name {name}: rename one")
        if self.traffic.datagram_direction == "across" and self.flying < 2:
            raise ValueError("traffic.datagram_direction is across: there should be two UAVs")
        if self.uavs in self.with_backup:
            raise ValueError("backup.uavs names the ground station, which is the far end of each")
        for event in self.mission.events:
            if len(set(map(self.node, event.names))) < len(event.names):
                raise ValueError(f"mission.events: block names {event.names[0]} twice: name two")
        return self

    @model_validator(mode="after")
    def _streams_fit_the_slots(self) -> "Scenario":
        tasks_a_slot: dict[int, float] = {}
        for stream in self.mission.streams:
            node, about = self.node(stream.source), f"mission.streams of {stream.source}"
            if node == self.node(stream.destination):
                raise ValueError(f"{about}: the source should be another node than the destination")
            if stream.deadline_s < self.slot_s:
                raise ValueError(f"{about}: deadline_s should be at least slot_s, {self.slot_s:g}")
            load = tasks_a_slot.get(node, self.traffic.task_probability * (node < self.flying))
            load = tasks_a_slot[node] = load + 1 / stream.interval_slots(self.slot_s)
            if round(load, 6) > 1:
                raise ValueError(f"{about}: {load:.3g} tasks a slot, above 1: raise interval_s")
        return self

    @property
    def radios(self) -> tuple[Radio, ...]:
        """Each has a channel of its own."""
        return (self.radio, self.second_radio) if self.second_radio else (self.radio,)

    @property
    def with_backup(self) -> list[int]:
        if self.backup is None:
            return []
        return sorted(set(map(self.node, self.backup.uavs))) or list(range(self.flying))

    @property
    def _named_uavs(self) -> list[str]:
        recorded = self.recording.names if self.recording else ()
        return [*recorded, *(uav.name for uav in self.mission.uavs)]

    @property
    def scripted(self) -> int:
        """How many nodes the trace and the mission name."""
        return len(self._named_uavs) + len(self.mission.fixed)

    @property
    def flying(self) -> int:
        """Of the `uavs`, these come first. Relays follow, then ground stations and antennas."""
        return self.uavs - len(self.mission.fixed)

    @property
    def antennas(self) -> list[int]:
        return list(range(self.uavs - len(self.mission.antennas), self.uavs))

    @property
    def stations(self) -> list[int]:
        """The ground stations. The one that is called `ground` is the last node of all."""
        first = self.flying + len(self.mission.relays)
        return [*range(first, first + len(self.mission.ground_stations)), self.uavs]

    @property
    def beyond_the_star(self) -> dict[str, bool]:
        """The settings for traffic that does not go to one ground station, and which are set."""
        return {
            "traffic.datagram_direction": self.traffic.datagram_direction != "up",
            "traffic.pose_hz": bool(self.traffic.pose_hz),
            "mission.ground_stations": bool(self.mission.ground_stations),
            "a stream's destination": any(s.destination != "ground" for s in self.mission.streams),
        }

    @property
    def names(self) -> list[str]:
        """Of each node but the ground station. They are free text."""
        named = self._named_uavs
        taken = {*named, *(fixed.name for fixed in self.mission.fixed)}
        free = (name for n in count(len(named) + 1) if (name := f"uav{n}") not in taken)
        numbered = islice(free, self.flying - len(named))
        return [*named, *numbered, *(fixed.name for fixed in self.mission.fixed)]

    def node(self, name: str) -> int:
        """The node of that name. `3` and `UAV 3` stand for `uav3`."""
        names = [*self.names, "ground"]
        numbered = re.sub(r"^(?:uav ?)?(?=[0-9]+$)", "uav", name.lower())
        for each in (name, numbered):
            if each in names:
                return names.index(each)
        known = ", ".join(names if len(names) < 12 else [*names[:8], "...", *names[-3:]])
        raise ValueError(f"mission: no node has the name {name}: use one of {known}")

    @property
    def largest_task_mb(self) -> float:
        pieces = (stream.piece_mb(self.slot_s) for stream in self.mission.streams)
        return max([self.traffic.task_mb[1], *pieces])

    def _deadline_s(self, task_mb: float) -> float:
        return self.traffic.deadline_base_s + self.traffic.deadline_s_per_mb * task_mb

    @property
    def traffic_slots(self) -> int:
        return round(self.duration_s / self.slot_s)

    @property
    def settle_slots(self) -> int:
        """On Wi-Fi, these come before slot 0."""
        return round(self.settle_s / self.slot_s)

    @property
    def total_slots(self) -> int:
        """Enough for every deadline to pass, even if `drain_s` is shorter."""
        of_streams_s = (stream.deadline_s for stream in self.mission.streams)
        traffic = self.traffic
        has_tasks = traffic.task_probability or not self.radio.is_wifi
        drain_s = max(
            self.drain_s,
            self._deadline_s(traffic.task_mb[1]) if has_tasks else 0,
            traffic.datagram_deadline_s if traffic.datagram_mbps else 0,
            traffic.pose_deadline_s if traffic.pose_hz else 0,
            *of_streams_s,
        )
        return self.traffic_slots + math.ceil(round(drain_s / self.slot_s, 6))

    @property
    def ground_position_m(self) -> tuple[float, float, float]:
        return self.airspace.ground_station_m or (self.airspace.size_m[0] / 2, 0.0, 0.0)

    @property
    def beacon_loss(self) -> float:
        return self.radio.beacon_loss

    @property
    def hopping(self) -> bool:
        return self.radio.assignment == "hop"

    def changed(self, **changes: object) -> "Scenario":
        """A validated copy. A dictionary changes part of a section: `radio={"power_dbm": 20}`."""
        values = self.model_dump()
        for key, change in changes.items():
            values[key] = (values.get(key) or {}) | change if isinstance(change, dict) else change
        return validate(Scenario, values, f"scenario {self.name}")

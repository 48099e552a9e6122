"""One seed's flights, links and tasks, made a stretch at a time.

Each of them has its own random stream, drawn slot by slot. So the cut into stretches changes
nothing, and neither does the load change the flights.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sim_bridge.world.channel import Channel
from sim_bridge.world.flight import MobilityModel, Reals, random_flight
from sim_bridge.world.links import Flags, Links
from sim_bridge.world.scenario import Scenario
from sim_bridge.world.scripted import ScriptedFlight
from sim_bridge.world.streams import Streams
from uav_router.errors import InputError

Ints = NDArray[np.int32]


@dataclass(frozen=True)
class Stretch:
    """S consecutive slots of M UAVs. Node M is the ground station."""

    first_slot: int
    position_m: Reals  # [S, M, 3]
    velocity_mps: Reals  # [S, M, 3]
    capacity: Ints  # [S, M + 1, M + 1], packets a slot from row to column; 0 is no link
    task_packets: Ints  # [S, M], 0 is no task
    task_deadline_slots: Ints  # [S, M]; born in slot t with D, it is on time up to slot t + D − 1
    failed: Flags | None = None  # [S, M]; None: nobody has


class World:
    def __init__(self, scenario: Scenario, seed: int, flight: MobilityModel | None = None) -> None:
        if seed < 0:
            raise InputError(f"seed is {seed}: should be 0 or more")
        if scenario.radio.is_wifi:
            raise InputError(
                f"scenario {scenario.name}: radio.model is wifi, and this needs the paper's channel"
            )
        seeds = np.random.SeedSequence(seed)
        rngs = map(np.random.default_rng, seeds.spawn(4))
        buffer_rng, flight_rng, self._hop_rng, self._task_rng = rngs
        smallest, largest = scenario.buffer_packets
        self.scenario = scenario
        self.buffers = buffer_rng.integers(smallest, largest + 1, scenario.uavs)
        self._flight: MobilityModel = flight or random_flight(scenario, flight_rng)
        self._channel = Channel(scenario)
        self._streams = Streams(scenario)
        self._links = None
        if scenario.scripted or Links.needed_by(scenario):
            start_rng, *link_rngs = map(np.random.default_rng, seeds.spawn(3))
            self._flight = ScriptedFlight(scenario, self._flight, start_rng)
            self._links = Links(scenario, *link_rngs) if Links.needed_by(scenario) else None
        self._next_slot = 0

    def advance(self, slots: int) -> Stretch:
        """The next slots. The flight goes on for ever; tasks stop after `traffic_slots`."""
        first_slot = self._next_slot
        self._next_slot += slots
        position_m, velocity_mps = self._flight.advance(slots)
        packets, deadline_slots = self._tasks(first_slot, slots)
        self._streams.add(first_slot, packets, deadline_slots)
        failed = None
        if self._links is None:
            capacity = self._channel.capacity(position_m, self._subchannels(slots))
        else:
            capacity = self._links.capacity(first_slot, position_m, self._subchannels(slots))
            failed = self._links.failed(first_slot, slots)[:, :-1]
            packets[failed] = deadline_slots[failed] = 0
        return Stretch(
            first_slot, position_m, velocity_mps, capacity, packets, deadline_slots, failed
        )

    def _subchannels(self, slots: int) -> NDArray[np.int64]:
        uavs, count = self.scenario.uavs, self.scenario.radio.subchannels
        if self.scenario.radio.assignment == "shared":
            count = uavs  # senders take turns, so none interferes; `Air` shares out the time
        if self.scenario.hopping:
            return (self._hop_rng.random((slots, uavs)) * count).astype(np.int64)
        return np.tile(np.arange(uavs) % count, (slots, 1))

    def _tasks(self, first_slot: int, slots: int) -> tuple[Ints, Ints]:
        scenario, traffic = self.scenario, self.scenario.traffic
        draws = self._task_rng.random((slots, scenario.uavs, 2))
        born = draws[..., 0] < traffic.task_probability
        born[max(0, scenario.traffic_slots - first_slot) :] = False
        born[:, scenario.flying :] = False
        smallest, largest = traffic.task_mb
        size_mb = smallest + (largest - smallest) * draws[..., 1]
        packets = np.ceil(size_mb * 1e6 / scenario.packet_bytes)
        deadline_s = traffic.deadline_base_s + traffic.deadline_s_per_mb * size_mb
        deadline_slots = np.rint(deadline_s / scenario.slot_s)
        return (packets * born).astype(np.int32), (deadline_slots * born).astype(np.int32)

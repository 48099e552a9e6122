"""Links under everything that a scenario adds to the paper's channel.

All of it but the cables is a factor on a link's signal, and so on its interference too.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sim_bridge.world.channel import Channel
from sim_bridge.world.flight import Reals
from sim_bridge.world.mission import Event
from sim_bridge.world.scenario import Scenario
from sim_bridge.world.shadows import ShadowingProcess

Flags = NDArray[np.bool_]

_erf = np.vectorize(math.erf, otypes=[float])


class Links:
    def __init__(
        self, scenario: Scenario, shadow_rng: np.random.Generator, sight_rng: np.random.Generator
    ) -> None:
        self._scenario = scenario
        self._channel = Channel(scenario)
        self._shadow = ShadowingProcess(scenario.radio.correlation_m, shadow_rng)
        self._sight = ShadowingProcess(scenario.radio.correlation_m, sight_rng)
        self._grounded = [*scenario.antennas, scenario.uavs]

    @staticmethod
    def needed_by(scenario: Scenario) -> bool:
        radio, mission = scenario.radio, scenario.mission
        return bool(
            radio.shadowing_db or radio.los == "drawn" or mission.antennas or mission.events
        )

    def failed(self, first_slot: int, slots: int) -> Flags:
        """[slots, UAVs + 1]."""
        failed = np.zeros((slots, self._scenario.uavs + 1), bool)
        for event in self._scenario.mission.events:
            if event.fail:
                failed[self._during(event, first_slot, slots), self._scenario.node(event.fail)] = 1
        return failed

    def capacity(
        self, first_slot: int, position_m: Reals, subchannel: NDArray[np.int64]
    ) -> NDArray[np.int32]:
        scenario, slots = self._scenario, len(position_m)
        ground_m = np.broadcast_to(scenario.ground_position_m, (slots, 1, 3))
        nodes_m = np.concatenate((position_m, ground_m), axis=1)
        cut = self._cut(first_slot, slots)
        gain = np.where(cut, 0.0, 1.0)
        if scenario.radio.shadowing_db:
            gain *= 10 ** (scenario.radio.shadowing_db * self._shadow.advance(nodes_m) / 10)
        self._to_the_ground(nodes_m, gain)
        # Like the ground station, an antenna answers over the same link and disturbs nobody.
        gain[:, self._grounded] = 0
        capacity = self._channel.capacity(position_m, subchannel, gain)
        for node, antenna in zip(scenario.antennas, scenario.mission.antennas, strict=True):
            packets = antenna.cable_mbps * 1e6 * scenario.slot_s / (8 * scenario.packet_bytes)
            capacity[:, -1, node] = np.where(cut[:, -1, node], 0, min(max(packets, 1), 2**30))
            capacity[:, node] = capacity[:, :, node]
        return capacity

    def _to_the_ground(self, nodes_m: Reals, gain: Reals) -> None:
        """Trade the loss that `Channel` assumes for the air-to-ground loss of each link."""
        channel, luck = self._channel, None
        if self._scenario.radio.los == "drawn":
            normal = self._sight.advance(nodes_m)[:, :-1, self._grounded]
            luck = (1 + _erf(normal / np.sqrt(2))) / 2
        offset_m = nodes_m[:, :-1, None] - nodes_m[:, None, self._grounded]
        assumed = channel.air_snr_at_1m / np.maximum((offset_m**2).sum(-1), 1)
        assumed[..., -1] = channel.ground_snr(nodes_m[:, :-1])
        gain[:, :-1, self._grounded] *= channel.snr_from_above(offset_m, luck) / assumed

    def _cut(self, first_slot: int, slots: int) -> Flags:
        failed = self.failed(first_slot, slots)
        cut = failed[:, :, None] | failed[:, None, :]
        for event in self._scenario.mission.events:
            if event.block:
                one, other = map(self._scenario.node, event.block)
                during = self._during(event, first_slot, slots)
                cut[during, one, other] = cut[during, other, one] = True
        return cut

    def _during(self, event: Event, first_slot: int, slots: int) -> Flags:
        first, end = event.slots(self._scenario.slot_s)
        slot = first_slot + np.arange(slots)
        return (first <= slot) & (slot < end)

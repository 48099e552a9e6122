"""Other swarms, radios and loads around a scenario, so that a model fits none of them."""

import math
from functools import partial
from typing import Any

import numpy as np

from sim_bridge.wifi.calibration import range_m
from sim_bridge.world.radio import Radio
from sim_bridge.world.scenario import Scenario
from training.simulator.simulator import Episode

_CONDITIONS = (
    {"los": "drawn"},
    {"shadowing_db": 6},
    {"frame_loss": 0.2},
    {"assignment": "shared"},
)
_CONDITION_CHANCE = 0.08

_OF_A_BAND = ("carrier_ghz", "broadcast_mbps")


def vary(base: Scenario, seed: int, candidates: int, rng: np.random.Generator) -> Episode:
    if base.radio.is_wifi:
        return Episode(_on_wifi(base, rng), seed)
    return _on_separate_links(base, seed, candidates, rng)


def _factor(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _reaching(base: Radio, changes: dict[str, Any], size: float) -> dict[str, Any]:
    """The changes, with the power that makes the range `size` times what it was."""
    radio = base.model_copy(update=changes)
    gain_db = 10 * radio.path_loss_exponent * math.log10(size * range_m(base) / range_m(radio))
    return changes | {"power_dbm": radio.power_dbm + gain_db}


def _on_wifi(base: Scenario, rng: np.random.Generator) -> Scenario:
    """Scripted nodes stay as they are, and so does the range that they were placed for."""
    factor = partial(_factor, rng)
    traffic, is_free = base.traffic, not base.scripted
    uavs = max(round(base.uavs * factor(0.5, 1.6)), 2) if is_free else base.uavs
    is_wide, size = rng.random() < 0.2, factor(0.4, 2.5) if is_free else 1
    changes: dict[str, Any] = {
        "bandwidth_mhz": 40 if is_wide else 20,
        "path_loss_exponent": rng.uniform(2.2, 3.3),
        "aggregation": base.radio.aggregation or rng.random() < 0.3,
        "nakagami_m": float(rng.choice([2, 3, 5, 10, 20])),
        **({"carrier_ghz": 5.2, "broadcast_mbps": 6} if rng.random() < 0.2 else {}),
    }
    radio = _reaching(base.radio, changes, size)
    # A second radio stays in its band, and keeps its share of the first one's range.
    common = {key: each for key, each in changes.items() if key not in _OF_A_BAND}
    second = base.second_radio and _reaching(base.second_radio, common, size)
    load = factor(0.7, 1.4) * math.sqrt(radio["bandwidth_mhz"] / base.radio.bandwidth_mhz)
    task = factor(0.4, 2.5)
    stretch = [size * factor(0.8, 1.25) if is_free else 1 for _ in range(2)]
    ground_m = [*np.multiply(base.ground_position_m[:2], stretch), base.ground_position_m[2]]
    tasks = traffic.task_probability * load / task * base.uavs / uavs
    return base.changed(
        uavs=uavs,
        radio=radio,
        second_radio=second,
        airspace={
            "size_m": np.multiply(base.airspace.size_m, stretch).tolist(),
            "altitude_m": [size * each for each in base.airspace.altitude_m],
            "ground_station_m": ground_m,
        },
        flight={"speed_mps": base.flight.speed_mps * size * factor(0.33, 2)},
        traffic={
            "task_probability": min(tasks, traffic.task_probability if base.mission.streams else 1),
            "task_mb": [each * task for each in traffic.task_mb],
            "deadline_base_s": traffic.deadline_base_s * task * factor(0.7, 1.5) + base.slot_s,
            "datagram_mbps": traffic.datagram_mbps * load,
            "datagram_sources": max(round(traffic.datagram_sources * factor(0.6, 2.5)), 1),
            "datagram_deadline_s": min(traffic.datagram_deadline_s * factor(0.5, 2), 60),
        },
        positions=[{}, {"known": False}, {"error_m": 5 * size, "delay_s": rng.uniform(0, 1)}][
            rng.choice(3, p=[0.75, 0.1, 0.15])
        ],
    )


def _on_separate_links(
    base: Scenario, seed: int, candidates: int, rng: np.random.Generator
) -> Episode:
    """Scripted nodes stay as they are."""
    factor = partial(_factor, rng)
    growth = 1 if base.scripted else factor(0.3, 1.8)
    uavs = base.uavs if base.scripted else int(np.clip(round(base.uavs * growth), 2, 2000))
    stretch = (1, 1) if base.scripted else (0.7, 1.4)
    bandwidth = factor(0.05, 2) if rng.random() < 0.4 else 1
    # Mostly the data shrinks with the radio. Otherwise the swarm is swamped, or idle.
    size = bandwidth if rng.random() < 0.6 else 1
    task = size * (factor(0.002, 1) if rng.random() < 0.15 else 1)
    radio, traffic = base.radio, base.traffic
    conditions: dict[str, object] = {}
    for condition in _CONDITIONS:
        if rng.random() < _CONDITION_CHANCE:
            conditions |= condition
    load = factor(0.6, 1 if base.mission.streams else 1.6)  # streams may leave no slot for more
    if "assignment" in conditions:
        load *= factor(0.1, 0.5)
    scenario = base.changed(
        uavs=uavs,
        candidates=candidates,
        buffer_packets=[max(round(packets * size), 1) for packets in base.buffer_packets],
        airspace={"size_m": [side * factor(*stretch) for side in base.airspace.size_m]},
        radio={
            "bandwidth_mhz": radio.bandwidth_mhz * bandwidth,
            "power_dbm": radio.power_dbm + 10 * np.log10(bandwidth) * rng.integers(2),
            "subchannels": max(round(radio.subchannels * growth ** rng.random()), 1),
            "beacon_loss": rng.uniform(0, 0.7) if rng.random() < 0.4 else radio.beacon_loss,
            **conditions,
        },
        traffic={
            "task_probability": min(traffic.task_probability * load, 1),
            "task_mb": [mb * task for mb in traffic.task_mb],
            "deadline_s_per_mb": traffic.deadline_s_per_mb / task,
        },
    )
    return Episode(scenario, seed, unlocated=rng.choice([0, 0.3, 1], p=[0.85, 0.05, 0.1]))

"""Which episodes a run trains on, and which it is scored on.

Seeds below 1,000 are for reporting and are never flown here. Held-out seeds start at 1,000, and
training seeds at a million.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from sim_bridge.world.scenario import Scenario
from training.learning.config import Config
from training.learning.wifi import variety
from training.simulator.simulator import Episode

FIRST_HELD_OUT_SEED = 1000
FIRST_TRAINING_SEED = 1_000_000

_FIRST_FRESH_SEED = 10_000
_CANDIDATES = range(2, 13)
_CONDITIONS = (
    {"los": "drawn"},
    {"shadowing_db": 6},
    {"frame_loss": 0.2},
    {"assignment": "shared"},
)
_CONDITION_CHANCE = 0.08


def held_out_episodes(config: Config, scenarios: Sequence[Scenario]) -> list[Episode]:
    seeds = range(FIRST_HELD_OUT_SEED, FIRST_HELD_OUT_SEED + config.held_out.seeds)
    return [Episode(scenario, seed) for scenario in dict.fromkeys(scenarios) for seed in seeds]


def fresh_episodes(config: Config, scenarios: Sequence[Scenario]) -> list[Episode]:
    """Those on which no actor was trained or chosen."""
    seeds = range(_FIRST_FRESH_SEED, _FIRST_FRESH_SEED + 2 * config.held_out.seeds)
    return [Episode(scenario, seed) for scenario in dict.fromkeys(scenarios) for seed in seeds]


def training_episodes(
    config: Config, scenarios: Sequence[Scenario], numbers: Iterable[int]
) -> list[Episode]:
    """Episode n depends only on the configuration and n, whichever process flies it."""
    episodes = []
    for number in numbers:
        rng = np.random.default_rng([config.seed, number])
        scenario = scenarios[number % len(scenarios)]
        seed = int(rng.integers(FIRST_TRAINING_SEED, 2**62))
        varied = rng.random() < config.varied
        # A batch is as slow as its widest episode, so neighbours in number share their N.
        width = _CANDIDATES[number // 32 % len(_CANDIDATES)]
        if not varied:
            episodes.append(Episode(scenario, seed))
        elif scenario.radio.is_wifi:
            episodes.append(Episode(variety.vary(scenario, rng), seed))
        else:
            episodes.append(_vary(scenario, seed, width, rng))
    return episodes


def _vary(base: Scenario, seed: int, candidates: int, rng: np.random.Generator) -> Episode:
    """Another swarm, field, radio and load around `base`. Scripted nodes stay as they are."""

    def factor(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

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

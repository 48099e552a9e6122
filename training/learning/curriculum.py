"""Which episodes a run trains on, and which it is scored on.

Seeds below 1,000 are for reporting and are never flown here. Held-out seeds start at 1,000, and
training seeds at a million. An episode on Wi-Fi costs a hundred of the simulator's, so it is kept
short, and a run with both channels flies few.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from sim_bridge.world.scenario import Scenario
from training.learning.config import Config
from training.learning.variety import vary
from training.simulator.simulator import Episode

FIRST_HELD_OUT_SEED = 1000
FIRST_TRAINING_SEED = 1_000_000

_FIRST_FRESH_SEED = 10_000
_CANDIDATES = range(2, 13)


def held_out_episodes(config: Config, scenarios: Sequence[Scenario]) -> list[Episode]:
    return _on_seeds(config, scenarios, FIRST_HELD_OUT_SEED, config.held_out.seeds)


def fresh_episodes(config: Config, scenarios: Sequence[Scenario]) -> list[Episode]:
    """Those on which no actor was trained or chosen."""
    return _on_seeds(config, scenarios, _FIRST_FRESH_SEED, 2 * config.held_out.seeds)


def training_episodes(
    config: Config, scenarios: Sequence[Scenario], numbers: Iterable[int], for_ppo: bool = False
) -> list[Episode]:
    """Episode n depends only on the configuration and n, whichever process flies it."""
    episodes, share = [], _wifi_share(config, scenarios)
    if for_ppo and not config.wifi.in_ppo and share < 1:
        share = 0.0
    for number in numbers:
        rng, on_wifi = np.random.default_rng([config.seed, number]), math.floor(number * share)
        is_wifi = math.floor((number + 1) * share) > on_wifi
        alike = [each for each in scenarios if each.radio.is_wifi == is_wifi]
        scenario = _shortened(
            alike[(on_wifi if is_wifi else number - on_wifi) % len(alike)], config
        )
        if config.wifi.paired and not (scenario.recording or _is_timed(scenario)):
            scenario = scenario.changed(duration_s=config.wifi.duration_s)  # for several forks
        seed = int(rng.integers(FIRST_TRAINING_SEED, 2**62))
        # A batch is as slow as its widest episode, so neighbours in number share their N.
        width = _CANDIDATES[number // 32 % len(_CANDIDATES)]
        is_varied = rng.random() < config.varied
        episodes.append(vary(scenario, seed, width, rng) if is_varied else Episode(scenario, seed))
    return episodes


def _wifi_share(config: Config, scenarios: Sequence[Scenario]) -> float:
    channels = {each.radio.is_wifi for each in scenarios}
    return config.wifi.share if len(channels) == 2 else float(channels.pop())


def _on_seeds(
    config: Config, scenarios: Sequence[Scenario], first: int, count: int
) -> list[Episode]:
    on_wifi = math.ceil(count * _wifi_share(config, scenarios))
    return [
        Episode(_shortened(scenario, config), seed)
        for scenario in dict.fromkeys(scenarios)
        for seed in range(first, first + (on_wifi if scenario.radio.is_wifi else count))
    ]


def _is_timed(scenario: Scenario) -> bool:
    """Such a mission is flown whole, since its events have their times."""
    return bool(scenario.mission.events or scenario.mission.streams)


def _shortened(scenario: Scenario, config: Config) -> Scenario:
    if not scenario.radio.is_wifi or _is_timed(scenario):
        return scenario
    return scenario.changed(
        settle_s=min(scenario.settle_slots * scenario.slot_s, config.wifi.settle_s),
        duration_s=min(scenario.duration_s, config.wifi.duration_s),
    )

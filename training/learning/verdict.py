"""Whether a run has gained on the actor that it started from."""

import numpy as np
from torch import Tensor

from sim_bridge.seeds import half_interval
from training.learning.checkpoint import Run
from training.learning.curriculum import fresh_episodes
from training.learning.wifi.networks import WifiActor
from training.learning.wifi.rollout import WifiPolicy
from training.simulator.evaluate import run_episodes
from training.simulator.outcome import ratios

_NO_GAIN = "There is no measurable gain"


def verdict(run: Run, first: dict[str, Tensor], best: dict[str, Tensor]) -> str:
    """On fresh seeds: the best of many scores on the held-out ones is partly luck."""
    if not run.best.episodes:
        return f"{_NO_GAIN}: no later actor beat the one that this run started from."
    episodes, scores = fresh_episodes(run.config, run.scenarios), []
    for weights in (first, best):
        actor = WifiActor()
        actor.load_state_dict(weights)
        outcomes = list(run_episodes(episodes, WifiPolicy(actor), "field"))
        has_tasks = ratios(outcomes, "tasks") > 0
        scores.append(
            np.where(has_tasks, *(ratios(outcomes, n) for n in ("tasks_on_time", "on_time")))
        )
    gains = 100 * (scores[1] - scores[0])
    gain, margin = gains.mean(), half_interval(gains)
    measured = (
        f"{gain:+.1f} ± {margin:.1f} points of {'whole tasks' if has_tasks.all() else 'delivery'} "
        f"on time against the starting actor, on {len(episodes)} fresh flights in the simulator"
    )
    return f"The gain is {measured}." if gain > margin else f"{_NO_GAIN}: {measured}."

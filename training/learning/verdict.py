"""Whether a run has gained on the actor that it started from."""

from collections.abc import Sequence

import numpy as np

from sim_bridge.ratios import margin_of, mean_of
from training.simulator.outcome import Outcome, ratios

_NO_GAIN = "There is no measurable gain"
NO_BETTER = f"{_NO_GAIN}: no later actor beat the one that this run started from."


def verdict(first: Sequence[Outcome], best: Sequence[Outcome]) -> str:
    """From the same flights of both. Those with tasks count whole tasks."""
    has_tasks = ratios(first, "tasks") > 0
    before, after = (
        np.where(has_tasks, ratios(each, "tasks_on_time"), ratios(each, "on_time"))
        for each in (first, best)
    )
    gains = 100 * (after - before)
    gain, margin = mean_of(gains), margin_of(gains)
    if gain is None or margin is None:
        return f"{_NO_GAIN}: fewer than two fresh flights had any traffic."
    measured = (
        f"{gain:+.1f} ± {margin:.1f} points of {'whole tasks' if has_tasks.all() else 'delivery'} "
        f"on time against the starting actor, on {len(first)} fresh flights"
    )
    return f"The gain is {measured}." if gain > margin else f"{_NO_GAIN}: {measured}."

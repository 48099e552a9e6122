"""Several policies and routers on the same seeds. The first is the baseline.

A seed's flight and tasks never depend on who routes, so differences are taken seed by seed. That
keeps the luck of the seeds out of their intervals.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sim_bridge.ratios import margin_of, mean_of, percent
from sim_bridge.wifi.names import OURS
from sim_bridge.world.scenario import Scenario
from uav_router.printable import printable

_RATIOS = ("on_time", "tasks_on_time", "loss")
_AIR = {
    "data": ("data",),
    "retries": ("retries",),
    "acks": ("mac_acks", "router_acks"),
    "control": ("control",),
}


class Entrant(NamedTuple):
    """One row of a comparison: a policy of our router, or another router."""

    router: str
    policy: str  # another router ignores it
    hellos_s: Sequence[float | None] = (None,)  # it flies with each, and its best result counts

    @property
    def name(self) -> str:
        return self.policy if self.router == OURS else self.router


def compared(
    scenario: Scenario, seeds: Sequence[int], runs: dict[str, list[list[dict[str, Any]]]]
) -> dict[str, Any]:
    """`runs` has each entrant's results: for each of its hello intervals, those of all seeds."""
    return {
        "scenario": scenario.name,
        "uavs": scenario.uavs,
        "seeds": list(seeds),
        "policies": paired({name: max(each, key=_score) for name, each in runs.items()}),
    }


def paired(runs: dict[str, list[dict[str, Any]]]) -> list[dict[str, Any]]:
    """For each policy its means and, after the first, how it differs from the first."""
    ratios = [
        np.array([[run[key] for run in each] for key in _RATIOS], float) for each in runs.values()
    ]
    return [
        {
            "policy": policy,
            **dict(zip(_RATIOS, map(mean_of, own), strict=True)),
            "difference": None if own is ratios[0] else _estimates(own - ratios[0]),
            "runs": results,
        }
        for (policy, results), own in zip(runs.items(), ratios, strict=True)
    ]


def table(comparison: dict[str, Any]) -> str:
    policies, seeds = comparison["policies"], len(comparison["seeds"])
    runs = [run for each in policies for run in each["runs"]]
    columns = {"on_time": "packets on time", "tasks_on_time": "tasks on time"}
    on_wifi = all("air" in run for run in runs)
    if all(each["tasks_on_time"] is None for each in policies):
        del columns["tasks_on_time"]
    rows = [["policy", *(cell for name in columns.values() for cell in (name, "difference"))]]
    for each in policies:
        name = printable(title(each["policy"], each["runs"][0].get("hello_s")))
        rows.append([name, *(cell for key in columns for cell in _cells(each, key))])
    notes = []
    if on_wifi:
        rows[0] += _AIR
        for row, each in zip(rows[1:], policies, strict=True):
            row += _air_cells(each["runs"])
        notes.append("The last four columns are the shares of the time that radios sent for.")
    if invalid := sum(not run.get("valid", True) for run in runs):
        notes.append(f"NOT VALID: in {invalid} flights the bridge fell behind the wall clock.")
    intervals = "with 95% intervals" if seeds > 1 else "and one seed gives no interval"
    return "\n".join(
        [
            f"{printable(comparison['scenario'])}: {comparison['uavs']} UAVs, {seeds} "
            f"seed{'s' * (seeds > 1)}",
            *aligned(rows),
            f"Differences are in points from {rows[1][0]}, seed by seed, {intervals}.",
            *notes,
        ]
    )


def aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def title(name: str, hello_s: float | None) -> str:
    return f"{name} (hello {hello_s:g} s)" if hello_s else name


def _score(runs: list[dict[str, Any]]) -> float:
    return sum(run[key] or 0.0 for run in runs for key in ("on_time", "tasks_on_time"))


def _air_cells(runs: list[dict[str, Any]]) -> list[str]:
    totals = (sum(run["air"][use] for run in runs for use in uses) for uses in _AIR.values())
    return [f"{total / len(runs):.1%}" for total in totals]


def _estimates(differences: np.ndarray) -> dict[str, dict[str, Any]]:
    estimates = {}
    for key, by_seed in zip(_RATIOS, differences, strict=True):
        mean, half = mean_of(by_seed), margin_of(by_seed)
        interval = None if mean is None or half is None else [mean - half, mean + half]
        estimates[key] = {"mean": mean, "interval": interval}
    return estimates


def _cells(policy: dict[str, Any], key: str) -> tuple[str, str]:
    text = ""
    if policy["difference"] and (estimate := policy["difference"][key])["mean"] is not None:
        text = f"{100 * estimate['mean']:+.1f}"
        if interval := estimate["interval"]:
            text += f" [{100 * interval[0]:+.1f}, {100 * interval[1]:+.1f}]"
    return percent(policy[key]), text

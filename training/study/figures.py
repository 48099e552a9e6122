"""The study's plots. Bands and whiskers are 95% intervals.

Series differ in marker or hatching as well as in colour, which is from Okabe and Ito's palette.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sim_bridge.world.scenario import Scenario
from training.study.tables import Row, column, distinct, matching

_COLOURS = ("#0072B2", "#009E73", "#E69F00", "#CC79A7", "#555555", "#56B4E9", "#D55E00")
_MARKERS = "os^DvPX"
_HATCHES = ("", "//", "..", "xx")
_LABELS = {"on_time": "packets on time, %", "loss": "packets lost, %"}


def _grid(rows: int, columns: int, height: float = 3.0, **shared: Any) -> tuple[Figure, Any]:
    figure = Figure((9, 0.4 + height * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **shared)
    for plot in axes.flat:
        plot.spines[["top", "right"]].set_visible(False)
        plot.grid(alpha=0.25)
        plot.set_axisbelow(True)
    return figure, axes


def _save(figure: Figure, path: Path) -> None:
    handles, labels = figure.axes[-1].get_legend_handles_labels()
    if len(labels) > 1:
        figure.legend(handles, labels, loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(path, dpi=100)


def _lines(plot: Axes, rows: Sequence[Row], x: str, y: str, mark_every: int = 1) -> None:
    for index, policy in enumerate(distinct(rows, "policy")):
        own, colour = matching(rows, policy=policy), _COLOURS[index]
        along, mean, half = column(own, x), 100 * column(own, y), 100 * column(own, f"{y}_ci")
        style = {"marker": _MARKERS[index], "markevery": mark_every, "markersize": 4}
        plot.plot(along, mean, color=colour, label=policy, **style)  # type: ignore[arg-type]
        plot.fill_between(along, mean - half, mean + half, color=colour, alpha=0.15, linewidth=0)


def convergence(path: Path, curve: Sequence[Row], name: str, levels: dict[str, float]) -> None:
    figure, ((left, right),) = _grid(1, 2)
    episodes = column(curve, "episodes")
    left.plot(episodes, column(curve, "episode_return"), color=_COLOURS[0])
    left.set(xlabel="episodes", ylabel="return of a UAV in training")
    right.plot(episodes, 100 * column(curve, "on_time"), color=_COLOURS[0], label=name)
    for index, (rule, level) in enumerate(levels.items()):
        dashes = ("--", "-.", ":")[index]
        right.axhline(100 * level, color=_COLOURS[1 + index], linestyle=dashes, label=rule)
    right.set(xlabel="episodes", ylabel="held-out packets on time, %")
    _save(figure, path)


def trajectories(path: Path, position_m: np.ndarray, scenario: Scenario) -> None:
    figure = Figure((7, 5.5), layout="constrained")
    plot = figure.add_subplot(projection="3d")
    for track in position_m.transpose(1, 2, 0):
        plot.plot(*track, color=_COLOURS[0], linewidth=1)
    plot.plot(*position_m[-1].T, "o", color=_COLOURS[0], markersize=4, label="UAV, at the end")
    plot.plot(*scenario.ground_position_m, "^", color="black", markersize=9, label="ground station")
    plot.set(xlabel="x, m", ylabel="y, m", zlabel="z, m", zlim=(0, scenario.airspace.altitude_m[1]))
    _save(figure, path)


def arrivals(path: Path, rows: Sequence[Row]) -> None:
    figure, axes = _grid(2, 2, sharex=True, sharey=True)
    for plots, unit in zip(axes, ("packets", "tasks"), strict=True):
        for plot, scenario in zip(plots, distinct(rows, "scenario"), strict=True):
            _lines(plot, matching(rows, scenario=scenario), "past_deadline_s", unit, 10)
            plot.axvline(0, color="black", linewidth=0.8)
            plot.set(title=f"{unit}, {scenario} load", xlabel="time past the deadline, s")
            plot.set(ylabel="arrived, %", ylim=(0, 100))
            plot.label_outer()
    _save(figure, path)


def bars(path: Path, rows: Sequence[Row]) -> None:
    figure, (plots,) = _grid(1, 2)
    scenarios, policies = distinct(rows, "scenario"), distinct(rows, "policy")
    for plot, (name, label) in zip(plots, _LABELS.items(), strict=True):
        for index, policy in enumerate(policies):
            own = matching(rows, policy=policy)
            plot.bar(
                np.arange(len(scenarios)) + 0.2 * (index - (len(policies) - 1) / 2),
                100 * column(own, name),
                0.19,
                yerr=100 * column(own, f"{name}_ci"),
                color=_COLOURS[index],
                hatch=_HATCHES[index],
                edgecolor="white",
                label=policy,
            )
        plot.set_xticks(range(len(scenarios)), scenarios)
        plot.set_ylabel(label)
    _save(figure, path)


def sweep(path: Path, panels: dict[str, list[Row]], x: str, x_label: str) -> None:
    figure, axes = _grid(len(panels), 2)
    for plots, (title, rows) in zip(axes, panels.items(), strict=True):
        for plot, (name, label) in zip(plots, _LABELS.items(), strict=True):
            _lines(plot, rows, x, name)
            plot.set(title=title, xlabel=x_label, ylabel=label, ylim=(0, 100))
    _save(figure, path)


def gains(path: Path, rows: Sequence[Row], baseline: str) -> None:
    """Paired differences from the baseline, a line for each scenario."""
    scenarios, policies = distinct(rows, "scenario"), distinct(rows, "policy")[::-1]
    height = 0.8 + len(scenarios) * (0.2 + 0.07 * len(policies))
    figure, (plots,) = _grid(1, 2, height, sharey=True)
    units = {"on_time_gain": "packets", "tasks_on_time_gain": "whole tasks"}
    for plot, (name, unit) in zip(plots, units.items(), strict=True):
        for index, policy in enumerate(policies):
            own = matching(rows, policy=policy)
            plot.errorbar(
                100 * column(own, name),
                np.arange(len(scenarios)) + 0.115 * (index - (len(policies) - 1) / 2),
                xerr=100 * column(own, f"{name}_ci"),
                fmt=_MARKERS[index],
                markersize=4,
                color=_COLOURS[index],
                label=policy,
            )
        plot.axvline(0, color="black", linewidth=0.8)
        plot.set_xlabel(f"{unit} on time, points over {baseline}")
    plots[0].set_yticks(range(len(scenarios)), scenarios)
    plots[0].invert_yaxis()
    _save(figure, path)

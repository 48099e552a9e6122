"""The experiments of the paper's section IV, under its forwarding rules, with `fill` added."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from sim_bridge.world.scenario import Scenario
from sim_bridge.world.world import World
from training.card import curve_path
from training.learning.curriculum import FIRST_HELD_OUT_SEED
from training.simulator.evaluate import evaluate
from training.simulator.outcome import Outcome
from training.study import figures
from training.study.tables import Row, delivery, estimate, read_csv, write_csv
from uav_router.policy.base import Policy
from uav_router.policy.catalog import model_path
from uav_router.policy.model import Model, read_model
from uav_router.policy.rules import RULES

UAV_COUNTS = (10, 15, 20, 25, 30, 35, 40, 45, 50)
CANDIDATE_COUNTS = (1, 2, 3, 4, 5, 6, 7, 8)
_RULES = [RULES[name] for name in ("fill", "heuristic", "greedy")]
_HELD_OUT_SEEDS = range(FIRST_HELD_OUT_SEED, FIRST_HELD_OUT_SEED + 20)
_ARRIVAL_WINDOW_S = (-3, 1)


def run(out: Path, policy: str, load: Callable[[str], Scenario], seeds: Sequence[int]) -> None:
    path = model_path(policy)
    model = read_model(path)
    model.name = policy  # so that no file can pass for the shipped model
    paper = load("paper")
    _loads(out, model, load, seeds)
    _trajectories(out, paper, seeds[0])
    if curve_path(path).is_file():  # only uav-train export writes one
        _convergence(out, read_csv(curve_path(path)), model.name, paper)

    swarms = [({"uavs": count}, paper.changed(uavs=count)) for count in UAV_COUNTS]
    rows = _sweep(out / "uavs.csv", swarms, model, seeds)
    figures.sweep(out / "uavs.png", {"": rows}, "uavs", "UAVs")

    # The paper divides the power by N + 1. Holding each link's power shows what choice alone gives.
    cases: list[tuple[Row, Scenario]] = []
    for count in CANDIDATE_COUNTS:
        held_dbm = paper.radio.power_dbm + 10 * math.log10((count + 1) / (paper.candidates + 1))
        for power, dbm in (("total", paper.radio.power_dbm), ("link", held_dbm)):
            scenario = paper.changed(candidates=count, radio={"power_dbm": dbm})
            cases.append(({"fixed_power": power, "candidates": count}, scenario))
    rows = _sweep(out / "candidates.csv", cases, model, seeds)
    panels = {
        f"{power} power fixed": [row for row in rows if row["fixed_power"] == power]
        for power in ("total", "link")
    }
    figures.sweep(out / "candidates.png", panels, "candidates", "candidates, N")


def _sweep(
    path: Path, cases: Sequence[tuple[Row, Scenario]], model: Policy, seeds: Sequence[int]
) -> list[Row]:
    rows = [
        {**labels, "policy": policy.name, **delivery(evaluate(scenario, policy, seeds, "paper"))}
        for labels, scenario in tqdm(cases, path.stem, disable=None)
        for policy in (model, *_RULES)
    ]
    write_csv(path, rows)
    return rows


def _convergence(out: Path, curve: list[Row], name: str, paper: Scenario) -> None:
    levels = {
        rule.name: delivery(evaluate(paper, rule, _HELD_OUT_SEEDS, "paper"))["on_time"]
        for rule in _RULES
    }
    write_csv(out / "convergence.csv", [point | levels for point in curve])
    figures.convergence(out / "convergence.png", curve, name, levels)


def _trajectories(out: Path, scenario: Scenario, seed: int) -> None:
    position_m = World(scenario, seed).advance(scenario.traffic_slots + 1).position_m
    rows = [
        {
            "time": slot * scenario.slot_s,
            "uav": uav,
            **dict(zip("xyz", place.round(1), strict=True)),
        }
        for slot in range(0, len(position_m), 20)
        for uav, place in enumerate(position_m[slot])
    ]
    write_csv(out / "trajectories.csv", rows)
    figures.trajectories(out / "trajectories.png", position_m, scenario)


def _loads(out: Path, model: Model, load: Callable[[str], Scenario], seeds: Sequence[int]) -> None:
    other = copy.copy(model)
    execution = replace(model.manifest.execution, sample=not model.manifest.execution.sample)
    other.manifest = replace(model.manifest, execution=execution)
    other.name += ", sampled" if execution.sample else ", mean"
    policies: list[Policy] = [model, *_RULES, other]
    totals, arrivals = [], []
    for name in tqdm(("paper", "low", "high"), "loads", disable=None):
        scenario = load(name)
        for policy in policies:
            outcomes = evaluate(scenario, policy, seeds, "paper")
            labels = {"scenario": name, "policy": policy.name}
            totals.append(labels | delivery(outcomes))
            if name != "paper" and policy is not other:
                arrivals += [labels | row for row in _cumulative(outcomes, scenario)]
    write_csv(out / "loads.csv", totals)
    write_csv(out / "arrivals.csv", arrivals)
    figures.bars(out / "loads.png", [row for row in totals if row["policy"] != other.name])
    figures.arrivals(out / "arrivals.png", arrivals)


def _cumulative(outcomes: Sequence[Outcome], scenario: Scenario) -> list[Row]:
    """The share of packets, and of tasks, that have arrived by each time around the deadline."""

    def share(arrivals: np.ndarray, total: int) -> np.ndarray:
        return arrivals.cumsum() / total if total else np.full(len(arrivals), np.nan)

    packets = np.array([share(o.packet_arrivals, o.generated) for o in outcomes])
    tasks = np.array([share(o.task_arrivals, o.tasks) for o in outcomes])
    first, last = (round(time_s / scenario.slot_s) for time_s in _ARRIVAL_WINDOW_S)
    return [
        {"past_deadline_s": slots * scenario.slot_s}
        | estimate("packets", packets[:, scenario.total_slots + slots])
        | estimate("tasks", tasks[:, scenario.total_slots + slots])
        for slots in range(first, last + 1)
    ]

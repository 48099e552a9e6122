"""Results as rows of named values, and their CSV files."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sim_bridge.ratios import margin_of, mean_of, ratio
from sim_bridge.spreadsheets import as_text
from sim_bridge.world.scenario import Scenario
from training.outputs import write_atomically
from training.simulator.evaluate import evaluate
from training.simulator.outcome import RATIOS, Outcome, ratios
from uav_router.policy.base import Policy

Row = dict[str, Any]


def estimate(name: str, samples: ArrayLike) -> Row:
    """The mean under `name`, and half its 95% interval under `name_ci`."""
    return {name: mean_of(samples), f"{name}_ci": margin_of(samples)}


def delivery(outcomes: Sequence[Outcome]) -> Row:
    row: Row = {}
    for name in RATIOS:
        row |= estimate(name, ratios(outcomes, name))
    return row


def paired(scenario: Scenario, policies: dict[str, Policy], seeds: Sequence[int]) -> list[Row]:
    """A row for each policy, with its gains over the first on the same seeds."""
    results = {name: evaluate(scenario, policy, seeds) for name, policy in policies.items()}
    baseline, rows = next(iter(results.values())), []
    for name, outcomes in results.items():
        row = {"scenario": scenario.name, "policy": name, **delivery(outcomes)}
        for key in ("on_time", "tasks_on_time"):
            row |= estimate(f"{key}_gain", ratios(outcomes, key) - ratios(baseline, key))
        sent, usual = (sum(each.transmissions for each in part) for part in (outcomes, baseline))
        rows.append(row | {"transmission_ratio": ratio(sent, usual)})
    return rows


def matching(rows: Sequence[Row], **wanted: object) -> list[Row]:
    return [row for row in rows if all(row[key] == value for key, value in wanted.items())]


def column(rows: Sequence[Row], name: str) -> np.ndarray:
    return np.array([row[name] for row in rows], float)


def distinct(rows: Sequence[Row], name: str) -> list[Any]:
    return list(dict.fromkeys(row[name] for row in rows))


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    for row in rows:
        writer.writerow({k: _cell(v) for k, v in row.items()})
    write_atomically(path, text.getvalue().encode())


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return as_text(value)
    return round(value, 5) if isinstance(value, float) else value


def read_csv(path: Path) -> list[Row]:
    """A file of numbers. An empty cell is NaN."""
    with path.open(newline="") as file:
        return [{k: float(v or "nan") for k, v in row.items()} for row in csv.DictReader(file)]

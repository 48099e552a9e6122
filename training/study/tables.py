"""Results as rows of named values, and their CSV files."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sim_bridge.ratios import margin_of, mean_of
from training.learning.checkpoint import write_atomically
from training.simulator.outcome import RATIOS, Outcome, ratios

Row = dict[str, Any]


def estimate(name: str, samples: ArrayLike) -> Row:
    """The mean under `name`, and half its 95% interval under `name_ci`."""
    return {name: mean_of(samples), f"{name}_ci": margin_of(samples)}


def delivery(outcomes: Sequence[Outcome]) -> Row:
    row: Row = {}
    for name in RATIOS:
        row |= estimate(name, ratios(outcomes, name))
    return row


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
        writer.writerow({k: round(v, 5) if isinstance(v, float) else v for k, v in row.items()})
    write_atomically(path, text.getvalue().encode())


def read_csv(path: Path) -> list[Row]:
    """A file of numbers. An empty cell is NaN."""
    with path.open(newline="") as file:
        return [{k: float(v or "nan") for k, v in row.items()} for row in csv.DictReader(file)]

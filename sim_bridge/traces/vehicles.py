"""Tells the vehicles in one table apart."""

import re
import unicodedata
from collections import Counter, defaultdict

import numpy as np

from sim_bridge.traces.rows import Table
from sim_bridge.traces.track import Reals

_APART_M = 3.0  # two receivers on one aircraft are nearer to each other
_SHORTER = 2.0
_LEAST_ROWS = 3  # of each vehicle


def rows_by_uav(table: Table, time_s: Reals) -> dict[str | None, list[int]]:
    everything: dict[str | None, list[int]] = {None: list(range(len(time_s)))}
    if "uav" not in table.cells:
        return everything
    texts = table.cells["uav"].texts
    # A spreadsheet may write UAV 3 as 3.0.
    names = {
        text: re.sub(r"^(\d+)[.,]0+$", r"\1", unicodedata.normalize("NFC", text))
        for text in set(texts)
    }
    keys = {text: unicodedata.normalize("NFKC", name).casefold() for text, name in names.items()}
    # The commonest spelling stands for the others.
    uses = Counter(texts)
    spelling = {keys[text]: names[text] for text in sorted(names, key=lambda t: (uses[t], t))}
    rows: dict[str | None, list[int]] = defaultdict(list)
    for row, text in enumerate(texts):
        rows[spelling[keys[text]]].append(row)
    all_differ = 1 < len(rows) == len(texts) == len(set(time_s.tolist()))
    return everything if all_differ and table.columns["uav"].may_number_rows else rows


def telling_column(table: Table, time_s: Reals, position_m: Reals, usable: list[int]) -> str | None:
    """The title of a column of an unknown name, by whose values one zigzag becomes smooth paths."""
    rows = np.array([row for row in usable if row in table.sample], int)
    rows = rows[np.argsort(time_s[rows], kind="stable")]
    whole_m = _length_m(position_m[rows])
    if whole_m < _APART_M * len(rows) / 2:
        return None
    taken = {column.place for column in table.columns.values()}
    for place, title in enumerate(table.header):
        values = ["".join(table.sample[row][place : place + 1]) for row in rows.tolist()]
        uses = Counter(values)
        if place in taken or not title or "" in uses or len(uses) < 2:
            continue
        if min(uses.values()) >= _LEAST_ROWS:
            kinds = np.unique(values, return_inverse=True)[1]
            order = np.argsort(kinds, kind="stable")
            steps_m = np.linalg.norm(np.diff(position_m[rows[order]], axis=0), axis=1)
            if _SHORTER * steps_m[np.diff(kinds[order]) == 0].sum() < whole_m * _kept(kinds):
                return title
    return None


def _kept(kinds: np.ndarray) -> float:
    """The share of the steps that are left once the rows are parted."""
    return (len(kinds) - kinds.max() - 1) / (len(kinds) - 1)


def _length_m(position_m: Reals) -> float:
    return float(np.linalg.norm(np.diff(position_m, axis=0), axis=1).sum())

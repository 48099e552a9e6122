"""Chooses among a table's time columns: a clock that UAVs share comes before a UAV's own timer."""

from contextlib import suppress

import numpy as np

from sim_bridge.traces import times
from sim_bridge.traces.numbers import Cells, is_missing, is_number, read_numbers
from sim_bridge.traces.rows import Table
from sim_bridge.traces.track import Reals
from sim_bridge.world.recording import Trace
from uav_router.errors import InputError

_COARSE_S = 1.0


def is_counted(cells: Cells) -> bool:
    return sum(map(is_number, cells.texts[:9])) > len(cells.texts[:9]) / 2


def read_time(table: Table, counts: Reals | None, rows: list[int], settings: Trace) -> times.Times:
    """The time column at these rows. `counts` are its numbers, if it holds numbers."""
    if counts is None:
        return times.from_text(_with_dates(table, "time", rows), settings.date_order)
    unit = settings.time_unit or table.columns["time"].unit
    time = times.from_numbers(counts[rows], unit)
    if time.clock == "plain" and not unit and table.dialect.time_unit:
        return times.from_numbers(counts[rows], table.dialect.time_unit)._replace(clock="boot")
    return time


def read_shared_clock(table: Table, rows: list[int], settings: Trace) -> times.Times | None:
    """The first further column that holds dates, or times of day."""
    for role in (each for each in table.cells if each.startswith("clock")):
        cells = table.cells[role]
        if any(is_missing(cells.texts[row]) for row in rows):
            continue
        with suppress(InputError):
            if not is_counted(cells):
                time = times.from_text(_with_dates(table, role, rows), settings.date_order)
                if time.understood != "mm:ss":
                    return time._replace(understood=f"{cells.title} as {time.understood}")
                continue
            kept = {role: _at(cells, rows)}
            counts = read_numbers(kept, table.separator, settings.decimal)[role]
            if (time := times.from_numbers(counts, table.columns[role].unit)).clock == "utc":
                return time._replace(understood=f"{cells.title} as {time.understood}")
    return None


def refined(clock_s: Reals, timer_s: Reals) -> Reals:
    """A clock of whole seconds takes its fractions from a timer that runs beside it."""
    offsets_s = clock_s - timer_s
    is_coarse = not (clock_s % _COARSE_S).any()
    return timer_s + offsets_s.max() if is_coarse and np.ptp(offsets_s) < 2 * _COARSE_S else clock_s


def _at(cells: Cells, rows: list[int]) -> Cells:
    return Cells(cells.title, [cells.texts[r] for r in rows], [cells.lines[r] for r in rows])


def _with_dates(table: Table, role: str, rows: list[int]) -> Cells:
    cells = _at(table.cells[role], rows)
    if "date" in table.cells and times.is_time_of_day(cells.texts[0]):
        days = _at(table.cells["date"], rows).texts
        return cells._replace(texts=[f"{d} {t}" for d, t in zip(days, cells.texts, strict=True)])
    return cells

"""A table's time column, in seconds: counts of some unit, times of day, or dates."""

import re
import warnings
from collections.abc import Callable
from datetime import datetime, timezone
from typing import NamedTuple

import numpy as np
from dateutil import parser

from sim_bridge.traces.columns import SECONDS
from sim_bridge.traces.numbers import Cells
from sim_bridge.traces.track import Clock, Reals
from uav_router.errors import InputError

EPOCH_S = (6e8, 4.2e9)  # the years 1989 to 2103

_SPREADSHEET_DAYS = (32_500, 74_000)  # the same years
_SPREADSHEET_1970 = 25_569
_ON_A_CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)")
_YEAR_LAST = re.compile(r"(\d\d?)([./-])(\d\d?)\2(\d{4}|\d\d)\b")
_HAS_SECONDS = re.compile(r"\d:\d\d:\d\d|\dT\d{6}")
_HAS_ZONE = re.compile(r"\d ?(Z|UTC|GMT|[-+]\d\d:?(\d\d)?)$")
_SOME_DAY = datetime(1970, 1, 1)


class Times(NamedTuple):
    seconds: Reals
    clock: Clock
    understood: str


def from_numbers(values: Reals, unit: str | None) -> Times:
    """With no unit, the size of the numbers tells an epoch's. Anything else is seconds."""
    middle, steps = float(np.median(values)), np.diff(np.unique(values))
    like_days = _SPREADSHEET_DAYS[0] < middle < _SPREADSHEET_DAYS[1]
    # A second is 0.00001 days, and no position is logged every half millisecond.
    if like_days and (unit == "days" or (not unit and len(steps) and np.median(steps) < 5e-4)):
        return Times(np.round((values - _SPREADSHEET_1970) * 86_400, 3), "utc", "spreadsheet dates")
    for each in [unit] if unit else ["s", "ms", "us", "ns"]:
        if EPOCH_S[0] < middle * SECONDS[each] < EPOCH_S[1]:
            return Times(values * SECONDS[each], "utc", f"{each} since 1970")
    return Times(values * SECONDS[unit or "s"], "plain", unit or "s")


def epoch_s(text: str, parse: Callable[[str], datetime]) -> float:
    """A date without a zone is in UTC. `parse` is slow, and gets only what Python cannot read."""
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = parse(text)
    return moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp()


def is_time_of_day(text: str) -> bool:
    return bool(_ON_A_CLOCK.match(text)) and not re.search(r"\d{4}-|/|\b\d{4}$", text[8:])


def from_text(cells: Cells, date_order: str | None) -> Times:
    clock = [_ON_A_CLOCK.fullmatch(text) for text in cells.texts]
    if all(clock):
        return _from_clock(cells, list(filter(None, clock)))
    order = date_order or _date_order(cells)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", parser.UnknownTimezoneWarning)
        seconds = np.array([_date(cells, row, order) for row in range(len(cells.texts))])
    if np.median(seconds) < EPOCH_S[0]:
        return Times(_past_the_turn(seconds, 86_400), "plain", "times of day")
    first = datetime.fromtimestamp(seconds[seconds >= EPOCH_S[0]].min(), timezone.utc)
    zone = "" if _HAS_ZONE.search(cells.texts[0]) else " with no zone (taken as UTC)"
    return Times(seconds, "utc", f"dates from {first:%Y-%m-%d}{zone}")


def _from_clock(cells: Cells, parts: list[re.Match[str]]) -> Times:
    with_hours = any(part[1] for part in parts)
    if not with_hours and all(part[3].isdigit() for part in parts):
        raise cells.refuse(0, "hours or minutes? Write it as h:mm:ss")
    table = [[float(each.replace(",", ".")) for each in part.groups("0")] for part in parts]
    seconds = np.array(table) @ (3600, 60, 1)
    understood = "h:mm:ss" if with_hours else "mm:ss"
    return Times(_past_the_turn(seconds, 86_400 if with_hours else 3600), "plain", understood)


def _past_the_turn(seconds: Reals, period_s: float) -> Reals:
    """A clock that shows 23:59 and 00:01, and nothing for half a day between, has turned over."""
    shown = np.unique(seconds)
    steps = np.diff(shown, append=shown[-1])
    if steps.max() <= period_s / 2 or shown[-1] >= period_s:
        return seconds
    return seconds + period_s * (seconds <= shown[steps.argmax()])


def _date_order(cells: Cells) -> str:
    dates = {
        (int(found[1]), found[2], int(found[3]))
        for found in map(_YEAR_LAST.match, cells.texts)
        if found
    }
    if any(first > 12 or mark == "." for first, mark, _ in dates):
        return "dmy"
    if any(second > 12 for *_, second in dates):
        return "mdy"
    if len(dates) > 1:
        raise cells.refuse(0, "is the day or the month first? Set trace.date_order to dmy or mdy")
    return "dmy"  # within one day, either order gives the same flight


def _date(cells: Cells, row: int, order: str) -> float:
    text = cells.texts[row]
    if not _HAS_SECONDS.search(text):
        raise cells.refuse(row, "should be a number, or a date with h:mm:ss")
    if found := _YEAR_LAST.match(text):
        day, month = (found[1], found[3]) if order == "dmy" else (found[3], found[1])
        text = f"20{found[4][-2:]}-{month:0>2}-{day:0>2}{text[found.end() :]}"
        if int(month) > 12:
            raise cells.refuse(row, f"is no date in the order {order}: see trace.date_order")
    try:
        return epoch_s(text, lambda text: parser.parse(text, default=_SOME_DAY))
    except (ValueError, OverflowError):
        raise cells.refuse(row, "should be a date such as 2024-01-31 14:05:00") from None


def check_seconds_are_plausible(title: str, steps_s: Reals, moves_m: Reals) -> None:
    """Milliseconds read as seconds make a UAV that barely creeps, except when its fix jumps."""
    if not len(steps_s) or np.median(steps_s) < 2:
        return
    speeds_mps = moves_m / steps_s
    usual_mps = np.quantile(speeds_mps, 0.9 if np.median(steps_s) >= 10 else 0.99)
    if 0 < (usual_mps or speeds_mps.max()) < 0.1:
        raise InputError(
            f"{title} has no unit, and as seconds its rows are {np.median(steps_s):g} s apart: "
            "set trace.time_unit to s, ms, us or ns"
        )

"""CSV and its relatives: a row for each UAV and time, in local metres or in degrees."""

import numpy as np

from sim_bridge.traces import clocks, times
from sim_bridge.traces.columns import DEGREES, GEODETIC, LOCAL, METRES
from sim_bridge.traces.numbers import read_numbers
from sim_bridge.traces.rows import SEPARATORS, Table, read_table
from sim_bridge.traces.track import FIX_3D, Reading, Reals, Track, counted, has_fix, some
from sim_bridge.traces.vehicles import rows_by_uav, telling_column
from sim_bridge.world.recording import Trace
from uav_router.errors import InputError

_METRES_A_DEGREE = 111_000  # only to judge whether a speed is plausible
_LIMITS = {"lat": 90, "lon": 360}
_FARTHEST_M = 1e8
_HIGHEST_START_M = 500  # a plain "height" that never comes below this is an altitude


def read_csv(text: str, settings: Trace) -> Reading:
    table = read_table(text, settings)
    geodetic = "lat" in table.columns
    axes = GEODETIC if geodetic else LOCAL
    roles = ["time"] * clocks.is_counted(table.cells["time"]) + [*axes, "fix"]
    numeric = {role: table.cells[role] for role in roles if role in table.cells}
    numbers = read_numbers(numeric, table.separator, settings.decimal)
    position, units = _in_metres_and_degrees(table, numbers, axes, settings)

    usable = has_fix(position) if geodetic else np.ones(len(position), bool)
    if "fix" in numbers:
        usable &= numbers["fix"] >= FIX_3D
    if not usable.any():
        raise InputError("never had a fix: every row is at 0° N, 0° E or has a fix type below 3")
    rows = np.flatnonzero(usable).tolist()
    own = clocks.read_time(table, numbers.get("time"), rows, settings)
    shared = None if own.clock == "utc" else clocks.read_shared_clock(table, rows, settings)
    if shared and shared.clock != "utc" and "time" not in numbers:
        shared = None  # both are times of day
    time, time_s, timer_s = shared or own, np.zeros(len(position)), np.zeros(len(position))
    time_s[rows], timer_s[rows] = time.seconds, own.seconds
    if time.clock == "utc":
        usable &= time_s > times.EPOCH_S[0]
    if "uav" not in table.columns and (
        title := telling_column(table, time_s, _roughly_m(position, geodetic), rows)
    ):
        columns = (*settings.columns, ("uav", title))
        return read_csv(text, settings.model_copy(update={"columns": columns}))

    reading = Reading("", notes=table.notes)
    if not usable.all():
        reading.notes.append(f"left out {counted((~usable).sum(), 'row')} with no fix")
    by_uav = rows_by_uav(table, time_s)
    is_own_timer = not shared and table.columns["time"].is_timer and len(by_uav) == 1
    clock = "boot" if is_own_timer and time.clock == "plain" else time.clock
    heights = geodetic and _are_heights(table, position[usable, 2])
    for name, its_rows in by_uav.items():
        if kept := [row for row in its_rows if usable[row]]:
            kept_s = clocks.refined(time_s[kept], timer_s[kept]) if shared else time_s[kept]
            track = Track(name, kept_s, position[kept], clock, geodetic, above_ground=heights)
            reading.tracks.append(track)
        else:
            reading.notes.append(f"left out {name}, which never had a fix")
    title = table.cells["time"].title
    described = [shared.understood if shared else f"{title} as {own.understood}", *units]
    if reading.tracks[0].name is not None:
        described.insert(1, f"{table.columns['uav'].title} as the UAV")
    reading.understood = _understood(table, described, heights if geodetic else None)
    if own.understood == "s" and not (shared or settings.time_unit or table.columns["time"].unit):
        times.check_seconds_are_plausible(title, *_steps(reading.tracks))
    return reading


def _understood(table: Table, described: list[str], heights: bool | None) -> str:
    frame = "north, east and down" if table.is_ned else "east, north and up"
    if heights is not None:
        frame = f"WGS 84, with {'heights above the start' if heights else 'altitudes'}"
    source = f" from {table.dialect.name}" * bool(table.dialect.name)
    return f"CSV{source} with {SEPARATORS[table.separator]}; {', '.join(described)}; {frame}"


def _are_heights(table: Table, values_m: Reals) -> bool:
    """Survey receivers call the altitude above the ellipsoid their height."""
    column = table.columns.get("alt")
    if column is None:
        return True
    return column.is_height and not (column.may_be_altitude and values_m.min() > _HIGHEST_START_M)


def _roughly_m(position: Reals, geodetic: bool) -> Reals:
    return position * (_METRES_A_DEGREE, _METRES_A_DEGREE, 1) if geodetic else position


def _in_metres_and_degrees(
    table: Table, numbers: dict[str, Reals], axes: tuple[str, ...], settings: Trace
) -> tuple[Reals, list[str]]:
    scaled: list[Reals] = []
    described, whole_degrees = [], False
    for role in axes:
        if role not in numbers:
            scaled.append(np.full_like(scaled[0], settings.altitude_m))
            described.append(f"{settings.altitude_m:g} m up (trace.altitude_m)")
            continue
        column, values = table.columns[role], numbers[role]
        if role in _LIMITS:
            in_e7 = np.abs(values).max() > 1e5 and (values % 1 == 0).all()
            unit = column.unit or ("dege7" if in_e7 else "deg")
            whole_degrees |= unit == "dege7"
            values = values * DEGREES[unit]
        else:
            if whole_degrees and not (settings.length_unit or column.unit):
                raise InputError(
                    f"degrees are in units of 1e-7, and {column.title} has no unit: set "
                    f"trace.length_unit to one of {some([*METRES])}"
                )
            unit = settings.length_unit or column.unit or "m"
            values = values * METRES[unit]
        limit = _LIMITS.get(role, _FARTHEST_M)
        if (beyond := np.abs(values) > limit).any():
            raise table.cells[role].refuse(int(beyond.argmax()), f"should be within ±{limit:g}")
        downward = column == table.columns.get("down")
        scaled.append(-values if downward else values)
        described.append(f"{column.title} in {unit}{' downward' * downward}")
    return np.column_stack(scaled), described


def _steps(tracks: list[Track]) -> tuple[Reals, Reals]:
    """The seconds and the metres from each sample to the next."""
    steps_s, moves_m = [], []
    for track in tracks:
        time_s, first = np.unique(track.time_s, return_index=True)
        steps_s.append(np.diff(time_s))
        moves_m.append(
            np.linalg.norm(
                np.diff(_roughly_m(track.position[first], track.geodetic), axis=0), axis=1
            )
        )
    return np.concatenate(steps_s), np.concatenate(moves_m)

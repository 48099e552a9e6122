"""From a table's text to its columns' cells: the separator, the header, and the rows that count."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice, pairwise

from sim_bridge.traces.columns import GEODETIC, LOCAL, Column, candidates, choose, unit_in
from sim_bridge.traces.dialects import Dialect, dialect_of
from sim_bridge.traces.limits import COLUMNS, NoFlight, check_fleet
from sim_bridge.traces.numbers import Cells, is_missing
from sim_bridge.traces.track import counted, some
from sim_bridge.world.recording import Trace
from uav_router.errors import InputError

SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}

_LINES_ABOVE_HEADER = 100
_SAMPLE_ROWS = 500
_LINE = re.compile(r".*\n|.+")
_COMMENT_MARK = re.compile(r"^[#%/;!*\s-]+")
_SPACE_BEFORE_UNIT = re.compile(r"(?<=\w)[ \t]{1,9}(?=[(\[])")
_TOTALS = {"total", "totals", "sum", "average", "mean"}

Row = tuple[int, list[str]]  # its line's number, and its cells
_END: Row = 0, []


@dataclass
class Table:
    separator: str
    header: list[str]
    dialect: Dialect
    is_ned: bool
    columns: dict[str, Column]
    cells: dict[str, Cells] = field(default_factory=dict)
    sample: dict[int, list[str]] = field(default_factory=dict)  # the first rows, and their twins
    notes: list[str] = field(default_factory=list)


def read_table(text: str, settings: Trace) -> Table:
    named = dict[str, str](settings.columns)
    roles, separator, header_line, header = _find_header(text, named)
    if not roles:
        raise NoFlight(
            "no header such as time,uav,x,y,z or time,uav,lat,lon,alt: add one, or name the "
            "columns with trace.columns"
        )
    rows = _rows(text, separator, header_line)
    first = list(islice(rows, _SAMPLE_ROWS))
    if separator == " ":
        _check_spaced(header, first)
    blank = {p for p in range(len(header)) if all(is_missing(_cell(row, p)) for _, row in first)}
    dialect = dialect_of(header)
    columns = choose(header, _with_axes(named, dialect), blank, settings.altitude_m is not None)
    is_free = "x" in columns and "down" not in columns and not named.keys() & {"x", "y", "z"}
    is_ned = "x" in columns and (
        settings.frame == "ned" if settings.frame else is_free and dialect.is_ned
    )
    if first and (with_units := _with_units(columns, first[0][1])):
        columns, first = with_units, first[1:]
    if is_ned:
        columns |= {"x": columns["y"], "y": columns["x"]}
        columns |= {"down": columns["z"]} if "z" in columns else {}
    table = Table(separator, header, dialect, is_ned, columns)
    _fill(table, chain(first, rows))
    if not table.cells["time"].texts:
        raise InputError(_why_empty(first, columns))
    return table


def _with_axes(named: dict[str, str], dialect: Dialect) -> dict[str, str]:
    is_chosen = named.keys() & {"x", "y", "lat", "lon"}
    axes = {} if is_chosen else dict(zip("xyz", dialect.axes, strict=False))
    return {
        role: title for role, title in axes.items() if role != "z" or "down" not in named
    } | named


def _find_header(text: str, named: dict[str, str]) -> tuple[int, str, int, list[str]]:
    """The line and separator that give the most roles, the first of equals."""
    best: tuple[int, str, int, list[str]] = (0, ",", 0, [])
    for number, line in enumerate(islice(_lines(text), _LINES_ABOVE_HEADER), 1):
        for separator in SEPARATORS if re.search(r"[^\W\d_]", line) else ():
            # A title's words can name every role too, so spaces count only as a last resort.
            for _, cells in _rows(line[:100_000], separator, 0):
                found = candidates(cells[:COLUMNS], _with_axes(named, dialect_of(cells)))
                roles = len({columns[0].place for columns in found.values()})
                if roles > 1 and (roles, separator != " ") > (best[0], best[1] != " "):
                    best = (roles, separator, number, cells)
        if best[0] >= 4 and best[1] != " ":
            break
    if len(best[3]) > COLUMNS:
        raise InputError(f"is over the limit of {COLUMNS:,} columns: export fewer")
    return best


def _lines(text: str) -> Iterator[str]:
    return (line[0] for line in _LINE.finditer(text))


def _cell(row: list[str], place: int) -> str:
    return row[place] if place < len(row) else ""


def _rows(text: str, separator: str, after_line: int) -> Iterator[Row]:
    lines = islice(_lines(text.replace("\0", "")), after_line, None)
    if separator == " " and not after_line:
        lines = islice((_spaced_titles(line) for line in lines), None)
    if separator == " ":
        lines = islice((" ".join(line.split()) for line in lines), None)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    first = after_line + 1
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            last = after_line + reader.line_num
            if last > first and any(cell.count(separator) >= len(cells) + 3 for cell in cells):
                raise csv.Error
            if any(cells):
                yield first, cells
            first = last + 1
    except csv.Error:
        raise InputError(f'line {first}: a quote (") is never closed: remove it') from None


def _spaced_titles(line: str) -> str:
    """Neither the mark of a comment before the titles, nor a unit after one, is a column."""
    return _SPACE_BEFORE_UNIT.sub("", _COMMENT_MARK.sub("", line))


def _check_spaced(header: list[str], rows: list[Row]) -> None:
    """Spaces leave no empty cell, so with a title too many the columns cannot be told."""
    if rows and all(len(row) < len(header) for _, row in rows):
        line, row = rows[0]
        raise InputError(
            f"line {line}: {len(row)} cells under {len(header)} titles: take the spaces out of the "
            "titles, or separate the cells with commas"
        )


def _with_units(columns: dict[str, Column], row: list[str]) -> dict[str, Column] | None:
    """The columns with the units in this row, if it is a row of units."""
    cells = {role: _cell(row, each.place) for role, each in columns.items()}
    units = {role: unit_in(cell, role) for role, cell in cells.items()}
    measured = [role for role in cells if role in (*LOCAL, *GEODETIC, "down")]
    if not any(units.values()) or any(cells[role] and not units[role] for role in measured):
        return None
    return {role: each._replace(unit=units[role] or each.unit) for role, each in columns.items()}


def _fill(table: Table, rows: Iterable[Row]) -> None:
    """Only the cells of its columns are kept, since an export may have hundreds more."""
    header, columns, lines = table.header, table.columns, list[int]()
    table.cells = {role: Cells(column.title, [], lines) for role, column in columns.items()}
    kept = [(column.place, table.cells[role].texts) for role, column in columns.items()]
    needed = [
        c.place for role, c in columns.items() if role != "uav" and not role.startswith("clock")
    ]
    uav, width = columns.get("uav"), max(place for place, _ in kept) + 1
    skipped: dict[str, list[int]] = defaultdict(list)
    sampled_times, names = set(), set()
    for (line, row), following in pairwise(chain(rows, [_END])):
        if row == header:
            continue
        row += [""] * (width - len(row))
        if following is _END and _is_total(row, table):
            skipped["of totals"].append(line)
        elif row[0].startswith("#") and not (uav and uav.place == 0):
            skipped["marked with #"].append(line)
        elif any(row[len(header) :]):
            raise InputError(
                f"line {line}: {len(row)} cells under {len(header)} titles: if commas are decimal "
                "marks, separate the cells with semicolons"
            )
        elif any(is_missing(row[place]) for place in needed) or (uav and not row[uav.place]):
            skipped["with a value missing"].append(line)
        else:
            time = row[columns["time"].place]
            if len(lines) < _SAMPLE_ROWS:
                sampled_times.add(time)
            if time in sampled_times and len(table.sample) < 5 * _SAMPLE_ROWS:
                table.sample[len(lines)] = row
            if uav and not uav.may_number_rows:
                names.add(row[uav.place].casefold())
                check_fleet(len(names))
            lines.append(line)
            for place, texts in kept:
                texts.append(row[place])
    table.notes += [
        f"left out {counted(len(each), 'row')} {why}: line {some([*map(str, each)], 3)}"
        for why, each in skipped.items()
    ]


def _is_total(row: list[str], table: Table) -> bool:
    """Such a word may also be a UAV's name, or the value of some column all along."""
    labels = [(place, cell) for place, cell in enumerate(row) if cell.lower() in _TOTALS]
    names = table.cells["uav"].texts if "uav" in table.cells else []
    return any(
        cell not in names and all(_cell(other, place) != cell for other in table.sample.values())
        for place, cell in labels
    )


def _why_empty(rows: list[Row], columns: dict[str, Column]) -> str:
    if not rows:
        return "has no rows below the header"
    for role, (place, title, _) in columns.items():
        if all(is_missing(_cell(row, place)) for _, row in rows):
            return f"{title} has no values: fill it, or name another column in trace.columns.{role}"
    return f"no row has a value for each of {some([each.title for each in columns.values()])}"

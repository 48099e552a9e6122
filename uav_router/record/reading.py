"""Reads flight records, also those that a power cut has ended, and puts them on one clock."""

import json
import struct
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median
from typing import Any

from mcap import records
from mcap.exceptions import McapError
from mcap.stream_reader import StreamReader

from uav_router.errors import InputError
from uav_router.live.known import View
from uav_router.protocol.wire.status import NodeReport
from uav_router.record import layout
from uav_router.record.file import is_record
from uav_router.traffic.dispatcher import MessageNews

_LARGEST_MESSAGE_BYTES = 1 << 20
_DAMAGE = (McapError, struct.error, KeyError, TypeError, ValueError, OverflowError, RecursionError)
_SAME_CLOCK_S = 0.5


@dataclass
class Record:
    """Each list is in the order of its times, which are seconds since 1970."""

    path: Path
    id: int = 0
    is_ground: bool = False
    reports: list[tuple[float, int, NodeReport]] = field(default_factory=list)
    views: list[tuple[float, View]] = field(default_factory=list)
    messages: list[tuple[float, MessageNews]] = field(default_factory=list)
    drops: list[tuple[float, int, int | None, str, int]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def shift(self, by_s: float) -> None:
        lists: list[list[Any]] = [self.reports, self.views, self.messages, self.drops]
        for rows in lists:
            rows[:] = [(row[0] + by_s, *row[1:]) for row in rows]


def read_record(path: Path) -> Record:
    record = Record(path)
    try:
        if not is_record(path):
            path.stat()
            raise InputError(f"{path} is no flight record: a router writes one to its record_file")
        with path.open("rb") as file:
            _fill(record, StreamReader(file, record_size_limit=_LARGEST_MESSAGE_BYTES).records)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except InputError:
        raise
    except _DAMAGE:
        record.notes.append("its end is damaged, as after a power cut; all before that is read")
    return record


def _fill(record: Record, parts: Iterator[records.McapRecord]) -> None:
    schemas, channels = dict[int, str](), dict[int, str]()
    for part in parts:
        if isinstance(part, records.Message):
            _take(record, channels[part.channel_id], part.log_time / 1e9, json.loads(part.data))
        elif isinstance(part, records.Schema):
            schemas[part.id] = part.name
        elif isinstance(part, records.Channel):
            channels[part.id] = schemas[part.schema_id]
        elif isinstance(part, records.Metadata) and part.name == layout.LIBRARY:
            if (version := part.metadata["version"]) != str(layout.VERSION):
                raise InputError(
                    f"{record.path} has version {version[:20]}; this release reads {layout.VERSION}"
                )
            record.id, record.is_ground = (
                int(part.metadata["id"]),
                part.metadata["role"] == "ground",
            )


def _take(record: Record, schema: str, at: float, values: layout.Json) -> None:
    if schema == layout.REPORT:
        record.reports.append((at, *layout.report_from_json(values)))
    elif schema == layout.VIEW:
        record.views.append((at, layout.view_from_json(values)))
    elif schema == layout.MESSAGE:
        kinds = MessageNews.__annotations__.items()
        record.messages.append((at, MessageNews(*(kind(values[name]) for name, kind in kinds))))
    elif schema == layout.DROP:
        number = None if values["number"] is None else int(values["number"])
        drop = int(values["source"]), number, str(values["reason"]), int(values["packets"])
        record.drops.append((at, *drop))


def read_records(paths: Sequence[Path]) -> list[Record]:
    """A ground station's comes first, and the others are moved to its clock."""
    found = [read_record(path) for path in dict.fromkeys(paths)]
    if not any(each.reports for each in found):
        raise InputError(f"{paths[0]} holds no report: its router stopped as soon as it started")
    found.sort(
        key=lambda each: (
            not each.reports,
            not each.is_ground,
            each.reports[:1] and each.reports[0][0],
        )
    )
    known = _landmarks(found[0])
    waiting = found[1:]
    while linked := next(
        (each for each in waiting if _landmarks(each).keys() & known.keys()), None
    ):
        waiting.remove(linked)
        shift_s = median(known[key] - at for key, at in _landmarks(linked).items() if key in known)
        if abs(shift_s) > _SAME_CLOCK_S:
            linked.shift(shift_s)
            linked.notes.append(
                f"its clock is moved by {shift_s:+,.1f} s, to agree with the others"
            )
        known = _landmarks(linked) | known
    return found


def _landmarks(record: Record) -> dict[tuple[int, int], float]:
    """When each boot of each node began, by this record's clock."""
    starts = defaultdict(list)
    for at, node, report in record.reports:
        starts[node, report.boot].append(at - report.uptime_s)
    return {key: min(each) for key, each in starts.items()}

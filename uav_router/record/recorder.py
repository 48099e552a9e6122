"""Writes the flight record, in a thread of its own.

What always holds:
- The router's thread only appends to a bounded queue, so no disk can hold routing up.
- Times are the wall clock's at the start, plus the time since. They never step.
- The record has names and sizes of messages, and nothing of their content.
"""

import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from uav_router import clock
from uav_router.live.known import View
from uav_router.printable import printable
from uav_router.protocol.events import Dropped
from uav_router.protocol.router import Router
from uav_router.protocol.status import WARNING, Problem
from uav_router.protocol.wire.packet import TRAFFIC, Service
from uav_router.protocol.wire.status import NodeReport
from uav_router.record import layout
from uav_router.record.file import RecordFile, Row, make_room
from uav_router.traffic.dispatcher import MessageNews
from uav_router.traffic.names import node_name

_WRITE_INTERVAL_S = 0.4
_RETRY_S = 10.0
_MOST_WAITING = 20_000
_FILES = 5  # that the limit is divided among; one's worth is kept free for the last write
_ROWS_A_WRITE = 200


class Recorder:
    def __init__(
        self,
        path: Path,
        limit_bytes: int,
        router: Router,
        now: float,
        warn: Callable[[str], object],
    ) -> None:
        self._path, self._limit_bytes, self._warn = path, limit_bytes, warn
        own = router.settings
        self._about = {"id": str(own.id), "role": own.role}
        self._zero_ns = time.time_ns() - round(now * 1e9)
        self._waiting: deque[Callable[[], Iterator[Row]]] = deque()
        self._drops: deque[tuple[float, tuple, int]] = deque()
        self._file: RecordFile | None = None
        self._failure, self._retry_at = "", 0.0
        self._skipped = 0
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, name="record", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closed.set()
        self._thread.join()

    def problems(self) -> list[Problem]:
        return [Problem(WARNING, "record_failed", self._failure)] if self._failure else []

    def metrics(self) -> dict[str, Any]:
        file = self._file
        return {"record": {"bytes": file.size_bytes if file else 0, "skipped": self._skipped}}

    def note_report(self, node: int, report: NodeReport, now: float) -> None:
        self._queue(self._waiting, partial(_report_rows, node, report, self._time_ns(now)))

    def note_view(self, view: View, now: float) -> None:
        row = partial(_row, "/view", layout.VIEW, self._time_ns(now))
        self._queue(self._waiting, lambda: row(layout.view_as_json(view)))

    def note_message(self, news: MessageNews, now: float) -> None:
        row = partial(_row, "/messages", layout.MESSAGE, self._time_ns(now), news._asdict())
        self._queue(self._waiting, row)

    def note_drop(self, event: Dropped, now: float) -> None:
        stream = event.batch.stream
        if stream.service in TRAFFIC:
            number = stream.number if stream.service == Service.MESSAGE else None
            key = stream.source, number, stream.destination, event.reason
            self._queue(self._drops, (now, key, len(event.batch)))

    def _time_ns(self, now: float) -> int:
        return self._zero_ns + round(now * 1e9)

    def _queue(self, waiting: deque[Any], item: Any) -> None:
        if len(waiting) < _MOST_WAITING:
            waiting.append(item)
        else:
            self._skipped += 1

    def _run(self) -> None:
        while not self._closed.wait(_WRITE_INTERVAL_S):
            self._write(self._take_rows())
        self._write(self._take_rows())
        if self._file:
            self._file.close()

    def _take_rows(self) -> list[Row]:
        rows = [row for _ in range(len(self._waiting)) for row in self._waiting.popleft()()]
        packets, times = Counter[tuple](), dict[tuple, float]()
        for now, key, count in (self._drops.popleft() for _ in range(len(self._drops))):
            packets[key] += count
            times.setdefault(key, now)
        for key, count in packets.items():
            values = dict(zip(("source", "number", "destination", "reason"), key, strict=True))
            rows += _row(
                "/drops", layout.DROP, self._time_ns(times[key]), values | {"packets": count}
            )
        return sorted(rows, key=lambda row: row[2])

    def _write(self, rows: list[Row]) -> None:
        file_bytes = self._limit_bytes // _FILES
        try:
            while rows and clock.now() >= self._retry_at:
                if self._file and (self._file.size_bytes > file_bytes or self._file.is_taken()):
                    self._close_file()
                if self._file is None:
                    make_room(self._path, self._limit_bytes - 2 * file_bytes)
                    self._file = RecordFile(self._path, self._about)
                self._file.write(rows[:_ROWS_A_WRITE])
                rows, self._failure = rows[_ROWS_A_WRITE:], ""
        except OSError as error:
            self._close_file()
            self._retry_at = clock.now() + _RETRY_S
            before, self._failure = (
                self._failure,
                f"cannot record to {self._path}: {error.strerror}",
            )
            if self._failure != before:
                self._warn(printable(self._failure))
        self._skipped += len(rows)

    def _close_file(self) -> None:
        file, self._file = self._file, None
        if file:
            file.close()


def _row(topic: str, schema: str, time_ns: int, values: layout.Json) -> Iterator[Row]:
    yield topic, schema, time_ns, values


def _report_rows(node: int, report: NodeReport, time_ns: int) -> Iterator[Row]:
    name = node_name(node, is_ground=report.is_ground)
    yield f"/{name}/report", layout.REPORT, time_ns, layout.report_as_json(node, report)
    if location := layout.location_as_json(name, report.fix, time_ns):
        yield f"/{name}/location", layout.LOCATION, time_ns, location

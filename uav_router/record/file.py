"""An MCAP file that is whole after every write, and the earlier ones beside it.

Each write adds its messages and then a summary, which the next write replaces. So a viewer opens
the file at any time, and a power cut can damage only the part that was being written.
"""

import errno
import fcntl
import json
import os
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from mcap import records
from mcap.data_stream import RecordBuilder

from uav_router.record import layout
from uav_router.spool.disk import sync_folder

MAGIC = b"\x89MCAP0\r\n"
Row = tuple[str, str, int, layout.Json]  # the topic, its schema, the time in ns, and the message


def _encoded(parts: Iterable[records.McapRecord]) -> bytes:
    builder = RecordBuilder()
    for each in parts:
        each.write(builder)
    return builder.end()


_START = MAGIC + _encoded([records.Header(profile="", library=layout.LIBRARY)])
_SCHEMAS = {
    name: records.Schema(id=number, name=name, encoding="jsonschema", data=json.dumps(s).encode())
    for number, (name, s) in enumerate(layout.SCHEMAS.items(), 1)
}


class RecordFile:
    def __init__(self, path: Path, about: dict[str, str]) -> None:
        """There must be no file yet. Failures are `OSError`."""
        self.size_bytes = 0
        self._channels: dict[str, records.Channel] = {}
        self._counts: Counter[int] = Counter()
        self._times_ns: list[int] = []  # the first and the last
        metadata = records.Metadata(layout.LIBRARY, {"version": str(layout.VERSION), **about})
        self._metadata = _encoded([metadata])
        self._path = path
        self._data_end = 0
        self._ending = b""  # what follows the data
        self._handle = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o640)
        try:
            fcntl.flock(self._handle, fcntl.LOCK_EX)
            self._append(_START + self._metadata + _encoded(_SCHEMAS.values()))
        except OSError:
            self.close()
            path.unlink()
            raise
        sync_folder(path.parent)

    def close(self) -> None:
        os.close(self._handle)

    def is_taken(self) -> bool:
        """Whether a user has moved or deleted it, so that nobody would read what is added."""
        try:
            return not os.path.samestat(os.fstat(self._handle), self._path.stat())
        except FileNotFoundError:
            return True

    def write(self, rows: Iterable[Row]) -> None:
        """After an `OSError` the file is to be closed."""
        parts: list[records.McapRecord] = []
        for topic, schema, time_ns, values in rows:
            if topic not in self._channels:
                number = len(self._channels) + 1
                parts.append(records.Channel(number, topic, "json", {}, _SCHEMAS[schema].id))
                self._channels[topic] = parts[-1]  # type: ignore[assignment]
            channel = self._channels[topic].id
            self._counts[channel] += 1
            self._times_ns = [min([time_ns, *self._times_ns]), max([time_ns, *self._times_ns])]
            data = json.dumps(values, separators=(",", ":")).encode()
            parts.append(records.Message(channel, time_ns, data, time_ns, self._counts[channel]))
        self._append(_encoded(parts))

    def _append(self, data: bytes) -> None:
        ending = self._summary(self._data_end + len(data))
        whole = data + ending
        if os.pwrite(self._handle, whole, self._data_end) < len(whole):
            os.ftruncate(self._handle, self.size_bytes)
            os.pwrite(self._handle, self._ending, self._data_end)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        os.fdatasync(self._handle)
        self.size_bytes = self._data_end + len(whole)
        self._data_end += len(data)
        self._ending = ending

    def _summary(self, start: int) -> bytes:
        first_ns, last_ns = self._times_ns or (0, 0)
        statistics = records.Statistics(
            attachment_count=0,
            channel_count=len(self._channels),
            channel_message_counts=self._counts,
            chunk_count=0,
            message_count=self._counts.total(),
            message_end_time=last_ns,
            message_start_time=first_ns,
            metadata_count=1,
            schema_count=len(_SCHEMAS),
        )
        index = records.MetadataIndex(len(_START), len(self._metadata), layout.LIBRARY)
        end = _encoded([records.DataEnd(0)])
        footer = records.Footer(start + len(end), summary_offset_start=0, summary_crc=0)
        summary = [*_SCHEMAS.values(), *self._channels.values(), statistics, index, footer]
        return end + _encoded(summary) + MAGIC


def make_room(path: Path, keep_bytes: int) -> None:
    """Move the record at `path` to the next number, and delete the oldest beyond `keep_bytes`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    pattern = re.compile(rf"{re.escape(path.stem)}-([0-9]{{1,9}}){re.escape(path.suffix)}")
    numbered = {int(m[1]): f for f in path.parent.iterdir() if (m := pattern.fullmatch(f.name))}
    if os.path.lexists(path):
        if not (path.is_file() and (is_record(path) or not path.stat().st_size)):
            raise OSError(errno.EEXIST, "a file that is no record has that name")
        with path.open("rb") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise OSError(errno.EBUSY, "another router records there") from None
        if path.stat().st_size:
            number = max(numbered, default=0) + 1
            numbered[number] = path.rename(path.with_name(f"{path.stem}-{number}{path.suffix}"))
        else:  # its router was killed before it had written anything
            path.unlink()
    for number in sorted(numbered, reverse=True):
        with suppress(FileNotFoundError):  # a user is collecting them
            if is_record(earlier := numbered[number]):
                keep_bytes -= earlier.stat().st_size
                if keep_bytes < 0:
                    earlier.unlink()


def is_record(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_START)) == _START

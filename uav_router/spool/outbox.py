"""Sends the files in the spool, a few pieces at a time, in a thread of its own.

What always holds:
- A file is on disk before `add` returns. It leaves only when its receiver has it, when its
  deadline has passed, or when it proves damaged.
- A deadline counts only the time in which a router runs. The wall clock of a computer without a
  battery cannot be trusted across a restart.
- The routing thread never waits for the disk.
"""

import logging
import queue
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from uav_router.printable import printable
from uav_router.protocol.status import WARNING, Problem
from uav_router.protocol.wire.frame import Refused
from uav_router.protocol.wire.packet import TrafficClass
from uav_router.spool.folder import DRAFT, OUTGOING, SpoolFolder, remove
from uav_router.spool.transfer import WINDOW_PIECES, Transfer
from uav_router.spool.waiting import SUFFIX, Label, WaitingFile
from uav_router.traffic.dispatcher import MessageDispatcher
from uav_router.traffic.envelope import PIECE_BYTES, Content, Envelope, Flag, Piece, encode_envelope

MAX_WAITING_FILES = 10_000
UNKNOWN_FATE = "the router restarted as the file left its spool: see whether the receiver has it"

_LISTED_FILES = 100
_TICK_S = 0.2
_SAVE_PROGRESS_S, _SAVE_TIME_LEFT_S = 1.0, 30.0

_log = logging.getLogger(__name__)


@dataclass(eq=False)
class _Entry:
    file: WaitingFile
    transfer: Transfer
    saved: tuple[int, float]  # the confirmed pieces, and when

    @property
    def urgency(self) -> tuple[int, float]:
        return self.file.label.traffic_class, self.transfer.deadline


class Outbox:
    def __init__(
        self, folder: SpoolFolder, dispatcher: MessageDispatcher, warn: Callable[[str], object]
    ) -> None:
        self._folder, self._dispatcher, self._warn = folder, dispatcher, warn
        self._entries: dict[int, _Entry] = {}
        self._fates: dict[int, str] = {}  # of the latest files that have left
        self._counts = {"sent": 0, "failed": 0}
        self._obstacle = ""
        self._disk = threading.Lock()  # held while files are read in or added
        self._is_loaded = False
        self._settled = threading.Condition()
        self._calls: queue.SimpleQueue[Callable[[], object] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="spool", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._calls.put(None)
        self._thread.join()

    def add(self, label: Label, content: memoryview) -> int:
        """Returns the file's id. Raises `Refused` at a limit, and `OSError` if the disk fails."""
        began, limit = time.monotonic(), self._folder.limit_bytes
        with self._disk:
            try:
                self._load()
                if len(self._entries) >= MAX_WAITING_FILES:
                    raise Refused("spool_full", f"{MAX_WAITING_FILES} files wait in the spool")
                if (held := self._held_bytes()) + len(content) > limit:
                    text = f"the spool holds {held} bytes, and spool_limit_bytes is {limit}"
                    raise Refused("spool_full", text)
                file = WaitingFile.create(self._folder.path / OUTGOING, label, content)
            except OSError as error:
                self._report(error)
                raise
            self._obstacle = ""
            self._enter(file, began)
        self._calls.put(_nothing)
        return file.id

    def fate(self, file_id: int, timeout_s: float) -> str | None:
        """Why the receiver lacks the file; empty if it has it, and None while it waits."""
        with self._disk, suppress(OSError):
            self._load()
        with self._settled:
            if not self._settled.wait_for(lambda: file_id not in self._entries, timeout_s):
                return None
            return self._fates.get(file_id, UNKNOWN_FATE)

    def metrics(self) -> dict[str, Any]:
        now, entries = time.monotonic(), self._most_urgent_first()
        waiting = [_described(each, now) for each in entries[:_LISTED_FILES]]
        totals = {"files": len(entries), "bytes": self._held_bytes(), **self._counts}
        return {"spool": totals, "spooled": waiting}

    def problems(self) -> list[Problem]:
        return [Problem(WARNING, "spool_unusable", self._obstacle)] if self._obstacle else []

    def _run(self) -> None:
        with self._disk:
            try:
                self._load()
            except OSError as error:
                self._report(error)
        call: Callable[[], object] | None = _nothing
        while call:
            try:
                call()
                self._serve(time.monotonic())
            except Exception:  # in flight, nobody can restart the thread
                _log.exception("a fault in the spool")
                time.sleep(1)
            try:
                call = self._calls.get(timeout=_TICK_S if self._entries else None)
            except queue.Empty:
                call = _nothing
        for entry in self._most_urgent_first():
            self._save(entry, time.monotonic())

    def _load(self) -> None:
        self._folder.open()
        if self._is_loaded:
            return
        for path in sorted((self._folder.path / OUTGOING).iterdir()):
            if path.suffix == SUFFIX:
                try:
                    self._enter(WaitingFile(path), time.monotonic())
                except (OSError, ValueError):
                    self._counts["failed"] += 1
                    self._warn(printable(f"{path} is damaged, and is not sent: delete it"))
            elif path.suffix == DRAFT or not path.with_suffix(SUFFIX).exists():
                remove(path)
        self._is_loaded = True

    def _enter(self, file: WaitingFile, now: float) -> None:
        confirmed, left_s = file.progress()
        transfer = Transfer(file.pieces, confirmed, now + left_s)
        self._entries[file.id] = _Entry(file, transfer, (confirmed, now))

    def _serve(self, now: float) -> None:
        entries, under_way = self._most_urgent_first(), Counter[tuple[int, int]]()
        for entry in entries:
            under_way[_lane(entry)] += len(entry.transfer.under_way)
        for entry in entries:
            transfer, lane = entry.transfer, _lane(entry)
            if transfer.is_complete:
                self._finish(entry, "")
            elif transfer.is_late(now):
                self._finish(entry, transfer.failure or "its deadline passed in the spool")
            else:
                has_moved = transfer.confirmed != entry.saved[0]
                if now - entry.saved[1] >= (_SAVE_PROGRESS_S if has_moved else _SAVE_TIME_LEFT_S):
                    self._save(entry, now)
                while under_way[lane] < WINDOW_PIECES and self._send_piece(entry):
                    under_way[lane] += 1

    def _send_piece(self, entry: _Entry) -> bool:
        file, transfer, label, now = entry.file, entry.transfer, entry.file.label, time.monotonic()
        if (index := transfer.take_piece(now)) is None:
            return False
        piece = Piece(file.id, label.size_bytes, label.crc32, index, transfer.confirmed)
        flags = Flag.FROM_GROUND * self._dispatcher.settings.is_ground
        envelope = encode_envelope(Envelope(Content.PIECE, label.name, flags=flags, piece=piece))

        def on_end(failure: str) -> None:
            self._calls.put(partial(self._conclude, entry, index, failure))

        try:
            data, left_s = envelope + file.read(index), transfer.deadline - time.monotonic()
        except OSError as error:
            on_end(f"its copy in the spool cannot be read: {error.strerror}")
        else:
            self._dispatcher.send(data, max(left_s, 0), label.to, label.traffic_class, on_end)
        return True

    def _conclude(self, entry: _Entry, index: int, failure: str) -> None:
        if entry.transfer.on_end(index, failure, time.monotonic()):
            with suppress(OSError):
                if not entry.file.is_intact():
                    self._finish(entry, "its copy in the spool is damaged")

    def _finish(self, entry: _Entry, failure: str) -> None:
        self._counts["failed" if failure else "sent"] += 1
        if failure:
            self._warn(printable(f"could not send {entry.file.label.name}: {failure}"))
        entry.file.delete()
        with self._settled:
            self._fates[entry.file.id] = failure
            if len(self._fates) > MAX_WAITING_FILES:
                del self._fates[next(iter(self._fates))]
            del self._entries[entry.file.id]
            self._settled.notify_all()

    def _save(self, entry: _Entry, now: float) -> None:
        transfer = entry.transfer
        entry.saved = transfer.confirmed, now
        entry.file.save_progress(transfer.confirmed, max(transfer.deadline - now, 0.0))

    def _report(self, error: OSError) -> None:
        text = f"the spool in {self._folder.path} cannot be used ({error.strerror})"
        before, self._obstacle = self._obstacle, f"{text}: files will not outlast a restart"
        if self._obstacle != before:
            self._warn(printable(self._obstacle))

    def _most_urgent_first(self) -> list[_Entry]:
        return sorted(self._entries.copy().values(), key=lambda each: each.urgency)

    def _held_bytes(self) -> int:
        return sum(each.file.label.size_bytes for each in self._entries.copy().values())


def _nothing() -> None:
    """A call that only wakes the thread."""


def _lane(entry: _Entry) -> tuple[int, int]:
    """The files of one destination and class share a window."""
    return entry.file.label.to, entry.file.label.traffic_class


def _described(entry: _Entry, now: float) -> dict[str, Any]:
    label, transfer = entry.file.label, entry.transfer
    return {
        "name": label.name,
        "to": label.to or None,
        "class": TrafficClass(label.traffic_class).name.lower(),
        "size_bytes": label.size_bytes,
        "confirmed_bytes": min(transfer.confirmed * PIECE_BYTES, label.size_bytes),
        "time_left_s": round(max(transfer.deadline - now, 0.0), 1),
        "failure": transfer.failure or None,
    }

"""Sends the files in the spool, a few pieces at a time, in a thread of its own.

What always holds:
- A file is on disk before `add` returns. It leaves only when its receiver has it, or with a line in
  the log, which is written first.
- Times are on the spool's clock, which runs only while a router does. The wall clock of a computer
  without a battery cannot be trusted across a restart.
- The routing thread never waits for the disk: `_changed` is held for neither a disk nor the router.
"""

import logging
import math
import queue
import threading
import time
from collections import Counter, OrderedDict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from uav_router import clock
from uav_router.printable import printable
from uav_router.protocol.status import WARNING, Problem
from uav_router.protocol.transport.sender import CANCELLED
from uav_router.protocol.wire.frame import Refused
from uav_router.spool.disk import DRAFT, remove, write_durably
from uav_router.spool.folder import OUTGOING, SpoolFolder
from uav_router.spool.marks import UNSURE
from uav_router.spool.schedule import Entry, Schedule
from uav_router.spool.transfer import Transfer
from uav_router.spool.waiting import PROGRESS, SUFFIX, Label, WaitingFile
from uav_router.traffic.dispatcher import MessageDispatcher
from uav_router.traffic.envelope import (
    PIECE_BYTES,
    Content,
    Envelope,
    Flag,
    Piece,
    Timing,
    encode_envelope,
)

MAX_WAITING_FILES = 10_000
UNKNOWN_FATE = "the router restarted as the file left its spool: see whether the receiver has it"

_KEPT_FREE = 1 / 32  # of what one destination and class hold
_CLOCK = "clock"
_LISTED_FILES = 100
_TICK_S = 0.2
_SAVE_PROGRESS_S, _SAVE_CLOCK_S = 1.0, 30.0
_LOAD_AGAIN_S = 5.0
_LONGEST_PIECE_S = 3600.0  # a receiver remembers each message for as long as it may live

_log = logging.getLogger(__name__)


class Outbox:
    def __init__(
        self, folder: SpoolFolder, dispatcher: MessageDispatcher, warn: Callable[[str], object]
    ) -> None:
        self._folder, self._dispatcher, self._warn = folder, dispatcher, warn
        self.on_end: Callable[[int, str], object] = lambda file_id, failure: None
        self._schedule = Schedule()
        self._files_of: Counter[tuple[int, int]] = Counter()  # by destination and class
        self._bytes_of: Counter[tuple[int, int]] = Counter()
        self._fates: OrderedDict[int, str] = OrderedDict()  # of the latest files that have left
        self._counts = {"sent": 0, "failed": 0}
        self._obstacle = ""
        self._disk = threading.Lock()  # held while files are read in or added
        self._is_loaded = False
        self._zero = clock.now()
        self._clock_saved_at = 0.0
        self._changed = threading.Condition()  # held for any use of the schedule and the fates
        self._calls: queue.SimpleQueue[Callable[[], object] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="spool", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._calls.put(None)
        self._thread.join()

    def add(self, label: Label, content: memoryview, file_id: int | None = None) -> int:
        """Returns the file's id. Raises `Refused` at a limit, and `OSError` if the disk fails.

        Unless it is given an id, a file that waits already is not added again.
        """
        with self._disk:
            try:
                self._load()
                if (waiting := self._waiting_as(label, content, file_id)) is not None:
                    return waiting
                self._check_room((label.to, label.traffic_class), len(content))
                label = replace(label, added_s=self._now())
                file = WaitingFile.create(self._folder.path / OUTGOING, label, content, file_id)
            except OSError as error:
                self._report(error)
                raise
            self._obstacle = ""
            self._enter(file)
        self._calls.put(_nothing)
        return file.id

    def has(self, file_id: int) -> bool:
        return self.fate(file_id, 0.0) is None

    def cancel(self, file_id: int) -> None:
        """`fate` then tells when it has left."""
        self._calls.put(partial(self._cancel, file_id))

    def fate(self, file_id: int, timeout_s: float) -> str | None:
        """Why the receiver lacks the file; empty if it has it, and None while it waits."""
        self._try_to_load()
        with self._changed:
            if not self._changed.wait_for(lambda: file_id not in self._schedule.entries, timeout_s):
                return None
            return self._fates.get(file_id, UNKNOWN_FATE)

    def described(self, file_id: int) -> dict[str, Any] | None:
        with self._changed:
            entry = self._schedule.entries.get(file_id)
            return _described(entry, self._now()) if entry else None

    def listing(self, most: int = MAX_WAITING_FILES) -> list[dict[str, Any]]:
        with self._changed:
            return [_described(each, self._now()) for each in self._schedule.most_urgent(most)]

    def held(self) -> tuple[int, int]:
        """The files and the bytes. The routing thread asks, so it waits for no lock."""
        return len(self._schedule.entries), self._schedule.held_bytes

    def metrics(self) -> dict[str, Any]:
        with self._changed:
            totals = dict(zip(("files", "bytes"), self.held(), strict=True)) | self._counts
            return {"spool": totals, "spooled": self.listing(_LISTED_FILES)}

    def problems(self) -> list[Problem]:
        return [Problem(WARNING, "spool_unusable", self._obstacle)] if self._obstacle else []

    def _waiting_as(self, label: Label, content: memoryview, file_id: int | None) -> int | None:
        with self._changed:
            if file_id is not None:
                return file_id if file_id in self._schedule.entries else None
            entry = self._schedule.like(label)
        with suppress(FileNotFoundError):  # it has just left
            return entry.file.id if entry and entry.file.holds(content) else None
        return None

    def _cancel(self, file_id: int) -> None:
        if entry := self._schedule.entries.get(file_id):
            self._finish(entry, CANCELLED)

    def _check_room(self, holder: tuple[int, int], size_bytes: int) -> None:
        """The more that waits for one node in one class, the more it must leave to the others."""
        with self._changed:
            files, held = len(self._schedule.entries), self._schedule.held_bytes
            own_files, own_bytes = self._files_of[holder], self._bytes_of[holder]
        if files + int(_KEPT_FREE * own_files) >= MAX_WAITING_FILES:
            raise Refused("spool_full", f"{files} files wait in the spool")
        if held + int(_KEPT_FREE * own_bytes) + size_bytes > (limit := self._folder.limit_bytes):
            text = f"the spool holds {held} bytes, and spool_limit_bytes is {limit}"
            raise Refused("spool_full", text)

    def _count(self, label: Label, files: int) -> None:
        self._files_of[label.to, label.traffic_class] += files
        self._bytes_of[label.to, label.traffic_class] += files * label.size_bytes

    def _now(self) -> float:
        return clock.now() - self._zero

    def _run(self) -> None:
        call: Callable[[], object] | None = _nothing
        while call:
            try:
                self._try_to_load()
                call()
                self._serve()
            except Exception:  # in flight, nobody can restart the thread
                _log.exception("a fault in the spool")
                time.sleep(1)
            idle_s = None if self._is_loaded else _LOAD_AGAIN_S
            try:
                call = self._calls.get(timeout=_TICK_S if self._schedule.entries else idle_s)
            except queue.Empty:
                call = _nothing
        self._save_clock()

    def _try_to_load(self) -> None:
        if not self._is_loaded:
            with self._disk:
                try:
                    self._load()
                except OSError as error:
                    self._report(error)

    def _load(self) -> None:
        self._folder.open()
        if self._is_loaded:
            return
        files = []
        for path in sorted((self._folder.path / OUTGOING).iterdir()):
            if path.suffix == SUFFIX:
                try:
                    files.append(WaitingFile(path))
                except (OSError, ValueError):
                    self._counts["failed"] += 1
                    self._warn(printable(f"{path} is damaged, and is not sent: delete it"))
            elif path.suffix in (DRAFT, PROGRESS) and not path.with_suffix(SUFFIX).exists():
                remove(path)
        self._clock_saved_at = max([self._saved_clock(), *(each.label.added_s for each in files)])
        self._zero = clock.now() - self._clock_saved_at
        for file in files:
            self._enter(file)
        self._is_loaded, self._obstacle = True, ""

    def _enter(self, file: WaitingFile) -> None:
        entry = Entry(file, Transfer(file.pieces, *file.progress()))
        with self._changed:
            self._schedule.add(entry)
            self._count(file.label, 1)

    def _serve(self) -> None:
        with self._changed:
            now = self._now()
            late, pieces = self._schedule.late(now), self._schedule.take_pieces(now)
        for entry, index in pieces:
            self._send_piece(entry, index)
        for entry in late:
            self._finish(entry, entry.transfer.failure or "its deadline passed in the spool")
        if now - self._clock_saved_at >= _SAVE_CLOCK_S:
            self._save_clock()

    def _send_piece(self, entry: Entry, index: int) -> None:
        file, transfer, label = entry.file, entry.transfer, entry.file.label

        def on_end(failure: str) -> None:
            self._calls.put(partial(self._conclude, entry, index, failure))

        try:
            content = file.read(index)
        except OSError as error:
            on_end(f"its copy in the spool cannot be read: {error.strerror}")
            return
        left_s = max(transfer.deadline - self._now(), 0.0)
        envelope = Envelope(
            Content.PIECE,
            label.name,
            flags=Flag.FROM_GROUND * self._dispatcher.settings.is_ground,
            timing=Timing(lifespan_ms=int(1000 * left_s) + 1 if left_s < math.inf else 0),
            piece=Piece(file.id, label.size_bytes, label.crc32, index, transfer.confirmed),
        )
        data, lifetime_s = encode_envelope(envelope) + content, min(left_s, _LONGEST_PIECE_S)
        send = self._dispatcher.send
        entry.numbers[index] = send(data, lifetime_s, label.to, label.traffic_class, on_end)

    def _conclude(self, entry: Entry, index: int, failure: str) -> None:
        file, transfer, now = entry.file, entry.transfer, self._now()
        entry.numbers.pop(index, None)
        with self._changed:
            if self._schedule.entries.get(file.id) is not entry:
                return
            starts_again = self._schedule.on_end(entry, index, failure, now)
        with suppress(OSError):  # the disk may yet recover
            if transfer.is_complete:
                self._finish(entry, "")
            elif failure.endswith(UNSURE):
                self._finish(entry, f"{failure}; a copy is kept in {file.aside}", is_kept=True)
            elif failure and not file.path.exists():
                self._finish(entry, "its copy in the spool was deleted")
            elif starts_again and not file.is_intact():
                self._finish(entry, "its copy in the spool is damaged")
            elif not failure and now - entry.saved_at >= _SAVE_PROGRESS_S:
                entry.saved_at = now
                file.save_progress(transfer.confirmed, transfer.deadline)

    def _finish(self, entry: Entry, failure: str, is_kept: bool = False) -> None:
        if failure:
            self._warn(printable(f"could not send {entry.file.label.name}: {failure}"))
        for number in entry.numbers.values():
            self._dispatcher.cancel(number)
        if is_kept:
            entry.file.set_aside()
        else:
            entry.file.delete()
        with self._changed:
            self._counts["failed" if failure else "sent"] += 1
            self._fates[entry.file.id] = failure
            if len(self._fates) > MAX_WAITING_FILES:
                self._fates.popitem(last=False)
            self._schedule.remove(entry)
            self._count(entry.file.label, -1)
            self._changed.notify_all()
        self.on_end(entry.file.id, failure)

    def _saved_clock(self) -> float:
        with suppress(OSError, ValueError):
            if 0 <= (saved_s := float((self._folder.path / _CLOCK).read_text())) < math.inf:
                return saved_s
        return 0.0

    def _save_clock(self) -> None:
        with self._changed:
            self._clock_saved_at, matters = self._now(), self._schedule.has_deadlines()
        if matters:
            with suppress(OSError):
                write_durably(self._folder.path / _CLOCK, f"{self._clock_saved_at:.3f}\n".encode())

    def _report(self, error: OSError) -> None:
        text = f"the spool in {self._folder.path} cannot be used ({error.strerror})"
        before, self._obstacle = self._obstacle, f"{text}: files will not outlast a restart"
        if self._obstacle != before:
            self._warn(printable(self._obstacle))


def _nothing() -> None:
    """A call that only wakes the thread."""


def _described(entry: Entry, now: float) -> dict[str, Any]:
    file, transfer = entry.file, entry.transfer
    confirmed_bytes, left_s = transfer.confirmed * PIECE_BYTES, transfer.deadline - now
    return file.label.described(file.path.stem, confirmed_bytes, left_s, transfer.failure)

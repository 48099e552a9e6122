"""Sends each file that appears in `outbox_folder` to the ground, in a thread of its own.

What always holds:
- A file is taken when it is closed or renamed there. One that is found without such news, as after
  a restart, is taken once it has stopped changing.
- Its id in the spool follows from its place, size and times. So a kill at any step sends it again
  under the same id, and the receiver only confirms it.
- It is never deleted. It moves to `sent/` once it is confirmed, unless it has changed since, and to
  `unsent/` if it was cancelled or cannot be sent.
"""

import hashlib
import logging
import os
import queue
import select
import stat
import threading
import zlib
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

from uav_router import clock
from uav_router.printable import printable
from uav_router.protocol.status import WARNING, Problem
from uav_router.protocol.wire.frame import GROUND, Refused
from uav_router.protocol.wire.packet import TrafficClass
from uav_router.spool.disk import make_durably, sync_folder
from uav_router.spool.inotify import CREATED, IS_FOLDER, OVERFLOW, Inotify
from uav_router.spool.outbox import Outbox
from uav_router.spool.waiting import Label
from uav_router.traffic.files import free_name, harmless, is_unfinished

SENT, UNSENT = "sent", "unsent"
QUIET_S = 3.0
_TICK_S = 0.2
_AGAIN_S = 5.0
_MOST_AT_ONCE = 32

_log = logging.getLogger(__name__)


class WatchedFolder:
    def __init__(
        self, folder: Path, outbox: Outbox, largest_bytes: int, warn: Callable[[str], object]
    ) -> None:
        self._folder, self._outbox, self._warn = Path(os.path.realpath(folder)), outbox, warn
        self._largest_bytes = largest_bytes
        self._due: dict[Path, tuple[float, int | None]] = {}  # when; its id then, if it may grow
        self._taken: dict[int, Path] = {}
        self._ended: queue.SimpleQueue[tuple[int, str]] = queue.SimpleQueue()
        self._obstacle, self._obstacle_at = "", 0.0
        self._stopped = threading.Event()
        outbox.on_end = lambda file_id, failure: self._ended.put((file_id, failure))
        self._thread = threading.Thread(target=self._run, name="outbox", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stopped.set()
        self._thread.join()

    def backlog(self) -> int:
        """The files that are not yet in the spool."""
        return len(self._due)

    def metrics(self) -> dict[str, Any]:
        return {"outbox": {"spooled": len(self._taken), "waiting": self.backlog()}}

    def problems(self) -> list[Problem]:
        is_recent = self._obstacle and clock.now() - self._obstacle_at < 2 * _AGAIN_S
        return [Problem(WARNING, "outbox_unusable", self._obstacle)] if is_recent else []

    def _run(self) -> None:
        while not self._stopped.is_set():
            try:
                make_durably(self._folder)
                with closing(Inotify()) as events:
                    self._watch(events)
            except OSError as error:
                self._report(f"{self._folder} cannot be watched", error)
                self._stopped.wait(_AGAIN_S)
            except Exception:  # in flight, nobody can restart the thread
                _log.exception("a fault in the outbox")
                self._stopped.wait(_AGAIN_S)

    def _watch(self, events: Inotify) -> None:
        """Until the folder is replaced, as by mounting a card on it."""
        watched = self._folder.stat()
        self._scan(self._folder, events)
        while not self._stopped.is_set() and os.path.samestat(watched, self._folder.stat()):
            now = clock.now()
            due = [path for path, (at, _) in self._due.items() if at <= now][:_MOST_AT_ONCE]
            for path in due:
                self._take(path, self._due[path][1])
            while not self._ended.empty():
                self._conclude(*self._ended.get())
            if select.select([events], (), (), 0 if due else _TICK_S)[0]:
                for flags, path in events.take():
                    self._notice(flags, path, events)

    def _notice(self, flags: int, path: Path, events: Inotify) -> None:
        if flags & OVERFLOW:
            self._scan(self._folder, events)
        elif not self._is_wanted(path):
            return
        elif flags & IS_FOLDER:
            self._scan(path, events)
        elif not flags & CREATED:
            self._due[path] = 0.0, None
        elif path.is_file() and path.stat().st_nlink > 1:  # a hard link is never closed
            self._due[path] = clock.now() + QUIET_S, _id_of(path, path.lstat())

    def _scan(self, folder: Path, events: Inotify) -> None:
        try:
            events.watch(folder)
            found = [(path, path.lstat()) for path in folder.iterdir() if self._is_wanted(path)]
        except FileNotFoundError:
            if folder.is_dir():  # a file has gone meanwhile
                self._scan(folder, events)
            return
        for path, about in sorted(found, key=lambda each: each[1].st_mtime_ns):
            if stat.S_ISDIR(about.st_mode):
                if os.access(path, os.R_OK | os.X_OK):  # unlike lost+found
                    self._scan(path, events)
            elif self._outbox.has(file_id := _id_of(path, about)):
                self._taken[file_id] = path
            else:
                self._due[path] = clock.now() + QUIET_S, file_id

    def _is_wanted(self, path: Path) -> bool:
        is_done = path.parent == self._folder and path.name in (SENT, UNSENT)
        return not (is_done or is_unfinished(path.name))

    def _take(self, path: Path, seen_id: int | None) -> None:
        """A symbolic link is left alone: the router may read files that its maker may not."""
        try:
            about = path.lstat()
            file_id = _id_of(path, about)
            if not stat.S_ISREG(about.st_mode) or file_id in self._taken:
                del self._due[path]
            elif seen_id not in (None, file_id):
                self._due[path] = clock.now() + QUIET_S, file_id
            elif about.st_size > self._largest_bytes:
                self._move(path, UNSENT)
                self._warn(printable(f"{path} has over max_task_bytes, and is now in {UNSENT}/"))
                del self._due[path]
            else:
                self._spool(path, file_id)
        except FileNotFoundError:
            del self._due[path]
        except (OSError, Refused) as error:
            self._report(f"{path} has to wait", error)
            waiting = self._due if isinstance(error, Refused) else [path]  # the spool is full
            self._due |= {each: (clock.now() + _AGAIN_S, self._due[each][1]) for each in waiting}

    def _spool(self, path: Path, file_id: int) -> None:
        with open(os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "rb") as file:
            content = memoryview(file.read(self._largest_bytes))
            if (now_id := _id_of(path, os.fstat(file.fileno()))) != file_id:
                self._due[path] = clock.now() + QUIET_S, now_id
                return
        name, crc32 = harmless(path.name), zlib.crc32(content)
        self._outbox.add(
            Label(name, GROUND, TrafficClass.BULK, None, len(content), crc32), content, file_id
        )
        self._taken[file_id] = path
        del self._due[path]

    def _conclude(self, file_id: int, failure: str) -> None:
        if path := self._taken.pop(file_id, None):
            try:
                if _id_of(path, about := path.lstat()) == file_id:
                    self._move(path, UNSENT if failure else SENT)
                elif _id_of(path, about) not in self._taken:
                    self._due.setdefault(path, (clock.now() + QUIET_S, _id_of(path, about)))
            except FileNotFoundError:
                pass
            except OSError as error:
                self._report(f"{path} cannot be moved", error)

    def _move(self, path: Path, into: str) -> None:
        folder = self._folder / into / path.parent.relative_to(self._folder)
        make_durably(folder)
        path.rename(folder / free_name(path.name, lambda name: os.path.lexists(folder / name)))
        sync_folder(folder)

    def _report(self, what: str, error: OSError | Refused) -> None:
        text = f"{what}: {error.detail if isinstance(error, Refused) else error.strerror}"
        if not self.problems():
            self._warn(printable(text))
        self._obstacle, self._obstacle_at = text, clock.now()


def _id_of(path: Path, about: os.stat_result) -> int:
    """The change time tells a file that was moved back from `sent/` from the one that left."""
    facts = f" {about.st_size} {about.st_mtime_ns} {about.st_ctime_ns}".encode()
    return int.from_bytes(hashlib.blake2b(bytes(path) + facts, digest_size=8).digest(), "big")

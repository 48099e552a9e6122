"""Keeps the pieces of files that are arriving, and finds room for them.

What always holds:
- Pieces may be given up at any time, since their sender then starts again.
- A piece is taken only while the disks have room for the rest of its file, and for the whole.
- Pieces go when their file's deadline passes, or after a day in which no more have come.
"""

import math
import shutil
import time
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from uav_router import clock
from uav_router.protocol.wire.frame import Refused
from uav_router.protocol.wire.packet import MAX_LIFETIME_S
from uav_router.spool.disk import free_bytes, make_durably, write_durably
from uav_router.spool.folder import INCOMING, PERHAPS_STORED, SpoolFolder

DISK_FULL = "disk_full", "its disk is full"
_MOST_ARRIVING = 1024
_ABANDONED_S = 60.0
_BOOKKEEPING_BYTES = 32 << 10  # for folders, notes, and blocks that are partly used


@dataclass
class _Arriving:
    grew_at: float
    sizes: dict[int, int] = field(default_factory=dict)  # of its pieces, by index
    deadline: float = math.inf

    @property
    def held_bytes(self) -> int:
        return sum(self.sizes.values())

    @property
    def dies_at(self) -> float:
        return min(self.deadline, self.grew_at + MAX_LIFETIME_S)


class Pieces:
    def __init__(self, spool: SpoolFolder, files: Path) -> None:
        self._incoming, self._files = spool.path / INCOMING, files
        self._limit_bytes = spool.limit_bytes
        self._arriving: dict[str, _Arriving] = {}
        for folder in filter(Path.is_dir, self._incoming.iterdir()):
            idle_s = max(0.0, time.time() - folder.stat().st_mtime)
            pieces = [each for each in folder.iterdir() if each.name.isdecimal()]
            sizes = {int(each.name): each.stat().st_size for each in pieces}
            self._arriving[folder.name] = _Arriving(clock.now() - idle_s, sizes)

    def arriving(self) -> list[str]:
        return list(self._arriving)

    def held(self, key: str) -> Collection[int]:
        return self._arriving[key].sizes if key in self._arriving else ()

    def add(self, key: str, index: int, content: memoryview, left_s: float) -> None:
        now = clock.now()
        arriving = self._arriving.setdefault(key, _Arriving(now))
        arriving.deadline = now + left_s
        make_durably(self._incoming / key)
        write_durably(self._incoming / key / str(index), content)
        arriving.sizes[index], arriving.grew_at = len(content), now

    def joined(self, key: str, count: int) -> bytearray:
        """The first pieces, or nothing if one of them has been deleted."""
        content = bytearray()
        try:
            for index in range(count):
                content += (self._incoming / key / str(index)).read_bytes()
        except FileNotFoundError:
            content.clear()
        return content

    def doubtful_mark(self, key: str) -> Path:
        return self._incoming / key / PERHAPS_STORED

    def forget(self, key: str) -> None:
        if self._arriving.pop(key, None):
            shutil.rmtree(self._incoming / key, ignore_errors=True)

    def forget_dead(self) -> float:
        """Returns when the next will be dead."""
        now = clock.now()
        for key in [key for key, each in self._arriving.items() if each.dies_at <= now]:
            self.forget(key)
        return min((each.dies_at for each in self._arriving.values()), default=math.inf)

    def forget_idle(self) -> None:
        for key in self._idle(_ABANDONED_S):
            self.forget(key)

    def make_room(self, key: str, size_bytes: int, is_whole: bool) -> None:
        """For the rest of a file. Raises `Refused`.

        Files that have been idle for a minute give way, and all do to one that is whole.
        None gives way in vain.
        """
        others = {k: each for k, each in self._arriving.items() if k != key}
        held_bytes = self._arriving[key].held_bytes if key in self._arriving else 0
        short_bytes = self._short_on_disk(size_bytes, 0 if is_whole else size_bytes - held_bytes)
        over_bytes = surplus = 0
        if not is_whole:
            over_bytes = sum(each.held_bytes for each in others.values()) + size_bytes
            over_bytes, surplus = over_bytes - self._limit_bytes, len(others) + 1 - _MOST_ARRIVING
        idle = [k for k in self._idle(0 if is_whole else _ABANDONED_S) if k != key]
        leaving: list[str] = []
        freed_bytes = 0
        while idle and (freed_bytes < max(short_bytes, over_bytes) or len(leaving) < surplus):
            leaving.append(idle.pop())
            freed_bytes += others[leaving[-1]].held_bytes
        if freed_bytes < short_bytes:
            self.forget(key)
            raise Refused(*DISK_FULL)
        if freed_bytes < over_bytes or len(leaving) < surplus:
            raise Refused("spool_full", f"its spool_limit_bytes is {self._limit_bytes}")
        for each in leaving:
            self.forget(each)

    def _idle(self, for_s: float) -> list[str]:
        """The one that has been idle longest comes last."""
        since = clock.now() - for_s
        times = [(each.grew_at, key) for key, each in self._arriving.items()]
        return [key for grew_at, key in sorted(times, reverse=True) if grew_at <= since]

    def _short_on_disk(self, size_bytes: int, to_come_bytes: int) -> float:
        """What the spool's disk lacks. Raises `Refused` if the files have a disk that is full."""
        make_durably(self._files)
        needed_bytes = to_come_bytes + _BOOKKEEPING_BYTES
        if self._files.stat().st_dev == self._incoming.stat().st_dev:
            needed_bytes += size_bytes
        elif free_bytes(self._files) < size_bytes:
            raise Refused(*DISK_FULL)
        return needed_bytes - free_bytes(self._incoming)

"""What happens in some folders, through inotify(7)."""

import ctypes
import os
import struct
from collections.abc import Iterator
from pathlib import Path

CLOSED, MOVED_IN, CREATED, OVERFLOW, IS_FOLDER = 0x8, 0x80, 0x100, 0x4000, 0x40000000
_GONE, _NO_LINKS = 0x8000, 0x02000000
_EVENT = struct.Struct("iI4xI")
_libc = ctypes.CDLL(None, use_errno=True)


class Inotify:
    def __init__(self) -> None:
        self._fd = _checked(_libc.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC))
        self._folders: dict[int, Path] = {}

    def fileno(self) -> int:
        return self._fd

    def close(self) -> None:
        os.close(self._fd)

    def watch(self, folder: Path) -> None:
        """Raises `OSError`."""
        wanted = CLOSED | MOVED_IN | CREATED | _NO_LINKS
        self._folders[_checked(_libc.inotify_add_watch(self._fd, bytes(folder), wanted))] = folder

    def take(self) -> Iterator[tuple[int, Path]]:
        """Each event's flags and path. Call it only when there is something to read."""
        data, at = os.read(self._fd, 2**16), 0
        while at < len(data):
            watch, flags, length = _EVENT.unpack_from(data, at)
            at += _EVENT.size + length
            name = os.fsdecode(data[at - length : at].rstrip(b"\0"))
            if flags & _GONE:
                self._folders.pop(watch, None)
            elif watch in self._folders or flags & OVERFLOW:
                yield flags, self._folders.get(watch, Path()) / name


def _checked(result: int) -> int:
    if result < 0:
        raise OSError(code := ctypes.get_errno(), os.strerror(code))
    return result

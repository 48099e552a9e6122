"""The spool's folder: its version, its lock, and writes that last through a power cut."""

import errno
import fcntl
import os
import threading
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from uav_router.protocol.settings import check_limits, setting

VERSION = 1
OUTGOING, INCOMING, STORED = "outgoing", "incoming", "stored"
DRAFT = ".draft"


@dataclass(frozen=True)
class SpoolSettings:
    spool_folder: str = setting(
        "", "Where files wait to be sent, so that they outlast a restart. Empty: in memory."
    )
    spool_limit_bytes: int = setting(
        1_000_000_000,
        "The most that files to send may take there, and again files that are arriving.",
        between=(1, 10**15),
    )

    def __post_init__(self) -> None:
        check_limits(self)


class SpoolFolder:
    def __init__(self, path: Path, limit_bytes: int) -> None:
        self.path = path
        self.limit_bytes = limit_bytes
        self._lock = threading.Lock()
        self._handle: int | None = None
        self._openings = 0

    def open(self) -> int:
        """Make the folder this router's. The result changes if it was deleted. Raises `OSError`."""
        with self._lock:
            if not (self.path / "version").exists():
                self.close()
            if self._handle is None:
                self.path.mkdir(0o700, parents=True, exist_ok=True)
                handle = os.open(self.path, os.O_RDONLY | os.O_DIRECTORY)
                try:
                    self._claim(handle)
                except OSError:
                    os.close(handle)
                    raise
                self._handle, self._openings = handle, self._openings + 1
            return self._openings

    def close(self) -> None:
        if self._handle is not None:
            os.close(self._handle)
            self._handle = None

    def _claim(self, handle: int) -> None:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OSError(errno.EBUSY, "another router uses it") from None
        version = self.path / "version"
        if not version.exists():
            if any(self.path.joinpath(each).exists() for each in (OUTGOING, INCOMING, STORED)):
                raise OSError(errno.EEXIST, "it is no spool, but has folders by a spool's names")
            write_durably(version, f"{VERSION}\n".encode())
        if (found := version.read_text(errors="replace").strip()[:20]) != str(VERSION):
            raise OSError(errno.EPROTO, f"its version is {found!r}; this release reads {VERSION}")
        for each in (OUTGOING, INCOMING, STORED):
            make_durably(self.path / each)
        sync_folder(self.path.parent)


def write_durably(path: Path, *parts: bytes | memoryview) -> None:
    """Afterwards the file is there whole. If this is cut short, it is as it was."""
    draft = path.with_name(path.name + DRAFT)
    try:
        with draft.open("wb") as file:
            file.writelines(parts)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError:
        remove(draft)
        raise
    sync_folder(path.parent)


def make_durably(folder: Path) -> None:
    if not folder.is_dir():
        folder.mkdir()
        sync_folder(folder.parent)


def sync_folder(folder: Path) -> None:
    with suppress(PermissionError):  # a parent that may be passed through, but not read
        handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def remove(path: Path) -> None:
    """What a read-only disk keeps does no harm: the receiver knows a file that it already has."""
    with suppress(OSError):
        path.unlink()

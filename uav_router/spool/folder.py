"""The spool's folder: its place, its version and its lock.

It holds these files. ID is 16 hexadecimal digits, and KEY is `SENDER-ID`.
- `version`; and `clock`, in seconds, which runs while a router does. Without that, the clock
  resumes at the latest `added_s`.
- `outgoing/ID.file`: a line of JSON, as in `waiting.py`, and then the content.
- `outgoing/ID.progress`: the confirmed pieces, and the deadline in seconds from `added_s`.
- `outgoing/ID.unsure`: a file whose receiver cannot tell whether it stored it. It is not resent.
- `incoming/KEY/N`: piece N. `perhaps-stored` beside it is a mark of version 1.
- `storing/KEY`, with its note `KEY.moved` or `KEY.copied`, as in `store.py`.
- `stored/KEY` and `stored/KEY.unsure`: empty marks of what was stored, or perhaps stored.
"""

import errno
import fcntl
import os
import re
import threading
from dataclasses import dataclass
from pathlib import Path

from uav_router.errors import InputError
from uav_router.protocol.settings import check_limits, setting
from uav_router.spool.disk import make_durably, sync_folder, write_durably
from uav_router.traffic.files import absolute, obstacle

VERSION = 2
OUTGOING, INCOMING, STORING, STORED = _PARTS = "outgoing", "incoming", "storing", "stored"
PERHAPS_STORED = "perhaps-stored"  # among a file's pieces
_OWN_NAME = re.compile(r"(\d+-)?[0-9a-f]{16}(\.[a-z.]+)?")


@dataclass(frozen=True)
class SpoolSettings:
    spool_folder: str = setting(
        "", "Where files wait to be sent, so that they outlast a restart. Empty: in memory."
    )
    outbox_folder: str = setting(
        "", "Each file that appears there is sent to the ground, and then moved to sent/."
    )
    spool_limit_bytes: int = setting(
        1_000_000_000,
        "The most that files to send may take there, and again files that are arriving.",
        between=(1, 10**15),
    )

    def __post_init__(self) -> None:
        check_limits(self)

    @property
    def place(self) -> Path | None:
        """An outbox needs a spool, and keeps a hidden one unless it is given another."""
        if self.spool_folder:
            return absolute(self.spool_folder)
        return absolute(self.outbox_folder) / ".spool" if self.outbox_folder else None

    def check_outbox(self, files: Path, is_ground: bool) -> None:
        if not self.outbox_folder:
            return
        if is_ground:
            raise InputError("outbox_folder sends to the ground station, and this is one: unset it")
        outbox = Path(os.path.realpath(absolute(self.outbox_folder)))
        others = {"files_folder": files, "spool_folder": self.spool_folder and self.place}
        for name, other in others.items():
            if other and Path(os.path.realpath(other)).is_relative_to(outbox):
                raise InputError(f"{name} lies in outbox_folder, and would be sent: move it out")


def default_place(files: Path, node: int) -> Path:
    """Where a router without a `spool_folder` keeps what it knows of the files that arrive.

    That is outside their folder, which users empty, and if possible on its file system.
    """
    files = Path(os.path.realpath(files))
    beside = files.parent / f".{files.name}.spool-{node}"
    if not obstacle("", beside) or obstacle("", files):
        return beside
    users = absolute(os.environ.get("XDG_STATE_HOME") or "~/.local/state") / "uav_router"
    services = os.environ.get("STATE_DIRECTORY", "").partition(":")[0]
    return absolute(services or str(users)) / f"spool-{node}"


class SpoolFolder:
    def __init__(self, path: Path, limit_bytes: int) -> None:
        self.path = path
        self.limit_bytes = limit_bytes
        self._lock = threading.Lock()
        self._handle: int | None = None
        self._openings = 0

    def open(self) -> int:
        """Make the folder this router's. The result changes if it was cleared. Raises `OSError`."""
        with self._lock:
            if not all(self.path.joinpath(each).exists() for each in ("version", INCOMING, STORED)):
                self.close()
            if self._handle is None:
                make_durably(self.path, 0o700)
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
            names = (each.name for part in _PARTS for each in self.path.glob(f"{part}/*"))
            if not all(map(_OWN_NAME.fullmatch, names)):
                raise OSError(errno.EEXIST, "it is no spool, but has folders by a spool's names")
            self._doubt_early_marks()
            write_durably(version, f"{VERSION}\n".encode())
        elif (found := version.read_text(errors="replace").strip()[:20]) == "1":
            self._doubt_early_marks()
            with version.open("r+b", buffering=0) as file:  # in place, for the disk may be full
                file.write(str(VERSION).encode())
                os.fsync(file.fileno())
        elif found != str(VERSION):
            raise OSError(errno.EPROTO, f"its version is {found!r}; this release reads {VERSION}")
        for each in (OUTGOING, INCOMING, STORED):
            make_durably(self.path / each)

    def _doubt_early_marks(self) -> None:
        """Version 1 marks a file before it is stored, so a mark beside pieces proves nothing."""
        for pieces in self.path.glob(f"{INCOMING}/*"):
            if (mark := self.path / STORED / pieces.name).exists():
                mark.rename(pieces / PERHAPS_STORED)
                sync_folder(pieces)

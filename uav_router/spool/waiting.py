"""A file that waits to be sent, as the spool stores it."""

import json
import math
import secrets
import zlib
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from uav_router.protocol.wire.frame import MAX_NODE_ID
from uav_router.protocol.wire.packet import MAX_LIFETIME_S, TrafficClass
from uav_router.spool.disk import remove, write_durably
from uav_router.traffic.envelope import PIECE_BYTES, piece_count

SUFFIX, PROGRESS, _ASIDE = ".file", ".progress", ".unsure"
_MAX_LABEL_BYTES = 2**16


@dataclass(frozen=True)
class Label:
    name: str
    to: int
    traffic_class: int
    deadline_s: float | None  # from when it was added
    size_bytes: int
    crc32: int
    added_s: float = 0.0  # on the spool's clock

    def __post_init__(self) -> None:
        numbers = self.to, self.traffic_class, self.size_bytes, self.crc32
        limits = MAX_NODE_ID, max(TrafficClass), 2**32 - 1, 2**32 - 1
        if not (
            isinstance(self.name, str)
            and (self.deadline_s is None or 0 <= self.deadline_s <= MAX_LIFETIME_S)
            and 0 <= self.added_s < math.inf
            and all(
                isinstance(n, int) and 0 <= n <= m for n, m in zip(numbers, limits, strict=True)
            )
        ):
            raise ValueError

    def described(
        self, file_id: str, confirmed_bytes: int, left_s: float, failure: str = ""
    ) -> dict[str, Any]:
        """The keys are public, as part of `status`."""
        return {
            "id": file_id,
            "name": self.name,
            "to": self.to or None,
            "class": TrafficClass(self.traffic_class).name.lower(),
            "size_bytes": self.size_bytes,
            "confirmed_bytes": min(confirmed_bytes, self.size_bytes),
            "time_left_s": round(max(left_s, 0.0), 1) if left_s < math.inf else None,
            "failure": failure or None,
        }


class WaitingFile:
    """The content is written once. The progress is only a hint, and may be lost or lag."""

    def __init__(self, path: Path) -> None:
        """Raises `OSError`, or `ValueError` if the file is damaged."""
        self.path, self.aside = path, path.with_suffix(_ASIDE)
        self.id = int(path.stem, 16)
        with path.open("rb") as file:
            line = file.readline(_MAX_LABEL_BYTES)
        try:
            self.label = Label(**json.loads(line))
        except (TypeError, RecursionError):
            raise ValueError from None
        self._start = len(line)
        if path.stat().st_size != self._start + self.label.size_bytes or not 0 <= self.id < 2**64:
            raise ValueError
        self.pieces = piece_count(self.label.size_bytes)

    @classmethod
    def create(
        cls, folder: Path, label: Label, content: memoryview, file_id: int | None = None
    ) -> "WaitingFile":
        path = folder / f"{secrets.randbits(64) if file_id is None else file_id:016x}{SUFFIX}"
        try:
            write_durably(path, json.dumps(asdict(label)).encode() + b"\n", content)
            return cls(path)
        except OSError:  # it then goes from memory, and must not go again after a restart
            remove(path)
            raise

    def read(self, index: int) -> bytes:
        with self.path.open("rb") as file:
            file.seek(self._start + index * PIECE_BYTES)
            return file.read(PIECE_BYTES)

    def holds(self, content: memoryview) -> bool:
        pieces = ((index, index * PIECE_BYTES) for index in range(self.pieces))
        return all(self.read(index) == content[at : at + PIECE_BYTES] for index, at in pieces)

    def is_intact(self) -> bool:
        crc32 = 0
        for index in range(self.pieces):
            crc32 = zlib.crc32(self.read(index), crc32)
        return crc32 == self.label.crc32

    def progress(self) -> tuple[int, float]:
        """How many pieces from the first on have been confirmed, and the deadline.

        That is a time on the spool's clock, and infinite if the file has none.
        """
        most_s = math.inf if self.label.deadline_s is None else self.label.deadline_s
        with suppress(OSError, ValueError):
            confirmed, deadline_s = self.path.with_suffix(PROGRESS).read_text().split()
            if 0 <= int(confirmed) < self.pieces and float(deadline_s) >= 0:
                return int(confirmed), self.label.added_s + min(float(deadline_s), most_s)
        return 0, self.label.added_s + most_s

    def save_progress(self, confirmed: int, deadline: float) -> None:
        line = f"{confirmed} {deadline - self.label.added_s:.3f}\n"
        with suppress(OSError):
            write_durably(self.path.with_suffix(PROGRESS), line.encode())

    def set_aside(self) -> None:
        """Keep the content for the user, and send it no more."""
        with suppress(OSError):
            self.path.rename(self.aside)
        remove(self.path.with_suffix(PROGRESS))

    def delete(self) -> None:
        remove(self.path)
        remove(self.path.with_suffix(PROGRESS))

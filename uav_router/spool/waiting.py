"""A file that waits to be sent, as the spool stores it. docs/files.md has the format."""

import json
import secrets
import zlib
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from uav_router.protocol.wire.frame import MAX_NODE_ID
from uav_router.protocol.wire.packet import MAX_LIFETIME_S, TrafficClass
from uav_router.spool.folder import remove, write_durably
from uav_router.traffic.envelope import PIECE_BYTES, piece_count

SUFFIX, _PROGRESS = ".file", ".progress"
_MAX_LABEL_BYTES = 2**16


@dataclass(frozen=True)
class Label:
    name: str
    to: int
    traffic_class: int
    deadline_s: float
    size_bytes: int
    crc32: int

    def __post_init__(self) -> None:
        numbers = self.to, self.traffic_class, self.size_bytes, self.crc32
        limits = MAX_NODE_ID, max(TrafficClass), 2**32 - 1, 2**32 - 1
        if not (
            isinstance(self.name, str)
            and 0 <= self.deadline_s <= MAX_LIFETIME_S
            and all(
                isinstance(n, int) and 0 <= n <= m for n, m in zip(numbers, limits, strict=True)
            )
        ):
            raise ValueError


class WaitingFile:
    """The content is written once. The progress is only a hint, and may be lost or lag."""

    def __init__(self, path: Path) -> None:
        """Raises `OSError`, or `ValueError` if the file is damaged."""
        self.path = path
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
    def create(cls, folder: Path, label: Label, content: memoryview) -> "WaitingFile":
        path = folder / f"{secrets.token_hex(8)}{SUFFIX}"
        write_durably(path, json.dumps(asdict(label)).encode() + b"\n", content)
        return cls(path)

    def read(self, index: int) -> bytes:
        with self.path.open("rb") as file:
            file.seek(self._start + index * PIECE_BYTES)
            return file.read(PIECE_BYTES)

    def is_intact(self) -> bool:
        crc32 = 0
        for index in range(self.pieces):
            crc32 = zlib.crc32(self.read(index), crc32)
        return crc32 == self.label.crc32

    def progress(self) -> tuple[int, float]:
        """How many pieces from the first on have been confirmed, and the time left."""
        with suppress(OSError, ValueError):
            confirmed, left_s = self.path.with_suffix(_PROGRESS).read_text().split()
            if 0 <= int(confirmed) < self.pieces and 0 <= float(left_s) <= self.label.deadline_s:
                return int(confirmed), float(left_s)
        return 0, self.label.deadline_s

    def save_progress(self, confirmed: int, left_s: float) -> None:
        with suppress(OSError):
            write_durably(self.path.with_suffix(_PROGRESS), f"{confirmed} {left_s:.3f}\n".encode())

    def delete(self) -> None:
        remove(self.path)
        remove(self.path.with_suffix(_PROGRESS))

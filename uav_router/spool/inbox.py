"""Keeps the pieces of files that are arriving, and stores each file once it is whole.

What always holds:
- A piece is confirmed only once it is on disk, and a file's last piece only once the file is.
- A file is stored once, whenever either end restarts. Its mark in `stored` is made before it is
  stored, and its pieces are deleted after. With both there, the files' folder is asked.
- Pieces may be given up to make room, since their sender then starts again.
"""

import shutil
import time
import zlib
from dataclasses import dataclass, field
from pathlib import Path

from uav_router.protocol.wire.frame import Refused
from uav_router.spool.folder import (
    INCOMING,
    STORED,
    SpoolFolder,
    make_durably,
    remove,
    write_durably,
)
from uav_router.traffic.dispatcher import Message, MessageDispatcher
from uav_router.traffic.envelope import LACKS_PIECES, PIECE_BYTES, Content, Piece, piece_count
from uav_router.traffic.files import DiskWriter, is_stored, store

_REMEMBERED_FILES = 20_000
_MOST_ARRIVING = 1024
_ABANDONED_S = 60.0


@dataclass
class _Arriving:
    sizes: dict[int, int] = field(default_factory=dict)  # of its pieces, by index
    heard_at: float = field(default_factory=time.monotonic)


class Inbox(DiskWriter):
    def __init__(self, folder: SpoolFolder, dispatcher: MessageDispatcher, files: Path) -> None:
        self._folder, self._files = folder, files
        self._largest_bytes = dispatcher.settings.max_task_bytes
        self._incoming, self._marks = folder.path / INCOMING, folder.path / STORED
        self._arriving: dict[str, _Arriving] = {}
        self._stored: dict[str, None] = {}  # the oldest first
        self._opening = 0
        super().__init__(dispatcher, Content.PIECE, self._take)

    def _take(self, message: Message) -> None:
        piece = self._checked(message)
        self._load()
        key, pieces = f"{message.stream.source}-{piece.file_id:016x}", piece_count(piece.size_bytes)
        arriving = self._arriving.get(key, _Arriving())
        if key in self._stored and len(arriving.sizes) < pieces:
            self._forget(key)
            return
        is_last = piece.number == pieces - 1
        needed = piece.number if is_last else piece.confirmed
        if not all(index in arriving.sizes for index in range(needed)):
            raise Refused("pieces_missing", LACKS_PIECES)
        arriving.heard_at = time.monotonic()
        if piece.number not in arriving.sizes:
            self._make_room(key, piece.size_bytes)
            self._arriving[key] = arriving
            make_durably(self._incoming / key)
            write_durably(self._incoming / key / str(piece.number), message.content)
            arriving.sizes[piece.number] = len(message.content)
        if is_last:
            self._complete(key, piece, message)

    def _checked(self, message: Message) -> Piece:
        piece = message.envelope.piece
        if (
            piece is None
            or not piece.confirmed <= piece.number < piece_count(piece.size_bytes)
            or len(message.content)
            != min(piece.size_bytes - piece.number * PIECE_BYTES, PIECE_BYTES)
        ):
            raise Refused("malformed", "it is no piece of a file")
        if piece.size_bytes > self._largest_bytes:
            raise Refused("too_large", f"its max_task_bytes is {self._largest_bytes}")
        return piece

    def _complete(self, key: str, piece: Piece, message: Message) -> None:
        content = bytearray()
        try:
            for index in range(piece.number + 1):
                content += (self._incoming / key / str(index)).read_bytes()
        except FileNotFoundError:
            content.clear()
        if (len(content), zlib.crc32(content)) != (piece.size_bytes, piece.crc32):
            self._give_up(key)
            raise Refused("damaged", LACKS_PIECES)
        place = self._files / message.sender, message.envelope.name, memoryview(content)
        if key not in self._stored or not is_stored(*place):
            write_durably(self._marks / key)
            self._stored[key] = None
            store(*place)
        self._forget(key)
        while len(self._stored) > _REMEMBERED_FILES:
            self._give_up(next(iter(self._stored)))

    def _make_room(self, key: str, size_bytes: int) -> None:
        now, limit = time.monotonic(), self._folder.limit_bytes
        others = {k: each for k, each in self._arriving.items() if k != key}
        held = {k: sum(each.sizes.values()) for k, each in others.items()}
        while sum(held.values()) + size_bytes > limit or len(held) >= _MOST_ARRIVING:
            oldest = min(held, key=lambda k: others[k].heard_at, default="")
            if size_bytes > limit or now - others[oldest].heard_at < _ABANDONED_S:
                raise Refused("spool_full", f"its spool_limit_bytes is {limit}")
            self._give_up(oldest)
            del held[oldest]

    def _give_up(self, key: str) -> None:
        self._stored.pop(key, None)
        remove(self._marks / key)
        self._forget(key)

    def _forget(self, key: str) -> None:
        if self._arriving.pop(key, None):
            shutil.rmtree(self._incoming / key, ignore_errors=True)

    def _load(self) -> None:
        if (opening := self._folder.open()) != self._opening:
            self._arriving = {}
            for folder in filter(Path.is_dir, self._incoming.iterdir()):
                pieces = [each for each in folder.iterdir() if each.name.isdecimal()]
                sizes = {int(each.name): each.stat().st_size for each in pieces}
                self._arriving[folder.name] = _Arriving(sizes)
            marks = sorted(self._marks.iterdir(), key=lambda each: each.stat().st_mtime)
            self._stored = dict.fromkeys(each.name for each in marks)
            self._opening = opening

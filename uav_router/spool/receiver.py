"""Takes files, whole or in pieces, and decides what their senders are told.

What always holds:
- A piece is confirmed only once it is on disk, and a file or its last piece only once the file is
  stored. `store.py` has the order of writes.
- A file that comes again is confirmed, and nothing else is done. A spooled file is known by its
  id, and any other by the boot and the number of its message, which every repair keeps.
"""

import math
import zlib
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.wire.frame import Refused
from uav_router.spool.disk import FULL
from uav_router.spool.folder import SpoolFolder, default_place
from uav_router.spool.marks import UNSURE, file_key
from uav_router.spool.pieces import DISK_FULL, Pieces
from uav_router.spool.store import Store
from uav_router.spool.upgrade import absorb, followed_mark, hidden_place
from uav_router.traffic.dispatcher import Message
from uav_router.traffic.envelope import LACKS_PIECES, PIECE_BYTES, Content, Piece, piece_count


class _Opened(NamedTuple):
    spool: SpoolFolder
    opening: int
    store: Store
    pieces: Pieces


class Receiver:
    def __init__(
        self, settings: RouterSettings, files: Path, spool: SpoolFolder | None, limit_bytes: int
    ) -> None:
        """Without a spool that opens, it makes one in the default place, once a file comes."""
        self._settings, self._files, self._limit_bytes = settings, files, limit_bytes
        self._given = spool
        self._own: SpoolFolder | None = None
        self._opened: _Opened | None = None
        self._hidden = hidden_place(files, settings.id)

    def close(self) -> None:
        if self._own:
            self._own.close()

    def tidy(self) -> float:
        """Clear away what a kill or a dead sender has left. Returns when there is more to do."""
        with suppress(OSError):
            if not self._opened and self._has_past():
                self._open()
            if self._opened:
                return self._opened.pieces.forget_dead()
        return math.inf

    def take(self, message: Message) -> None:
        """Raises `Refused`, with what the sender is told."""
        try:
            opened = self._open()
        except OSError as error:
            raise _refusal(error, "its spool, which lies beside files_folder unless set") from None
        try:
            self._take(message, opened.store, opened.pieces)
        except OSError as error:
            if error.errno in FULL:  # a quota, or the inodes, which free bytes do not show
                opened.pieces.forget_idle()
            raise _refusal(error, "files_folder or its spool") from None
        except UnicodeError:
            raise Refused("write_failed", "its locale cannot spell the name") from None

    def _take(self, message: Message, store: Store, pieces: Pieces) -> None:
        stream, name, content = message.stream, message.envelope.name, message.content
        piece = self._checked(message) if message.envelope.content == Content.PIECE else None
        key = file_key(stream.source, piece.file_id if piece else stream.boot << 32 | stream.number)
        store.settle()
        if key not in store.marks:
            if piece:
                if (whole := self._gather(key, piece, message, pieces)) is None:
                    return
                content = whole
            mark = pieces.doubtful_mark(key)
            if followed_mark(mark, self._files / message.sender, name, content):
                store.marks.add(key, mark)
            else:
                pieces.make_room(key, len(content), is_whole=True)
                store.put(key, message.sender, name, content)
        pieces.forget(key)
        if not store.marks.is_sure(key):
            raise Refused("write_failed", UNSURE)

    def _checked(self, message: Message) -> Piece:
        piece, largest_bytes = message.envelope.piece, self._settings.max_task_bytes
        if (
            piece is None
            or not piece.confirmed <= piece.number < piece_count(piece.size_bytes)
            or len(message.content)
            != min(piece.size_bytes - piece.number * PIECE_BYTES, PIECE_BYTES)
        ):
            raise Refused("malformed", "it is no piece of a file")
        if piece.size_bytes > largest_bytes:
            raise Refused("too_large", f"its max_task_bytes is {largest_bytes}")
        if piece.size_bytes > self._limit_bytes:
            raise Refused("spool_full", f"its spool_limit_bytes is {self._limit_bytes}")
        return piece

    def _gather(
        self, key: str, piece: Piece, message: Message, pieces: Pieces
    ) -> memoryview | None:
        """The file, if this is its last piece."""
        is_last, held = piece.number == piece_count(piece.size_bytes) - 1, pieces.held(key)
        if not all(index in held for index in range(piece.number if is_last else piece.confirmed)):
            raise Refused("pieces_missing", LACKS_PIECES)
        if not is_last:
            if piece.number not in held:
                pieces.make_room(key, piece.size_bytes, is_whole=False)
                left_s = message.envelope.timing.lifespan_ms / 1000 or math.inf
                pieces.add(key, piece.number, message.content, left_s)
            return None
        content = pieces.joined(key, piece.number)
        content += message.content
        if (len(content), zlib.crc32(content)) != (piece.size_bytes, piece.crc32):
            pieces.forget(key)
            raise Refused("damaged", LACKS_PIECES)
        return memoryview(content)

    def _has_past(self) -> bool:
        if self._given:
            return bool(self._given.open())
        return self._default_place().exists() or self._hidden.exists()

    def _open(self) -> _Opened:
        spool, opening = self._open_spool()
        if not self._opened or self._opened[:2] != (spool, opening):
            with suppress(OSError):  # it costs only the pieces, and is tried at the next start
                if self._hidden.is_dir() and not self._hidden.samefile(spool.path):
                    absorb(self._hidden, spool)
            store = Store(spool.path, self._files, self._settings.id)
            pieces = Pieces(spool, self._files)
            for key in filter(store.marks.__contains__, pieces.arriving()):
                pieces.forget(key)
            self._opened = _Opened(spool, opening, store, pieces)
        return self._opened

    def _open_spool(self) -> tuple[SpoolFolder, int]:
        """It keeps to the one that opened, since only that one knows what has been stored."""
        if self._given and not self._own:
            try:
                return self._given, self._given.open()
            except OSError:
                if self._opened:
                    raise
        own = self._own or SpoolFolder(self._default_place(), self._limit_bytes)
        opening = own.open()
        self._own = own
        return own, opening

    def _default_place(self) -> Path:
        return default_place(self._files, self._settings.id)


def _refusal(error: OSError, where: str) -> Refused:
    if error.errno in FULL:
        return Refused(*DISK_FULL)
    return Refused("write_failed", f"it cannot write to {where}: {error.strerror}")

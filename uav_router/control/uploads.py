"""The files that local clients hand to the router: taken, awaited, listed and cancelled.

What always holds:
- The router opens no file for a client: it is given the bytes.
- Files cannot take every place, so `status` still answers while they are under way. Nor can
  those of one destination and class: they get no more than they leave free.
"""

import queue
import secrets
import select
import socket
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from uav_router import clock
from uav_router.control import channel
from uav_router.protocol.transport.sender import CANCELLED
from uav_router.protocol.wire.frame import GROUND, MAX_NODE_ID, Refused
from uav_router.protocol.wire.packet import MAX_LIFETIME_S, TrafficClass
from uav_router.spool.outbox import Outbox
from uav_router.spool.waiting import Label
from uav_router.traffic.dispatcher import MessageDispatcher
from uav_router.traffic.envelope import Content, Envelope, Flag, encode_envelope

MAX_FILES = 32  # of one destination and class, and twice as many in all
MAX_AWAITING = 16  # clients of spooled files that keep a place; the others ask now and then
MIN_UPLOAD_BYTES = 256_000_000
UPLOAD_TIMEOUT_S = 30.0
_ANSWER_TIMEOUT_S = 2.0
_LOOK_AGAIN_S = 0.5
_CANCEL_PATIENCE_S = 5.0


class _InMemory(NamedTuple):
    number: int  # of its message
    label: Label


class Uploads:
    def __init__(self, dispatcher: MessageDispatcher, outbox: Outbox | None) -> None:
        self._settings, self._dispatcher, self._outbox = dispatcher.settings, dispatcher, outbox
        self._lock = threading.Lock()
        self._awaiting = threading.Semaphore(MAX_AWAITING)
        self._files: list[tuple[tuple[int, int], int]] = []  # the destination and class, the size
        self._in_memory: dict[str, _InMemory] = {}  # by id; the router's lock guards it

    def held(self) -> tuple[int, int]:
        """The files that wait, and their bytes. The caller holds the router's lock."""
        files, size_bytes = self._outbox.held() if self._outbox else (0, 0)
        sizes = [each.label.size_bytes for each in self._in_memory.values()]
        return files + len(sizes), size_bytes + sum(sizes)

    def listing(self) -> list[dict[str, Any]]:
        """Of a file in memory, `confirmed_bytes` are those that have been sent."""
        with self._dispatcher.locked() as now:
            found = [
                label.described(file_id, self._dispatcher.sent_bytes(number), left_s)
                for file_id, (number, label) in self._in_memory.items()
                for left_s in [label.added_s + (label.deadline_s or 0.0) - now]
            ]
        return found + (self._outbox.listing() if self._outbox else [])

    def cancel(self, file_id: str) -> bool:
        """Whether the file was still waiting."""
        with self._dispatcher.locked():
            if waiting := self._in_memory.get(file_id):
                self._dispatcher.cancel(waiting.number)
                return True
        if not (self._outbox and self._outbox.has(spooled := int(file_id, 16))):
            return False
        self._outbox.cancel(spooled)
        return self._outbox.fate(spooled, _CANCEL_PATIENCE_S) in (None, CANCELLED)

    def send(self, client: socket.socket, request: dict[str, Any]) -> dict[str, Any]:
        size, deadline_s = int(request["size_bytes"]), float(request["deadline_s"])
        traffic_class = TrafficClass(request["class"])
        to, is_ground = int(request.get("to", GROUND)), self._settings.is_ground
        if size < 0 or not (0 < deadline_s <= MAX_LIFETIME_S and 0 <= to <= MAX_NODE_ID):
            raise ValueError
        if is_ground and to == GROUND:
            raise Refused("not_a_uav", "this is a ground station: name a node, as in --to uav2")
        if to == self._settings.id:
            raise Refused("misaddressed", f"this node has id {to} itself: name another with --to")
        envelope = Envelope(Content.FILE, str(request["name"]), flags=Flag.FROM_GROUND * is_ground)
        head, must_spool = encode_envelope(envelope), request.get("spool")
        if must_spool and not self._outbox:
            raise Refused("no_spool", "--no-wait needs a router whose spool_folder is set")
        limit = self._settings.max_task_bytes
        if len(head) + size > limit:
            raise Refused("too_large", f"it has {size} bytes and a name; max_task_bytes is {limit}")
        with self._room_for((to, traffic_class), size):
            began = clock.now()
            channel.write_line(client, {"ready": True})
            message = _read_upload(client, head, size, began + UPLOAD_TIMEOUT_S)
            left_s = max(0.0, began + deadline_s - clock.now())
            if self._outbox:
                content = memoryview(message)[len(head) :]
                kept_s = None if request.get("spool_keeps") else left_s
                label = Label(envelope.name, to, traffic_class, kept_s, size, zlib.crc32(content))
                try:
                    return {"spooled": self._outbox.add(label, content)}
                except Refused:  # a backlog must not stop a file that can go from memory
                    if must_spool:
                        raise
                except OSError as error:
                    if must_spool:
                        text = f"the spool cannot be used: {error.strerror}"
                        raise Refused("no_spool", text) from None
            label = Label(envelope.name, to, traffic_class, left_s, size, 0, clock.now())
            return {"failure": self._send_from_memory(client, message, label)}

    def _send_from_memory(self, client: socket.socket, message: bytes, label: Label) -> str:
        ended: queue.SimpleQueue[str] = queue.SimpleQueue()
        file_id, dispatcher = secrets.token_hex(8), self._dispatcher

        def on_end(failure: str) -> None:
            del self._in_memory[file_id]
            ended.put(failure)

        with dispatcher.locked():
            left_s = label.deadline_s or 0.0
            number = dispatcher.send(message, left_s, label.to, label.traffic_class, on_end)
            self._in_memory[file_id] = _InMemory(number, label)
        while not _has_left(client):
            with suppress(queue.Empty):
                return ended.get(timeout=_LOOK_AGAIN_S)
        raise ConnectionResetError

    def await_spooled(self, client: socket.socket, request: dict[str, Any]) -> dict[str, Any]:
        """The file's fate, or else what hinders it, upon which the client asks again."""
        if not self._outbox:
            return {"failure": "the router was started again without its spool_folder"}
        file_id, known = int(request["spooled"]), request.get("hindrance", "")
        has_place = self._awaiting.acquire(blocking=False)
        try:
            while (failure := self._outbox.fate(file_id, _LOOK_AGAIN_S * has_place)) is None:
                hindrance = (self._outbox.described(file_id) or {}).get("failure") or known
                if hindrance != known or not has_place or _has_left(client):
                    return {"spooled": file_id, "hindrance": hindrance}
            return {"failure": failure}
        finally:
            if has_place:
                self._awaiting.release()

    @contextmanager
    def _room_for(self, lane: tuple[int, int], size: int) -> Iterator[None]:
        limit = max(MIN_UPLOAD_BYTES, self._settings.max_task_bytes)
        with self._lock:
            # Its own lane's files count twice, so the lane leaves as much free as it takes.
            sizes = [s for each, s in self._files for _ in range(1 + (each == lane))]
            if len(sizes) >= 2 * MAX_FILES or sum(sizes) + 2 * size > 2 * limit:
                raise Refused("busy", "too many files are under way: try again")
            self._files.append((lane, size))
        try:
            yield
        finally:
            with self._lock:
                self._files.remove((lane, size))


def _read_upload(client: socket.socket, head: bytes, size: int, give_up: float) -> bytes:
    parts = [head]
    while size:
        parts.append(channel.read_some(client, size, give_up))
        size -= len(parts[-1])
    client.settimeout(_ANSWER_TIMEOUT_S)
    return b"".join(parts)


def _has_left(client: socket.socket) -> bool:
    """A client that leaves frees its place. Its file goes on."""
    hangup = select.poll()
    hangup.register(client, select.POLLHUP)
    return bool(hangup.poll(0))

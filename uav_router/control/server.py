"""The router's end of the local interface.

What always holds:
- Only root, the router's own user and members of `control_group` are served.
- Each client has a thread of its own and a time limit, and holds no lock while it is waited for.
- The router opens no file for a client: it is given the bytes.
- Files cannot take every place, so `status` still answers while they are under way. Nor can
  those of one destination and class: they get no more than they leave free.
"""

import grp
import os
import queue
import select
import socket
import threading
import time
import zlib
from array import array
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from uav_router import clock
from uav_router.control import channel
from uav_router.errors import InputError
from uav_router.protocol.monitor.monitor import Monitor
from uav_router.protocol.settings import RouterSettings, setting
from uav_router.protocol.wire.frame import GROUND, MAX_NODE_ID, Refused
from uav_router.protocol.wire.packet import MAX_LIFETIME_S, TrafficClass
from uav_router.spool.outbox import Outbox
from uav_router.spool.waiting import Label
from uav_router.traffic.dispatcher import MessageDispatcher
from uav_router.traffic.envelope import Content, Envelope, Flag, encode_envelope

MAX_CLIENTS = 96
MAX_FILES = 32  # of one destination and class, and twice as many in all
MAX_AWAITING = 16  # clients of spooled files that keep a place; the others ask now and then
MAX_REQUEST_BYTES = 4096
MIN_UPLOAD_BYTES = 256_000_000
REQUEST_TIMEOUT_S = 2.0
UPLOAD_TIMEOUT_S = 30.0
TRACE_TIMEOUT_S = 8.0
_LOOK_AGAIN_S = 0.5
_SO_PEERGROUPS = 59


@dataclass(frozen=True)
class ControlSettings:
    control_group: str = setting(
        "", "A group that may use 'status' and 'send', besides root and the router's user."
    )

    def group_id(self) -> int | None:
        name = self.control_group
        if not name:
            return None
        try:
            return int(name) if name.isdecimal() else grp.getgrnam(name).gr_gid
        except KeyError:
            raise InputError(
                f"control_group is {name!r}, which is no group here: make it with groupadd"
            ) from None


class ControlServer:
    def __init__(
        self,
        settings: RouterSettings,
        group_id: int | None,
        status: Callable[[], dict[str, Any]],
        dispatcher: MessageDispatcher,
        outbox: Outbox | None = None,
        monitor: Monitor | None = None,
    ) -> None:
        self._settings = settings
        self._users = (0, os.geteuid())
        self._group_id = group_id
        self._status = status
        self._dispatcher = dispatcher
        self._outbox = outbox
        self._monitor = monitor
        self._places = threading.Semaphore(MAX_CLIENTS)
        self._lock = threading.Lock()
        self._awaiting = threading.Semaphore(MAX_AWAITING)
        self._files: list[tuple[tuple[int, int], int]] = []  # the destination and class, the size
        self._refusals: Counter[str] = Counter()
        self._closed = threading.Event()
        self._listener = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM)
        self._listener.bind(channel.new_address(settings.id))
        self._listener.listen(MAX_CLIENTS)
        self._thread = threading.Thread(target=self._accept, name="control", daemon=True)
        self._thread.start()

    def metrics(self) -> dict[str, Any]:
        with self._lock:
            return {"refused_clients": dict(self._refusals)}

    def close(self) -> None:
        self._closed.set()
        self._listener.shutdown(socket.SHUT_RDWR)
        self._thread.join()
        self._listener.close()

    def _accept(self) -> None:
        while not self._closed.is_set():
            try:
                client, _ = self._listener.accept()
            except OSError:  # closed, or out of descriptors
                self._closed.wait(0.1)
                continue
            client.settimeout(REQUEST_TIMEOUT_S)
            if not self._is_permitted(client):
                advice = "run as root or as the router's user, or join its control_group"
                self._turn_away(client, Refused("not_permitted", f"not permitted: {advice}"))
            elif not self._places.acquire(blocking=False):
                self._turn_away(client, Refused("busy", channel.BUSY))
            else:
                threading.Thread(target=self._serve, args=(client,), daemon=True).start()

    def _is_permitted(self, client: socket.socket) -> bool:
        user, *groups = channel.peer(client)
        with suppress(OSError):
            groups += array("I", client.getsockopt(socket.SOL_SOCKET, _SO_PEERGROUPS, 1024))
        return user in self._users or self._group_id in groups

    def _turn_away(self, client: socket.socket, refusal: Refused) -> None:
        with self._lock:
            self._refusals[refusal.reason] += 1
        with client, suppress(OSError):
            channel.write_line(client, {"failure": refusal.detail})

    def _serve(self, client: socket.socket) -> None:
        try:
            request = channel.read_line(client, MAX_REQUEST_BYTES, REQUEST_TIMEOUT_S)
            if request["version"] != channel.VERSION:
                raise Refused("other_version", "the router is of another release: restart it")
            if request["command"] == "status":
                channel.write_line(client, {"status": self._status()})
            elif request["command"] == "send":
                channel.write_line(client, self._send_file(client, request))
            elif request["command"] == "await":
                channel.write_line(client, self._await_spooled(client, request))
            elif request["command"] == "trace" and self._monitor:
                channel.write_line(
                    client, {"trace": self._trace(self._monitor, int(request["to"]))}
                )
            else:
                raise ValueError
        except Refused as refusal:
            self._turn_away(client, refusal)
        except (KeyError, TypeError, ValueError, OverflowError):
            self._turn_away(client, Refused("malformed", "the request is malformed"))
        except TimeoutError:
            self._turn_away(client, Refused("stalled", "the request took too long"))
        except OSError:
            pass  # the client has left
        finally:
            client.close()
            self._places.release()

    def _trace(self, monitor: Monitor, to: int) -> dict[str, Any]:
        if not 0 <= to <= MAX_NODE_ID:
            raise ValueError
        to = to or monitor.router.ground.id
        if self._settings.is_ground and not to:
            raise Refused("not_a_uav", "this is a ground station: name a node, such as uav2")
        if to == self._settings.id:
            raise Refused("misaddressed", f"this node has id {to} itself: name another")
        if not to:
            raise Refused(
                "no_ground", "no ground station has been heard yet: name a node by its id"
            )
        with self._dispatcher.locked() as now:
            trace, give_up = monitor.start_trace(to, now), now + TRACE_TIMEOUT_S
        while True:
            with self._dispatcher.locked() as now:
                if trace.is_over(now) or now > give_up:
                    monitor.end_trace(trace)
                    return trace.result()
            time.sleep(0.05)

    def _send_file(self, client: socket.socket, request: dict[str, Any]) -> dict[str, Any]:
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
            ended: queue.SimpleQueue[str] = queue.SimpleQueue()
            self._dispatcher.send(message, left_s, to, traffic_class, ended.put)
            while not _has_left(client):
                with suppress(queue.Empty):
                    return {"failure": ended.get(timeout=_LOOK_AGAIN_S)}
            raise ConnectionResetError

    def _await_spooled(self, client: socket.socket, request: dict[str, Any]) -> dict[str, Any]:
        """The file's fate, or else what hinders it, upon which the client asks again."""
        if not self._outbox:
            return {"failure": "the router was started again without its spool_folder"}
        file_id, known = int(request["spooled"]), request.get("hindrance", "")
        has_place = self._awaiting.acquire(blocking=False)
        try:
            while (failure := self._outbox.fate(file_id, _LOOK_AGAIN_S * has_place)) is None:
                hindrance = self._outbox.hindrance(file_id) or known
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
    client.settimeout(REQUEST_TIMEOUT_S)
    return b"".join(parts)


def _has_left(client: socket.socket) -> bool:
    """A client that leaves frees its place. Its file goes on."""
    hangup = select.poll()
    hangup.register(client, select.POLLHUP)
    return bool(hangup.poll(0))

"""The router's end of the local interface.

What always holds:
- Only root, the router's own user and members of `control_group` are served.
- Each client has a thread of its own and a time limit, and holds no lock while it is waited for.
"""

import grp
import os
import socket
import threading
import time
from array import array
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from uav_router.control import channel
from uav_router.control.keys import KeyRequests
from uav_router.control.uploads import Uploads
from uav_router.errors import InputError
from uav_router.protocol.monitor.monitor import Monitor
from uav_router.protocol.settings import RouterSettings, setting
from uav_router.protocol.wire.frame import MAX_NODE_ID, Refused
from uav_router.spool.outbox import Outbox
from uav_router.traffic.dispatcher import MessageDispatcher

MAX_CLIENTS = 96
MAX_REQUEST_BYTES = 4096
REQUEST_TIMEOUT_S = 2.0
TRACE_TIMEOUT_S = 8.0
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
        self.uploads = Uploads(dispatcher, outbox)
        self._monitor = monitor
        self._keys = monitor and KeyRequests(monitor, dispatcher)
        self._places = threading.Semaphore(MAX_CLIENTS)
        self._lock = threading.Lock()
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
                channel.write_line(client, self.uploads.send(client, request))
            elif request["command"] == "await":
                channel.write_line(client, self.uploads.await_spooled(client, request))
            elif request["command"] == "list":
                channel.write_line(client, {"list": self.uploads.listing()})
            elif request["command"] == "cancel":
                channel.write_line(client, {"cancel": self.uploads.cancel(str(request["id"]))})
            elif request["command"] == "trace" and self._monitor:
                channel.write_line(
                    client, {"trace": self._trace(self._monitor, int(request["to"]))}
                )
            elif request["command"] == "keys" and self._keys:
                channel.write_line(client, {"keys": self._keys.keys()})
            elif request["command"] == "grants" and self._keys:
                channel.write_line(client, {"grants": self._keys.take_grants(request["text"])})
            elif request["command"] == "roll_call" and self._keys:
                channel.write_line(client, {"roll_call": self._keys.roll_call()})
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

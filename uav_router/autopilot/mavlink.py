"""Reads an autopilot's MAVLink stream, in a thread of its own.

It never commands the aircraft. It sends a heartbeat to an address of the kinds that answer nobody
whom they have not heard, and asks ArduPilot for the messages that it leaves out.
"""

import threading
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

from uav_router import clock
from uav_router.autopilot.settings import PositionSettings
from uav_router.autopilot.stream import open_stream
from uav_router.autopilot.vehicle import AUTOPILOT, NO_AUTOPILOT, VehicleTracker
from uav_router.errors import InputError
from uav_router.printable import printable
from uav_router.protocol.position import Fix
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.status import WARNING, Problem

_GENERIC = 0
_SET_MESSAGE_INTERVAL = 511  # which lasts until the autopilot restarts
_MUST_BE_GREETED = ("udpout:", "udpbcast:")
_RETRY_S = 1.0
_REOPEN_AFTER_S = 5.0  # of silence
_READ_INTERVAL_S = 0.05
_MESSAGES_A_READ = 200  # so that a flood cannot take the router's processor


class MavlinkFeed:
    def __init__(
        self, settings: PositionSettings, router: RouterSettings, report: Callable[[Fix], None]
    ) -> None:
        self._address = settings.position_mavlink
        for module in ("pymavlink", *["serial"] * self._address.startswith("/dev/")):
            if find_spec(module) is None:
                raise InputError(f"position_mavlink needs {module}: pip install pymavlink pyserial")
        self._tracker = VehicleTracker(settings, router.id, router.position_timeout_s)
        self._report = report
        self._failure = ""
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, name="mavlink", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closed.set()
        self._thread.join(_RETRY_S)  # it may be waiting to connect

    def problems(self) -> list[Problem]:
        if self._failure:
            return [Problem(WARNING, "mavlink_failed", self._failure)]
        with self._lock:
            return self._tracker.problems(clock.now())

    def metrics(self) -> dict[str, Any]:
        tracker, now = self._tracker, clock.now()
        with self._lock:
            state, others = tracker.state(now).value, tracker.other_systems(now)
        return {"mavlink": {"state": state, "system": tracker.system or None, "others": others}}

    def _run(self) -> None:
        while not self._closed.is_set():
            try:
                with open_stream(self._address, self._closed) as connection:
                    self._failure = ""
                    self._read(connection)
            except Exception as error:  # pymavlink's and pyserial's share no base class
                self._failure = printable(f"cannot read MAVLink from {self._address}: {error}")
                self._closed.wait(_RETRY_S)

    def _read(self, connection: Any) -> None:
        heard_at, greeted_at = clock.now(), 0.0
        while not self._closed.wait(_READ_INTERVAL_S):
            now = clock.now()
            if self._address.startswith(_MUST_BE_GREETED) and now - greeted_at >= 1:
                connection.mav.heartbeat_send(_GENERIC, NO_AUTOPILOT, 0, 0, 0)
                greeted_at = now
            for _ in range(_MESSAGES_A_READ):
                if (message := connection.recv_msg()) is None:
                    break
                heard_at = now
                with self._lock:
                    fix = self._tracker.take(message, now)
                if fix:
                    self._report(fix)
            self._ask(connection)
            if now - heard_at > _REOPEN_AFTER_S:
                return

    def _ask(self, connection: Any) -> None:
        with self._lock:
            system, wanted = self._tracker.system, self._tracker.take_wanted()
        for message_id, rate_hz in wanted:
            interval = message_id, 1e6 / rate_hz, 0, 0, 0, 0, 0
            connection.mav.command_long_send(system, AUTOPILOT, _SET_MESSAGE_INTERVAL, 0, *interval)

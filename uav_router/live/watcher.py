"""Gathers the swarm's reports while a browser is open or a ground station records.

`poll` runs in the router's thread, and only hands immutable values to the server and the recorder.
"""

import math
from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import Any, Protocol

from uav_router import clock
from uav_router.live.picture import SwarmPicture, View
from uav_router.live.settings import WatchSettings
from uav_router.protocol.monitor.monitor import TICK_S, Monitor
from uav_router.protocol.wire.status import NodeReport

_RECORD_INTERVAL_S = 0.35


class Recorder(Protocol):
    def note_report(self, node: int, report: NodeReport, now: float) -> None: ...

    def note_view(self, view: View, now: float) -> None: ...


class Watcher(ExitStack):
    def __init__(
        self,
        settings: WatchSettings,
        monitor: Monitor,
        status: Callable[[], dict[str, Any]],
        recorder: Recorder | None = None,
    ) -> None:
        super().__init__()
        self._monitor, self._recorder = monitor, recorder
        self._own = monitor.router.settings
        self._picture = SwarmPicture(self._own.id)
        self._published = self._picture.copy(), 0.0, clock.now()
        self._polled_at = self._recorded_at = -math.inf
        self._server = None
        if settings.http_port:
            from uav_router.live.server import LiveServer

            server = LiveServer(settings.http_address, settings.http_port, self._draw, status)
            self._server = self.enter_context(closing(server))
        monitor.on_report = self._take_report

    def poll(self, now: float) -> None:
        if now - self._polled_at < TICK_S:
            return
        self._polled_at, monitor = now, self._monitor
        is_watched = bool(self._server and self._server.is_watched)
        # If every UAV that records asked too, the ground's share of the reports would dwindle.
        monitor.watch(is_watched or bool(self._recorder and self._own.is_ground))
        is_due = self._recorder and now - self._recorded_at >= _RECORD_INTERVAL_S
        if is_watched or is_due:
            report, view = monitor.report(now), View.of(monitor.router)
            if self._recorder and is_due:
                self._recorded_at = now
                self._recorder.note_report(self._own.id, report, now)
                self._recorder.note_view(view, now)
            if is_watched:
                self._picture.take_report(self._own.id, report, now)
                self._picture.take_view(view, now)
                self._published = self._picture.copy(), now, clock.now()

    def _take_report(self, node: int, report: NodeReport, now: float) -> None:
        self._picture.take_report(node, report, now)
        if self._recorder:
            self._recorder.note_report(node, report, now)

    def _draw(self) -> dict[str, Any]:
        picture, now, published_at = self._published
        return picture.draw(now) | {"age_s": round(clock.now() - published_at, 1)}

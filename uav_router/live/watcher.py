"""Gathers the swarm's reports: on a ground station always, and on a UAV while a page is open.

`poll` runs in the router's thread, and only hands immutable values to the server and the recorder.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from typing import Any, Protocol

from uav_router import clock
from uav_router.live.known import View
from uav_router.live.picture import SwarmPicture
from uav_router.live.settings import WatchSettings
from uav_router.live.snapshot import Label
from uav_router.protocol.monitor.monitor import TICK_S, Monitor
from uav_router.protocol.wire.status import NodeReport

_RECORD_INTERVAL_S = 0.35
_UNSEEN_INTERVAL_S = 0.9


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
        labels: Mapping[int, Label] = {},
    ) -> None:
        super().__init__()
        self._monitor, self._recorder = monitor, recorder
        self._own = monitor.router.settings
        self._picture = SwarmPicture(self._own.id, labels)
        self._published = self._picture.snapshot(0.0), clock.now()
        self._polled_at = self._looked_at = self._recorded_at = -math.inf
        self._server = None
        if settings.http_port:
            from uav_router.live.server import LiveServer

            where = settings.http_address, settings.http_port
            server = LiveServer(*where, self._draw, status, self._history)
            self._server = self.enter_context(closing(server))
        monitor.on_report = self._take_report

    def poll(self, now: float) -> None:
        if now - self._polled_at < TICK_S:
            return
        self._polled_at, monitor = now, self._monitor
        is_watched = bool(self._server and self._server.is_watched)
        # If every UAV asked all the time too, the ground's share of the reports would dwindle.
        is_asking = is_watched or self._own.is_ground
        monitor.watch(is_asking)
        records = self._recorder and now - self._recorded_at >= _RECORD_INTERVAL_S
        looks = is_watched or (self._server and now - self._looked_at >= _UNSEEN_INTERVAL_S)
        if not (records or looks):
            return
        report, view = monitor.report(now), View.of(monitor, now)
        if self._recorder and records:
            self._recorded_at = now
            self._recorder.note_report(self._own.id, report, now)
            self._recorder.note_view(view, now)
        if looks:
            self._looked_at = now
            self._picture.take_report(self._own.id, report, now)
            self._picture.take_view(view, now, expects_reports=is_asking)
            self._published = self._picture.snapshot(now), clock.now()

    def _take_report(self, node: int, report: NodeReport, now: float) -> None:
        self._picture.take_report(node, report, now)
        if self._recorder:
            self._recorder.note_report(node, report, now)

    def _draw(self) -> dict[str, Any]:
        snapshot, published_at = self._published
        age_s = round(clock.now() - published_at, 1)
        return snapshot.swarm() | {"events": snapshot.timeline(), "age_s": age_s}

    def _history(self, node: int) -> list[Any]:
        return self._published[0].history(node)

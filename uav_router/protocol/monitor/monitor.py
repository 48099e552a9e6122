"""Sends a router's reports to those who watch, and runs and answers traces and roll calls.

What always holds:
- A watcher only sets a flag in its route. While no route has that flag, no report is sent.
- Reports go in the lowest class. Each node takes an equal part of `AIR_SHARE`, so a node whose
  path is dear reports less often. A report of a failed link may go one interval early.
"""

import math
from collections.abc import Callable
from typing import Final

from uav_router.protocol.events import StatusPacket
from uav_router.protocol.link.air import MOST_AIRTIME
from uav_router.protocol.monitor import reports, roll_call, trace
from uav_router.protocol.monitor.doubts import Doubts
from uav_router.protocol.monitor.holdings import HoldingsNews
from uav_router.protocol.monitor.outlook import Forecaster
from uav_router.protocol.monitor.rates import TrafficRates
from uav_router.protocol.router import Router
from uav_router.protocol.status import Problem, problems
from uav_router.protocol.wire.frame import Refused
from uav_router.protocol.wire.packet import TrafficClass
from uav_router.protocol.wire.status import (
    Holdings,
    KeyAnswer,
    KeyQuestion,
    NodeReport,
    Status,
    TraceAnswer,
    TraceQuestion,
    decode_status,
    encode_status,
)

AIR_SHARE: Final = 0.015
TICK_S: Final = 0.15  # or longer, if `poll` is called less often
SHORTEST_INTERVAL_S: Final = 0.5
_LONGEST_INTERVAL_S: Final = 600.0
# It and its acknowledgement, in full frames: most of a frame is overhead.
_FRAMES_A_REPORT: Final = 0.8
_REPORT_LIFETIME_S: Final = 2.0
_FAILURE_LASTS_S: Final = 5.0
_MOST_FAILURES: Final = 8


class Monitor:
    def __init__(self, router: Router, more_problems: Callable[[], list[Problem]] = list) -> None:
        self.router = router
        self.forecaster = Forecaster(router)
        self.holdings = HoldingsNews()
        self.doubts = Doubts()
        self.on_report: Callable[[int, NodeReport, float], None] | None = None
        self._more_problems = more_problems
        self._rates = TrafficRates(router)
        self._started_at: float | None = None
        self._ticked_at = -math.inf
        self._credit = 1.0  # in reports
        self._good: set[int] = set()  # neighbours, at the last look
        self._looked_at = -math.inf
        self._failed: dict[int, float] = {}  # those that were good, and when they were missed
        self._has_news = False
        self._traces: dict[int, trace.Trace] = {}
        self.roll_calls: dict[int, roll_call.RollCall] = {}  # each caller removes its own
        self._trace_number = router.boot % 2**32

    def watch(self, is_watching: bool) -> None:
        """Ask all nodes for their reports, or stop asking."""
        self.router.routes.is_watching = is_watching

    def poll(self, now: float) -> bool:
        """Returns whether the router may have something new to send."""
        if now - self._ticked_at < TICK_S:
            return False
        if self._started_at is None:
            self._started_at = self._ticked_at = now
        self._rates.update(now)
        elapsed_s, self._ticked_at = now - self._ticked_at, now
        self.forecaster.learn(elapsed_s, now)
        for each in self._traces.values():
            self._ask(each, now)
        watchers = self.router.routes.watchers()
        if watchers or self.router.routes.is_watching:
            self._notice_failures(now)
        if watchers:
            self._report_to(watchers, elapsed_s, now)
        doubted = self._ask_the_doubted(now)
        ground = self.router.ground.id
        if held := (
            self.holdings.take_due(now) if ground in self.router.routes.stations() else None
        ):
            self._send(held, ground, now)
        return bool(watchers or self._traces or held or doubted)

    def report(self, now: float, interval_s: float = SHORTEST_INTERVAL_S) -> NodeReport:
        if now > self._looked_at:
            self._notice_failures(now)
        router, outlook = self.router, self.forecaster.outlook(now)
        found = [*problems(router, now), *self._more_problems()]
        report = reports.report(
            router, self._rates, outlook, found, [*self._failed][:_MOST_FAILURES]
        )
        uptime_s = 0.0 if self._started_at is None else now - self._started_at
        return report._replace(uptime_s=uptime_s, interval_s=interval_s)

    def receive(self, packet: StatusPacket, now: float) -> None:
        try:
            status = decode_status(packet.payload)
        except Refused as refusal:
            self.router.counters.drop_outside(1, refusal.reason, now, delivered=True)
            return
        self.doubts.hear(packet.source)
        if isinstance(status, TraceQuestion):
            self._send(trace.answer(self.router, self._rates, status, now), packet.source, now)
        elif isinstance(status, TraceAnswer):
            if running := self._traces.get(status.number):
                running.take(packet.source, status)
                self._ask(running, now)
        elif isinstance(status, Holdings):
            self.holdings.hear(packet.source, status, now)
        elif isinstance(status, KeyQuestion):
            if rekeyer := self.router.rekeyer:
                self._send(roll_call.answer(rekeyer.keyring, status), packet.source, now)
        elif isinstance(status, KeyAnswer):
            if call := self.roll_calls.get(status.number):
                call.take(packet.source, status)
        elif self.on_report:
            self.doubts.raise_about([each.id for each in status.links if not each.is_up], now)
            self.on_report(packet.source, status, now)

    def start_trace(self, destination: int, now: float) -> trace.Trace:
        """The caller owes an `end_trace`."""
        number = self._trace_number = (self._trace_number + 1) % 2**32
        own = trace.answer(self.router, self._rates, TraceQuestion(number, destination), now)
        running = self._traces[number] = trace.Trace(self.router.settings.id, destination, own)
        self._ask(running, now)
        return running

    def end_trace(self, running: trace.Trace) -> None:
        del self._traces[running.question.number]

    def call_roll(self, number: int, now: float) -> roll_call.RollCall:
        """Ask all nodes in reach, or again those that have not answered to this number."""
        assert self.router.rekeyer
        if number not in self.roll_calls:
            keyring, nodes = self.router.rekeyer.keyring, [*self.router.routes.reachable()]
            self.roll_calls[number] = roll_call.RollCall(keyring, KeyQuestion(number), nodes)
        call = self.roll_calls[number]
        for node in call.unanswered():
            self._send(call.question, node, now)
        return call

    def _ask(self, running: trace.Trace, now: float) -> None:
        for node in running.take_due(now):
            self._send(running.question, node, now)

    def _ask_the_doubted(self, now: float) -> list[int]:
        """Any router answers the question of a trace."""
        if self.router.routes.is_watching:
            self.doubts.raise_about(self._failed, now)
        nodes = self.doubts.take_due(self._can_be_asked, now)
        for node in nodes:
            self._send(TraceQuestion(self._trace_number ^ 2**31, node), node, now)
        return nodes

    def _can_be_asked(self, node: int, now: float) -> bool:
        """Not over a backup that carries only urgent packets."""
        route = self.router.routes.find(node, now)[1]
        is_open = route.hops > 0 and route.backup_class >= TrafficClass.HIGH
        return is_open and self.router.routes.is_watching

    def _report_to(self, watchers: list[int], elapsed_s: float, now: float) -> None:
        routes = self.router.routes
        paths = {node: routes.find(node, now)[1] for node in watchers}
        interfaces = self.router.neighbours.interfaces.values()
        dearest_s = MOST_AIRTIME * max((each.fair_airtime_s for each in interfaces), default=0.0)
        airtime_s = sum([min(k.airtime_ms / 1000, k.hops * dearest_s) for k in paths.values()])
        interval_s = _FRAMES_A_REPORT * airtime_s * len(routes.reachable()) / AIR_SHARE
        if not any(each.is_shared for each in interfaces):
            interval_s = 0.0  # each link has its own channel
        interval_s = min(max(interval_s, SHORTEST_INTERVAL_S), _LONGEST_INTERVAL_S)
        self._credit = min(self._credit + elapsed_s / interval_s, 1.0)
        if airtime_s and self._credit >= (0.0 if self._has_news else 1.0):
            self._credit, self._has_news = self._credit - 1, False
            report = self.report(now, interval_s)
            for node in (node for node, path in paths.items() if path.hops):
                self._send(report, node, now)

    def _notice_failures(self, now: float) -> None:
        links = reports.links_up(self.router)
        was_good = self._good if now - self._looked_at < _FAILURE_LASTS_S else set()
        self._good = {node for node, each in links.items() if each.cost <= reports.WEAK_COST}
        self._good |= was_good & self._fading()  # a dead link's cost rises before it is silent
        self._failed = {
            node: at
            for node, at in (self._failed | dict.fromkeys(was_good - links.keys(), now)).items()
            if node not in links and now - at < _FAILURE_LASTS_S
        }
        self._has_news |= bool(was_good - links.keys())
        self._looked_at = now

    def _fading(self) -> set[int]:
        """The neighbours whose latest beacon is overdue."""
        links, at = self.router.neighbours.links.values(), self._ticked_at
        return {link.id for link in links if link.carries_routes and link.overdue_beacons(at) > 0}

    def _send(self, status: Status, node: int, now: float) -> None:
        is_report = isinstance(status, NodeReport)
        traffic_class = TrafficClass.BULK if is_report else TrafficClass.HIGH
        lifetime_s = _REPORT_LIFETIME_S if is_report else trace.ASK_AGAIN_S
        self.router.endpoint.send_status(
            encode_status(status), lifetime_s, now, node, traffic_class
        )

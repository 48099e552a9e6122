"""Finds the paths to a node, by asking each router on the way for its next hops."""

import math
from collections.abc import Iterator
from typing import Any, Final

from uav_router.protocol.monitor.rates import TrafficRates
from uav_router.protocol.router import Router
from uav_router.protocol.routing.destination import MAX_HOPS
from uav_router.protocol.wire.packet import TrafficClass
from uav_router.protocol.wire.status import TraceAnswer, TraceHop, TraceQuestion

ASK_AGAIN_S: Final = 1.0
_TRIES: Final = 3
_MOST_ROUTERS: Final = 64
_MOST_PATHS: Final = 16
_LEAST_SHARE: Final = 0.005
_LONGEST_DELAY_S: Final = 3600.0


def answer(router: Router, rates: TrafficRates, question: TraceQuestion, now: float) -> TraceAnswer:
    """The next hops that traffic takes now; without traffic, the one that it would take."""
    to = question.destination
    route, path = router.routes.find(to, now)[1], router.paths.known.get(to)
    links = {each.link.id: each.link for each in reversed(route.next_hops)}
    used = {k: pps for (d, k), pps in rates.flows_pps.items() if d == to and k in links}
    if not used and route.hops:
        used = {route.next_hops[0].link.id: 1.0}
    wait_s, normal = 0.0, TrafficClass.NORMAL
    if path:
        wait_s = router.paths.waits_s(path, now)[normal] - path.estimate.onward_waits_s[normal]
    hops = [
        TraceHop(
            node,
            pps / sum(used.values()),
            min(
                wait_s + (link.transit_s() if link.recovery.knows_rtt else link.airtime_s),
                _LONGEST_DELAY_S,
            ),
            link.quality.data_loss(now),
        )
        for node, pps in used.items()
        for link in [links[node]]
    ]
    lost_pps = sum([pps for (_, d), pps in rates.losses_pps.items() if d == to])
    loss = lost_pps / (lost_pps + rates.sent_pps.get(to, 0.0)) if lost_pps else 0.0
    return TraceAnswer(question.number, loss, hops)


class Trace:
    def __init__(self, source: int, destination: int, own: TraceAnswer) -> None:
        self.question = TraceQuestion(own.number, destination)
        self._source = source
        self._answers = {source: own}
        self._asked: dict[int, tuple[int, float]] = {}  # how often, and when last

    def take(self, node: int, answered: TraceAnswer) -> None:
        if node in self._asked:
            self._answers.setdefault(node, answered)

    def take_due(self, now: float) -> list[int]:
        """The routers to ask now."""
        due = []
        for node in self._unanswered():
            tries, asked_at = self._asked.get(node, (0, -math.inf))
            if tries < _TRIES and now - asked_at >= ASK_AGAIN_S:
                self._asked[node] = tries + 1, now
                due.append(node)
        return due

    def is_over(self, now: float) -> bool:
        asked = (self._asked.get(node, (0, now)) for node in self._unanswered())
        return all(tries == _TRIES and now - at >= ASK_AGAIN_S for tries, at in asked)

    def result(self) -> dict[str, Any]:
        """The keys are public: docs/watching.md lists them."""
        paths = sorted(self._paths(self._source, 1.0, []), key=lambda path: -path["share"])
        to = self.question.destination
        return {"from": self._source, "to": to, "paths": paths[:_MOST_PATHS]}

    def _unanswered(self) -> list[int]:
        named = {hop.id for each in self._answers.values() for hop in each.hops}
        named -= {*self._answers, self.question.destination}
        return sorted(named)[: max(0, _MOST_ROUTERS - len(self._answers))]

    def _paths(self, node: int, share: float, hops: list[dict[str, Any]]) -> Iterator[dict]:
        answered = self._answers.get(node)
        if node == self.question.destination:
            yield _path("arrives", share, hops)
        elif any(hop["from"] == node for hop in hops) or len(hops) > MAX_HOPS:
            yield _path("loop", share, hops)
        elif answered is None or not answered.hops:
            yield _path("no_route" if answered else "no_answer", share, hops)
        else:
            total = sum([hop.share for hop in answered.hops]) or 1.0
            for hop in answered.hops:
                if (onward := share * hop.share / total) >= _LEAST_SHARE:
                    metrics = {"share": hop.share, "delay_s": hop.delay_s, "loss": answered.loss}
                    step = {"from": node, "to": hop.id, **metrics, "resent": hop.resent}
                    yield from self._paths(hop.id, onward, [*hops, step])


def _path(end: str, share: float, hops: list[dict[str, Any]]) -> dict[str, Any]:
    arriving = 1.0
    for hop in hops:
        arriving *= 1 - min(hop["loss"], 1.0)
    return {
        "share": round(share, 3),
        "delay_s": round(math.fsum([hop["delay_s"] for hop in hops]), 5),
        "loss": round(1 - arriving, 4),
        "end": end,
        "hops": [{key: round(value, 5) for key, value in hop.items()} for hop in hops],
    }

"""Writes a router's report of itself."""

import math
from collections.abc import Collection, Sequence
from typing import Final

from uav_router.policy.view import LONGEST_LIFETIME_S
from uav_router.protocol.link.interface import Interface
from uav_router.protocol.link.link import Link
from uav_router.protocol.monitor.outlook import Outlook
from uav_router.protocol.monitor.rates import TrafficRates
from uav_router.protocol.router import Router
from uav_router.protocol.status import ERROR, Problem
from uav_router.protocol.wire.extensions import MAX_HALF
from uav_router.protocol.wire.status import (
    FlowReport,
    LinkReport,
    LossReport,
    NodeReport,
    RadioReport,
    Steering,
)

FAIR_COST, WEAK_COST = 1.15, 3.0  # a link that costs more is no longer good; no longer fair
_MOST_LINKS: Final = 12
_MOST_FLOWS: Final = 8
_MOST_LOSSES: Final = 6
_MOST_PROBLEMS: Final = 5
_MOST_RADIOS: Final = 4


def report(
    router: Router,
    rates: TrafficRates,
    outlook: Outlook,
    problems: Sequence[Problem],
    failed: Collection[int],
) -> NodeReport:
    """Without its times. `failed` are the neighbours that were good, and are gone."""
    losses_pps: dict[int, float] = {}
    for (source, _), pps in rates.losses_pps.items():
        losses_pps[source] = losses_pps.get(source, 0.0) + pps
    losses = sorted(losses_pps.items(), key=lambda each: -each[1])[:_MOST_LOSSES]
    flows = sorted(rates.flows_pps.items(), key=lambda each: -each[1])[:_MOST_FLOWS]
    used = {next_hop for (_, next_hop), _ in flows}
    links = sorted(links_up(router).values(), key=lambda each: (each.id not in used, each.cost))
    causes = dict.fromkeys((each.level == ERROR, each.cause) for each in sorted(problems))
    interfaces = router.neighbours.interfaces.values()
    radios = [_radio(router, each) for each in interfaces if each.is_attached and not each.is_peer]
    return NodeReport(
        boot=router.boot % 2**32,
        uptime_s=0.0,
        interval_s=0.0,
        is_ground=router.settings.is_ground,
        ground_id=router.ground.id,
        hops=outlook.hops,
        delay_s=min(outlook.delay_s, MAX_HALF),
        rate_bps=outlook.rate_bps,
        time_to_loss_s=_lifetime_s(outlook.time_to_loss_s),
        queue_packets=router.buffer.held,
        queue_size=router.buffer.size,
        air=min(max((each.air.use.own / each.air.full for each in interfaces), default=0.0), 1.0),
        made_pps=rates.made_pps,
        fix=router.neighbours.fix,
        links=[*links[:_MOST_LINKS], *(LinkReport(n, 0.0, 0.0, False) for n in failed)],
        flows=[FlowReport(*ends, pps) for ends, pps in flows],
        losses=[LossReport(*each) for each in losses],
        problems=list(causes)[:_MOST_PROBLEMS],
        radios=radios[:_MOST_RADIOS],
        steering=Steering(outlook.next_hop, router.decider.kept, router.decider.policy_name),
    )


def _radio(router: Router, interface: Interface) -> RadioReport:
    air, links = interface.air, router.neighbours.on(interface)
    neighbours = min(sum([each.carries_routes for each in links]), 255)
    fullness = min(air.demand.around.fullness, MAX_HALF)
    return RadioReport(interface.name, neighbours, min(air.use.own / air.full, 1.0), fullness)


def links_up(router: Router) -> dict[int, LinkReport]:
    """The best link to each neighbour."""
    links = [each for each in router.neighbours.links.values() if each.carries_routes]
    links.sort(key=lambda each: -each.airtime_s)
    return {each.id: _link(each) for each in links}


def _link(link: Link) -> LinkReport:
    cost = link.airtime_s / link.interface.fair_airtime_s
    return LinkReport(link.id, min(cost, MAX_HALF), _lifetime_s(link.lasts_s), True)


def _lifetime_s(lasts_s: float) -> float:
    return lasts_s if lasts_s < LONGEST_LIFETIME_S else math.inf

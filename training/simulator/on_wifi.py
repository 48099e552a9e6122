"""An episode on Wi-Fi: the real routers, on ns-3."""

from collections.abc import Callable
from contextlib import closing

from sim_bridge.overrides import router_parameters
from sim_bridge.wifi.build import library
from sim_bridge.wifi.flight import Flight, Observer
from sim_bridge.wifi.routers import plain_routers
from sim_bridge.world.scenario import Scenario
from training.simulator.outcome import Outcome
from training.simulator.simulator import Episode, Rules
from uav_router.errors import InputError
from uav_router.policy.base import Policy
from uav_router.policy.decision import Decision

_REFUSED = ("congested", "held_back", "buffer_full", "outbox_full")
_SHED = ("too_late", "shed", "message_lost")


def check(scenario: Scenario, rules: Rules) -> None:
    """Refuse what cannot be flown, and compile the channel before several processes need it."""
    if not scenario.radio.is_wifi:
        if scenario.parameters:
            raise InputError(
                f"-p is for routers, and the simulator of scenario {scenario.name} has none: "
                "use --set, or uav-swarm"
            )
        return
    router_parameters(scenario)
    if rules == "paper":
        raise InputError(
            f"scenario {scenario.name} is on Wi-Fi, where paper rules cannot be followed: "
            "use --rules field"
        )
    library()


def fly(
    episode: Episode,
    policy: Policy,
    observer: Observer | None = None,
    on_decision: Callable[[Decision], None] | None = None,
) -> Outcome:
    fleet = plain_routers(episode.scenario, episode.seed, policy)
    if on_decision:
        for router in fleet.routers:
            router.decider.listeners.append(on_decision)
    with closing(Flight(episode.scenario, episode.seed, fleet, observer)) as flight:
        for _ in flight.slots:
            flight.play_slot()
        return outcome_of(flight)


def outcome_of(flight: Flight) -> Outcome:
    result, board, nodes = flight.result(), flight.scoreboard, range(flight.ground + 1)
    packets, drops = result["packets"], result["drops"]
    refused, shed = (sum(drops.get(reason, 0) for reason in each) for each in (_REFUSED, _SHED))
    expired = drops.get("expired", 0)
    return Outcome(
        generated=packets["generated"],
        arrived_on_time=packets["on_time"],
        late=packets["late"],
        refused=refused,
        expired=expired,
        shed=shed,
        dropped=packets["lost"] - refused - expired - shed,
        queued=packets["queued"],
        transmissions=result["transmissions"],
        tasks=result["tasks"]["generated"],
        whole_tasks=result["tasks"]["on_time"],
        generated_by=[board.generated_by[node] for node in nodes],
        on_time_by=[board.on_time_by[node] for node in nodes],
        delays_ms=board.delays_ms,
    )

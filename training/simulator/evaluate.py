"""Scores a policy over many seeds."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sim_bridge.seeds import half_interval
from sim_bridge.world.scenario import Scenario
from training.simulator.outcome import Outcome, ratios
from training.simulator.simulator import Episode, Rules, Simulator
from uav_router.errors import InputError
from uav_router.policy.base import Admission, Policy

if TYPE_CHECKING:
    from training.simulator.contention.simulator import ContentionSimulator

_BATCH_UAVS = 900
_REASONS = ("refused", "expired", "shed", "dropped")


def open_simulator(
    episodes: Sequence[Episode], rules: Rules, admission: Admission, weighs_air: bool
) -> "Simulator | ContentionSimulator":
    """The one for the episodes' channel."""
    if not episodes[0].scenario.radio.is_wifi:
        return Simulator(episodes, rules, admission)
    if rules == "paper":
        raise InputError(
            f"scenario {episodes[0].scenario.name} is on Wi-Fi, where paper rules cannot be "
            "followed: use --rules field"
        )
    from training.simulator.contention.simulator import ContentionSimulator

    return ContentionSimulator(episodes, weighs_air)


def run_batch(episodes: Sequence[Episode], policy: Policy, rules: Rules) -> list[Outcome]:
    """One batch. A policy that draws random numbers draws them for the batch as a whole."""
    if rules == "paper" and policy.needs_beacons:
        raise InputError(f"policy {policy.name} reads costs from beacons: use --rules field")
    simulator = open_simulator(episodes, rules, policy.admission, policy.weighs_air)
    state = policy.initial_state(len(simulator.episode_of_row))
    rng = np.random.default_rng([episode.seed for episode in episodes])
    while not simulator.done:
        rows, view = simulator.deciding()
        shares, state[rows] = policy.split(view, state[rows], rng)
        simulator.step(rows, view, shares)
    return simulator.outcomes()


def stream(
    scenario: Scenario, policy: Policy, seeds: Iterable[int], rules: Rules = "field"
) -> Iterator[Outcome]:
    return run_episodes([Episode(scenario, seed) for seed in seeds], policy, rules)


def run_episodes(episodes: Sequence[Episode], policy: Policy, rules: Rules) -> Iterator[Outcome]:
    """Each episode's outcome, a batch at a time."""
    batch = max(_BATCH_UAVS // max((each.scenario.uavs for each in episodes), default=1), 1)
    for start in range(0, len(episodes), batch):
        yield from run_batch(episodes[start : start + batch], policy, rules)


def evaluate(
    scenario: Scenario, policy: Policy, seeds: Iterable[int], rules: Rules = "field"
) -> list[Outcome]:
    return list(stream(scenario, policy, seeds, rules))


def summarise(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """The metrics of `uav-train evaluate --json`: ratios are means of episodes, counts are sums."""

    def total(name: str) -> int:
        return sum(getattr(outcome, name) for outcome in outcomes)

    names = ("on_time", "tasks_on_time", "loss")
    intervals = {name: float(half_interval(ratios(outcomes, name))) for name in names}
    return {
        **{name: float(ratios(outcomes, name).mean()) for name in names},
        "interval_95": intervals if len(outcomes) > 1 else None,
        "packets": {
            "generated": total("generated"),
            "on_time": total("arrived_on_time"),
            **{name: total(name) for name in ("late", "lost", "queued")},
        },
        "lost_by_reason": {name: total(name) for name in _REASONS},
        "transmissions": total("transmissions"),
    }


def describe(summary: dict[str, Any]) -> str:
    """A summary, for people."""
    if "packets" in summary and not summary["packets"]["generated"]:
        return "  no packets were sent"
    intervals = summary.get("interval_95") or {}
    labels = {"on_time": "packets on time", "tasks_on_time": "tasks on time", "loss": "lost"}
    lines = [
        f"  {label:<16}{summary[name]:7.1%}" + (f" ± {intervals[name]:.1%}" if intervals else "")
        for name, label in labels.items()
        if name in summary
    ]
    if "packets" in summary:
        counts = summary["packets"] | summary["lost_by_reason"] | {"sent": summary["transmissions"]}
        lines.append(
            "  {generated:,} packets: {on_time:,} on time, {late:,} late, {queued:,} queued, "
            "{lost:,} lost\n  lost: {refused:,} refused at the source, {expired:,} expired, "
            "{shed:,} shed, {dropped:,} dropped\n  {sent:,} transmissions".format(**counts)
        )
    return "\n".join(lines)

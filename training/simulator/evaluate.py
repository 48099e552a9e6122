"""Scores a policy over many seeds: on Wi-Fi with real routers, and otherwise in the simulator."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np

from sim_bridge.ratios import margin_of, percentiles_s, ratio
from sim_bridge.workers import Workers
from sim_bridge.world.scenario import Scenario
from training.simulator import on_wifi
from training.simulator.outcome import RATIOS, Outcome, means, ratios
from training.simulator.simulator import Episode, Rules, Simulator
from uav_router.errors import InputError
from uav_router.policy.base import Policy
from uav_router.policy.users import UsersPolicy

_BATCH_UAVS = 900
_REASONS = ("refused", "expired", "shed", "dropped")


def in_batches(episodes: Iterable[Episode], most_uavs: int = _BATCH_UAVS) -> list[list[Episode]]:
    """In their order. An episode on Wi-Fi flies alone."""
    batches: list[list[Episode]] = []
    uavs = most_uavs
    for episode in episodes:
        size = most_uavs if episode.scenario.radio.is_wifi else episode.scenario.uavs
        if uavs + size > most_uavs:
            batches.append([])
            uavs = 0
        batches[-1].append(episode)
        uavs += size
    return batches


def run_batch(episodes: Sequence[Episode], policy: Policy, rules: Rules) -> list[Outcome]:
    """One batch. A policy that draws random numbers draws them for the batch as a whole."""
    if episodes[0].scenario.radio.is_wifi:
        on_wifi.check(episodes[0].scenario, rules)
        return [on_wifi.fly(episode, policy) for episode in episodes]
    if rules == "paper" and policy.needs_beacons:
        own = ", or set its needs_beacons to False" * isinstance(policy, UsersPolicy)
        raise InputError(f"policy {policy.name} reads costs from beacons: use --rules field{own}")
    simulator = Simulator(episodes, rules, policy.admission)
    state = policy.initial_state(len(simulator.episode_of_row))
    rng = np.random.default_rng([episode.seed for episode in episodes])
    while not simulator.done:
        rows, view = simulator.deciding()
        shares = np.zeros((0, 1 + view.peers.shape[1]), np.float32)
        if len(rows):
            _, shares, state[rows] = policy.split(view, state[rows], rng)
        simulator.step(rows, view, shares)
    return simulator.outcomes()


def run_episodes(
    episodes: Iterable[Episode], policy: Policy, rules: Rules, workers: Workers
) -> Iterator[Outcome]:
    for batch in workers.map(partial(run_batch, policy=policy, rules=rules), in_batches(episodes)):
        yield from batch


def stream(
    scenario: Scenario, policy: Policy, seeds: Iterable[int], rules: Rules = "field"
) -> Iterator[Outcome]:
    """Each seed's outcome. The simulator is too quick to gain from further processes."""
    on_wifi.check(scenario, rules)
    with closing(Workers(None if scenario.radio.is_wifi else 1)) as workers:
        yield from run_episodes((Episode(scenario, seed) for seed in seeds), policy, rules, workers)


def evaluate(
    scenario: Scenario, policy: Policy, seeds: Iterable[int], rules: Rules = "field"
) -> list[Outcome]:
    return list(stream(scenario, policy, seeds, rules))


def summarise(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """The metrics of `uav-train evaluate --json`: ratios are means of episodes, counts are sums."""

    def total(name: str) -> int:
        return sum(getattr(outcome, name) for outcome in outcomes)

    made, on_time = (
        [sum(column) for column in zip_longest(*(getattr(k, name) for k in outcomes), fillvalue=0)]
        for name in ("generated_by", "on_time_by")
    )
    sources = zip(made, on_time, strict=True)
    intervals = {name: margin_of(ratios(outcomes, name)) for name in RATIOS}
    return {
        **means(outcomes),
        "interval_95": intervals if len(outcomes) > 1 else None,
        "packets": {
            "generated": total("generated"),
            "on_time": total("arrived_on_time"),
            **{name: total(name) for name in ("late", "lost", "queued")},
        },
        "lost_by_reason": {name: total(name) for name in _REASONS},
        "transmissions": total("transmissions"),
        "delay_s": percentiles_s(sum((Counter(k.delays_ms) for k in outcomes), Counter()), 0.001),
        "sources": [
            {"id": node, "generated": packets, "on_time": ratio(arrived, packets)}
            for node, (packets, arrived) in enumerate(sources, 1)
            if packets
        ],
    }


def describe(summary: dict[str, Any]) -> str:
    """A summary, for people."""
    if summary["on_time"] is None:
        return "  no packets were sent"
    intervals = {
        k: half for k, half in (summary.get("interval_95") or {}).items() if half is not None
    }
    labels = {"on_time": "packets on time", "tasks_on_time": "tasks on time", "loss": "lost"}
    lines = [
        f"  {label:<16}{summary[name]:7.1%}"
        + (f" ± {intervals[name]:.1%}" if name in intervals else "")
        for name, label in labels.items()
        if summary.get(name) is not None
    ]
    if "packets" in summary:
        counts = summary["packets"] | summary["lost_by_reason"] | {"sent": summary["transmissions"]}
        lines.append(
            "  {generated:,} packets: {on_time:,} on time, {late:,} late, {queued:,} queued, "
            "{lost:,} lost\n  lost: {refused:,} refused, {expired:,} expired, "
            "{shed:,} shed, {dropped:,} dropped\n  {sent:,} transmissions".format(**counts)
        )
    return "\n".join(lines)

"""Measure on ns-3 what watching the swarm costs, and how true the link topics are.

example:
  .venv/bin/python -m benchmarks.watching rate --seeds 1000-1003
"""

import math
from collections import Counter, deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from statistics import mean, median

import numpy as np

from benchmarks.measuring import PartsParser, Row, print_rows
from sim_bridge.report.outages import stretches_of
from sim_bridge.scenarios import load_scenario
from sim_bridge.seeds import parse_seeds
from sim_bridge.wifi.air import Use
from sim_bridge.wifi.channel import IP_AND_UDP_BYTES
from sim_bridge.wifi.flight import Flight, run_flight
from sim_bridge.wifi.offers import HEAD
from sim_bridge.wifi.routers import plain_routers
from sim_bridge.world.scenario import Scenario
from uav_router.live.known import View
from uav_router.live.picture import SwarmPicture
from uav_router.policy.names import DEFAULT_POLICY

_REST_SLOTS, _SATURATED_SLOTS, _FLOWS = 60, 60, 8
_BACKLOG_PACKETS = 150
_LONG_FLIGHT_S = 300
_LOSS_S = 1.0  # without a route, after as long as `_WARNING_S` with one
_ALARM_BELOW_S, _WARNING_S, _GRACE_S = 5.0, 2.0, 10.0


def air(seeds: Sequence[int]) -> Iterator[Row]:
    """Without other traffic, all frames but beacons are the reports' own."""
    scenario = load_scenario("wifi-swarm").changed(traffic={"datagram_mbps": 0})
    shares, intervals_s = [], []
    for seed in seeds:
        fleet = plain_routers(scenario, seed, DEFAULT_POLICY)
        fleet.monitors[-1].watch(True)
        fleet.monitors[-1].on_report = lambda _, each, now: intervals_s.append(each.interval_s)
        used = run_flight(scenario, seed, fleet)["air"]
        shares.append(used["total"] - used[Use.CONTROL.name.lower()])
    result = f"{mean(shares):.1%}; the median report stands for {median(intervals_s):.1f} s"
    yield Row("`wifi-swarm`: air for the live page", result, "2%", mean(shares) <= 0.02)


def death(seeds: Sequence[int]) -> Iterator[Row]:
    for name in ("wifi-survey", "wifi-swarm"):
        taken_s = [_until_shown_s(name, seed) for seed in seeds]
        result = f"median {median(taken_s):.1f} s, longest {max(taken_s):.1f} s"
        yield Row(f"`{name}`: until a dead node shows", result, "2 s", max(taken_s) <= 2)


def _until_shown_s(name: str, seed: int) -> float:
    scenario = load_scenario(name).changed(duration_s=15)
    victim = scenario.uavs  # the id of the last UAV
    scenario = scenario.changed(mission={"events": [{"at_s": 3, "fail": f"uav{victim}"}]})
    with closing(_pages(scenario, seed)) as pages:
        for at_s, picture in pages:
            if at_s > 3 and victim in picture.nodes and picture.nodes[victim].is_lost:
                return at_s - 3
    return math.inf


def healthy(seeds: Sequence[int]) -> Iterator[Row]:
    scenario, texts = load_scenario("wifi-survey", uavs=35), Counter[str]()
    for seed in seeds:
        ((_, picture),) = deque(_pages(scenario, seed), maxlen=1)
        texts.update(each.text for each in picture.chronicle.events)
    result = "; ".join(f"{count} × {text}" for text, count in texts.most_common()) or "none"
    yield Row("`wifi-survey` with 35 UAVs: troubles shown", result, "none", not texts)


def _pages(scenario: Scenario, seed: int) -> Generator[tuple[float, SwarmPicture], None, None]:
    """What the ground's live page shows in each slot with traffic, and that slot's time."""
    fleet = plain_routers(scenario, seed, DEFAULT_POLICY)
    ground, picture = fleet.monitors[-1], SwarmPicture(scenario.uavs + 1)
    ground.on_report = picture.take_report
    ground.watch(True)
    with closing(Flight(scenario, seed, fleet)) as flight:
        for slot in flight.slots:
            flight.play_slot()
            if slot >= 0:
                now = flight.channel.now
                picture.take_report(scenario.uavs + 1, ground.report(now), now)
                picture.take_view(View.of(ground, now), now)
                yield flight.traffic_s, picture


def rate(seeds: Sequence[int]) -> Iterator[Row]:
    told, got, later = np.array([row for seed in seeds for row in _saturate(seed)]).T
    for about, values in (("before the flow", told), ("after its first second", later)):
        share = float(np.mean(np.abs(values - got) <= 0.3 * got))
        ratio = np.median(values[got > 0] / got[got > 0])
        result = f"{share:.0%} of {len(got)}; the median is {ratio:.2f} times the truth"
        yield Row(f"`link/rate_bps` {about}: within 30%", result, "80%", share >= 0.8)


def _saturate(seed: int) -> Iterator[tuple[float, float, float]]:
    """Beside the survey's own traffic, one UAV after another sends all that it can for 3 s."""
    period = _REST_SLOTS + _SATURATED_SLOTS
    survey = load_scenario("wifi-survey")
    scenario = survey.changed(duration_s=_FLOWS * period * survey.slot_s)
    fleet = plain_routers(scenario, seed, DEFAULT_POLICY)
    ground, order = fleet.routers[-1], np.random.default_rng(seed).permutation(scenario.uavs)
    size = ground.settings.payload_bytes
    packet = (bytes(IP_AND_UDP_BYTES) + b"\x7f" * HEAD.size).ljust(size, b"\0")
    arrived: list[bytes] = []
    fleet.on_datagram = arrived.append
    with closing(Flight(scenario, seed, fleet)) as flight:
        for _ in range(scenario.settle_slots):
            flight.play_slot()
        for node in order[:_FLOWS].tolist():
            for _ in range(_REST_SLOTS):
                flight.play_slot()
            router, forecaster, told = fleet.routers[node], fleet.monitors[node].forecaster, []
            arrived.clear()
            for _ in range(_SATURATED_SLOTS):
                now, to = flight.channel.now, ground.settings.id
                told.append(forecaster.outlook(now).rate_bps)
                lacking = max(_BACKLOG_PACKETS - router.buffer.waiting(to), 1)
                router.endpoint.send_datagrams("saturating", [packet] * lacking, 0.5, now, to)
                flight.play_slot()
            got_bps = 8 * size * arrived.count(packet) / (_SATURATED_SLOTS * scenario.slot_s)
            yield told[0], got_bps, told[round(1 / scenario.slot_s)]


def loss(seeds: Sequence[int]) -> Iterator[Row]:
    yield from _losses(load_scenario("wifi-survey"), seeds)


def sparse(seeds: Sequence[int]) -> Iterator[Row]:
    """The whole survey hardly ever loses a last path. Three UAVs in its field often do."""
    yield from _losses(load_scenario("wifi-survey", uavs=3), seeds)


def _losses(scenario: Scenario, seeds: Sequence[int]) -> Iterator[Row]:
    announced, alarms, before_any = [], [], []
    for seed in seeds:
        step_s, series = _times_to_loss(scenario.changed(duration_s=_LONG_FLIGHT_S), seed)
        for has_route, left_s in series:
            losses = [a for a, b, _ in stretches_of(~has_route) if (b - a) * step_s >= _LOSS_S]
            ahead = round(_WARNING_S / step_s)
            began = [
                each for each in losses if each >= ahead and has_route[each - ahead : each].all()
            ]
            is_alarm = left_s < _ALARM_BELOW_S
            announced += [is_alarm[each - ahead] for each in began]
            for start, end, _ in stretches_of(is_alarm & has_route):
                if (end - start) * step_s >= _LOSS_S:
                    until = end + _GRACE_S / step_s
                    alarms.append(any(start <= each <= until for each in began))
                    before_any.append(any(start <= each <= until for each in losses))
    share = mean(map(float, announced or [math.nan]))
    result = f"{share:.0%} of {len(announced)}" if announced else "there were none"
    yield Row("Losses of the last path announced 2 s ahead", result, "90%", share >= 0.9)
    false = f"{alarms.count(False)} of {len(alarms)}"
    hours = len(seeds) * len(series) * _LONG_FLIGHT_S / 3600
    result, is_met = f"{false}, in {hours:.0f} UAV-hours", 2 * alarms.count(False) <= len(alarms)
    yield Row("Alarms that no loss followed", result, "half", is_met)
    false = f"{before_any.count(False)} of {len(alarms)}"
    is_met = 2 * before_any.count(False) <= len(alarms)
    yield Row("The same, counting losses of a route that came and went", false, "half", is_met)


def _times_to_loss(
    scenario: Scenario, seed: int
) -> tuple[float, list[tuple[np.ndarray, np.ndarray]]]:
    """For each UAV, four times a second: whether it has a route, and what the topic says."""
    fleet, rows, every = plain_routers(scenario, seed, DEFAULT_POLICY), [], 5
    with closing(Flight(scenario, seed, fleet)) as flight:
        for slot in flight.slots:
            flight.play_slot()
            if slot >= 0 and slot % every == 0:
                outlooks = (m.forecaster.outlook(flight.channel.now) for m in fleet.monitors[:-1])
                rows.append([(each.hops, each.time_to_loss_s) for each in outlooks])
    series = np.array(rows).transpose(1, 2, 0)
    return every * scenario.slot_s, [(hops > 0, left_s) for hops, left_s in series]


def main() -> None:
    parts = {each.__name__: each for each in (air, death, healthy, rate, loss, sparse)}
    parser = PartsParser("watching", __doc__, parts)
    parser.add_argument("--seeds", default="0-9", help="default: 0-9; tune on 1000 and above")
    arguments = parser.read()
    seeds = parse_seeds(arguments.seeds)
    print_rows(row for part in arguments.parts or parts for row in parts[part](seeds))


if __name__ == "__main__":
    main()

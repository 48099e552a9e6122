"""Change a fleet's key on wifi-swarm, and compare each flight with one that keeps its key.

example:
  .venv/bin/python -m benchmarks.fleet --seeds 0-9
"""

import argparse
import math
import multiprocessing
from contextlib import closing
from typing import NamedTuple

import numpy as np

from benchmarks.measuring import Row, print_rows
from sim_bridge.ratios import gain
from sim_bridge.scenarios import load_scenario
from sim_bridge.seeds import parse_seeds
from sim_bridge.wifi.flight import Flight
from sim_bridge.wifi.routers import plain_routers
from sim_bridge.workers import Workers
from tests.fleet import Fleet
from uav_router.policy.names import DEFAULT_POLICY

_CHANGE_AT_S = 2.0


class Pair(NamedTuple):
    last_s: float  # until every node had the new key
    unreadable: int  # frames under a key that their receiver lacked
    lost_points: float
    control_points: float  # of the air, more than without the change


def fly(seed: int) -> Pair:
    """Both flights are one until the change."""
    scenario = load_scenario("wifi-swarm")
    nodes = plain_routers(scenario, seed, DEFAULT_POLICY)
    ids = [router.settings.id for router in nodes.routers]
    fleet, lost = Fleet([*ids, max(ids) + 1]), max(ids) + 1  # it lies in a field, out of reach
    keyrings = [fleet.keyring(node) for node in ids]
    for router, keyring in zip(nodes.routers, keyrings, strict=True):
        router.use_keys(keyring)
    with closing(Flight(scenario, seed, nodes)) as flight:
        slots = iter(flight.slots)
        while flight.traffic_s < _CHANGE_AT_S:
            next(slots), flight.play_slot()
        changed_at_s, last_s = flight.traffic_s, math.inf

        def keep_the_key() -> None:
            for _ in slots:
                flight.play_slot()
            results.put(flight.result())

        context = multiprocessing.get_context("fork")
        results, other = context.SimpleQueue(), context.Process(target=keep_the_key)
        other.start()
        other.join()
        assert other.exitcode == 0
        fleet.register.change_key([lost])
        keyrings[-1].take(fleet.register.grants)
        for _ in slots:
            flight.play_slot()
            if all(each.key == fleet.register.key for each in keyrings):
                last_s = min(last_s, flight.traffic_s - changed_at_s)
        kept, changed = results.get(), flight.result()
    return Pair(
        last_s,
        sum(router.counters.refused_frames["other_key"] for router in nodes.routers),
        100 * (kept["on_time"] - changed["on_time"]),
        100 * (changed["air"]["control"] - kept["air"]["control"]),
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fleet", description=__doc__)
    parser.add_argument("--seeds", default="0-9", help="default: 0-9")
    seeds = parse_seeds(parser.parse_args().seeds)
    with closing(Workers()) as workers:
        last_s, unreadable, lost, control = np.array([*workers.map(fly, seeds)]).T
    each = " ".join(f"{k:.1f}" for k in last_s)
    print_rows(
        [
            Row("The last node has the new key, by seed", f"{each} s", "5 s", last_s.max() < 5),
            Row(
                "Frames that a node could not open",
                f"{unreadable.sum():.0f}",
                "0",
                not unreadable.any(),
            ),
            Row(
                "More air for control frames, in points",
                gain(control / 100),
                "1",
                control.mean() < 1,
            ),
            Row("Delivery lost, in points", gain(lost / 100), "1", lost.mean() < 1),
        ]
    )


if __name__ == "__main__":
    main()

"""Change a fleet's key on wifi-swarm, and compare each flight with one that keeps its key.

example:
  .venv/bin/python -m benchmarks.fleet --seeds 0-9
"""

import argparse
import math
from contextlib import closing

from benchmarks.measuring import Row, print_rows
from sim_bridge.ratios import margin_of, mean_of
from sim_bridge.scenarios import load_scenario
from sim_bridge.seeds import parse_seeds
from sim_bridge.wifi.flight import Flight
from sim_bridge.wifi.routers import plain_routers
from sim_bridge.workers import Workers
from tests.fleet import Fleet
from uav_router.policy.names import DEFAULT_POLICY

_CHANGE_AT_S, _DURATION_S = 2.0, 12.0


def fly(job: tuple[int, bool]) -> tuple[float, list[float]]:
    """The share on time, and how long each node took to get the new key."""
    (seed, changes), scenario = job, load_scenario("wifi-swarm", duration_s=_DURATION_S)
    nodes = plain_routers(scenario, seed, DEFAULT_POLICY)
    ids = [router.settings.id for router in nodes.routers]
    fleet, lost = Fleet([*ids, max(ids) + 1]), max(ids) + 1  # it lies in a field, out of reach
    keyrings = [fleet.keyring(node) for node in ids]
    for router, keyring in zip(nodes.routers, keyrings, strict=True):
        router.use_keys(keyring)
    took_s = [math.inf] * len(ids)
    with closing(Flight(scenario, seed, nodes)) as flight:
        for slot in flight.slots:
            if changes and slot == round(_CHANGE_AT_S / scenario.slot_s):
                fleet.register.change_key([lost])
                keyrings[-1].take(fleet.register.grants)
            flight.play_slot()
            for node, keyring in enumerate(keyrings):
                if fleet.register.grants and keyring.key == fleet.register.key:
                    took_s[node] = min(took_s[node], flight.traffic_s - _CHANGE_AT_S)
        return flight.result()["on_time"], took_s


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fleet", description=__doc__)
    parser.add_argument("--seeds", default="0-9", help="default: 0-9")
    seeds = parse_seeds(parser.parse_args().seeds)
    with closing(Workers()) as workers:
        flown = list(workers.map(fly, [(seed, k) for seed in seeds for k in (False, True)]))
    kept, changed = flown[::2], flown[1::2]
    last_s = [max(took_s) for _, took_s in changed]
    losses = [100 * (before[0] - after[0]) for before, after in zip(kept, changed, strict=True)]
    loss, each = mean_of(losses) or 0.0, " ".join(f"{k:.1f}" for k in last_s)
    print_rows(
        [
            Row("The last node has the new key, by seed", f"{each} s", "5 s", max(last_s) < 5),
            Row(
                "Delivery lost", f"{loss:.1f} ± {margin_of(losses) or 0:.1f} points", "1", loss < 1
            ),
        ]
    )


if __name__ == "__main__":
    main()

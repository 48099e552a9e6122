"""Measure the router as a whole mesh.

Flights are kept under runs/wifi, as those of benchmarks.wifi are. The part ground_dies needs root,
and is left out without it.

example:
  .venv/bin/python -m benchmarks.mesh formation --seeds 1000-1002
"""

import math
import os
import subprocess
import time
import tracemalloc
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from statistics import mean

from benchmarks.measuring import PartsParser, Row, print_rows
from benchmarks.wifi_flights import Flights, Job, Result
from sim_bridge.scenarios import load_scenario
from sim_bridge.seeds import parse_seeds
from sim_bridge.wifi.flight import Flight
from sim_bridge.wifi.routers import plain_routers
from sim_bridge.world.scenario import Scenario
from tests.lab import address, answered, new_lab
from tests.mesh import Mesh, build
from uav_router.errors import InputError
from uav_router.policy.names import DEFAULT_POLICY

LARGE_SWARM = 100
GRIDS = ((5, 7), (14, 25))

_LARGE_SEEDS = 3
_LARGE_FLIGHT_S = 25
_CHATTER = {"pose_hz": 100, "pose_bytes": 1000}  # from every UAV: 9.6 Mbit/s in all
_PINGS = 500
_SETTLE_S, _MOST_SETTLE_S, _TIMED_S = 20, 60, 4
_PARTS = ("formation", "chatter", "directions", "large", "growth", "ground_dies")


@dataclass(frozen=True)
class Benchmark:
    flights: Flights
    seeds: Sequence[int]
    processes: int

    def formation(self) -> Iterator[Row]:
        results = self._fly(load_scenario("wifi-formation"))
        poses = mean(each["poses_on_time"] for each in results)
        yield Row("`wifi-formation`: poses on time", f"{poses:.1%}", "95%", poses >= 0.95)
        yield self._beside_survey("The survey's traffic beside them", results, 5)

    def chatter(self) -> Iterator[Row]:
        results = self._fly(load_scenario("wifi-survey").changed(traffic=_CHATTER))
        yield self._beside_survey("`wifi-survey`, while each UAV broadcasts 0.8 Mbit/s", results, 5)

    def directions(self) -> Iterator[Row]:
        for direction, about in (("down", "ground to UAV"), ("across", "UAV to UAV")):
            scenario = load_scenario("wifi-survey").changed(
                traffic={"datagram_direction": direction}
            )
            yield self._beside_survey(f"`wifi-survey`, {about}", self._fly(scenario), 3)

    def large(self) -> Iterator[Row]:
        with ProcessPoolExecutor(self.processes) as pool:
            times_s, airs = zip(*pool.map(converge, self.seeds[:_LARGE_SEEDS]), strict=True)
        about = f"{LARGE_SWARM} UAVs at the density of `wifi-swarm`"
        slowest = f"{max(times_s):.1f} s at the slowest, {mean(times_s):.1f} s on average"
        yield Row(f"{about}: routes between all", slowest, "15 s", max(times_s) <= 15)
        yield Row(
            "Control, as the busiest node hears it", f"{max(airs):.1%}", "15%", max(airs) <= 0.15
        )

    def growth(self) -> Iterator[Row]:
        small, large = (idle_cost(*grid) for grid in GRIDS)
        nodes = [math.prod(grid) for grid in GRIDS]
        most, about = nodes[1] / nodes[0], "from {} to {} nodes".format(*nodes)
        for what, unit, before, after in zip(
            ("memory", "idle processor time"), ("kB", "ms a second"), small, large, strict=True
        ):
            result = f"{after / before:.1f} × ({before:.3g} to {after:.3g} {unit})"
            yield Row(f"A router's {what}, {about}", result, f"{most:g} ×", after <= most * before)

    def ground_dies(self) -> Iterator[Row]:
        with new_lab() as lab:
            for a, b in ((1, 2), (1, 3), (2, 3)):
                lab.link(a, b)
            lab.start_swarm()
            ping = ("ping", "-i0.02", f"-c{_PINGS}", "-w30", address(2))
            pinger = lab.start(1, *ping, stdout=subprocess.PIPE, text=True)
            time.sleep(2)
            lab.routers[3].kill()
            lost = _PINGS - len({n for n in answered(pinger.communicate()[0]) if n <= _PINGS})
        about = "Pings between neighbours on veth, while the ground dies"
        yield Row(about, f"{lost} of {_PINGS} lost", "none", not lost)

    def _beside_survey(self, about: str, results: Sequence[Result], most_points: float) -> Row:
        alone = mean(each["on_time"] for each in self._fly(load_scenario("wifi-survey")))
        share = mean(each["on_time"] for each in results)
        result, points = f"{share:.1%} on time, against {alone:.1%}", 100 * (alone - share)
        return Row(about, result, f"{most_points:g} points less", points <= most_points)

    def _fly(self, scenario: Scenario) -> list[Result]:
        return self.flights.results(Job(scenario, DEFAULT_POLICY, seed) for seed in self.seeds)


def large_swarm() -> Scenario:
    """`wifi-swarm` with more UAVs, at the same density."""
    swarm = load_scenario("wifi-swarm")
    width_m, length_m = (math.sqrt(LARGE_SWARM / swarm.uavs) * m for m in swarm.airspace.size_m)
    airspace = {"size_m": [width_m, length_m], "ground_station_m": [width_m / 2, 0, 2]}
    return swarm.changed(uavs=LARGE_SWARM, airspace=airspace)


def converge(seed: int) -> tuple[float, float]:
    """The time until every router has a route to every other, and the share of the air that the
    busiest node hears. There is no traffic, and the time starts as the first router does.
    """
    idle = {"datagram_mbps": 0}
    scenario = large_swarm().changed(settle_s=1, duration_s=_LARGE_FLIGHT_S, traffic=idle)
    fleet, complete_s = plain_routers(scenario, seed, DEFAULT_POLICY), math.inf
    with closing(Flight(scenario, seed, fleet)) as flight:
        for _ in flight.slots:
            flight.play_slot()
            routers = fleet.routers if complete_s == math.inf else ()
            if routers and all(len(each.routes.reachable()) == LARGE_SWARM for each in routers):
                complete_s = flight.channel.now
        return complete_s, flight.result()["air"]["busy_max"]


def settled_grid(rows: int, columns: int) -> Mesh:
    """Routers on a grid of wires, with up to eight neighbours each, once all have routes to all."""
    nodes = rows * columns
    links = [
        (1 + a, 1 + b)
        for a in range(nodes)
        for b in range(a + 1, nodes)
        if abs(a // columns - b // columns) <= 1 and abs(a % columns - b % columns) <= 1
    ]
    mesh = build(links, policy=DEFAULT_POLICY)
    while any(len(each.router.routes.reachable()) < nodes - 1 for each in mesh.nodes.values()):
        if mesh.now >= _MOST_SETTLE_S:
            raise InputError(f"{nodes} routers did not all find each other in {_MOST_SETTLE_S} s")
        mesh.run(1)
    return mesh


def idle_cost(rows: int, columns: int) -> tuple[float, float]:
    """The mean router's kilobytes, and its milliseconds a second of a core."""
    tracemalloc.start()
    mesh, nodes = settled_grid(rows, columns), rows * columns
    mesh.run(max(0, _SETTLE_S - mesh.now))
    held_bytes = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    began = time.process_time()
    mesh.run(_TIMED_S)
    timed_ms = 1e3 * (time.process_time() - began)
    return held_bytes / nodes / 1e3, timed_ms / nodes / _TIMED_S


def main() -> None:
    parser = PartsParser("mesh", __doc__, _PARTS)
    parser.add_argument("--seeds", default="0-9", help="default: 0-9; tune on 1000 and above")
    arguments = parser.read()
    parts = arguments.parts or _PARTS[: -1 if os.geteuid() else None]
    processes = len(os.sched_getaffinity(0))
    try:
        flights = Flights(processes, fresh=False)
        benchmark = Benchmark(flights, parse_seeds(arguments.seeds), processes)
        print_rows(row for part in parts for row in getattr(benchmark, part)())
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()

"""Run real routers for an hour of virtual time, and print how their memory grows.

example:
  .venv/bin/python -m benchmarks.soak wifi --minutes 12
"""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import closing

from benchmarks.measuring import PartsParser, print_table, resident_mb
from sim_bridge.scenarios import load_scenario
from sim_bridge.wifi.flight import Flight
from sim_bridge.wifi.routers import plain_routers
from tests.mesh import chain, stormy
from uav_router.protocol.wire.frame import GROUND
from uav_router.protocol.wire.packet import TrafficClass

_ROWS = 6
_MEMORY = ["resident MB", "Python blocks"]


def wires(minutes: int) -> Iterator[list[str]]:
    """Messages and datagrams cross two lossy hops, while stream numbers wrap."""
    mesh = chain(3)
    mesh.wires[1][2].fate = stormy(mesh.random, loss=0.05)
    uav, ground = mesh[1], mesh[3]
    for node in (uav, ground):
        node.router.endpoint.last_number = 2**32 - 30 * minutes
    sent = arrived = 0
    yield ["minute", "sent", "arrived", "stream number", *_MEMORY]
    for second in range(1, 60 * minutes + 1):
        uav.send_message(bytes(10_000), 3.0), uav.send_message(bytes(10_000), 3.0)
        for node, to in ((uav, GROUND), (ground, 1)):
            node.stream(10, 0.5, 200, to=to, flow=second, traffic_class=TrafficClass.URGENT)
        mesh.run(1)
        sent += 12
        for node in mesh.nodes.values():
            arrived += len(node.datagrams) + len(node.delivered)
            for history in (node.datagrams, node.delivered, node.dropped, node.concluded):
                history.clear()
        if second % (60 * minutes // _ROWS) == 0:
            yield _row(second // 60, sent, arrived, uav.router.endpoint.last_number)


def wifi(minutes: int) -> Iterator[list[str]]:
    """The UAVs of `wifi-images` send datagrams and a few images, and the ground watches them."""
    traffic = {"datagram_mbps": 0.5, "datagram_sources": 4, "task_probability": 0.002}
    scenario = load_scenario("wifi-images").changed(duration_s=60 * minutes, traffic=traffic)
    fleet = plain_routers(scenario, 0, "ippo-dm")
    fleet.monitors[-1].watch(True)
    yield ["minute", "packets", "on time", *_MEMORY]
    with closing(Flight(scenario, 0, fleet)) as flight:
        for slot in flight.slots:
            flight.play_slot()
            if slot > 0 and slot % (scenario.traffic_slots // _ROWS) == 0:
                score = flight.scoreboard
                yield _row(round(flight.traffic_s / 60), score.generated, score.on_time)


def _row(*counts: int) -> list[str]:
    gc.collect()
    return [*map(str, counts), f"{resident_mb(os.getpid()):.1f}", str(sys.getallocatedblocks())]


def main() -> None:
    parts = {each.__name__: each for each in (wires, wifi)}
    parser = PartsParser("soak", __doc__, parts)
    parser.add_argument("--minutes", type=int, default=60, help="default: 60")
    arguments = parser.read()
    for part in arguments.parts or parts:
        print_table(parts[part](arguments.minutes))


if __name__ == "__main__":
    main()

"""An hour of mixed traffic through real routers in virtual time, while stream numbers wrap.

python -m benchmarks.soak
"""

import argparse
import gc
import os
import sys

from benchmarks.measuring import resident_mb
from tests.mesh import chain, stormy
from uav_router.protocol.wire.frame import GROUND
from uav_router.protocol.wire.packet import TrafficClass


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=60)
    minutes = parser.parse_args().minutes
    mesh = chain(3)
    mesh.wires[1][2].fate = stormy(mesh.random, loss=0.05)
    uav, ground = mesh[1], mesh[3]
    for node in (uav, ground):
        node.router.endpoint.last_number = 2**32 - 30 * minutes
    sent = arrived = 0
    print("| minute | sent | arrived | stream number | resident MB | Python blocks |")
    print("| --- " * 6 + "|")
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
        if second % (10 * minutes) == 0:
            gc.collect()
            figures = (second // 60, sent, arrived, uav.router.endpoint.last_number)
            cells = (*figures, f"{resident_mb(os.getpid()):.1f}", sys.getallocatedblocks())
            print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main()

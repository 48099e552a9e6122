"""The longest gap in a stream across the diamond, for each fault, in virtual time, as JSON.

python benchmarks/recovery.py POLICY SEED...

It runs on whichever tree PYTHONPATH names, so it uses only what the last release has too.
"""

import json
import sys
from itertools import pairwise

from tests.mesh import Mesh, diamond, only_beacons

RELAYS = (2, 3)


def block_data(mesh: Mesh, relay: int) -> None:
    mesh.wires[1][relay].fate = only_beacons


def pause(mesh: Mesh, relay: int) -> None:
    mesh[relay].paused_until = mesh.now + 1


def partition(mesh: Mesh, relay: int) -> None:
    for each in RELAYS:
        mesh.cut(1, each)
        mesh.at(mesh.now + 1, lambda each=each: mesh.link(1, each))


FAULTS = {
    "the relay dies": lambda mesh, relay: mesh.kill(relay),
    "the relay restarts": lambda mesh, relay: mesh.boot(relay),
    "the relay stalls": pause,
    "the first link breaks": lambda mesh, relay: mesh.cut(1, relay),
    "the second link breaks": lambda mesh, relay: mesh.cut(relay, 4),
    "a link passes only beacons": block_data,
    "the source is cut off for 1 s": partition,
    "the ground restarts": lambda mesh, relay: mesh.boot(4, role="ground"),
}


def gap_s(fault: str, policy: str, seed: int) -> float:
    mesh = diamond(policy=policy, seed=seed)
    first_ground = mesh[4]
    mesh[1].stream(200, 3, size=1250)
    mesh.run(0.75 + mesh.random.uniform(0, 0.05))
    FAULTS[fault](mesh, max(RELAYS, key=lambda n: mesh[n].status["packets"]["received"]))
    mesh.run(2.2)
    times = [at for node in {first_ground, mesh[4]} for at, _ in node.datagrams]
    return max(b - a for a, b in pairwise(sorted([*times, mesh.now])))


if __name__ == "__main__":
    seeds = list(map(int, sys.argv[2:]))
    print(json.dumps({k: [gap_s(k, sys.argv[1], seed) for seed in seeds] for k in FAULTS}))

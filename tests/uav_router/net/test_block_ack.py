"""A neighbour's stale reorder window is passed within seconds, and other links are left alone."""

import random

import pytest

from tests.mesh import build, only_beacons
from uav_router.net.block_ack import FILLERS_AT_ONCE, StaleWindows
from uav_router.net.engine import CHECK_INTERVAL_S


def fillers(mesh, windows, seconds):
    sent = 0
    for _ in range(round(seconds / CHECK_INTERVAL_S)):
        mesh[1].send_datagram(b"ping", to=2)
        mesh.run(CHECK_INTERVAL_S)
        links = mesh[1].router.neighbours.links.values()
        sent += FILLERS_AT_ONCE * len(windows.due(links, mesh[1].now))
    return sent


@pytest.fixture
def mesh():
    mesh = build([(1, 2)])
    mesh.run(5)
    return mesh


def test_half_of_the_sequence_numbers_are_used_up_once_for_each_blockage(mesh):
    windows = StaleWindows()
    for _ in range(2):
        mesh.link(1, 2)
        mesh.run(1)
        assert fillers(mesh, windows, 2) == 0
        mesh.wires[1][2].fate = only_beacons
        assert fillers(mesh, windows, 6) >= 2**12 / 2
        fillers(mesh, windows, 2)
        assert fillers(mesh, windows, 5) == 0


@pytest.mark.parametrize(("sender", "receiver"), [(1, 2), (2, 1)])
def test_a_link_that_also_loses_beacons_gets_none(mesh, sender, receiver):
    rng = random.Random(1)
    mesh.wires[sender][receiver].fate = lambda frame: only_beacons(frame) * (rng.random() < 0.5)
    mesh.run(10)
    assert fillers(mesh, StaleWindows(), 10) == 0
    assert "data_blocked" in mesh[1].causes

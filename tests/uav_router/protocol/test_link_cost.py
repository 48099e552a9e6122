"""Routes follow expected airtime: by beacons, and by positions for as long as beacons agree."""

import math
import random
from itertools import combinations

import pytest

from tests.mesh import Mesh, chain, record
from uav_router.protocol.link.radio_range import RangeEstimator
from uav_router.protocol.position import Datum, Fix
from uav_router.protocol.wire.frame import Kind
from uav_router.protocol.wire.packet import TrafficClass


def heard_share(distance_m, range_m):
    """A fading radio, with a curve that is not the one that the router fits."""
    return 0.5 * math.erfc(math.log(max(distance_m, 1) / range_m) / 0.25)


def field(places_m, range_m, told_m=None, ground=None, **settings):
    """Routers on a line, as a rule the ground last. Only beacons fade; the rest are retried."""
    mesh, names = Mesh(**settings), range(1, len(places_m) + 1)
    for name in names:
        mesh.boot(name, role="ground" if name == (ground or names[-1]) else "uav")
        if told_m:
            mesh[name].router.set_position(Fix(Datum.LOCAL, (told_m[name - 1], 0.0, 0.0)))
    for a, b in combinations(names, 2):
        share = heard_share(abs(places_m[a - 1] - places_m[b - 1]), range_m)

        def fate(frame, share=share):
            is_lost = frame[1] == Kind.BEACON and mesh.random.random() > share
            return [] if is_lost else [(0.0, frame)]

        mesh.link(a, b, fate=fate)
    mesh.run(8)
    return mesh


def relayed_share(mesh):
    mesh[1].stream(50, 2)
    mesh.run(2.3)
    assert len(mesh[3].arrivals()) == 100
    return mesh[2].status["packets"]["received"] / 100


@pytest.mark.parametrize("range_m", [40, 350, 9000])
def test_the_range_is_learned_at_any_scale_in_spite_of_a_few_wrong_positions(range_m):
    rng, estimator = random.Random(range_m), RangeEstimator()
    for _ in range(1500):
        distance_m = rng.uniform(0.1, 1.5) * range_m
        heard = rng.random() < heard_share(distance_m, range_m)
        told_m = rng.uniform(0.1, 1.5) * range_m if rng.random() < 0.05 else distance_m
        estimator.observe(told_m, heard, not heard)
    estimator.fit(1.0)
    assert estimator.range_m == pytest.approx(range_m, rel=0.1)


@pytest.mark.parametrize("range_m", [100, 2000])
@pytest.mark.parametrize("is_placed", [False, True])
@pytest.mark.parametrize(("reach", "relayed"), [(0.5, 0), (1.0, 1)])
def test_a_relay_is_used_only_where_the_direct_link_is_weak(range_m, is_placed, reach, relayed):
    places_m = [0, reach * range_m / 2, reach * range_m]
    assert relayed_share(field(places_m, range_m, places_m if is_placed else None)) == relayed


def test_a_position_that_makes_a_weak_link_look_short_is_not_believed():
    assert relayed_share(field([0, 175, 350], 350, told_m=[300, 175, 350])) == 1


def test_traffic_leaves_a_link_that_is_about_to_break_while_its_beacons_still_arrive():
    mesh = field([0, 120, 240, 590], 350, told_m=[0, 120, 240, 590])
    to_ground = {"to": 3}
    mesh[1].stream(50, 0.5, **to_ground)
    mesh.run(0.7)
    assert mesh[2].status["packets"]["received"] == 0
    mesh[3].router.set_position(Fix(Datum.LOCAL, (240.0, 0.0, 0.0), (180.0, 0.0, 0.0)))
    mesh.run(1)
    mesh[1].stream(50, 0.5, **to_ground)
    mesh.run(0.7)
    assert mesh[2].status["packets"]["received"] == 25


def test_a_relay_whose_path_gets_dearer_keeps_its_traffic_until_new_sequence_numbers_come():
    mesh = chain(3, beacon_interval_s=1.0)
    mesh.run(8)
    mesh.wires[2][3].rate_bps = 0.3e6
    mesh[2].stream(100, 3, lifetime_s=2)
    sent = mesh[1].stream(20, 3, 33, traffic_class=TrafficClass.URGENT)
    for _ in range(60):
        mesh.run(0.05)
        assert "no_route" not in mesh[1].causes
    mesh.run(0.5)
    assert len(mesh[3].arrivals(33)) > 0.9 * len(sent)


def frames_before_an_answer(distance_m, seed):
    mesh = field([0, distance_m], 350, seed=seed)
    frames = record(mesh.wires[1][2])
    mesh.wires[2][1].fate = lambda frame: []
    for _ in range(30):
        mesh[1].send_datagram(bytes(500))
    mesh.run(0.02)
    return sum(frame[1] == Kind.DATA for frame in frames)


@pytest.mark.parametrize(("distance_m", "least", "most"), [(100, 6, 16), (370, 1, 4)])
def test_a_poor_link_gets_few_frames_until_it_has_answered(distance_m, least, most):
    """How poor it seems depends on which of its last beacons were lost, so the median counts."""
    counts = sorted(frames_before_an_answer(distance_m, seed) for seed in range(1000, 1009))
    assert least <= counts[4] <= most

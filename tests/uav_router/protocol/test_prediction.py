"""What routers foresee: the end of a path, a busy channel, and a message that cannot arrive."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.mesh import chain
from tests.uav_router.protocol.test_link_cost import field
from uav_router.policy.rules import RULES, Rule
from uav_router.policy.view import LONGEST_LIFETIME_S, Own, Peer
from uav_router.protocol.position import Datum, Fix, time_to_part_s
from uav_router.protocol.wire.packet import Service

VECTORS = st.tuples(*[st.integers(-400, 400)] * 3)


def watching(views):
    def shares(view, rng):
        views.append(view)
        return RULES["airtime"].shares(view, rng)

    return Rule("watching", shares)


def parting(speed_mps, **settings):
    """1 reaches the ground, 3, through 2. Then 3 says that it is leaving."""
    mesh = field([0, 260, 480, 830], 350, told_m=[0, 260, 480, 830], ground=3, **settings)
    mesh[3].router.set_position(Fix(Datum.LOCAL, (480.0, 0.0, 0.0), (speed_mps, 0.0, 0.0)))
    mesh.run(1)
    return mesh


@settings(derandomize=True, deadline=None)
@given(VECTORS, VECTORS)
def test_two_nodes_part_when_they_are_last_within_reach(offset_m, velocity_mps):
    def apart_m(after_s):
        return math.hypot(*(x + v * after_s for x, v in zip(offset_m, velocity_mps, strict=True)))

    lasts_s = time_to_part_s(offset_m, velocity_mps, 300)
    if lasts_s == math.inf:
        assert apart_m(1e6) <= 300
    else:
        assert min(apart_m(lasts_s + 2**n / 1000) for n in range(16)) > 300
        assert lasts_s == 0 or apart_m(lasts_s) == pytest.approx(300)


@pytest.mark.parametrize("predict", [True, False])
def test_the_policy_sees_how_long_the_path_behind_a_next_hop_will_last(predict):
    mesh, views = parting(10.0, predict=predict), []
    mesh[1].router.use_policy(watching(views))
    mesh[1].stream(20, 0.5)
    mesh.run(0.6)
    link_s, path_s = views[-1].peers[0, 0, [Peer.LINK_LASTS_S, Peer.PATH_LASTS_S]]
    assert link_s == LONGEST_LIFETIME_S
    assert 5 < path_s < 15 if predict else path_s == LONGEST_LIFETIME_S


def test_the_air_that_a_neighbour_takes_shows_as_busy_and_clears_again():
    views = []
    mesh = chain(3, policy=watching(views))
    mesh[1].stream(10, 6, size=100)
    mesh[2].stream(500, 2)
    mesh.run(1.9)
    heard = mesh[1].router.neighbours.interfaces["radio"].air
    assert heard.others_busy > 0.4
    assert max(view.own[0, Own.OTHERS_BUSY] for view in views) > 0.4
    mesh.run(4)
    assert heard.busy < 0.05
    assert views[-1].own[0, Own.BUSY] < 0.05


@pytest.mark.parametrize("seed", range(4))
def test_a_message_that_a_relay_cannot_pass_on_in_time_stops_taking_air(seed):
    mesh = chain(3, seed=seed)
    mesh.link(2, 3, rate_bps=1e6, queue_s=0.5)
    mesh.link(1, 2, rate_bps=1e9)
    hopeless = mesh[1].send_message(bytes(1_500_000), 3.0)
    mesh.run(1.5)
    assert "had no air" in mesh[1].concluded[hopeless]
    if mesh[1].concluded[hopeless].startswith("id 1"):  # the relay is not told, and finds out later
        mesh.run(0.75)
    held = mesh[1].router.held_batches() + mesh[2].router.held_batches()
    assert {batch.stream.service for batch in held} <= {Service.RECEIPT}
    small = mesh[1].send_message(bytes(50_000), 1.0)
    mesh.run(1.2)
    assert mesh[1].concluded[small] == ""

"""Sources that want more than one channel has: each gets its share, and holds the rest itself."""

from statistics import median

import pytest

from tests.mesh import Mesh, build
from uav_router.policy.view import Own
from uav_router.protocol.wire.packet import TrafficClass

RATE_BPS = 8e6
FRAME_S = 8 * 1512 / RATE_BPS  # with all headers
POLICIES = pytest.mark.parametrize("policy", ["airtime", "ippo-dm"])


def on_one_channel(links, rate_bps=RATE_BPS, **settings):
    return build(links, wire={"rate_bps": rate_bps}, prepare=Mesh.share_air, **settings)


def funnel(policy="airtime", rate_bps=RATE_BPS):
    """Sources 1 and 2 reach the ground, 4, through 3. Each packet takes the air twice."""
    links = [(1, 3), (2, 3), (1, 2), (3, 4)]
    mesh = on_one_channel(links, rate_bps, policy=policy, beacon_interval_s=0.2)
    mesh.run(2)
    return mesh


def late_half(mesh, sink, sent, size):
    """The delays of the packets that arrived, of those sent once the routers had settled."""
    return [at - sent[n] for n, at in mesh[sink].arrivals(size) if n >= len(sent) / 2]


@POLICIES
@pytest.mark.parametrize("rate_bps", [RATE_BPS / 4, RATE_BPS, 4 * RATE_BPS])
def test_overload_is_dropped_at_its_source_and_the_rest_arrives_fresh(policy, rate_bps):
    mesh, most_pps = funnel(policy, rate_bps), rate_bps / RATE_BPS / FRAME_S / 2
    sent = {size: mesh[n].stream(most_pps, 8, size) for n, size in ((1, 1400), (2, 1399))}
    mesh.run(4)
    at_the_relay = mesh[3].router.counters.drops.total()
    mesh.run(4.5)
    for size, times in sent.items():
        delays_s = late_half(mesh, 4, times, size)
        assert len(delays_s) / 4 > 0.35 * most_pps
        assert (
            median(delays_s)
            < 0.05 + {"airtime": 20, "ippo-dm": 40}[policy] * FRAME_S * RATE_BPS / rate_bps
        )
    assert mesh[3].router.counters.drops.total() - at_the_relay < 0.1 * most_pps
    assert "held_back" in mesh[1].causes


@POLICIES
def test_a_flood_gains_nothing_by_wanting_more(policy):
    mesh = funnel(policy)
    flood, video = mesh[1].stream(2000, 8), mesh[2].stream(250, 8, 1399)
    mesh.run(8.5)
    ratio = len(late_half(mesh, 4, flood, 1400)) / len(late_half(mesh, 4, video, 1399))
    assert ratio == pytest.approx(1, abs=0.25)


@POLICIES
def test_a_light_source_loses_nothing_and_leaves_its_share_to_the_heavy_one(policy):
    mesh = funnel(policy)
    flood, telemetry = mesh[1].stream(1000, 8), mesh[2].stream(30, 8, 200)
    mesh.run(8.5)
    assert len(mesh[4].arrivals(200)) == len(telemetry)
    assert len(late_half(mesh, 4, flood, 1400)) / 4 > 0.75 / FRAME_S / 2


def test_a_file_leaves_a_more_urgent_stream_of_another_source_what_it_wants():
    mesh = funnel()
    mesh[1].send_message(bytes(10_000_000), 60, traffic_class=TrafficClass.BULK)
    video = mesh[2].stream(0.7 / FRAME_S / 2, 8, 1399, traffic_class=TrafficClass.HIGH)
    mesh.run(8.5)
    assert len(late_half(mesh, 4, video, 1399)) > 0.97 * len(video) / 2
    assert mesh[1].router.counters.forwarded > 8 * 0.1 / FRAME_S / 2


def test_a_source_that_offers_only_what_it_gets_grows_to_its_share():
    """As TCP does. It starts with a fiftieth of the channel."""
    mesh, rate_pps = funnel(), 7.0
    mesh[1].stream(1000, 16)
    for _ in range(32):
        before = len(mesh[4].arrivals(1399))
        mesh[2].stream(rate_pps, 0.5, 1399)
        mesh.run(0.5)
        rate_pps = 1.2 * 2 * (len(mesh[4].arrivals(1399)) - before) + 2
    assert rate_pps / 1.2 > 0.33 / FRAME_S / 2


def test_the_view_has_the_fullness_of_air_that_the_source_cannot_hear_toward_any_node():
    mesh = on_one_channel([(1, 2), (2, 3), (3, 4), (4, 5), (5, 6)])
    seen = []
    mesh[1].router.decider.listeners.append(seen.append)
    mesh[1].stream(20, 4, to=5)
    mesh.run(2)
    assert seen[-1].view.own[0, Own.FULLNESS] < 0.2 and not seen[-1].view.own[0, Own.FAIR_SLOTS]
    mesh[4].stream(1000, 2), mesh[6].stream(1000, 2, to=5)
    mesh.run(1.9)
    assert seen[-1].view.own[0, Own.FULLNESS] > 1.5 and seen[-1].view.own[0, Own.FAIR_SLOTS]


def test_a_lone_sender_is_never_held_back():
    mesh = on_one_channel([(1, 2)])
    sent = mesh[1].stream(2000, 4)
    mesh.run(4.5)
    assert "held_back" not in mesh[1].status["drops"]
    assert len(mesh[2].arrivals()) > 0.9 * len(sent) / 2000 / FRAME_S


def test_nor_is_one_whose_link_slows_down():
    mesh = build([(1, 2)], wire={"rate_bps": RATE_BPS, "queue_s": 0.5})
    mesh[1].stream(2000, 4)
    mesh.run(2)
    mesh.wires[1][2].rate_bps = RATE_BPS / 2
    for _ in range(20):
        mesh.run(0.1)
        assert not mesh[1].router.is_short_of_air()


def test_datagrams_that_have_time_outlast_a_spell_of_overload():
    mesh = funnel()
    sent = [mesh[n].stream(300, 2, 1400 - n, lifetime_s=10) for n in (1, 2)]
    mesh.run(7)
    assert [len(mesh[4].arrivals(1400 - n)) for n in (1, 2)] == [len(each) for each in sent]

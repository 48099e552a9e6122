"""The fast simulator of the Wi-Fi channel: its own laws, and what it shares with the router."""

import math
from itertools import islice

import numpy as np
import pytest

from sim_bridge.scenarios import load_scenario
from sim_bridge.wifi.course import Course
from sim_bridge.wifi.offers import offers
from training.simulator.contention.simulator import ContentionSimulator
from training.simulator.contention.world import make_world
from training.simulator.evaluate import evaluate, run_batch
from training.simulator.simulator import Episode
from uav_router.errors import InputError
from uav_router.policy.rules import RULES
from uav_router.policy.view import LONGEST_LIFETIME_S, Own, Peer

AIRTIME = RULES["airtime"]
BUSY = load_scenario("wifi-busy", duration_s=4)
MIXED = load_scenario("wifi-images", duration_s=4).changed(
    traffic={"datagram_mbps": 2, "datagram_sources": 4},
    mission={"events": [{"fail": "uav2", "at_s": 1, "until_s": 2}]},
)


def still(*places_m, mbps, sources=1, **radio):
    """UAVs that hover on a line. The ground station is at 0."""
    uavs = [{"name": f"u{n}", "waypoints_m": [[x, 0, 50]]} for n, x in enumerate(places_m)]
    return load_scenario("wifi-survey", duration_s=4).changed(
        uavs=len(uavs),
        mission={"uavs": uavs},
        airspace={"ground_station_m": [0, 0, 50]},
        traffic={"datagram_mbps": mbps, "datagram_sources": sources},
        radio=radio,
    )


def goodput_mbps(scenario):
    outcomes = evaluate(scenario, AIRTIME, range(1000, 1004))
    arrived = np.mean([each.arrived_on_time + each.late for each in outcomes])
    return arrived * 8 * scenario.packet_bytes / scenario.duration_s / 1e6


def summary(outcome):
    return outcome.arrived_on_time, outcome.lost, outcome.transmissions, outcome.whole_tasks


def test_a_seed_gives_the_flights_and_the_traffic_that_ns3_plays():
    world, course = make_world(MIXED, 1003, settle_slots=10), Course(MIXED, 1003)
    moments = islice(iter(course.advance, None), MIXED.settle_slots - 10, None)
    flown_m = [moment.position_m for moment in islice(moments, len(world.position_m))]
    np.testing.assert_allclose(world.position_m, flown_m)
    played = [(each.at_s, each.source, each.is_datagram) for each in offers(MIXED, 1003)]
    np.testing.assert_allclose(world.offers[["at", "source", "is_datagram"]].tolist(), played)


def test_an_episode_comes_out_the_same_alone_and_in_any_batch():
    episodes = [Episode(BUSY, 1000), Episode(still(200, mbps=1), 1001), Episode(MIXED, 1002)]
    together = run_batch(episodes, AIRTIME, "field")
    alone = [run_batch([each], AIRTIME, "field")[0] for each in episodes]
    assert list(map(summary, together)) == list(map(summary, alone))


@pytest.mark.parametrize("scenario", [BUSY.changed(traffic={"datagram_mbps": 12}), MIXED])
def test_every_packet_has_one_fate(scenario):
    for seed, each in enumerate(evaluate(scenario, AIRTIME, range(1000, 1006)), 1000):
        offered = sum(math.ceil(offer.size_bytes / 1200) for offer in offers(scenario, seed))
        assert each.generated == offered == each.arrived_on_time + each.late + each.lost
        assert each.packet_arrivals.sum() == each.arrived_on_time + each.late


@pytest.mark.parametrize(("distance_m", "ns3_mbps"), [(50, 20.6), (150, 11.3), (250, 7.7)])
def test_one_link_carries_what_it_does_in_ns3_less_the_routers_share(distance_m, ns3_mbps):
    assert 0.65 * ns3_mbps < goodput_mbps(still(distance_m, mbps=25)) < 1.05 * ns3_mbps


def test_senders_share_the_air_and_hidden_ones_waste_it():
    alone = goodput_mbps(still(240, mbps=16))
    together = goodput_mbps(still(240, 245, mbps=16, sources=2))
    hidden = goodput_mbps(still(240, -245, mbps=16, sources=2))
    assert hidden < 0.75 * together < alone


def test_a_relay_halves_the_rate_and_a_failed_one_carries_nothing():
    chain = still(440, 220, mbps=12)
    assert 0.3 < goodput_mbps(chain) / goodput_mbps(still(220, mbps=12)) < 0.6
    failure = {"events": [{"fail": "u1", "at_s": 0}]}
    assert goodput_mbps(chain.changed(mission=failure)) < 0.1


@pytest.mark.parametrize("predict", [True, False])
def test_the_view_shows_how_long_a_link_will_last_only_with_prediction(predict):
    leaving = {"name": "a", "waypoints_m": [[350, 0, 50], [5000, 0, 50]], "speed_mps": 20}
    relay = {"name": "b", "waypoints_m": [[150, 0, 50]]}
    scenario = still(1, 2, mbps=0.2).changed(mission={"uavs": [leaving, relay]})
    simulator = ContentionSimulator([Episode(scenario, 1000, predicts=predict)], True)
    while simulator.slot < 20:
        rows, view = simulator.deciding()
        simulator.step(rows, view, AIRTIME.shares(view, None))
    view = simulator.view
    assert (view.own[0, Own.COST], view.peers[0, 0, Peer.ID]) == (2, 1)
    usable_m = 0.9 * 349 - (370 - 150)
    lasts_s = usable_m / 20 if predict else LONGEST_LIFETIME_S
    assert view.peers[0, 0, Peer.LINK_LASTS_S] == pytest.approx(lasts_s, abs=1)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"radio": {"aggregation": True}}, "no model of radio.aggregation"),
        ({"radio": {"spatial_streams": 2}}, "no model of radio.spatial_streams"),
        ({"slot_s": 0.1}, "slot_s is 0.1"),
        ({"uavs": 300}, "at most 250"),
    ],
)
def test_what_it_cannot_play_is_refused_by_name(changes, complaint):
    with pytest.raises(InputError, match=complaint):
        evaluate(BUSY.changed(**changes), AIRTIME, [1000])

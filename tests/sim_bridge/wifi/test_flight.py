"""Whole flights in virtual time, by every router that needs no namespace."""

import pytest

from sim_bridge.scenarios import load_scenario
from sim_bridge.wifi.flight import run_flight
from sim_bridge.wifi.names import OURS, PEERS
from sim_bridge.wifi.peers import Peers
from sim_bridge.wifi.routers import plain_routers
from tests.sim_bridge.wifi.line import BY_THE_SECOND_RADIO, IMAGES, LINE, line
from uav_router.resources import shipped

pytestmark = pytest.mark.usefixtures("ns3")
every_router = pytest.mark.parametrize("router", [OURS, *PEERS])


def flown(scenario, router, seed=1000):
    fleet = plain_routers(scenario, seed, "airtime") if router == OURS else Peers(router)
    result = run_flight(scenario, seed, fleet)
    generated, *fates = result["packets"].values()
    assert generated == sum(fates)
    assert not {"unaccounted", "corrupted"} & set(result["drops"])
    return result


@every_router
def test_datagrams_cross_a_relay(router):
    result = flown(line(), router)
    assert result["packets"]["generated"] == 100
    assert result["on_time"] >= 0.97
    # 100 frames a second of some 1,300 bytes, at 6.5 Mbit/s.
    assert result["air"]["data"] == pytest.approx(0.163, abs=0.012)
    assert (result["air"]["router_acks"] > 0) == (router == OURS)


@pytest.mark.parametrize("router", [OURS, "informed", "planned"])
def test_a_second_radio_carries_what_the_first_cannot(router):
    assert flown(line(**BY_THE_SECOND_RADIO), router)["on_time"] >= 0.97
    assert flown(line(radio=BY_THE_SECOND_RADIO["radio"]), router)["on_time"] == 0


def test_each_radios_driver_tells_of_its_own_neighbours():
    scenario = line(**BY_THE_SECOND_RADIO)
    fleet = plain_routers(scenario, 1000, "airtime", driver="true")
    run_flight(scenario, 1000, fleet)
    interfaces = fleet.routers[1].neighbours.interfaces.values()
    assert [len(each.driver.stations) for each in interfaces] == [0, 2]


def test_under_overload_planned_holds_back_at_the_source_what_informed_lets_queue():
    scenario = line(traffic=LINE["traffic"] | {"datagram_mbps": 6})
    planned, informed = flown(scenario, "planned"), flown(scenario, "informed")
    assert planned["drops"]["held_back"] > 0.4 * planned["packets"]["generated"]
    assert planned["on_time"] > informed["on_time"]


def test_the_worst_source_is_the_one_that_is_cut_off():
    lost = {"name": "lost", "waypoints_m": [[0, 5000, 50]]}
    mission = LINE["mission"] | {"uavs": [*LINE["mission"]["uavs"], lost]}
    scenario = line(uavs=3, mission=mission, traffic=LINE["traffic"] | {"datagram_sources": 2})
    result = flown(scenario, "informed")
    assert (result["on_time"], result["worst_source_on_time"]) == (pytest.approx(0.5, abs=0.02), 0)


@every_router
def test_images_arrive_whole(router):
    assert flown(line(**IMAGES), router)["tasks"] == {"generated": 2, "on_time": 2}


@every_router
def test_nothing_crosses_a_relay_that_has_failed(router):
    events = [*LINE["mission"]["events"], {"fail": "relay", "at_s": 1}]
    result = flown(line(mission=LINE["mission"] | {"events": events}), router)
    assert 47 <= result["packets"]["on_time"] <= 50
    assert result["packets"]["late"] == 0


@pytest.mark.parametrize("router", [OURS, "olsr"])
def test_a_seed_gives_the_same_flight_again_and_another_seed_does_not(router):
    first, again, other = (flown(line(), router, seed) for seed in (1000, 1000, 1001))
    assert first == again
    assert first["air"] != other["air"]


def test_olsr_spends_more_air_on_more_hellos():
    seldom, often = (
        run_flight(line(), 1000, Peers("olsr", each))["air"]["control"] for each in (1, 0.1)
    )
    assert often > 4 * seldom > 0


def test_the_stored_sample_flies():
    scenario = load_scenario(shipped("tests", "samples", "scenario-wifi-v1.yaml"))
    assert flown(scenario, OURS)["on_time"] > 0.5


def test_a_backup_carries_a_neighbours_stream_only_while_wifi_is_blocked():
    scenario = load_scenario("wifi-backup")
    result = flown(scenario, OURS)
    assert result["on_time"] > 0.95 > 0.7 > flown(scenario.changed(backup=None), OURS)["on_time"]
    assert 5 / 16 < result["backup"]["data_frames"] / result["packets"]["generated"] < 8 / 16
    barred = flown(scenario.changed(backup={"lowest_class": "high"}), OURS)
    assert barred["backup"]["data_frames"] < 20

"""Whole flights in virtual time, by every router that needs no namespace."""

import pytest

from sim_bridge.scenarios import load_scenario
from sim_bridge.wifi.flight import run_flight
from sim_bridge.wifi.names import OURS, PEERS
from sim_bridge.wifi.peers import Peers
from sim_bridge.wifi.routers import plain_routers
from tests.sim_bridge.wifi.line import IMAGES, LINE, line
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

"""Our router on ns-3's channel, in short flights that repeat exactly."""

import pytest

from sim_bridge.scenarios import load_scenario
from sim_bridge.wifi.flight import run_flight
from sim_bridge.wifi.routers import plain_routers

pytestmark = pytest.mark.usefixtures("ns3")


def flown(name, settle_s=4, duration_s=2, **changes):
    scenario = load_scenario(name).changed(settle_s=settle_s, duration_s=duration_s, **changes)
    return run_flight(scenario, 1000, plain_routers(scenario, 1000, "ippo-dm"))


def test_a_chain_without_positions_is_crossed_hop_by_hop_with_few_acknowledgements():
    result = flown("wifi-chain", settle_s=20, duration_s=20, positions={"known": False})
    frames = result["air"]["frames"]
    assert result["on_time"] >= 0.99
    assert result["transmissions"] < 1.05 * 3 * result["packets"]["generated"]
    assert frames["router_acks"] < frames["data"] / 6


def test_an_idle_crowd_with_slow_broadcasts_leaves_nine_tenths_of_the_air():
    assert 0 < flown("wifi-pad", traffic={"datagram_mbps": 0})["air"]["total"] <= 0.1


def test_a_crowded_flight_with_rts_and_cts_comes_to_its_end():
    """ns-3 alone aborts when a station hears another's RTS while it waits for its own answer."""
    scenario = load_scenario("wifi-survey", uavs=6).changed(
        settle_s=4,
        duration_s=3,
        radio={"mcs": 1, "rts_cts": True},
        airspace={"size_m": [300, 600], "ground_station_m": [150, 0, 0]},
        traffic={"datagram_mbps": 9, "datagram_sources": 4},
    )
    assert run_flight(scenario, 1002, plain_routers(scenario, 1002, "ippo-dm"))["on_time"] > 0.1

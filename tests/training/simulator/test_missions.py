"""The simulator on scripted missions: a source out of the ground's reach, and what helps it."""

import pytest

from sim_bridge.world.scenario import Scenario
from training.simulator.ceiling import ceiling
from training.simulator.evaluate import evaluate
from uav_router.errors import InputError
from uav_router.policy.rules import RULES

CAMERA = {"name": "camera", "waypoints_m": [(600, 900, 150)]}
STREAM = {"source": "camera", "rate_mbps": 6, "interval_s": 0.2, "deadline_s": 0.2}
RELAY = {"name": "relay", "position_m": (600, 150, 150)}


def mission(**parts):
    nodes = 1 + len(parts.get("relays", ())) + len(parts.get("antennas", ()))
    return Scenario().changed(
        uavs=nodes,
        duration_s=4,
        traffic={"task_probability": 0},
        mission={"uavs": [CAMERA], "streams": [STREAM], **parts},
    )


def on_time(scenario):
    (outcome,) = evaluate(scenario, RULES["backpressure"], [0])
    assert outcome.generated == outcome.arrived_on_time + outcome.lost == 2000
    assert outcome.on_time <= ceiling(scenario, 0)
    return outcome.on_time


def test_a_relay_carries_a_stream_until_it_fails():
    assert on_time(mission()) == 0
    assert on_time(mission(relays=[RELAY])) == 1
    assert on_time(mission(relays=[RELAY], events=[{"fail": "relay", "at_s": 1}])) == 0.25


def test_an_antenna_delivers_no_more_than_its_cable_carries():
    antenna = {"name": "mast", "position_m": (600, 800, 0)}
    assert on_time(mission(antennas=[antenna])) == 1
    # 10 packets a slot; of the 4 slots that each piece of 100 has, the first is spent in the air.
    assert on_time(mission(antennas=[antenna | {"cable_mbps": 2.4}])) == pytest.approx(0.3)


def test_paper_rules_refuse_a_channel_that_needs_acknowledgements():
    scenario = Scenario().changed(radio={"frame_loss": 0.1})
    with pytest.raises(InputError, match="--rules field"):
        evaluate(scenario, RULES["fill"], [0], "paper")

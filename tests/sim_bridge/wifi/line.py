"""A small Wi-Fi scenario: `far` reaches the ground only through `relay`, over two good links."""

import json

from sim_bridge.world.scenario import Scenario

LINE = {
    "name": "line",
    "uavs": 2,
    "settle_s": 5,
    "duration_s": 2,
    "drain_s": 0,
    "airspace": {"ground_station_m": [0, 0, 50]},
    "radio": {"model": "wifi", "mcs": 0},
    "traffic": {"task_probability": 0, "datagram_mbps": 0.48},  # 50 datagrams a second
    "mission": {
        "uavs": [{"name": "far", "waypoints_m": [[0, 200, 50]]}],
        "relays": [{"name": "relay", "position_m": [0, 100, 50]}],
        "events": [{"block": ["far", "ground"]}],
    },
}
BY_THE_SECOND_RADIO = {  # the first reaches 12 m
    "radio": LINE["radio"] | {"power_dbm": -20},
    "second_radio": {"mcs": 0, "carrier_ghz": 5.2},
}
IMAGES = {  # two of 50 kB, in place of the datagrams
    "traffic": {"task_probability": 0},
    "mission": LINE["mission"]
    | {"streams": [{"source": "far", "rate_mbps": 0.4, "interval_s": 1, "deadline_s": 1}]},
}


def line(**changes):
    return Scenario.model_validate(LINE | changes)


def write_line(folder, **changes):
    path = folder / "line.yaml"
    path.write_text(json.dumps({"version": 1} | LINE | changes))
    return path

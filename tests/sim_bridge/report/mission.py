"""A flight whose every answer follows from its script.

The scout reaches the ground only through the relay. It makes 25 packets every half second, due
half a second later. From 1 s to 1.5 s the relay's link to the ground is blocked, and at 3.05 s the
relay fails, holding the task of 3 s. Far away, an antenna's cable carries one packet a slot: it
makes one task of 25 packets at 0.25 s, and one of 125 at 2.25 s, more than its buffer's 100.
"""

import json
import subprocess
import sys

TITLE = "</title><img src=x onerror=alert(1)>$script"
SCOUT = '</script><script>alert("{0}")</script>'
RELAY = "<b>relay</b> ${x} " + "W" * 180

_PIECES = {"rate_mbps": 0.6, "interval_s": 0.5, "deadline_s": 0.5}
MISSION = {
    "version": 1,
    "name": TITLE,
    "duration_s": 3.2,
    "drain_s": 0,
    "buffer_packets": [100, 100],
    "airspace": {"ground_station_m": [0, 0, 0]},
    "radio": {"power_dbm": 17, "bandwidth_mhz": 2},
    "traffic": {"task_probability": 0, "deadline_base_s": 0.5, "deadline_s_per_mb": 0},
    "mission": {
        "uavs": [{"name": SCOUT, "waypoints_m": [[400, 0, 60]]}],
        "relays": [{"name": RELAY, "position_m": [60, 0, 60]}],
        "antennas": [{"name": "mast", "position_m": [-3000, 0, 0], "cable_mbps": 0.25}],
        "streams": [
            _PIECES | {"source": SCOUT},
            _PIECES | {"source": "mast", "at_s": 0.25, "until_s": 0.3},
            _PIECES | {"source": "mast", "at_s": 2.25, "until_s": 2.3, "rate_mbps": 3},
        ],
        "events": [
            {"block": [SCOUT, "ground"]},
            {"block": [RELAY, "ground"], "at_s": 1, "until_s": 1.5},
            {"fail": RELAY, "at_s": 3.05},
        ],
    },
}


def write_mission(folder, **changes):
    path = folder / "mission.yaml"
    path.write_text(json.dumps(MISSION | changes))
    return path


def uav_swarm(*words):
    command = [sys.executable, "-m", "sim_bridge.cli", *map(str, words), "--json"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)

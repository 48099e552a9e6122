"""PX4's ULog: the estimator's global position, or else the GPS receiver's."""

from pathlib import Path

import numpy as np
from pyulog import ULog

from sim_bridge.traces.limits import NoFlight
from sim_bridge.traces.parsing import DAMAGED, parsing
from sim_bridge.traces.track import FIX_3D, Reading, Reals, has_fix

_ESTIMATE = "vehicle_global_position"
_RECEIVERS = ("vehicle_gps_position", "sensor_gps")
_HOME = "home_position"

Topic = dict[str, Reals]


def read_ulog(path: Path) -> Reading:
    reading = Reading("PX4 ULog")
    with parsing(reading), path.open("rb") as file:
        log = ULog(file, [_ESTIMATE, *_RECEIVERS, _HOME])
        topics = {
            topic.name: {name: values.astype(float) for name, values in topic.data.items()}
            for topic in sorted(log.data_list, key=lambda topic: -topic.multi_id)
        }
        sources = {
            name: _samples(name, topics[name])
            for name in (_ESTIMATE, *_RECEIVERS)
            if name in topics
        }
    if log.file_corruption:
        reading.notes.append(DAMAGED)
    for name, samples in sources.items():
        if (has_fix(samples[:, 1:4]) & (samples[:, 5] > 0)).any():
            offset_s = _boot_in_utc_s(topics)
            samples[:, 0] += offset_s or 0
            if "alt" in topics.get(_HOME, ()):
                samples[:, 4] = samples[:, 3] - topics[_HOME]["alt"][0]
            reading.understood += f"; {name}, {'time since boot' if offset_s is None else 'UTC'}"
            reading.add_logged(None, samples, "boot" if offset_s is None else "utc")
            return reading
    raise NoFlight(
        f"has no fix in {_ESTIMATE} or {' or '.join(_RECEIVERS)}: for a flight without GPS, "
        "export its local position as CSV"
    )


def _samples(name: str, topic: Topic) -> Reals:
    time_s = topic["timestamp"] / 1e6
    if name == _ESTIMATE:
        position = topic["lat"], topic["lon"], topic["alt"]
        fixed = topic.get("lat_lon_valid", np.ones_like(time_s)) * topic.get("alt_valid", 1) > 0
    else:
        if "latitude_deg" in topic:
            position = topic["latitude_deg"], topic["longitude_deg"], topic["altitude_msl_m"]
        else:  # older releases log whole numbers
            position = topic["lat"] / 1e7, topic["lon"] / 1e7, topic["alt"] / 1e3
        fixed = topic["fix_type"] >= FIX_3D
    return np.column_stack((time_s, *position, np.full_like(time_s, np.nan), fixed))


def _boot_in_utc_s(topics: dict[str, Topic]) -> float | None:
    for topic in (topics[name] for name in _RECEIVERS if name in topics):
        if "time_utc_usec" in topic and (known := topic["time_utc_usec"] > 0).any():
            return float(np.median((topic["time_utc_usec"] - topic["timestamp"])[known])) / 1e6
    return None

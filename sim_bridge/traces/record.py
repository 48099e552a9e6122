"""The positions in a router's flight record."""

from collections import defaultdict
from pathlib import Path

import numpy as np
import pymap3d

from sim_bridge.traces.limits import NoFlight
from sim_bridge.traces.track import Reading, Track
from uav_router.protocol.position import Datum, Fix
from uav_router.record.reading import read_record
from uav_router.traffic.names import node_name


def read_flight_record(path: Path) -> Reading:
    record = read_record(path)
    fixes: defaultdict[int, list[tuple[float, Fix]]] = defaultdict(list)
    stations = {node for _, view in record.views for node in view.stations}
    for at, node, report in record.reports:
        stations |= {node} if report.is_ground else set()
        fixes[node] += [(at, report.fix)] * bool(report.fix.datum)
    for at, view in record.views:
        for node, fix in view.places.items():
            fixes[node].append((at, fix))
    reading = Reading("a flight record: the positions that its nodes reported", notes=record.notes)
    for node in sorted(node for node in fixes if fixes[node]):
        datum = fixes[node][0][1].datum
        rows = np.array([(at, *fix.position_m) for at, fix in fixes[node] if fix.datum == datum])
        position, is_geodetic = rows[:, 1:], datum == Datum.EARTH
        if is_geodetic:
            position = np.column_stack(pymap3d.ecef2geodetic(*position.T))
        name = node_name(node, is_ground=node in stations)
        track = Track(name, rows[:, 0], position, "utc", is_geodetic)
        if node not in stations:
            reading.tracks.append(track)
        elif reading.station is None or node == record.id:
            reading.station = track
    if not reading.tracks:
        raise NoFlight("holds no position of a UAV")
    return reading

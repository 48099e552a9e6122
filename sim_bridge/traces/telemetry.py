"""A ground station's telemetry log: MAVLink frames, each after the microsecond of its arrival.

Frames are found by their first bytes and proved by their checksum, so damage costs only the
frames that it hits. Every system with a position is a UAV.
"""

import math
import re
import struct
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from pymavlink.dialects.v20 import common as mavlink

from sim_bridge.traces.limits import NoFlight
from sim_bridge.traces.parsing import DAMAGED
from sim_bridge.traces.times import EPOCH_S
from sim_bridge.traces.track import Reading, Reals

# GLOBAL_POSITION_INT is message 33 and GPS_RAW_INT is 24, in MAVLink 1 and in MAVLink 2.
_FRAME = re.compile(
    rb"\xfe(?=\x1c...\x21|\x1e...\x18)|\xfd(?=.[\0\1]\0...[\x21\x18]\0\0)", re.DOTALL
)
_STAMP = struct.Struct(">Q")
_GROUND_STATION = 255
_REBOOT_S = 5

Rows = list[tuple[float, ...]]


def read_tlog(raw: bytes) -> Reading:
    reading = Reading("telemetry log; GLOBAL_POSITION_INT or else GPS_RAW_INT, UTC")
    estimates: dict[int, dict[int, Rows]] = defaultdict(lambda: defaultdict(list))
    receivers: dict[int, Rows] = defaultdict(list)
    for arrival_s, message in _messages(raw, reading):
        system = message.get_srcSystem()
        sample = arrival_s, message.lat / 1e7, message.lon / 1e7, message.alt / 1e3
        if message.get_type() == "GPS_RAW_INT":
            fixed = message.fix_type >= mavlink.GPS_FIX_TYPE_3D_FIX
            receivers[system].append((*sample, math.nan, fixed))
        else:
            more = message.relative_alt / 1e3, True, message.time_boot_ms / 1e3
            estimates[system][message.get_srcComponent()].append((*sample, *more))
    for system in sorted((estimates.keys() | receivers.keys()) - {_GROUND_STATION}):
        if components := estimates[system]:
            samples = np.array(components[min(components)])  # the autopilot is component 1
            samples[:, 0] = _without_jitter(samples[:, 0], samples[:, 6])
        else:
            samples = np.array(receivers[system])
        reading.add_logged(f"system{system}", samples[:, :6], "utc")
    if not reading.tracks:
        raise NoFlight("has no fix in GLOBAL_POSITION_INT or GPS_RAW_INT: is it a telemetry log?")
    return reading


def _messages(raw: bytes, reading: Reading) -> Iterator[tuple[float, Any]]:
    decoder, damaged = mavlink.MAVLink(None), False
    for found in _FRAME.finditer(raw, _STAMP.size):
        start = found.start()
        arrival_s = _STAMP.unpack_from(raw, start - _STAMP.size)[0] / 1e6
        if not 0 <= arrival_s < EPOCH_S[1]:
            continue
        around = 8 if raw[start] == mavlink.PROTOCOL_MARKER_V1 else 12 + 13 * raw[start + 2]
        try:
            yield arrival_s, decoder.decode(bytearray(raw[start : start + around + raw[start + 1]]))
        except mavlink.MAVError:
            damaged |= arrival_s > EPOCH_S[0]
    if damaged:
        reading.notes.append(DAMAGED)


def _without_jitter(arrival_s: Reals, boot_s: Reals) -> Reals:
    """The UAV's own clock, set by the arrivals, and set again after each reboot."""
    if not np.ptp(boot_s):
        return arrival_s
    reboots = np.flatnonzero(np.diff(boot_s) < -_REBOOT_S) + 1
    lives = zip(np.split(arrival_s, reboots), np.split(boot_s, reboots), strict=True)
    return np.concatenate([boot + np.median(arrival - boot) for arrival, boot in lives])

"""ArduPilot's DataFlash logs, binary or text: the estimator's POS, or else the first GPS."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from pymavlink import DFReader

from sim_bridge.traces.limits import NoFlight
from sim_bridge.traces.parsing import parsing
from sim_bridge.traces.times import EPOCH_S
from sim_bridge.traces.track import FIX_3D, Clock, Reading

_CLOCKS = {"utc": "UTC", "boot": "time since boot", "plain": "GPS time of the week"}


def read_dataflash(path: Path, binary: bool) -> Reading:
    reading = Reading("ArduPilot DataFlash log")
    rows: dict[str, list[tuple[float, ...]]] = {"POS": [], "GPS": []}
    with parsing(reading):
        log = _open(path, binary)
        try:
            while message := log.recv_match(type=list(rows)):
                if not getattr(message, "I", 0):
                    rows[message.get_type()].append(_sample(message))
        finally:
            log.filehandle.close()
    for name, samples in rows.items():
        if any(fixed and (lat or lon) for _, lat, lon, *_, fixed in samples):
            dated = samples[-1][0] > EPOCH_S[0]
            clock: Clock = "plain" if log.clock is None else "utc" if dated else "boot"
            reading.understood += f"; {name}, {_CLOCKS[clock]}"
            reading.add_logged(None, np.array(samples), clock)
            return reading
    raise NoFlight("has no fix in POS or GPS: for a flight without GPS, export it as CSV")


def _open(path: Path, binary: bool) -> Any:
    """The first logs have no GPS week, without which pymavlink's clock fails."""
    reader: Any = DFReader.DFReader_binary if binary else DFReader.DFReader_text

    class Reader(reader):
        def init_clock(self) -> None:
            try:
                super().init_clock()
            except TypeError:
                self.clock = None
                self._rewind()

    return Reader(str(path))


def _sample(message: Any) -> tuple[float, ...]:
    """pymavlink has scaled the fields, and put the stamp in UTC if the GPS knew the time."""
    height_m = getattr(message, "RelHomeAlt", getattr(message, "RelAlt", math.nan))
    fixed = getattr(message, "Status", FIX_3D) >= FIX_3D
    is_weekless = "Time" in message.get_fieldnames()
    time_s = message.Time / 1000 if is_weekless else message._timestamp
    values = time_s, message.Lat, message.Lng, message.Alt, height_m, fixed
    return tuple(map(float, values))

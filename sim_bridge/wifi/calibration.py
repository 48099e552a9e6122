"""What one link of a channel carries at each length, measured on that channel."""

import hashlib
import json
import os
from collections.abc import Sequence
from contextlib import closing, suppress
from functools import cache

import numpy as np

from sim_bridge.wifi.air import Use
from sim_bridge.wifi.build import cache_folder, library
from sim_bridge.wifi.channel import EVERYONE, IP_AND_UDP_BYTES, WifiChannel
from sim_bridge.world.flight import Reals
from sim_bridge.world.radio import Radio

_THERMAL_NOISE_DBM_PER_HZ = -174
_PREAMBLE_SNR_DB = 4  # ns-3's threshold
_LEARNING_S = 1.0  # Minstrel's first estimates
_BACKLOG_FRAMES = 64
_TABLE_SHARES_OF_RANGE = (1 / 7, 2 / 7, 3 / 7, 0.5, 4 / 7, 0.64, 5 / 7, 0.79, 6 / 7, 0.92, 0.97)
_TABLE_SEED = 1000


def noise_dbm(radio: Radio) -> float:
    bandwidth_db = 10 * np.log10(radio.bandwidth_mhz * 1e6)
    return float(_THERMAL_NOISE_DBM_PER_HZ + bandwidth_db + radio.noise_figure_db)


def range_m(radio: Radio) -> float:
    """Where the mean signal is just detected, so that about half of all beacons arrive."""
    weakest_dbm = max(radio.preamble_dbm, noise_dbm(radio) + _PREAMBLE_SNR_DB)
    margin_db = radio.power_dbm + radio.gain_at_1m_db - weakest_dbm
    return float(10 ** (margin_db / (10 * radio.path_loss_exponent)))


def link_rate_bps(
    radio: Radio, distance_m: float, seed: int, span_s: float = 4.0, payload_bytes: int = 1200
) -> float:
    """The goodput of one saturated link of UDP datagrams."""
    packet, arrived = bytes(IP_AND_UDP_BYTES + payload_bytes), 0
    with closing(_pair(radio, distance_m, seed)) as channel:
        while channel.now < _LEARNING_S + span_s:
            for _ in range(_BACKLOG_FRAMES - channel.queued(0)):
                channel.send(0, 1, packet, Use.DATA)
            frames = channel.run(channel.now + 0.01)
            arrived += len(frames) * (channel.now > _LEARNING_S)
    return 8 * payload_bytes * arrived / span_s


def beacon_share(radio: Radio, distance_m: float, seed: int, beacons: int = 1000) -> float:
    """The share of 100-byte broadcasts that arrive, on a channel with nothing else on it."""
    arrived = 0
    with closing(_pair(radio, distance_m, seed)) as channel:
        for number in range(1, beacons + 1):
            channel.send(0, EVERYONE, bytes(IP_AND_UDP_BYTES + 100), Use.CONTROL)
            while channel.now < number * 0.01:
                arrived += len(channel.run(number * 0.01))
    return arrived / beacons


@cache
def rate_table(radio: Radio) -> tuple[list[float], list[float]]:
    """Rising distances in metres, and the bit/s at each. It is kept in the user's cache."""
    distances_m = [share * range_m(radio) for share in _TABLE_SHARES_OF_RANGE]
    about = f"{radio.model_dump_json()} {distances_m} {library().name}"
    path = cache_folder() / f"rates-{hashlib.sha256(about.encode()).hexdigest()[:16]}.json"
    with suppress(OSError, ValueError):
        return distances_m, json.loads(path.read_text())
    rates_bps = [link_rate_bps(radio, each, _TABLE_SEED) for each in distances_m]
    with suppress(OSError):
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_text(json.dumps(rates_bps))
        draft.rename(path)
    return distances_m, rates_bps


def link_rates_bps(tables: Sequence[tuple[list[float], list[float]]], distances_m: Reals) -> Reals:
    """[radios, nodes, nodes], by each radio's `rate_table`."""
    return np.array([np.interp(distances_m, *table, right=0) for table in tables])


def _pair(radio: Radio, distance_m: float, seed: int) -> WifiChannel:
    channel = WifiChannel([radio], 2, seed)
    channel.move([(0, 0, 50), (distance_m, 0, 50)])
    return channel

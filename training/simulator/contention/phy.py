"""802.11n with one stream: how long a frame takes at each rate, and what signal it needs."""

import math
from functools import cache

import numpy as np

from sim_bridge.wifi.calibration import noise_dbm, range_m
from sim_bridge.world.scenario import Radio
from training.simulator.contention.compiling import compiled
from training.simulator.contention.records import FADES, NOBODY
from training.simulator.records import Array, Records
from uav_router.errors import InputError

UNDERLAY_BYTES = 66  # IP, UDP, LLC, the MAC's header and its checksum
PREAMBLE_SINR = 10 ** (4 / 10)
CARRIER_MW = 10 ** (-82 / 10)  # a frame whose preamble was missed is sensed from here on
WEAKEST_MW = 10 ** (-101 / 10)

# Where half of all full frames arrive, by MCS. A short frame needs a little less.
_SINR = 10 ** (np.array([0.4, 3.4, 5.9, 9.1, 12.2, 16.4, 17.7, 18.9]) / 10)
_SHORT_BYTES, _SHORT_GAIN = 400, 10 ** (-0.9 / 10)
_SYMBOL_BITS = np.array([26, 52, 78, 104, 156, 208, 234, 260])
_SYMBOL_S, _HT_HEAD_S, _OFDM_HEAD_S, _DSSS_HEAD_S = 4e-6, 36e-6, 20e-6, 192e-6
_TAIL_BITS = 22
_ANSWER_RATE = np.array([0, 1, 1, 3, 3, 3, 3, 3])  # the MCS that the MAC's answer is like
_ANSWER_S = np.array([44, 32, 32, 28, 28, 28, 28, 28]) * 1e-6
_DSSS_DB = {1: -8, 2: -3, 5.5: 0, 11: 3}
_OFDM_DB = {6: -0.5, 9: 1.8, 12: 2.5, 18: 5, 24: 8.2, 36: 11.3, 48: 15.5, 54: 16.8}


@compiled
def frame_s(episode: Records, size_bytes: int, rate: int) -> float:
    bits = 8 * (size_bytes + UNDERLAY_BYTES) + _TAIL_BITS
    symbols = math.ceil(bits / (_SYMBOL_BITS[rate] * episode.rate_scale))
    return _HT_HEAD_S + symbols * _SYMBOL_S + episode.extension_s


@compiled
def broadcast_s(episode: Records, size_bytes: int) -> float:
    return episode.broadcast_head_s + 8 * (size_bytes + UNDERLAY_BYTES) / episode.broadcast_bps


@compiled
def answer_s(episode: Records, rate: int) -> float:
    return _ANSWER_S[rate] + episode.extension_s


@compiled
def needed_sinr(size_bytes: int, rate: int) -> float:
    return _SINR[rate] * (_SHORT_GAIN if size_bytes < _SHORT_BYTES else 1.0)


@compiled
def answer_sinr(rate: int) -> float:
    return needed_sinr(0, _ANSWER_RATE[rate])


def constants(radio: Radio) -> dict[str, float]:
    """The fields of an episode's record that follow from its radio."""
    for name in ("spatial_streams", "rts_cts", "aggregation"):
        if getattr(radio, name) != Radio.model_fields[name].default:
            raise InputError(
                f"the fast simulator has no model of radio.{name}: leave it out for uav-train, and "
                "judge the result with 'uav-swarm compare', which plays it"
            )
    extension_s, mbps = 0.0 if radio.is_five_ghz else 6e-6, radio.broadcast_mbps
    return {
        "range_m": range_m(radio),
        "at_1m_mw": 10 ** ((radio.power_dbm + radio.gain_at_1m_db) / 10),
        "exponent": radio.path_loss_exponent,
        "noise_mw": 10 ** (noise_dbm(radio) / 10),
        "preamble_mw": 10 ** (radio.preamble_dbm / 10),
        "mac_slot_s": 9e-6 if radio.is_five_ghz else 20e-6,
        "sifs_s": 16e-6 if radio.is_five_ghz else 10e-6,
        "extension_s": extension_s,
        "rate_scale": 54 / 26 if radio.bandwidth_mhz == 40 else 1,
        "fixed_rate": NOBODY if radio.mcs is None else radio.mcs,
        "broadcast_head_s": _DSSS_HEAD_S if mbps in _DSSS_DB else _OFDM_HEAD_S + extension_s,
        "broadcast_bps": mbps * 1e6,
        "broadcast_sinr": 10 ** ((_DSSS_DB | _OFDM_DB)[mbps] / 10),
    }


@cache
def fades(nakagami_m: float | None) -> Array:
    """Equally likely gains of power. Under Nakagami fading it has a gamma distribution."""
    if nakagami_m is None:
        return np.ones(FADES)
    gains = np.random.default_rng(0).gamma(nakagami_m, 1 / nakagami_m, 64 * FADES)
    return np.sort(gains).reshape(FADES, -1).mean(1)

"""What the radios' drivers tell the routers: nothing, the truth, or one of several untruths."""

import numpy as np

from sim_bridge.wifi.channel import WifiChannel
from sim_bridge.wifi.draws import Draw, generator
from uav_router.net.driver import DriverReport
from uav_router.protocol.link.driver import READING_INTERVAL_S, Reading

DRIVERS = NO_DRIVER, TRUE, STUCK, RANDOM, INVERTED = "none", "true", "stuck", "random", "inverted"

_SIGNAL, _RATE = 0, 1
_SIGNALS_DBM, _RATES_BPS = (-90, -40), (6.5e6, 65e6)


def mac_address(node: int, radio: int) -> bytes:
    return (radio << 16 | node + 1).to_bytes(6, "big")


class Drivers:
    def __init__(self, channel: WifiChannel, kind: str, seed: int) -> None:
        self._channel, self._kind = channel, kind
        self._rng = generator(seed, Draw.READINGS)
        self._read_at, self._busy_s = 0.0, np.zeros((channel.radios, channel.nodes))
        if kind != NO_DRIVER:
            channel.follow_signals()

    def reports(self) -> dict[tuple[int, int], DriverReport]:
        """By radio and node, if they are due."""
        channel = self._channel
        elapsed_s = channel.now - self._read_at
        if self._kind == NO_DRIVER or elapsed_s < READING_INTERVAL_S:
            return {}
        readings, busy_s = channel.readings(), channel.air().busy_s.reshape(self._busy_s.shape)
        busy, heard = (busy_s - self._busy_s) / elapsed_s, readings[..., _SIGNAL] != 0
        self._read_at, self._busy_s = channel.now, busy_s
        for column, (low, high) in ((_SIGNAL, _SIGNALS_DBM), (_RATE, _RATES_BPS)):
            readings[..., column] = {
                TRUE: readings[..., column],
                STUCK: low,
                RANDOM: self._rng.uniform(low, high, heard.shape),
                INVERTED: low + high - readings[..., column].clip(low, high),
            }[self._kind]
        return {
            (radio, node): DriverReport(
                {
                    mac_address(other, radio): _reading(*readings[radio, node, other].tolist())
                    for other in heard[radio, node].nonzero()[0].tolist()
                },
                busy.item(radio, node) if self._kind == TRUE else None,
            )
            for radio, node in np.ndindex(busy.shape)
        }


def _reading(signal_dbm: float, rate_bps: float, frames: float, retries: float) -> Reading:
    return Reading(signal_dbm, rate_bps, int(frames), int(retries))

"""Reads a Wi-Fi interface through nl80211. It needs no privilege, and failures are `OSError`."""

import socket
import struct
import sys
from contextlib import suppress
from typing import NamedTuple

from uav_router.net.netlink import ACKNOWLEDGE, DUMP, NetlinkSocket, attribute, attributes
from uav_router.protocol.link.driver import Reading

# The numbers are those of linux/nl80211.h, and the modes' names those of iw.
MODES = {1: "ibss", 2: "managed", 3: "__ap", 6: "monitor", 7: "mp", 11: "ocb"}

_GENERIC, _CONTROLLER, _GET_FAMILY, _FAMILY_ID, _FAMILY_NAME = 16, 16, 3, 1, 2
_GET_WIPHY, _GET_INTERFACE, _GET_STATION = 1, 5, 17
_GET_MESH_CONFIG, _GET_REG, _GET_SURVEY, _GET_POWER_SAVE = 28, 31, 50, 62
_WIPHY, _BANDS, _REG_ALPHA2, _SSID, _FEATURES, _SPLIT_DUMP = 1, 22, 33, 52, 143, 174
_HT_IBSS, _BAND_CHANNELS, _BAND_HT, _HT_40_MHZ = 0x2, 1, 4, 0x2
_CHANNEL_MHZ, _DISABLED, _NO_IR, _RADAR, _NO_HT40_MINUS, _NO_HT40_PLUS = 1, 2, 3, 5, 9, 10
_IFINDEX, _IFTYPE, _MAC, _STA_INFO, _SUPPORTED_IFTYPES = 3, 5, 6, 21, 32
_MESH_CONFIG, _FREQUENCY, _SURVEY_INFO, _PS_STATE = 35, 38, 84, 93
_SIGNAL, _TX_BITRATE, _TX_PACKETS, _TX_RETRIES, _SIGNAL_AVG = 7, 8, 10, 11, 13
_BITRATE, _BITRATE32, _BITRATE_UNIT_BPS = 1, 5, 100_000
_IN_USE, _TIME, _TIME_BUSY = 3, 4, 5
_MAX_PEER_LINKS, _FORWARDING, _PLINK_TIMEOUT, _NOLEARN = 4, 19, 28, 30


class Survey(NamedTuple):
    """Counters of the channel in use."""

    time_ms: int
    busy_ms: int


class MeshConfig(NamedTuple):
    forwards: bool
    discovers_paths: bool
    most_peers: int
    peer_timeout_s: int  # 0 if a silent peer is kept for ever


class Channel(NamedTuple):
    """What the radio and the country's rules allow there."""

    widths: frozenset[str]
    is_disabled: bool = False
    forbids_beacons: bool = False
    has_radar: bool = False


class Abilities(NamedTuple):
    modes: frozenset[str]
    has_ht_adhoc: bool
    channels: dict[int, Channel]  # by MHz


class Wireless:
    def __init__(self, name: str) -> None:
        """Raises `OSError` unless that is a Wi-Fi interface."""
        self._netlink = NetlinkSocket(_GENERIC)
        try:
            self._interface = attribute(_IFINDEX, struct.pack("=I", socket.if_nametoindex(name)))
            wanted = _command(_GET_FAMILY) + attribute(_FAMILY_NAME, b"nl80211\0")
            (family,) = self._netlink.ask(_CONTROLLER, ACKNOWLEDGE, wanted)
            self._family = _number(attributes(family[4:]), _FAMILY_ID) or 0
            self.mode()
        except OSError:
            self.close()
            raise

    def close(self) -> None:
        self._netlink.close()

    def mode(self) -> str:
        return MODES.get(_number(self._one(_GET_INTERFACE), _IFTYPE) or 0, "other")

    def abilities(self) -> Abilities:
        """Only a split dump has every flag of a channel. It brings a band in many parts."""
        parts = self._ask(_GET_WIPHY, DUMP, attribute(_SPLIT_DUMP, b""))
        whole = {kind: value for part in parts for kind, value in part.items()}
        ht_by_band: dict[int, int | None] = {}
        channels = {}
        for part in parts:
            for number, band in attributes(part.get(_BANDS, b"")).items():
                values = attributes(band)
                ht = ht_by_band.setdefault(number, _number(values, _BAND_HT))
                for flags in map(attributes, attributes(values.get(_BAND_CHANNELS, b"")).values()):
                    channels[_number(flags, _CHANNEL_MHZ) or 0] = _channel(flags, ht)
        offered = attributes(whole.get(_SUPPORTED_IFTYPES, b""))
        modes = frozenset(MODES[each] for each in offered if each in MODES)
        return Abilities(modes, bool((_number(whole, _FEATURES) or 0) & _HT_IBSS), channels)

    def country(self) -> str | None:
        """The radio's own, or else the host's. Codes of digits, such as 00, name no country."""
        own = attribute(_WIPHY, self._one(_GET_INTERFACE)[_WIPHY])
        for whose in (own, b""):
            for answer in self._ask(_GET_REG, ACKNOWLEDGE, whose):
                if (code := answer.get(_REG_ALPHA2, b"")[:2]).isalpha():
                    return code.decode()
        return None

    def frequency_mhz(self) -> int | None:
        """None while it has joined nothing."""
        return _number(self._one(_GET_INTERFACE), _FREQUENCY)

    def has_left(self) -> bool:
        """A mesh or ad hoc interface leaves its network as it goes down, and does not return.

        In ad hoc mode the channel tells nothing: brcmfmac always has one, and other drivers have
        none while they look for their cell.
        """
        sign = {"mp": _FREQUENCY, "ibss": _SSID}.get(self.mode())
        return sign is not None and sign not in self._one(_GET_INTERFACE)

    def saves_power(self) -> bool:
        with suppress(OSError):  # not every driver can, in every mode
            return bool(_number(self._one(_GET_POWER_SAVE), _PS_STATE))
        return False

    def mesh_config(self) -> MeshConfig:
        values = attributes(self._one(_GET_MESH_CONFIG).get(_MESH_CONFIG, b""))
        forwards, skips = bool(_number(values, _FORWARDING)), _number(values, _NOLEARN)
        most_peers, timeout_s = _number(values, _MAX_PEER_LINKS), _number(values, _PLINK_TIMEOUT)
        return MeshConfig(forwards, not skips, most_peers or 0, timeout_s or 0)

    def stations(self) -> dict[bytes, Reading]:
        """By hardware address."""
        found = self._ask(_GET_STATION, DUMP)
        return {each[_MAC]: _reading(attributes(each.get(_STA_INFO, b""))) for each in found}

    def survey(self) -> Survey | None:
        for each in self._ask(_GET_SURVEY, DUMP):
            values = attributes(each.get(_SURVEY_INFO, b""))
            time_ms, busy_ms = _number(values, _TIME), _number(values, _TIME_BUSY)
            if _IN_USE in values and time_ms is not None and busy_ms is not None:
                return Survey(time_ms, busy_ms)
        return None

    def _one(self, command: int) -> dict[int, bytes]:
        return next(iter(self._ask(command, ACKNOWLEDGE)), {})

    def _ask(self, command: int, flags: int, more: bytes = b"") -> list[dict[int, bytes]]:
        answers = self._netlink.ask(self._family, flags, _command(command) + self._interface + more)
        return [attributes(each[4:]) for each in answers]


def _command(number: int) -> bytes:
    return struct.pack("=BB2x", number, 1)


def _number(values: dict[int, bytes], kind: int, *, signed: bool = False) -> int | None:
    return int.from_bytes(values[kind], sys.byteorder, signed=signed) if kind in values else None


def _channel(flags: dict[int, bytes], ht: int | None) -> Channel:
    is_wide = bool((ht or 0) & _HT_40_MHZ)
    has = {
        "NOHT": True,
        "HT20": ht is not None,
        "HT40+": is_wide and _NO_HT40_PLUS not in flags,
        "HT40-": is_wide and _NO_HT40_MINUS not in flags,
    }
    widths = frozenset(width for width in has if has[width])
    return Channel(widths, _DISABLED in flags, _NO_IR in flags, _RADAR in flags)


def _reading(values: dict[int, bytes]) -> Reading:
    """Drivers give 0 for a signal or a rate that they do not know."""
    signal = _number(values, _SIGNAL_AVG, signed=True) or _number(values, _SIGNAL, signed=True)
    rate = attributes(values.get(_TX_BITRATE, b""))
    units = _number(rate, _BITRATE32) or _number(rate, _BITRATE)
    return Reading(
        signal or None,
        units * _BITRATE_UNIT_BPS if units else None,
        _number(values, _TX_PACKETS),
        _number(values, _TX_RETRIES),
    )

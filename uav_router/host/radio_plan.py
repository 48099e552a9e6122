"""The commands that set a Wi-Fi interface up for the mesh, and those that put it back."""

import hashlib
from dataclasses import dataclass
from ipaddress import IPv4Interface, IPv4Network
from typing import NamedTuple

from uav_router.errors import InputError

RADIO_NETWORK = IPv4Network("10.78.0.0/16")
IW_MODES = {"mesh": "mp", "adhoc": "ibss"}
MOST_PEERS = 255  # of 802.11s in Linux, whose default is 32

_OFDM_MBPS = (6, 9, 12, 18, 24, 36, 48, 54)
_DSSS_MBPS = (1, 2, 5.5, 11)
_BEACON_INTERVAL_TU = 250  # a peer is found within it, and 35 radios spend about 4% of the air
_MAX_NAME_BYTES = 32


class Step(NamedTuple):
    words: tuple[str, ...]
    without: str = ""  # if the step may fail: what follows from that


@dataclass(frozen=True)
class RadioChoice:
    mode: str
    name: str
    frequency_mhz: int
    width: str
    broadcast_mbps: float
    address: IPv4Interface

    def __post_init__(self) -> None:
        if not (0 < len(self.name.encode(errors="replace")) <= _MAX_NAME_BYTES):
            raise InputError(f"--name is {self.name!r}; it must have 1 to {_MAX_NAME_BYTES} bytes")
        if not 2400 <= self.frequency_mhz <= 7200:
            raise InputError(f"--frequency is {self.frequency_mhz}; it is in MHz, such as 2437")
        rates = sorted(_OFDM_MBPS + _DSSS_MBPS * (self.frequency_mhz < 2500))
        if self.broadcast_mbps not in rates:
            raise InputError(
                f"--broadcast-mbps is {self.broadcast_mbps:g}; at {self.frequency_mhz} MHz it must "
                f"be one of {', '.join(map(str, rates))}"
            )


@dataclass(frozen=True)
class RadioState:
    """How the interface was."""

    mode: str
    is_up: bool
    saves_power: bool
    addresses: list[str]  # those that were set by hand
    is_managed: bool  # by NetworkManager


def default_address(node: int | None, hardware_address: bytes) -> IPv4Interface:
    hosts = RADIO_NETWORK.num_addresses - 2
    number = node or (int.from_bytes(hashlib.sha256(hardware_address).digest(), "big") % hosts + 1)
    return IPv4Interface((RADIO_NETWORK[number], RADIO_NETWORK.prefixlen))


def setup_steps(interface: str, choice: RadioChoice, before: RadioState) -> list[Step]:
    iw = ("iw", "dev", interface)
    release = [Step(("nmcli", "device", "set", interface, "managed", "no"))] * before.is_managed
    return [
        *release,
        *_change_mode(interface, IW_MODES[choice.mode]),
        Step(("ip", "link", "set", "dev", interface, "up")),
        *(_join_mesh if choice.mode == "mesh" else _join_adhoc)(iw, choice),
        *[Step((*iw, "set", "power_save", "off"), "the radio may doze")] * before.saves_power,
        Step(("ip", "address", "add", str(choice.address), "dev", interface)),
    ]


def undo_steps(interface: str, before: RadioState) -> list[Step]:
    power_save = Step(("iw", "dev", interface, "set", "power_save", "on"), "power saving stays off")
    return [
        *_change_mode(interface, before.mode),
        *(Step(("ip", "address", "add", each, "dev", interface)) for each in before.addresses),
        *[Step(("ip", "link", "set", "dev", interface, "up"))] * before.is_up,
        *[power_save] * before.saves_power,
        *[Step(("nmcli", "device", "set", interface, "managed", "yes"))] * before.is_managed,
    ]


def _change_mode(interface: str, mode: str) -> list[Step]:
    """An interface that goes down leaves its network."""
    return [
        Step(("ip", "link", "set", "dev", interface, "down")),
        Step(("ip", "-4", "address", "flush", "dev", interface)),
        Step(("iw", "dev", interface, "set", "type", mode)),
    ]


def _join_mesh(iw: tuple[str, ...], choice: RadioChoice) -> list[Step]:
    rate = f"{choice.broadcast_mbps:g}"
    join = (
        *("mesh", "join", choice.name, "freq", str(choice.frequency_mhz), choice.width),
        *("basic-rates", rate, "mcast-rate", rate, "beacon-interval", str(_BEACON_INTERVAL_TU)),
        *("mesh_fwding=0", "mesh_ttl=1", f"mesh_max_peer_links={MOST_PEERS}"),
        "mesh_power_mode=active",
    )
    slow = "the first frame to a neighbour waits for 802.11s to find it; Linux 5.9 ends that"
    return [Step((*iw, *join)), Step((*iw, "set", "mesh_param", "mesh_nolearn=1"), slow)]


def _join_adhoc(iw: tuple[str, ...], choice: RadioChoice) -> list[Step]:
    """The cell's id follows from its name, so that radios which start apart form one cell."""
    rate = f"{choice.broadcast_mbps:g}"
    cell = b"\2" + hashlib.sha256(choice.name.encode(errors="replace")).digest()[:5]
    join = (
        *("ibss", "join", choice.name, str(choice.frequency_mhz), choice.width, "fixed-freq"),
        *(cell.hex(":"), "basic-rates", rate, "mcast-rate", rate),
    )
    return [Step((*iw, *join))]

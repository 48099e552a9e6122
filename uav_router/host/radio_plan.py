"""The commands that set a Wi-Fi interface up for the mesh, and those that put it back."""

import hashlib
from dataclasses import dataclass, field
from ipaddress import IPv4Interface, IPv4Network

from uav_router.errors import InputError
from uav_router.host.steps import Step

RADIO_NETWORK = IPv4Network("10.78.0.0/16")
IW_MODES = {"mesh": "mp", "adhoc": "ibss"}
AUTO = "auto"  # the best mode or width that the driver has
MOST_PEERS = 255  # of 802.11s in Linux, whose default is 32
PEER_TIMEOUT_S = 20  # Linux's is 1,800, and it looks for silent peers once a minute

_OFDM_MBPS = (6, 9, 12, 18, 24, 36, 48, 54)
_DSSS_MBPS = (1, 2, 5.5, 11)
_BEACON_INTERVAL_TU = 250  # a peer is found within it, and 35 radios spend about 4% of the air
_LISTENS = 3  # each lasts a little longer than an ad hoc cell's beacon interval
_MAX_NAME_BYTES = 32


@dataclass(frozen=True)
class RadioChoice:
    mode: str
    name: str
    frequency_mhz: int
    width: str
    broadcast_mbps: float
    address: IPv4Interface | None  # None if it is to follow from the hardware address
    has_fixed_cell: bool = False

    def __post_init__(self) -> None:
        if not (0 < len(self.name.encode(errors="replace")) <= _MAX_NAME_BYTES):
            raise InputError(f"--name is {self.name!r}; it must have 1 to {_MAX_NAME_BYTES} bytes")
        if not 2400 <= self.frequency_mhz <= 7200:
            raise InputError(f"--frequency is {self.frequency_mhz}; it is in MHz, such as 2437")
        rates = _rates_mbps(self.frequency_mhz)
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
    is_networkds: bool = False
    supplicant_units: list[str] = field(default_factory=list)  # each serves only this interface


def lowest_mbps(frequency_mhz: int) -> float:
    """What a radio broadcasts at unless it is told otherwise."""
    return _rates_mbps(frequency_mhz)[0]


def _rates_mbps(frequency_mhz: int) -> list[float]:
    return sorted(_OFDM_MBPS + _DSSS_MBPS * (frequency_mhz < 2500))


def default_address(node: int | None, hardware_address: bytes) -> IPv4Interface:
    hosts = RADIO_NETWORK.num_addresses - 2
    number = node or (int.from_bytes(hashlib.sha256(hardware_address).digest(), "big") % hosts + 1)
    return IPv4Interface((RADIO_NETWORK[number], RADIO_NETWORK.prefixlen))


def release_steps(interface: str, before: RadioState) -> list[Step]:
    """They take the interface from the programs that would change it again."""
    unmanaged = f"[Match]\nName={interface}\n[Link]\nUnmanaged=yes\n"
    from_networkd = [
        Step(("install", "-Dm644", "/dev/stdin", networkd_file(interface)), stdin=unmanaged),
        Step(("networkctl", "reload")),
    ]
    return [
        *[Step(("nmcli", "device", "set", interface, "managed", "no"))] * before.is_managed,
        *from_networkd * before.is_networkds,
        *(Step(("systemctl", "stop", unit)) for unit in before.supplicant_units),
    ]


def setup_steps(interface: str, choice: RadioChoice, before: RadioState) -> list[Step]:
    iw = ("iw", "dev", interface)
    return [
        *_change_mode(interface, IW_MODES[choice.mode]),
        Step(("ip", "link", "set", "dev", interface, "up")),
        *(_join_mesh if choice.mode == "mesh" else _join_adhoc)(iw, choice),
        *[Step((*iw, "set", "power_save", "off"), "the radio may doze")] * before.saves_power,
        Step(("ip", "address", "add", str(choice.address), "dev", interface)),
    ]


def undo_steps(interface: str, before: RadioState) -> list[Step]:
    """The programs that get the interface back may have ended since, as they do at a shutdown."""
    power_save = Step(("iw", "dev", interface, "set", "power_save", "on"), "power saving stays off")
    unused = f"it has not got {interface} back"
    to_networkd = [
        Step(("rm", "-f", networkd_file(interface))),
        Step(("networkctl", "reload"), unused),
    ]
    return [
        *_change_mode(interface, before.mode),
        *(Step(("ip", "address", "add", each, "dev", interface)) for each in before.addresses),
        *[Step(("ip", "link", "set", "dev", interface, "up"))] * before.is_up,
        *[power_save] * before.saves_power,
        *(Step(("systemctl", "start", "--no-block", u), unused) for u in before.supplicant_units),
        *to_networkd * before.is_networkds,
        *[Step(("nmcli", "device", "set", interface, "managed", "yes"), unused)]
        * before.is_managed,
    ]


def networkd_file(interface: str) -> str:
    """systemd-networkd obeys the first file that matches, and netplan's begin with 10."""
    return f"/run/systemd/network/00-uav-router-{interface}.network"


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
        *("mesh_power_mode=active", f"mesh_plink_timeout={PEER_TIMEOUT_S}"),
    )
    slow = "the first frame to a neighbour waits for 802.11s to find it; Linux 5.9 ends that"
    return [Step((*iw, *join)), Step((*iw, "set", "mesh_param", "mesh_nolearn=1"), slow)]


def _join_adhoc(iw: tuple[str, ...], choice: RadioChoice) -> list[Step]:
    """Cells of one name merge as they meet. One with a fixed id never does, and so it would stay
    apart from a radio that cannot fix its own.

    Linux's own search for a cell is too short to be sure of a beacon, so the radio listens first.
    """
    listen = (*iw, "scan", "freq", str(choice.frequency_mhz), "passive")
    listening = [Step(listen, "it may miss a cell, and merge with it later")] * _LISTENS
    rate = f"{choice.broadcast_mbps:g}"
    cell = b"\2" + hashlib.sha256(choice.name.encode(errors="replace")).digest()[:5]
    join = (
        *("ibss", "join", choice.name, str(choice.frequency_mhz), choice.width, "fixed-freq"),
        *[cell.hex(":")] * choice.has_fixed_cell,
        *("basic-rates", rate, "mcast-rate", rate),
    )
    return [*listening * (not choice.has_fixed_cell), Step((*iw, *join))]

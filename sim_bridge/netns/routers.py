"""The two routers that a namespace can run, and how each one's network is set up.

Under both, node n is 10.77.0.n. Ours learns its neighbours' hardware addresses from beacons. babeld
is told them beforehand, so that it too never waits for ARP.
"""

import json
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from ipaddress import IPv4Address
from pathlib import Path

from sim_bridge.netns.folders import Folders
from sim_bridge.netns.namespaces import ip, ros_namespace
from sim_bridge.netns.tap import BACKUP, RADIOS, hardware_address
from sim_bridge.overrides import router_parameters
from sim_bridge.swarm.plan import Plan
from sim_bridge.wifi.channel import MTU_BYTES
from sim_bridge.wifi.transfer import DATA_HEAD
from uav_router.net.udp import IP_AND_UDP_BYTES
from uav_router.protocol.wire.packet import DATA_OVERHEAD_BYTES
from uav_router.traffic.addresses import IpSettings
from uav_router.traffic.classes import DEFAULT_TABLE, parse_rule

DEFAULT_HELLO_S = 4.0  # babeld's own
WIFI_HELLO_S = 0.5  # with its own, it would not settle in a scenario's 20 s
TRAFFIC_PORT = 7708

_RADIO_NETWORKS = IPv4Address("10.76.0.0"), IPv4Address("10.75.0.0"), IPv4Address("10.74.0.0")
_SMALLEST_MESH_MTU = 1400
_IDENTITY = ("id", "role", "policy", "key_file")
_POSITION_SOURCE = ("position_type", "shared_frame", "fixed_position")
_TAP_QUEUE_FRAMES = 10_000
_SETTLE_S = 1.0
_SETTLE_HELLOS = 4


@cache
def mesh_address(node: int) -> str:
    return str(IpSettings().address(node + 1).ip)


def radios_of(plan: Plan) -> tuple[str, ...]:
    return RADIOS[: len(plan.scenario.radios)]


def has_backup(plan: Plan, node: int) -> bool:
    return bool(plan.scenario.backup) and node in (*plan.scenario.with_backup, plan.ground)


def mesh_packet_bytes(plan: Plan) -> int:
    """A task's packet, as IP."""
    return plan.scenario.packet_bytes + DATA_HEAD.size + IP_AND_UDP_BYTES


def framed_bytes(packet_bytes: int) -> int:
    """An IP packet of the mesh, as the deployed router hands it to the radio."""
    return packet_bytes + DATA_OVERHEAD_BYTES + IP_AND_UDP_BYTES


@dataclass(frozen=True)
class Deployed:
    """`uav-router run`, with a TUN and the run's key, beside a publisher of the position.

    On Wi-Fi it is told who and where it is, and keeps every other default.
    """

    params_file: Path | None = None
    name = "uav-router"
    needs_positions = True
    settle_s = _SETTLE_S

    def configure(self, plan: Plan, node: int) -> None:
        for radio in [*range(len(radios_of(plan))), *[BACKUP] * has_backup(plan, node)]:
            _set_kernel({f"ipv6/conf/{RADIOS[radio]}/disable_ipv6": 1})
            ip(_radio_up(plan, node, radio, f"{_RADIO_NETWORKS[radio] + node + 1}/16"))

    def command(self, plan: Plan, node: int, buffer_packets: int, folders: Folders) -> list[str]:
        values = plan.router_parameters(node)
        if plan.scenario.radio.is_wifi:
            kept = _IDENTITY + _POSITION_SOURCE * plan.scenario.positions.known
            values = {name: value for name, value in values.items() if name in kept}
            values |= _datagram_class(plan.scenario.traffic.datagram_deadline_s)
        else:
            values |= {"payload_bytes": _mesh_mtu(plan), "buffer_packets": buffer_packets}
        values |= {"interfaces": radios_of(plan), "tun": True} | _backup_parameters(plan, node)
        namespace, own = ros_namespace(plan.name(node)), plan.folder / plan.name(node)
        given = router_parameters(plan.scenario, deployed=True)
        files = [
            _parameter_file(own.with_suffix(".yaml"), "/**", values),
            *filter(None, [self.params_file]),
            *[_parameter_file(own.with_suffix(".given.yaml"), "/**", given)] * bool(given),
            _parameter_file(
                own.with_suffix(".folders.yaml"),
                f"{namespace}/uav_router",
                folders.parameters(node),
            ),
        ]
        return [
            *(sys.executable, "-m", "uav_router.cli", "run", "--ros-args"),
            *("-r", f"__ns:={namespace}"),
            *(word for file in files for word in ("--params-file", str(file))),
        ]


@dataclass(frozen=True)
class Babeld:
    """babeld chooses the routes, and the kernel forwards."""

    hello_s: float = DEFAULT_HELLO_S
    name = "babeld"
    needs_positions = False

    @property
    def settle_s(self) -> float:
        """Once every route exists, a few more hellos bring the links' costs down."""
        return _SETTLE_S + _SETTLE_HELLOS * self.hello_s

    def configure(self, plan: Plan, node: int) -> None:
        # A relay sends on through the interface that it heard on, which Linux takes for a detour.
        quiet = ("send_redirects", "accept_redirects", "rp_filter")
        nodes = range(plan.ground + 1)
        link_local = [f"fe80::{each + 1:x}" for each in nodes]
        for radio, name in enumerate(radios_of(plan)):
            _set_kernel({f"ipv4/conf/{each}/{key}": 0 for each in ("all", name) for key in quiet})
            _set_kernel({f"ipv6/conf/{name}/accept_dad": 0})
            ip(
                [
                    f"link set {name} addrgenmode none",
                    *_radio_up(plan, node, radio, f"{mesh_address(node)}/32"),
                    f"address add {link_local[node]}/64 dev {name} nodad",
                    *_neighbours([mesh_address(each) for each in nodes], radio),
                    *_neighbours(link_local, radio),
                ]
            )

    def command(self, plan: Plan, node: int, buffer_packets: int, folders: Folders) -> list[str]:
        return self.words(plan.folder / f"{plan.name(node)}.state", radios_of(plan))

    def words(self, state_file: Path, interfaces: Sequence[str]) -> list[str]:
        """It reads none of the host's files, and announces only the node's mesh address."""
        statements = (
            f"default type wireless hello-interval {self.hello_s:.2f}",
            f"redistribute local ip {IpSettings.subnet} allow",
            "redistribute local deny",
        )
        return [
            *("babeld", "-c", "/dev/null", "-I", "", "-S", str(state_file)),
            *(word for statement in statements for word in ("-C", statement)),
            *interfaces,
        ]


def _backup_parameters(plan: Plan, node: int) -> dict[str, list[str]]:
    lines, name = plan.scenario.backup, RADIOS[BACKUP]
    if not (lines and has_backup(plan, node)):
        return {}
    if node == plan.ground:
        return {"interfaces": [*radios_of(plan), name]}
    peers = {"peers": [f"{name} {_RADIO_NETWORKS[BACKUP] + plan.ground + 1}"]}
    return peers | (
        {"backup_interfaces": [f"{name} {lines.lowest_class}"]} if lines.stands_by else {}
    )


def _parameter_file(path: Path, addressee: str, values: Mapping[str, object]) -> Path:
    """In a file, a path stays text, whatever its characters."""
    path.write_text(json.dumps({addressee: {"ros__parameters": values}}, ensure_ascii=False))
    return path


def _datagram_class(deadline_s: float) -> dict[str, list[str]]:
    """A user whose datagrams have another deadline than the default one has to say so."""
    if deadline_s == parse_rule(DEFAULT_TABLE[-1]).deadline_s:
        return {}
    return {"traffic_classes": [f"udp:{TRAFFIC_PORT} normal {deadline_s:f}s", *DEFAULT_TABLE]}


def _mesh_mtu(plan: Plan) -> int:
    return max(mesh_packet_bytes(plan), _SMALLEST_MESH_MTU)


def _radio_up(plan: Plan, node: int, radio: int, address: str) -> list[str]:
    mtu = MTU_BYTES if plan.scenario.radio.is_wifi else framed_bytes(_mesh_mtu(plan))
    link = f"address {hardware_address(node, radio).hex(':')} mtu {mtu}"
    return [
        "link set lo up",
        f"link set {RADIOS[radio]} {link} txqueuelen {_TAP_QUEUE_FRAMES} up",
        f"address add {address} dev {RADIOS[radio]}",
    ]


def _neighbours(addresses: Sequence[str], radio: int) -> list[str]:
    places = (hardware_address(node, radio).hex(":") for node in range(len(addresses)))
    return [
        f"neigh add {address} lladdr {place} dev {RADIOS[radio]} nud permanent"
        for address, place in zip(addresses, places, strict=True)
    ]


def _set_kernel(values: dict[str, int]) -> None:
    """These files belong to the namespace of the thread that opens them."""
    for name, value in values.items():
        path = Path("/proc/sys/net", name)
        if path.exists():
            path.write_text(str(value))

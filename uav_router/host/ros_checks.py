"""The doctor's checks of ROS on this host. Only root sees the processes of other users."""

import os
import re
import socket
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from uav_router.host.finding import OK, Finding
from uav_router.net.interface import look_up
from uav_router.protocol.status import ERROR, WARNING

_DISCOVERY_GROUP = "239.255.0.1"
_DDS_LIBRARY = re.compile(rb"/lib(fastrtps|fastdds|ddsc|nddsc|microxrcedds_agent)[.-]")
_DDS_PORTS = range(7400, 32768)  # of the domains that stay clear of Linux's ephemeral ports
_DISTRIBUTION_BY_RCLPY = {"3": "humble", "4": "iron", "7": "jazzy", "9": "kilted"}
_SEARCH_PATHS = ("AMENT_PREFIX_PATH", "PYTHONPATH", "LD_LIBRARY_PATH")


def check_dds(interfaces: Sequence[str], own_port: int) -> Iterator[Finding]:
    remedy = (
        "Start ROS nodes with FASTRTPS_DEFAULT_PROFILES_FILE set to the package's "
        "config/fastdds.xml, or on Humble with ROS_LOCALHOST_ONLY=1. For PX4, set "
        "UXRCE_DDS_PTCFG to 1."
    )
    announcing = [name for name in _discovery_interfaces() if name in interfaces]
    addresses = [found.address for found in map(look_up, interfaces) if found and found.address]
    listening = ", ".join(sorted(_listening_programs(["0.0.0.0", *addresses], own_port)))
    if announcing:
        text = f"DDS discovery is open on {', '.join(announcing)}, to anyone in range"
        yield Finding("dds", ERROR, text + f": {listening}" * bool(listening), remedy)
    elif listening:
        text = f"DDS takes packets from the radio, though it does not announce itself: {listening}"
        yield Finding("dds", WARNING, text, remedy)
    else:
        yield Finding("dds", OK, "no DDS is open on the radio now")


def check_distributions() -> Iterator[Finding]:
    users = dict.fromkeys(_distributions(os.environ), "this shell")
    for process in _processes():
        with suppress(OSError):
            pairs = (each.partition("=") for each in _text(process / "environ").split("\0"))
            for name in _distributions({key: value for key, _, value in pairs}):
                users.setdefault(name, _program(process))
    with suppress(PackageNotFoundError):
        major = version("ros-rclpy").partition(".")[0]
        users.setdefault(_DISTRIBUTION_BY_RCLPY.get(major, f"rclpy {major}"), "the 'ros' extra")
        for installed in Path("/opt/ros").glob("*/local_setup.sh"):
            users.setdefault(installed.parent.name, str(installed.parent))
    listed = ", ".join(f"{name} ({user})" for name, user in sorted(users.items()))
    if len(users) > 1:
        remedy = "Source one distribution everywhere, and install without the 'ros' extra."
        yield Finding(
            "ros", ERROR, f"distributions are mixed, which crashes nodes: {listed}", remedy
        )
    else:
        yield Finding("ros", OK, f"one distribution: {listed}" if users else "no ROS is in use")


def _distributions(environment: Mapping[str, str]) -> set[str]:
    paths = ":".join(environment.get(name, "") for name in _SEARCH_PATHS)
    return {*re.findall(r"/opt/ros/(\w+)", paths), environment.get("ROS_DISTRO", "")} - {""}


def _discovery_interfaces() -> Iterator[str]:
    """The file has a line for each interface, and then an indented one for each of its groups."""
    name = ""
    for line in _text(Path("/proc/self/net/igmp")).splitlines()[1:]:
        if not line[0].isspace():
            name = line.split()[1].rstrip(":")
        elif line.split()[0] == _as_in_proc(_DISCOVERY_GROUP):
            yield name


def _listening_programs(addresses: Sequence[str], own_port: int) -> set[str]:
    wanted, sockets = set(map(_as_in_proc, addresses)), set()
    for row in map(str.split, _text(Path("/proc/self/net/udp")).splitlines()[1:]):
        address, _, digits = row[1].partition(":")
        port = int(digits, 16)
        is_unicast = (port - _DDS_PORTS.start) % 250 >= 10  # each domain has 250 ports
        if address in wanted and port in _DDS_PORTS and is_unicast and port != own_port:
            sockets.add(f"socket:[{row[9]}]")
    found = set()
    for process in _processes() if sockets else ():
        with suppress(OSError):
            has_one = not sockets.isdisjoint(map(os.readlink, (process / "fd").iterdir()))
            if has_one and _DDS_LIBRARY.search((process / "maps").read_bytes()):
                found.add(_program(process))
    return found


def _as_in_proc(address: str) -> str:
    return f"{int.from_bytes(socket.inet_aton(address), sys.byteorder):08X}"


def _processes() -> Iterator[Path]:
    """Those in this network namespace, since no others share its DDS."""
    own = os.readlink("/proc/self/ns/net")
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if os.readlink(process / "ns/net") == own:
                yield process


def _program(process: Path) -> str:
    return f"{_text(process / 'comm').strip()}, process {process.name}"


def _text(path: Path) -> str:
    return path.read_text(errors="replace")

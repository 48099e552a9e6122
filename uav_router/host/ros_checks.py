"""The doctor's checks of ROS on this host. Only root sees the processes of other users."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from uav_router.host.finding import OK, Finding
from uav_router.host.processes import as_in_proc, processes, udp_ports
from uav_router.net.firewall import State, radio_state
from uav_router.net.interface import look_up
from uav_router.protocol.status import ERROR, WARNING

_AS_ROOT = "Run this check with sudo, outside any container."
_DISCOVERY_GROUP = "239.255.0.1"
_DDS_LIBRARY = re.compile(r"/lib(fastrtps|fastdds|ddsc|nddsc|microxrcedds_agent)[.-]")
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
    exposed = [name for name in interfaces if radio_state(name) is not State.CLOSED]
    addresses = [found.address for found in map(look_up, exposed) if found and found.address]
    bound = udp_ports(["0.0.0.0", "::", *addresses]) if exposed else {}
    sockets = {
        each: port for each, port in bound.items() if _takes_unicast(port) and port != own_port
    }
    programs, unowned = _dds_programs(sockets)
    listening = ", ".join(sorted(programs))
    if announcing:
        text = f"DDS discovery is sent on {', '.join(announcing)}, to anyone in range"
        yield Finding("dds", ERROR, text + f": {listening}" * bool(listening), remedy)
    elif listening:
        text = f"DDS listens on the radio, though it does not announce itself there: {listening}"
        yield Finding("dds", WARNING, text, remedy)
    elif unowned:
        ports = ", ".join(map(str, sorted(unowned)))
        text = f"a program that this user cannot see listens on a port that DDS uses: {ports}"
        yield Finding("dds", WARNING, text, _AS_ROOT)
    else:
        yield Finding("dds", OK, "no DDS sends or listens on the radio now")


def check_distributions() -> Iterator[Finding]:
    users = dict.fromkeys(_distributions(os.environ), "this shell")
    sees_all = Path("/proc/1").exists()  # /proc may be mounted so as to hide other users
    for process in processes():
        try:
            pairs = (each.partition("=") for each in process.read("environ").split("\0"))
        except OSError as error:
            sees_all &= not isinstance(error, PermissionError)
            continue
        for name in _distributions({key: value for key, _, value in pairs}):
            users.setdefault(name, str(process))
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
    elif not sees_all:
        yield Finding("ros", WARNING, "it is not known which ROS other users run", _AS_ROOT)
    else:
        yield Finding("ros", OK, f"one distribution: {listed}" if users else "no ROS is in use")


def _distributions(environment: Mapping[str, str]) -> set[str]:
    paths = ":".join(environment.get(name, "") for name in _SEARCH_PATHS)
    return {*re.findall(r"/opt/ros/(\w+)", paths), environment.get("ROS_DISTRO", "")} - {""}


def _discovery_interfaces() -> Iterator[str]:
    """The file has a line for each interface, and then an indented one for each of its groups."""
    name = ""
    for line in Path("/proc/self/net/igmp").read_text(errors="replace").splitlines()[1:]:
        if not line[0].isspace():
            name = line.split()[1].rstrip(":")
        elif line.split()[0] == as_in_proc(_DISCOVERY_GROUP):
            yield name


def _takes_unicast(port: int) -> bool:
    return port in _DDS_PORTS and (port - _DDS_PORTS.start) % 250 >= 10  # a domain has 250 ports


def _dds_programs(sockets: Mapping[str, int]) -> tuple[set[str], set[int]]:
    """Those that own one of the sockets, and the ports whose owner cannot be seen."""
    programs, unowned = set(), set(sockets)
    for process in processes() if sockets else ():
        with suppress(OSError):
            owned = sockets.keys() & process.open_files()
            if owned and _DDS_LIBRARY.search(process.read("maps")):
                programs.add(str(process))
            unowned -= owned
    return programs, {sockets[each] for each in unowned}

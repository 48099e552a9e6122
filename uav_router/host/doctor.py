"""Checks a host before a flight. It changes nothing, and may run beside the router."""

import os
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from uav_router.autopilot.mavlink import MavlinkFeed
from uav_router.autopilot.settings import PositionSettings
from uav_router.control.client import ask_status
from uav_router.daemon.arguments import read_overrides
from uav_router.daemon.settings import NODE_SETTINGS, SETTINGS, NodeSettings, read_all
from uav_router.errors import InputError
from uav_router.host.finding import OK, Finding
from uav_router.host.radio_checks import check_interface
from uav_router.host.ros_checks import check_dds, check_distributions
from uav_router.keyfile import read_keys
from uav_router.net.radio import RadioSettings
from uav_router.net.routes import is_on, kernel_setting
from uav_router.net.udp import BUFFER_BYTES
from uav_router.policy.catalog import load_policy
from uav_router.protocol.position import Fix
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.status import ERROR, WARNING
from uav_router.spool.folder import SpoolSettings
from uav_router.traffic.addresses import IpSettings
from uav_router.traffic.files import FileSettings, absolute, obstacle
from uav_router.traffic.topics import TopicSettings

Settings = dict[type, Any]
Status = dict[str, Any] | None  # of the router, if it runs

_NET_ADMIN = 1 << 12
_POSITION_PATIENCE_S = 5.0
_FAST_CRYPTOGRAPHY = 43


def examine(ros_arguments: Sequence[str]) -> Iterator[Finding]:
    """The arguments are those of `uav-router run`."""
    try:
        settings = read_all((*NODE_SETTINGS, *SETTINGS), read_overrides(ros_arguments))
    except InputError as error:
        yield _refusal("settings", error)
        return
    own, radios, status = settings[RouterSettings], settings[RadioSettings], None
    with suppress(InputError):
        status = ask_status(own.id)
    yield from _check_settings(settings)
    yield _check_key(settings[NodeSettings], status)
    for name in radios.interfaces:
        yield from check_interface(name, own.broadcast_rate_bps)
    is_admin = _has_net_admin() or "addresses" in (status or ())
    yield _check_rights(settings[IpSettings], is_admin)
    yield _check_buffers(is_admin)
    try:
        yield _check_position(settings, status)
    except InputError as error:
        yield _refusal("position", error)
    yield from _check_forwarding(settings[IpSettings], radios.interfaces)
    yield from check_dds(radios.interfaces, radios.port)
    yield from check_distributions()


def _refusal(check: str, error: Exception) -> Finding:
    """The router's own refusals name the cause, and then what mends it."""
    return Finding(check, ERROR, str(error), "The router does not start until this is mended.")


def _check_settings(settings: Settings) -> Iterator[Finding]:
    own, ip, spool = settings[RouterSettings], settings[IpSettings], settings[SpoolSettings]
    try:
        load_policy(settings[NodeSettings].policy)
        if ip.tun:
            ip.check_apart_from(settings[RadioSettings].interfaces)
            ip.address(own.id)
    except (InputError, OSError, RuntimeError) as error:
        yield _refusal("settings", error)
    else:
        yield Finding("settings", OK, f"this is {own.role} {own.id}")
    if any(vars(settings[TopicSettings]).values()) and not find_spec("rclpy"):
        text = "topics, services or actions are listed, but this Python has no rclpy"
        yield Finding("ros", ERROR, text, "Source the setup.bash of your ROS.")
    files = settings[FileSettings].files_folder
    for name, folder in (("files_folder", files), ("spool_folder", spool.spool_folder)):
        if folder and (text := obstacle(name, absolute(folder))):
            yield Finding("rights", WARNING, text, f"Set {name} to a folder of the router's user.")
    if int((release := version("cryptography")).partition(".")[0]) < _FAST_CRYPTOGRAPHY:
        text = f"cryptography {release} takes several times as long to seal a packet"
        yield Finding(
            "libraries", WARNING, text, "In the router's venv: pip install -U cryptography"
        )


def _check_key(node: NodeSettings, status: Status) -> Finding:
    if node.insecure:
        text = "there is no key, so anyone in range can read and send"
        return Finding("key", WARNING, text, "Make one with 'uav-router keygen', and set key_file.")
    try:
        ids = [f"{key.id:04x}" for key in read_keys(Path(os.path.expanduser(node.key_file)))]
    except InputError as error:
        return _refusal("key", error)
    if status and set(status["key_ids"]) != set(ids):
        text = "the running router has other keys than the file"
        return Finding("key", WARNING, text, "Send it SIGHUP, or restart it.")
    if status and any(each["cause"] == "other_key" for each in status["problems"]):
        remedy = "Compare the key ids on every node, and copy one key file to all."
        return Finding("key", WARNING, f"a node in range does not use key {ids[0]}", remedy)
    return Finding("key", OK, f"its id is {' and '.join(ids)}, and must be that on every node")


def _has_net_admin() -> bool:
    found = re.search(r"CapEff:\s*(\w+)", Path("/proc/self/status").read_text())
    return bool(found and int(found[1], 16) & _NET_ADMIN)


def _check_rights(ip: IpSettings, is_admin: bool) -> Finding:
    remedy = "Run the router and this check with sudo, or use config/uav-router.service."
    if ip.tun and not os.path.exists("/dev/net/tun"):
        return Finding("rights", ERROR, "there is no /dev/net/tun", "Run: sudo modprobe tun")
    if is_admin:
        return Finding("rights", OK, "CAP_NET_ADMIN is granted")
    if ip.tun:
        return Finding("rights", ERROR, "tun needs CAP_NET_ADMIN", remedy)
    return Finding("rights", WARNING, "without CAP_NET_ADMIN, a packet may wait for ARP", remedy)


def _check_buffers(is_admin: bool) -> Finding:
    limits = {}
    for name in ("rmem_max", "wmem_max"):
        with suppress(OSError):  # older kernels show them only outside containers
            limits[name] = int(Path("/proc/sys/net/core", name).read_text())
    low = [name for name, limit in limits.items() if limit < BUFFER_BYTES]
    if is_admin or (limits and not low):
        return Finding("buffers", OK, f"the router's sockets get {BUFFER_BYTES >> 20} MiB")
    values = " ".join(f"net.core.{name}={BUFFER_BYTES}" for name in ("rmem_max", "wmem_max"))
    cap = f"are capped at {min(limits.values())} bytes" if limits else "may be capped"
    text = f"socket buffers {cap}, so fast links resend more"
    return Finding("buffers", WARNING, text, f"Run: sudo sysctl -w {values}")


def _check_position(settings: Settings, status: Status) -> Finding:
    position = settings[PositionSettings]
    if position.fixed_position:
        return Finding("position", OK, "it is fixed")
    if position.position_mavlink:
        return _check_mavlink(position, settings[RouterSettings], status)
    if status and all(each["cause"] != "no_position" for each in status["problems"]):
        return Finding("position", OK, f"it comes from the topic {position.position_topic}")
    remedy = "Set position_mavlink, position_topic or fixed_position."
    if position.position_topic == PositionSettings.position_topic:
        return Finding("position", WARNING, "there is none, so breaks are not foreseen", remedy)
    if not status:
        text = f"only a running router can tell whether {position.position_topic} has one"
        return Finding("position", WARNING, text, "Start the router, and check again.")
    text = f"none comes from the topic {position.position_topic}"
    return Finding("position", ERROR, text, "Check it with 'ros2 topic echo', and wait for a fix.")


def _check_mavlink(position: PositionSettings, own: RouterSettings, status: Status) -> Finding:
    """A running router has the stream, which may be a serial port. So it is asked instead."""
    if status and "mavlink" in status:
        state = status["mavlink"]["state"]
        causes = ("mavlink_", "position_", "several_vehicles")
        texts = [each["text"] for each in status["problems"] if each["cause"].startswith(causes)]
    else:
        fixes: list[Fix] = []
        with closing(MavlinkFeed(position, own, fixes.append)) as feed:
            give_up = time.monotonic() + _POSITION_PATIENCE_S
            while not fixes and time.monotonic() < give_up:
                time.sleep(0.1)
            state, texts = feed.metrics()["mavlink"]["state"], [p.text for p in feed.problems()]
    if state != "ok":
        remedy = "Have the autopilot stream GLOBAL_POSITION_INT there, and wait for a 3D fix."
        return Finding("position", ERROR, "; ".join(texts) or f"its state is {state}", remedy)
    if texts:
        return Finding("position", WARNING, "; ".join(texts), "Set mavlink_system.")
    return Finding("position", OK, f"it comes from {position.position_mavlink}")


def _check_forwarding(ip: IpSettings, interfaces: Sequence[str]) -> Iterator[Finding]:
    wrong = [
        (WARNING, 4, name, "forwarding", 0, f"anyone on {name} can route through this host")
        for name in interfaces
    ]
    if any(each.version == 6 for each in ip.announced()):
        wrong.append((ERROR, 6, "all", "forwarding", 1, "an announced IPv6 subnet is not reached"))
    for family in (4, 6) if ip.tun else ():
        text = "while no router runs, the mesh's traffic leaves by another interface"
        wrong.append((ERROR, family, "all", "ignore_routes_with_linkdown", 0, text))
    findings = [
        Finding("forwarding", level, text, f"Run: sudo sysctl -w net/ipv{v}/conf/{on}/{name}={to}")
        for level, v, on, name, to, text in wrong
        if is_on(kernel_setting(v, on, name)) != to
    ]
    yield from findings or [Finding("forwarding", OK, "the kernel forwards only what it should")]

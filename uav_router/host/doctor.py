"""Checks a host before a flight. It changes nothing, and may run beside the router."""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from importlib.metadata import version
from importlib.util import find_spec

from uav_router import WHY_UNCOMPILED, clock, compiled
from uav_router.autopilot.mavlink import MavlinkFeed
from uav_router.autopilot.settings import PositionSettings
from uav_router.control.channel import listening
from uav_router.control.client import ask_status
from uav_router.daemon.agent import read_own_keys
from uav_router.daemon.arguments import read_overrides
from uav_router.daemon.settings import NODE_SETTINGS, SETTINGS, NodeSettings, read_all
from uav_router.errors import InputError
from uav_router.host.finding import OK, Finding, Settings, Status
from uav_router.host.firewall_checks import check_firewall, check_forwarding
from uav_router.host.radio_checks import check_interface, check_peers
from uav_router.host.rights_checks import (
    check_buffers,
    check_capability,
    check_files,
    key_path,
    runner,
)
from uav_router.host.ros_checks import check_dds, check_distributions
from uav_router.host.service import Service
from uav_router.net.interface import real_name
from uav_router.net.settings import RadioSettings
from uav_router.policy.catalog import load_policy
from uav_router.protocol.position import Fix
from uav_router.protocol.security.keyring import Keyring
from uav_router.protocol.security.membership import fleet_id
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.status import ERROR, WARNING
from uav_router.protocol.wire.grants import key_number
from uav_router.traffic.addresses import IpSettings
from uav_router.traffic.topics import TopicSettings

_POSITION_PATIENCE_S = 8.0  # the feed first listens for other aircraft, and may then have to ask
_FAST_CRYPTOGRAPHY = 43
_CHECKED_ELSEWHERE = (
    "interface_",
    "small_mtu",
    "radio_not_joined",
    "port_closed",
    "subnet_",
    "no_broadcast",
)
_MAVLINK_REMEDIES = {
    "mavlink_failed": "Give the router a UDP port or a serial port of its own.",
    "several_vehicles": "Set mavlink_system.",
}
_STREAM = "Have the autopilot stream GLOBAL_POSITION_INT there, and wait until it has a position."


def examine(ros_arguments: Sequence[str], service: Service | None = None) -> Iterator[Finding]:
    """The arguments are those of `uav-router run`. `service` runs it, or else this user."""
    try:
        settings = read_all((*NODE_SETTINGS, *SETTINGS), read_overrides(ros_arguments))
    except InputError as error:
        yield _refusal("settings", error)
        return
    own, radios, ip = settings[RouterSettings], settings[RadioSettings], settings[IpSettings]
    yield from _check_settings(settings)
    status = None
    try:
        status = ask_status(own.id) if listening() else None
    except InputError as error:
        text = f"a router runs, but these checks could not ask it: {error}"
        yield Finding("settings", WARNING, text, "Check with its settings, and with sudo.")
    yield _check_core(status)
    yield _check_key(settings, service, status)
    names = [real_name(name) for name in radios.in_use]
    for name, listed in zip(names, radios.in_use, strict=True):
        yield from check_interface(name, own.broadcast_rate_bps)
        yield from check_peers(listed, radios, status)
    yield from check_firewall(radios, status)
    who = runner(status, service, radios.port)
    yield check_capability(ip, who)
    yield from check_files(settings, service)
    yield check_buffers(who)
    try:
        yield _check_position(settings, status)
    except InputError as error:
        yield _refusal("position", error)
    yield from check_forwarding(ip, radios, status)
    yield from _check_router(status)
    yield from check_dds(names, radios.port)
    yield from check_distributions()


def _refusal(check: str, error: Exception) -> Finding:
    """The router's own refusals name the cause, and then what mends it."""
    return Finding(check, ERROR, str(error), "The router does not start until this is mended.")


def _check_settings(settings: Settings) -> Iterator[Finding]:
    own, ip = settings[RouterSettings], settings[IpSettings]
    try:
        load_policy(settings[NodeSettings].policy)
        if ip.tun:
            ip.check_apart_from(settings[RadioSettings].in_use)
            ip.address(own.id)
    except (InputError, OSError, RuntimeError) as error:
        yield _refusal("settings", error)
    else:
        yield Finding("settings", OK, f"this is {own.role} {own.id}")
    if any(vars(settings[TopicSettings]).values()) and not find_spec("rclpy"):
        text = "topics, services or actions are listed, but this Python has no rclpy"
        yield Finding("ros", ERROR, text, "Source the setup.bash of your ROS.")
    if int((release := version("cryptography")).partition(".")[0]) < _FAST_CRYPTOGRAPHY:
        text = f"cryptography {release} takes several times as long to seal a packet"
        yield Finding(
            "libraries", WARNING, text, "In the router's venv: pip install -U cryptography"
        )


def _check_core(status: Status) -> Finding:
    if WHY_UNCOMPILED:
        text = f"it runs from its source, and so is slower: {WHY_UNCOMPILED}"
        return Finding("core", WARNING, text, compiled.remedy())
    if status and not status.get("compiled"):
        return Finding("core", WARNING, "the running router's is not compiled", "Restart it.")
    return Finding("core", OK, "it is compiled")


def _check_key(settings: Settings, service: Service | None, status: Status) -> Finding:
    if settings[NodeSettings].insecure:
        text = "there is no key, so anyone in range can read and send"
        return Finding("key", WARNING, text, "Make one with 'uav-router keygen', and set key_file.")
    try:
        keys = read_own_keys(key_path(settings, service), settings[RouterSettings].id)
    except InputError as error:
        return _refusal("key", error)
    if isinstance(keys, Keyring):
        return _check_fleet(keys, status)
    ids = [f"{key.id:04x}" for key in keys]
    if status and set(status["key_ids"]) != set(ids):
        text = "the running router has other keys than the file"
        return Finding("key", WARNING, text, "Send it SIGHUP, or restart it.")
    if status and any(each["cause"] == "other_key" for each in status["problems"]):
        remedy = "Compare the key ids on every node, and copy one key file to all."
        return Finding("key", WARNING, f"a node in range does not use key {ids[0]}", remedy)
    return Finding("key", OK, f"its id is {' and '.join(ids)}, and must be that on every node")


def _check_fleet(keyring: Keyring, status: Status) -> Finding:
    fleet = fleet_id(keyring.own.fleet)
    if status and (status.get("fleet") or {}).get("id") != fleet:
        text = "the running router has other keys than the file"
        return Finding("key", WARNING, text, "Send it SIGHUP, or restart it.")
    if keyring.is_revoked:
        remedy = "Make this node anew with 'uav-router fleet add'."
        return Finding("key", ERROR, f"the fleet {fleet} has revoked this node", remedy)
    return Finding("key", OK, f"it has key {key_number(keyring.key_serial)} of the fleet {fleet}")


def _check_router(status: Status) -> Iterator[Finding]:
    """It knows of faults that no look at the host shows, such as a twin in the swarm."""
    for each in status["problems"] if status else ():
        if each["level"] == ERROR and not each["cause"].startswith(_CHECKED_ELSEWHERE):
            yield Finding("router", ERROR, each["text"], "The running router reports this.")


def _check_position(settings: Settings, status: Status) -> Finding:
    position = settings[PositionSettings]
    if position.fixed_position:
        return Finding("position", OK, "it is fixed")
    if position.position_mavlink:
        return _check_mavlink(position, settings[RouterSettings], status)
    if status and all(each["cause"] != "no_position" for each in status["problems"]):
        return Finding("position", OK, "the running router has one")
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
        texts = {p["cause"]: p["text"] for p in status["problems"] if p["cause"].startswith(causes)}
        source = "the running router's MAVLink stream"
    else:
        fixes: list[Fix] = []
        with closing(MavlinkFeed(position, own, fixes.append)) as feed:
            give_up = clock.now() + _POSITION_PATIENCE_S
            while not fixes and clock.now() < give_up:
                time.sleep(0.1)
            state = feed.metrics()["mavlink"]["state"]
            texts = {each.cause: each.text for each in feed.problems()}
        source = position.position_mavlink
    if state == "ok" and not texts:
        return Finding("position", OK, f"it comes from {source}")
    remedy = next((_MAVLINK_REMEDIES[each] for each in texts if each in _MAVLINK_REMEDIES), _STREAM)
    text = "; ".join(texts.values()) or f"its state is {state}"
    return Finding("position", WARNING if state == "ok" else ERROR, text, remedy)

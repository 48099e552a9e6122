"""The doctor's checks of what the router may do. They judge the router, and not the caller."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from uav_router.autopilot.settings import PositionSettings
from uav_router.daemon.settings import NodeSettings
from uav_router.errors import InputError
from uav_router.host.finding import OK, Finding, Settings, Status
from uav_router.host.processes import processes, udp_ports
from uav_router.host.service import UNIT, Service
from uav_router.keyfile import read_key_file
from uav_router.net.udp import BROADCAST, BUFFER_BYTES
from uav_router.protocol.security.keyring import Keyring
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.status import ERROR, WARNING
from uav_router.spool.folder import SpoolSettings, default_place
from uav_router.traffic.addresses import IpSettings
from uav_router.traffic.files import FileSettings, absolute, obstacle

_NET_ADMIN = 1 << 12
_ALL_USERS = ["0", "0", str(2**32 - 1)]  # the map of a user namespace that is the host's own


class Runner(NamedTuple):
    """Whoever runs the router, or would."""

    name: str
    has_net_admin: bool | None  # None if that cannot be known


def runner(status: Status, service: Service | None, port: int) -> Runner:
    if status:
        return Runner("the running router", "addresses" in status or _is_router_admin(port))
    if service:
        return Runner(UNIT, service.has_net_admin)
    return Runner("this user", _has_net_admin(Path("/proc/self/status").read_text()))


def _is_router_admin(port: int) -> bool | None:
    """The router is known by its sockets for beacons."""
    sockets = {name for name, each in udp_ports([BROADCAST]).items() if each == port}
    for process in processes():
        with suppress(OSError):
            if sockets.intersection(process.open_files()):
                return _has_net_admin(process.read("status"))
    return None


def _has_net_admin(process_status: str) -> bool:
    found = re.search(r"CapEff:\s*(\w+)", process_status)
    return bool(found and int(found[1], 16) & _NET_ADMIN)


def check_capability(ip: IpSettings, who: Runner) -> Finding:
    remedy = "Run the router and this check with sudo, or use config/uav-router.service."
    if ip.tun and not os.path.exists("/dev/net/tun"):
        return Finding("rights", ERROR, "there is no /dev/net/tun", "Run: sudo modprobe tun")
    if who.has_net_admin:
        return Finding("rights", OK, f"{who.name} has CAP_NET_ADMIN")
    if who.has_net_admin is None:
        text = f"it is not known whether {who.name} has CAP_NET_ADMIN"
        return Finding("rights", WARNING, text, "Run this check with sudo.")
    if ip.tun:
        return Finding("rights", ERROR, "tun needs CAP_NET_ADMIN", remedy)
    text = "without CAP_NET_ADMIN, the router closes no radio, and a packet may wait for ARP"
    return Finding("rights", WARNING, text, remedy)


def check_buffers(who: Runner) -> Finding:
    limits = {}
    for name in ("rmem_max", "wmem_max"):
        with suppress(OSError):  # older kernels show them only outside containers
            limits[name] = int(Path("/proc/sys/net/core", name).read_text())
    low = [name for name, limit in limits.items() if limit < BUFFER_BYTES]
    if (who.has_net_admin and _is_hosts_user_namespace()) or (limits and not low):
        return Finding("buffers", OK, f"the router's sockets get {BUFFER_BYTES >> 20} MiB")
    values = " ".join(f"net.core.{name}={BUFFER_BYTES}" for name in ("rmem_max", "wmem_max"))
    is_certain = limits and who.has_net_admin is not None
    cap = f"are capped at {min(limits.values())} bytes" if is_certain else "may be capped"
    text = f"socket buffers {cap}, so fast links resend more"
    return Finding("buffers", WARNING, text, f"Run: sudo sysctl -w {values}")


def check_files(settings: Settings, service: Service | None) -> list[Finding]:
    if service is None:
        return list(_denials(settings, None))
    try:
        with service.judged_by_access():
            return list(_denials(settings, service))
    except InputError as error:
        return [Finding("rights", ERROR, str(error), "Create them with useradd and groupadd.")]
    except PermissionError:
        text = f"only root can tell which files the user {service.user} may open"
        return [Finding("rights", WARNING, text, "Run this check with sudo.")]


def key_path(settings: Settings, service: Service | None) -> Path:
    start = service.folder if service else Path()
    return start / os.path.expanduser(settings[NodeSettings].key_file)


def _denials(settings: Settings, service: Service | None) -> Iterator[Finding]:
    """What does not exist is another check's finding."""
    user = f"the user {service.user}" if service else "this user"
    node, port = settings[NodeSettings], settings[PositionSettings].position_mavlink.split(",")[0]
    key = key_path(settings, service)
    with suppress(InputError):
        if isinstance(read_key_file(key), Keyring) and not os.access(key.parent, os.W_OK):
            text = f"{user} cannot keep a new key beside {key}"
            yield Finding("rights", ERROR, text, "Move it to a folder of the router's user.")
    for path, mode, remedy in (
        (key, os.R_OK, "Make the router's user its owner."),
        (node.policy, os.R_OK, "Let the router's user read it."),
        (port, os.R_OK | os.W_OK, "Put the router's user in the port's group, such as dialout."),
    ):
        if os.path.exists(path) and not os.access(path, mode):
            yield Finding("rights", ERROR, f"{user} may not open {path}", remedy)
    files, spool = settings[FileSettings].files_folder, settings[SpoolSettings].spool_folder
    outbox = settings[SpoolSettings].outbox_folder
    for name, folder in (
        ("files_folder", files),
        ("spool_folder", spool),
        ("outbox_folder", outbox),
    ):
        if service and (service.folder / folder).is_relative_to(service.folder):
            continue
        if folder and (text := obstacle(name, absolute(folder))):
            remedy = f"Set {name} to a folder of the router's user."
            yield Finding("rights", WARNING, text.replace("this user", user), remedy)
    if files and not (spool or outbox or service):
        place = default_place(absolute(files), settings[RouterSettings].id)
        if not obstacle("", absolute(files)) and (text := obstacle("the spool", place)):
            yield Finding("rights", WARNING, f"{text}, so files are refused", "Set spool_folder.")


def _is_hosts_user_namespace() -> bool:
    """In any other, CAP_NET_ADMIN does not lift the caps on socket buffers."""
    with suppress(FileNotFoundError):  # a kernel without user namespaces
        return Path("/proc/self/uid_map").read_text().split() == _ALL_USERS
    return True

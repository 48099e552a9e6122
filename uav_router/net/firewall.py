"""Reads and changes our table in the kernel's firewall, through `nft`. Failures are `InputError`.

The table belongs to the network namespace, and lasts until it is removed or the host restarts.
"""

import json
import os
import shutil
import socket
import subprocess
from collections.abc import Sequence
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple

from uav_router.errors import InputError
from uav_router.net import ruleset
from uav_router.net.interface import real_name
from uav_router.net.netlink import ACKNOWLEDGE, NetlinkSocket, NetlinkWatch, attribute, attributes
from uav_router.net.ruleset import Question

_SEARCH_PATH = os.pathsep.join((os.environ.get("PATH", ""), "/usr/sbin", "/sbin"))
_PATIENCE_S = 60
_ABSENT = "No such file or directory"
_CHANGING_KEYS = ("handle", "packets", "bytes")
# The numbers of linux/netfilter/nfnetlink.h and nf_tables.h.
_NETFILTER, _TABLES_GROUP, _GET_OBJECT = 12, 1 << 6, 10 << 8 | 19
_IN_TABLE, _NAMED, _OF_TYPE, _DATA, _PACKETS = 1, 2, 3, 4, 2
_INET, _COUNTER = b"\1\0\0\0", (1).to_bytes(4, "big")


class State(Enum):
    CLOSED = "closed"
    HOST_ONLY = "host_only"  # open for the host's own address there, but no way into the mesh
    OPEN = "open"
    UNKNOWN = "unknown"


class Table(NamedTuple):
    radios: frozenset[str] = frozenset()
    open: frozenset[str] = frozenset()
    ports: frozenset[tuple[str, int]] = frozenset()
    tuns: frozenset[str] = frozenset()
    rules: tuple[str, ...] = ()  # only to be compared

    def state(self, name: str) -> State:
        if name not in self.radios or not self.rules:
            return State.OPEN
        return State.HOST_ONLY if name in self.open else State.CLOSED


class PacketCounts:
    """Reads the table's counters through netlink, which is quick enough for the routing thread."""

    def __init__(self) -> None:
        self._netlink = NetlinkSocket(_NETFILTER)

    def close(self) -> None:
        self._netlink.close()

    def of(self, counter: str) -> int:
        """0 while there is no such counter."""
        body = _INET + attribute(_IN_TABLE, f"{ruleset.NAME}\0".encode())
        body += attribute(_NAMED, f"{counter}\0".encode()) + attribute(_OF_TYPE, _COUNTER)
        try:
            (answer,) = self._netlink.ask(_GET_OBJECT, ACKNOWLEDGE, body)
        except OSError:
            return 0
        return int.from_bytes(attributes(attributes(answer[len(_INET) :])[_DATA])[_PACKETS], "big")


def watch_tables() -> NetlinkWatch:
    """For any change to any table. Raises `OSError` without the right to make one."""
    return NetlinkWatch(_NETFILTER, _TABLES_GROUP)


def close_radio(name: str, port: int) -> None:
    """Close it to all but routers' frames to `port`."""
    name = real_name(name)
    change(admit(read(), name, port) + ruleset.discard("open", name))


def release_radio(name: str) -> None:
    """A router that runs on it closes it again."""
    if _program():
        _release(read(), [real_name(name)], [])


def remove(tun: str) -> tuple[list[str], list[str]]:
    """Release a TUN, and the radios on which no router runs. Returns those, and the others."""
    table, running = read() if _program() else Table(), _routers_ports()
    kept = {name for name, port in table.ports if port in running}
    _release(table, sorted(table.radios - kept), [tun])
    return sorted(table.radios - kept), sorted(kept)


def radio_state(name: str) -> State:
    """It needs no right, but without one it cannot tell `HOST_ONLY` from `OPEN`."""
    try:
        return read().state(real_name(name))
    except InputError:
        return ask_state(name)


def ask_state(name: str) -> State:
    answers = {True: State.CLOSED, False: State.OPEN, None: State.UNKNOWN}
    return answers[_ask(name, Question.IS_CLOSED)]


def blocks_port(name: str, port: int) -> bool:
    """Whether a radio is closed to routers' frames to this port too. It needs no right."""
    return ask_state(name) is State.CLOSED and _ask(name, Question.PASSES_PORT, port) is False


def admit(table: Table, name: str, port: int) -> list[str]:
    """The commands that enter a radio. Of its earlier ports, those stay that a router has."""
    commands = ruleset.add("radios", name)
    for former in {each for radio, each in table.ports if radio == name} - _routers_ports():
        commands += ruleset.discard("ports", name, former)
    return commands + ruleset.add("ports", name, port)


def read() -> Table:
    listing = _nft(["--json", "list", "table", *ruleset.TABLE.split()], may_be_absent=True)
    try:
        return _table(listing) if listing else Table()
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"another program has edited our table: run 'nft delete table {ruleset.TABLE}'"
        ) from None


def change(commands: Sequence[str]) -> None:
    """All at once or not at all, with the rules written anew."""
    _nft(["--file", "-"], "\n".join([*ruleset.base(), *commands, ""]))


def _release(table: Table, radios: Sequence[str], tuns: Sequence[str]) -> None:
    commands = [command for tun in tuns for command in ruleset.release(tun)]
    for name in radios:
        commands += ruleset.discard("radios", name) + ruleset.discard("open", name)
    for name, port in table.ports:
        commands += ruleset.discard("ports", name, port) * (name in radios)
    if table.radios - set(radios) or table.tuns - set(tuns):
        change(commands)
    elif table != Table():
        change([f"delete table {ruleset.TABLE}"])


def _routers_ports() -> set[int]:
    """A router's socket for beacons is bound to 255.255.255.255."""
    sockets = Path("/proc/thread-self/net/udp").read_text().splitlines()[1:]
    bound = (line.split()[1].split(":") for line in sockets)
    return {int(port, 16) for address, port in bound if address == "FFFFFFFF"}


def _ask(name: str, question: Question, port: int = 9) -> bool | None:
    """None if the interface is down, or another table refuses whatever is asked."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as udp:
        udp.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 0)
        udp.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0)
        try:
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, name.encode())
            udp.sendto(bytes(Question.NOTHING), (ruleset.ALL_HOSTS, port))
        except OSError:
            return None
        try:
            udp.sendto(bytes(question), (ruleset.ALL_HOSTS, port))
        except OSError as error:
            return isinstance(error, PermissionError) or None
    return False


def _table(listing: str) -> Table:
    items = json.loads(listing, object_hook=_lasting)["nftables"]
    sets = {each["set"]["name"]: each["set"].get("elem", ()) for each in items if "set" in each}
    radios, opened, tuns = (frozenset(sets.get(name, ())) for name in ("radios", "open", "tuns"))
    ports = frozenset(tuple(each["concat"]) for each in sets.get("ports", ()))
    rules = tuple(str(each) for each in items if "rule" in each or "table" in each)
    return Table(radios, opened, ports, tuns, rules if len(rules) > 1 else ())


def _lasting(item: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in item.items() if key not in _CHANGING_KEYS}


def _program() -> str | None:
    return shutil.which("nft", path=_SEARCH_PATH)


def _nft(arguments: Sequence[str], script: str = "", *, may_be_absent: bool = False) -> str:
    if not (program := _program()):
        raise InputError("nft is missing: sudo apt install nftables")
    try:
        done = subprocess.run(
            [program, *arguments],
            input=script,
            capture_output=True,
            text=True,
            errors="replace",
            env={"LC_ALL": "C"},
            timeout=_PATIENCE_S,
            start_new_session=True,  # Ctrl-C is for the router
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise InputError(f"nft failed ({error})") from None
    said = done.stderr.strip().partition("\n")[0]
    if not done.returncode or (may_be_absent and _ABSENT in said):
        return "" if done.returncode else done.stdout
    if "not permitted" in said:
        raise InputError("the firewall needs CAP_NET_ADMIN: use sudo, or the systemd unit")
    raise InputError(f"nft failed ({said}): the kernel needs nf_tables, nft_ct and nft_fib_inet")

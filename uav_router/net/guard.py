"""Keeps a running router's interfaces closed, and the mesh's packets in the mesh.

What always holds:
- An interface is entered as soon as it exists, under every name that it comes to have.
- Only what the host's owner controls opens one. A default route counts only at the start, and
  never on a radio that is closed already or that any stranger can join.
- Whatever removes a rule, the rule is put back. Nothing is removed when the router ends.

`nft` is slow, so it runs in a thread of its own, which the kernel wakes after a change.
"""

import os
import select
import socket
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from typing import Any, NamedTuple

from uav_router.errors import InputError
from uav_router.net import firewall, ruleset
from uav_router.net.firewall import PacketCounts, State, Table
from uav_router.net.interface import look_up, real_name
from uav_router.net.netlink import NetlinkWatch
from uav_router.net.nl80211 import Wireless
from uav_router.net.routes import netlink, watch_routes
from uav_router.net.settings import RadioSettings
from uav_router.protocol.status import ERROR, WARNING, Problem
from uav_router.protocol.wire.extensions import Network

_LOOPBACK = 1  # its number in every namespace
_RETRY_S = 5.0
_LISTED, _TUNNEL = "it is in open_interfaces", "it is a tunnel"
_DEFAULT_ROUTE = "it carries the default route"


class _Entry(NamedTuple):
    number: int
    open_because: str  # empty if it is to be closed


class Guard:
    def __init__(
        self, settings: RadioSettings, tell: Callable[[str], object], warn: Callable[[str], object]
    ) -> None:
        self._settings, self._tell, self._warn = settings, tell, warn
        self._lock = threading.Lock()  # for everything that runs `nft`
        self._listed_as: dict[int, str] = {}  # by number, the names in `interfaces`
        self._entries: dict[str, _Entry] = {}  # by the names that the firewall sees
        self._written: dict[str, _Entry] = {}
        self._confinement: list[str] = []
        self._table = Table()  # as it was last read
        self._rules: tuple[str, ...] = ()  # as they should be, if that is known
        self._failure = ""
        self._is_announced = False
        self._counts: PacketCounts | None = None
        self._tables: NetlinkWatch | None = None
        with ExitStack() as stack:
            self._routes = stack.enter_context(closing(watch_routes()))
            with suppress(OSError):
                self._tables = stack.enter_context(closing(firewall.watch_tables()))
                self._counts = stack.enter_context(closing(PacketCounts()))
            self._stop_fd = os.eventfd(0, os.EFD_CLOEXEC)
            stack.callback(os.close, self._stop_fd)
            self._by_default = set(filter(_is_way_out, settings.in_use))
            self._find_interfaces()
            self._enforce()
            self._stack = stack.pop_all()
        for name in sorted(self._table.radios - self._table.open - self._entries.keys()):
            tell(f"{name} is still closed from before; 'uav-router remove' opens it")
        self._thread = threading.Thread(target=self._run, name="firewall", daemon=True)
        self._thread.start()

    def close(self) -> None:
        os.eventfd_write(self._stop_fd, 1)
        self._thread.join()
        self._stack.close()

    def announce(self) -> None:
        """Warn of problems from now on. Until a start has succeeded, they would hide its error."""
        with self._lock:
            self._is_announced = True
            for problem in self.problems():
                self._warn(problem.text)

    def confine(self, tun: str, networks: Sequence[Network], unplugged: Sequence[Network]) -> None:
        """See `ruleset.confine`. It waits for `nft`."""
        with self._lock:
            if (commands := ruleset.confine(tun, networks, unplugged)) != self._confinement:
                self._confinement, self._rules = commands, ()
                self._enforce()

    def untrusted(self) -> set[str]:
        """The interfaces on which a stranger may have given this host an address or a route."""
        return {name for name, entry in self._entries.items() if not entry.open_because}

    def count(self, counter: str) -> int:
        return self._counts.of(counter) if self._counts else 0

    def metrics(self) -> dict[str, Any]:
        states = {name: self._state(name).value for name in self._entries}
        drops = {name: count for name in ruleset.COUNTERS if (count := self.count(name))}
        return {"firewall": states, "firewall_drops": drops}

    def problems(self) -> list[Problem]:
        found, port = [], self._settings.port
        for name, entry in self._entries.items() if self._failure else ():
            state = self._state(name)
            if state is State.CLOSED and firewall.blocks_port(name, port):
                text = f"{name} is closed to port {port}: give 'uav-router radio' --port {port}"
                found.append(Problem(ERROR, "port_closed", text))
            elif state is not State.CLOSED and (self._confinement or not entry.open_because):
                verb = "is" if state is State.OPEN else "may be"
                text = f"{name} {verb} open to anyone on its link, since {self._failure}"
                found.append(Problem(WARNING, "radio_open", text))
        return found

    def _state(self, name: str) -> State:
        return firewall.ask_state(name) if self._failure else self._table.state(name)

    def _run(self) -> None:
        watched: list[Any] = [self._stop_fd, self._routes, *filter(None, [self._tables])]
        while True:
            may_pass = bool(self._failure and self._tables)  # a missing right does not
            ready = select.select(watched, (), (), _RETRY_S if may_pass else None)[0]
            if self._stop_fd in ready:
                return
            with self._lock:
                is_due = not ready or bool(self._tables and self._tables.take_change())
                if (self._routes.take_change() and self._find_interfaces()) or is_due:
                    self._enforce()

    def _find_interfaces(self) -> bool:
        """Returns whether one has appeared, or has a new name."""
        present = {}
        for name in self._settings.in_use:
            if (found := look_up(name)) and found.number != _LOOPBACK:
                present[found.number] = name
                if found.is_up:  # before that, it may be any device on its way to its own name
                    self._listed_as[found.number] = name
        before, entries = self._entries, dict(self._entries)
        for number, listed in (self._listed_as | present).items():
            try:
                name = socket.if_indextoname(number)
            except OSError:
                self._listed_as.pop(number, None)
                continue
            if name not in entries or entries[name].number != number:
                entries[name] = _Entry(number, self._reason_to_open(number, listed))
        self._entries = entries
        return entries != before

    def _reason_to_open(self, number: int, listed: str) -> str:
        if listed in self._settings.open_interfaces:
            return _LISTED
        with suppress(OSError, InputError), netlink() as kernel:
            if kernel.is_tunnel(number):
                return _TUNNEL
        return _DEFAULT_ROUTE * (listed in self._by_default)

    def _enforce(self) -> None:
        if not (self._entries or self._confinement):
            return
        before = self._failure
        try:
            self._write(firewall.read())
            self._failure = ""
        except InputError as error:
            self._failure = str(error)
        if self._failure != before and self._is_announced:
            for problem in self.problems():
                self._warn(problem.text)

    def _write(self, table: Table) -> None:
        port, commands = self._settings.port, []
        for name, entry in list(self._entries.items()):
            if entry.open_because == _DEFAULT_ROUTE and table.state(name) is State.CLOSED:
                self._by_default.discard(self._listed_as.get(entry.number, name))
                entry = self._entries[name] = entry._replace(open_because="")
            is_new = self._written.get(name) != entry
            if is_new:  # nothing is taken out later, or two routers might never agree
                commands += firewall.admit(table, name, port) + ruleset.discard("open", name)
            elif name not in table.radios or (name, port) not in table.ports:
                commands += ruleset.add("radios", name) + ruleset.add("ports", name, port)
            if entry.open_because and (is_new or name not in table.open):
                commands += ruleset.add("open", name)
        if not commands and table.rules and table.rules == self._rules:
            self._table = table
            return
        firewall.change(commands + self._confinement)
        self._table = firewall.read()
        # Another program may have come between, so they count only once writing changes nothing.
        # Until then, the kernel's news of this change brings the thread back.
        self._rules = table.rules if table.rules == self._table.rules else ()
        self._report(table)

    def _report(self, before: Table) -> None:
        for name, entry in self._entries.items():
            if self._written.get(name) == entry:
                if before.state(name) is State.OPEN:
                    self._warn(f"the firewall's rules for {name} were removed, and are back")
            elif entry.open_because:
                self._tell(f"{name} stays open for this host's address, as {entry.open_because}")
            else:
                self._tell(
                    f"closed {name} to all but the router's frames; "
                    "to log in through it, list it in open_interfaces"
                )
        self._written = dict(self._entries)


def _is_way_out(name: str) -> bool:
    """Whether it carries the default route, unless it is Wi-Fi that a stranger may have joined."""
    with suppress(OSError), closing(Wireless(name)) as wireless:
        if wireless.mode() != "managed":
            return False
    found = look_up(name)
    if found and found.number != _LOOPBACK:
        with suppress(OSError), netlink() as kernel:
            return real_name(name) in kernel.default_interfaces()
    return False

"""What joins the namespaces to either channel: their radios and sockets, and one clock.

The bridge cannot stop time for programs that it does not know. So it measures how late it runs, and
a run in which it fell behind is not valid.
"""

import select
import time
from collections.abc import Callable
from typing import Any

from sim_bridge.netns import packets
from sim_bridge.netns.clock import Clock
from sim_bridge.netns.station import Station
from sim_bridge.netns.tap import hardware_address
from uav_router.errors import InputError

MAX_LAG_S = 0.1

_START_TIMEOUT_S = 300.0

Watcher = Callable[[bool, int, int, bytes], None]  # is it heard, sender, receiver, IP packet


class WallBridge:
    def __init__(self, clock: Clock) -> None:
        """Make it before the stations, since `select` takes only a low descriptor."""
        self.clock = clock
        self.stations: list[Station] = []
        self.nodes: dict[bytes, int] = {}  # by hardware address
        self.watcher: Watcher | None = None  # of the frames between two nodes
        self.errand: Callable[[], None] | None = None  # run before each wait
        self._poll = select.epoll()
        self._taps: dict[int, tuple[int, int]] = {}  # the node and its radio
        self._sockets: dict[int, int] = {}
        self._silent: set[int] = set()  # the nodes that have yet to send a frame
        self._lag_s = 0.0
        self._unread_before = 0
        self._timed_from = 0.0
        self._starved_before_s: dict[str, float] = {}

    def close(self) -> None:
        self._poll.close()

    def attach(self, station: Station) -> None:
        node = len(self.stations)
        self.stations.append(station)
        self._silent.add(node)
        for radio, tap in station.taps.items():
            self.nodes[hardware_address(node, radio)] = node
            self._taps[tap.fileno()] = node, radio
            self._poll.register(tap, select.EPOLLIN)
        self._sockets[station.socket.fileno()] = node
        self._poll.register(station.socket, select.EPOLLIN)

    def await_routers(self, hover: Callable[[], None]) -> None:
        """Call `hover` until every router has sent a frame, and gets its position."""
        give_up = time.monotonic() + _START_TIMEOUT_S
        while late := [
            station.name
            for node, station in enumerate(self.stations)
            if node in self._silent or not station.is_placed()
        ]:
            if time.monotonic() > give_up:
                raise InputError(
                    f"{late[0]} did not start in {_START_TIMEOUT_S:g} s: fly fewer UAVs"
                )
            self.check_routers()
            hover()
        for station in self.stations:
            station.raise_priority()

    def check_routers(self) -> None:
        for station in self.stations:
            if failure := station.failure():
                raise InputError(f"the swarm did not start: {failure}")

    def wait(self, until: float) -> None:
        """Until then, or until a radio or a socket has something to read."""
        if self.errand:
            self.errand()
        if (wait_s := until - self.clock.now()) > 0:  # epoll's own timeout is in milliseconds
            select.select([self._poll], [], [], wait_s * self.clock.slowdown)

    def read(self, send: Callable[[int, int, bytes], None], hear: Callable[[int], None]) -> None:
        """Give `send` each frame with its node and radio, and `hear` each node that has mail."""
        for descriptor, _ in self._poll.poll(0):
            if descriptor in self._sockets:
                hear(self._sockets[descriptor])
                continue
            node, radio = self._taps[descriptor]
            self._silent.discard(node)
            for frame in self.stations[node].taps[radio].read():
                if self.watcher and frame[:6] in self.nodes:
                    self.watcher(False, node, self.nodes[frame[:6]], packets.payload(frame))
                send(node, radio, frame)

    def write(self, node: int, frame: bytes, radio: int = 0) -> bool:
        """False if the node's interface is down."""
        if self.watcher and not packets.is_for_everyone(frame) and frame[6:12] in self.nodes:
            self.watcher(True, self.nodes[frame[6:12]], node, packets.payload(frame))
        return self.stations[node].taps[radio].write(frame)

    def begin_timing(self) -> None:
        self._lag_s, self._unread_before = 0.0, self._unread_frames()
        self._timed_from = time.monotonic()
        self._starved_before_s = self._starved_s()

    def keep_time(self, due: float) -> None:
        """The work up to that time is done."""
        self._lag_s = max(self._lag_s, self.clock.now() - due)

    def judged(self, result: dict[str, Any]) -> dict[str, Any]:
        """The result, with whether the bridge has kept up since `begin_timing`."""
        unread = self._unread_frames() - self._unread_before
        before_s = self._starved_before_s
        waits_s = (total_s - before_s.get(each, 0.0) for each, total_s in self._starved_s().items())
        return result | {
            "frames_lost": result["frames_lost"] | ({"bridge_behind": unread} if unread else {}),
            "slowdown": self.clock.slowdown,
            "lag_s": self._lag_s,
            "starved": max(waits_s, default=0.0) / (time.monotonic() - self._timed_from),
            "valid": self._lag_s <= MAX_LAG_S and not unread,
        }

    def _starved_s(self) -> dict[str, float]:
        return dict(item for station in self.stations for item in station.starved_s().items())

    def _unread_frames(self) -> int:
        return sum(
            tap.unread_frames() for station in self.stations for tap in station.taps.values()
        )

"""Carries the listed multicast groups between the mesh and the subnets behind this node.

A packet enters the mesh only if its source is in such a subnet, and leaves it only if it is not. So
none can circle. It crosses unchanged, as over a bridge, since many programs send with a TTL of 1.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from ipaddress import IPv4Address

from uav_router.net.engine import Engine
from uav_router.net.group_tap import GroupTap
from uav_router.net.interface import look_up
from uav_router.protocol.status import WARNING, Problem
from uav_router.protocol.wire.extensions import Network

_HEADER_BYTES = 20
_SOURCE, _DESTINATION = slice(12, 16), slice(16, 20)


class Groups:
    def __init__(
        self,
        engine: Engine,
        groups: Sequence[IPv4Address],
        send: Callable[[list[bytes], float], object],
    ) -> None:
        self.problems: list[Problem] = []
        self._engine, self._groups, self._send = engine, groups, send
        self._packed = {each.packed for each in groups}
        self._cables: Mapping[str, Sequence[Network]] = {}
        self._taps: dict[str, tuple[int, GroupTap]] = {}  # with the interface's number

    def close(self) -> None:
        self.follow({})

    def follow(self, cables: Mapping[str, Sequence[Network]]) -> None:
        """Take the subnets that each interface leads to."""
        if cables is self._cables:
            return
        self._cables, self.problems = cables, []
        numbers = {name: found.number for name in cables if (found := look_up(name))}
        for name, (number, tap) in list(self._taps.items()):
            if numbers.get(name) != number:
                del self._taps[name]
                self._engine.unwatch(tap)
                tap.close()
        for name in numbers.keys() - self._taps.keys():
            try:
                tap = GroupTap(name, self._groups)
            except OSError as error:
                text = f"multicast_groups do not cross {name} ({error.strerror}): grant CAP_NET_RAW"
                self.problems.append(Problem(WARNING, "groups_unusable", text))
            else:
                self._taps[name] = numbers[name], tap
                self._engine.watch(tap, partial(self._read, name, tap))

    def deliver(self, packets: list[bytes], now: float) -> None:
        """Of those that came through the mesh."""
        for packet in packets if self._taps else ():
            if _is_ipv4(packet) and packet[_DESTINATION] in self._packed:
                self._write(packet, now)

    def _read(self, name: str, tap: GroupTap, now: float) -> None:
        own = [each for each in tap.read() if _is_ipv4(each) and self._is_from(name, each)]
        for packet in own:
            self._write(packet, now)
        self._send(own, now)

    def _write(self, packet: bytes, now: float) -> None:
        for name, (_, tap) in self._taps.items():
            if not self._is_from(name, packet):
                try:
                    tap.write(packet)
                except OSError:
                    self._engine.router.counters.drop_outside(
                        1, "cable_refused", now, delivered=False
                    )

    def _is_from(self, name: str, packet: bytes) -> bool:
        source = IPv4Address(packet[_SOURCE])
        return any(source in network for network in self._cables[name])


def _is_ipv4(packet: bytes) -> bool:
    return len(packet) >= _HEADER_BYTES and packet[0] >> 4 == 4

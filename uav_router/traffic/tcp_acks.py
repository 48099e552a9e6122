"""Carries several bare TCP acknowledgements of one flow in one packet of the mesh.

On Wi-Fi a small frame takes nearly as much air as a full one, and a bulk transfer sends one back
for every two segments. None is dropped or changed. One that follows a quiet spell does not wait.
"""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from socket import IPPROTO_TCP
from typing import Final, Generic, TypeVar

HOLD_S: Final = 0.04
_MOST_ACKS: Final = 4
_MOST_FLOWS: Final = 256
_FIRST_ACKS: Final = 16  # of a transfer go at once, so that its slow start is not slowed
_IDLE_S: Final = 1.0
_ACK_FLAG: Final = 0x10
_IPV6_BYTES: Final = 40

Flow = TypeVar("Flow", bound=Hashable)


def is_bare_ack(packet: bytes) -> bool:
    """For an IP packet: no data, no fragment, and no flag but ACK."""
    if packet[0] >> 4 == 6:
        tcp_at, is_plain = _IPV6_BYTES, packet[6] == IPPROTO_TCP
    else:
        tcp_at = (packet[0] & 0xF) * 4
        is_plain = packet[9] == IPPROTO_TCP and not (packet[6] & 0x3F or packet[7])
    if not is_plain or len(packet) < tcp_at + 20:
        return False
    is_whole = _length(packet) == len(packet) == tcp_at + (packet[tcp_at + 12] >> 4) * 4
    return is_whole and packet[tcp_at + 13] == _ACK_FLAG


def unbundle(payload: bytes) -> Iterator[bytes]:
    while len(payload) > 40 and payload[0] >> 4 in (4, 6) and 40 <= _length(payload) < len(payload):
        yield payload[: _length(payload)]
        payload = payload[_length(payload) :]
    yield payload


def _length(packet: bytes) -> int:
    if packet[0] >> 4 == 6:
        return _IPV6_BYTES + (packet[4] << 8 | packet[5])
    return packet[2] << 8 | packet[3]


@dataclass(slots=True)
class _Transfer:
    acks: int = 0
    sent_at: float = -math.inf
    held: list[bytes] = field(default_factory=list)

    def take(self, now: float) -> list[bytes]:
        held, self.held, self.sent_at = self.held, [], now
        return [b"".join(held)] if held else []


class AckBundler(Generic[Flow]):
    def __init__(self, payload_bytes: int) -> None:
        self.due_at = math.inf
        self._payload_bytes = payload_bytes
        self._transfers: dict[Flow, _Transfer] = {}

    def add(self, flow: Flow, packets: list[bytes], now: float) -> list[bytes]:
        """Take a TCP flow's packets, and return the payloads to send now, in order."""
        transfer, payloads = self._transfers.get(flow), []
        for packet in packets:
            if not is_bare_ack(packet):
                payloads += [*transfer.take(now), packet] if transfer else [packet]
                continue
            if transfer is None:
                if len(self._transfers) >= _MOST_FLOWS:
                    payloads.append(packet)
                    continue
                transfer = self._transfers[flow] = _Transfer()
            if sum(map(len, transfer.held)) + len(packet) > self._payload_bytes:
                payloads += transfer.take(now)
            transfer.held.append(packet)
            transfer.acks += 1
            if (
                transfer.acks <= _FIRST_ACKS
                or len(transfer.held) >= _MOST_ACKS
                or now >= transfer.sent_at + HOLD_S
            ):
                payloads += transfer.take(now)
        if transfer and transfer.held:
            self.due_at = min(self.due_at, transfer.sent_at + HOLD_S)
        return payloads

    def take_due(self, now: float) -> list[tuple[Flow, list[bytes]]]:
        due, self.due_at = [], math.inf
        for flow, transfer in list(self._transfers.items()):
            if not transfer.held:
                if now > transfer.sent_at + _IDLE_S:
                    del self._transfers[flow]
            elif now >= transfer.sent_at + HOLD_S:
                due.append((flow, transfer.take(now)))
            else:
                self.due_at = min(self.due_at, transfer.sent_at + HOLD_S)
        return due

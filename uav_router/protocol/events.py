"""What the router tells the program around it."""

import math
from collections.abc import Callable
from typing import NamedTuple

from uav_router.protocol.wire.packet import DATA_OVERHEAD_BYTES, MAX_DETOURS, StreamId


class PacketBatch:
    """Consecutive packets of one stream. The router handles batches, not single packets."""

    def __init__(
        self,
        stream: StreamId,
        index: int,
        payloads: list[bytes],
        deadline: float,
        hop_limit: int,
        detours: int = MAX_DETOURS,
    ) -> None:
        self.stream = stream
        self.index = index
        self.payloads = payloads
        self.deadline = deadline
        self.hop_limit = hop_limit
        self.detours = detours

    def __len__(self) -> int:
        return len(self.payloads)

    def part(self, start: int, end: int = 2**31) -> "PacketBatch":
        payloads, index = self.payloads[start:end], self.index + start
        return PacketBatch(
            self.stream, index, payloads, self.deadline, self.hop_limit, self.detours
        )

    def wire_bytes(self) -> int:
        return sum(len(each) + DATA_OVERHEAD_BYTES for each in self.payloads)


class Arrived(NamedTuple):
    """Packets of a message have reached their destination, for the first time."""

    batch: PacketBatch


class Delivered(NamedTuple):
    """A message is whole. Its source waits for `Endpoint.confirm`."""

    stream: StreamId
    data: bytes
    deadline: float = math.inf  # on this router's clock


class Datagrams(NamedTuple):
    """Packets of one flow, in order."""

    source: int
    packets: list[bytes]


class SendCompleted(NamedTuple):
    """The fate of a message sent from here: `failure` is empty if its destination has it."""

    number: int
    failure: str = ""
    reason: str = ""  # what a failure is counted under


class StatusPacket(NamedTuple):
    source: int
    payload: bytes


class GroundChanged(NamedTuple):
    """This UAV's topics and files go to another ground station. `before` is 0 at first."""

    before: int
    after: int


class Dropped(NamedTuple):
    batch: PacketBatch
    reason: str


Event = Arrived | Delivered | Datagrams | SendCompleted | StatusPacket | GroundChanged | Dropped
Emit = Callable[[Event], None]

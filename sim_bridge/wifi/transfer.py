"""The application that offers the tasks to any router: UDP, with end-to-end retransmission.

It is built to ask as little of a router as it can. A window paces it, so it floods no queue.
It never backs off or gives up before a deadline, so it resumes as soon as a route does.
"""

import struct
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

DATA_HEAD = struct.Struct("!IId")  # task, packet, when it was sent
WINDOW_PACKETS = 32
TRANSFER_TICK_S = 0.02  # receipts are gathered for this long, since each must win the channel

# The receipt's head is followed by a bitmap of the packets from the first missing one on. Its
# second field has the top bit set, which no packet's index has.
_RECEIPT_HEAD = struct.Struct("!IId")  # task, first missing packet, when the newest was sent
_RECEIPT_MARK = 1 << 31
_BITMAP_BYTES = 32
_SHORTEST_WAIT_S, _LONGEST_WAIT_S = 0.1, 1.0


def is_receipt(payload: bytes) -> bool:
    is_sized = len(payload) == _RECEIPT_HEAD.size + _BITMAP_BYTES
    return is_sized and bool(_RECEIPT_HEAD.unpack_from(payload)[1] & _RECEIPT_MARK)


class Originals(Protocol):
    def matches(self, task: int, index: int, packets: int, data: bytes) -> bool:
        """Whether `data` is exactly these packets of the task."""


@dataclass(slots=True)
class _Task:
    number: int
    deadline: float
    data: bytes
    unsent: deque[int]
    first_missing: int = 0
    bitmap: int = 0

    def has_arrived(self, index: int) -> bool:
        return index < self.first_missing or bool(self.bitmap >> index - self.first_missing & 1)


class Source:
    """One node's tasks for one other, sent in the order of their deadlines."""

    def __init__(self, packet_bytes: int, send: Callable[[bytes], bool]) -> None:
        """`send` says whether the kernel took the packet: without a route, it does not."""
        self.tasks: dict[int, _Task] = {}
        self._packet_bytes = packet_bytes
        self._send = send
        self._flying: dict[tuple[int, int], float] = {}  # when each was sent, the oldest first
        self._rtt_s = 0.0

    def add(self, number: int, data: bytes, deadline: float) -> None:
        unsent = deque(range(-(-len(data) // self._packet_bytes)))
        tasks = [*self.tasks.values(), _Task(number, deadline, data, unsent)]
        self.tasks = {task.number: task for task in sorted(tasks, key=lambda each: each.deadline)}

    def hear(self, receipt: bytes, now: float) -> None:
        if not is_receipt(receipt):
            return
        number, first_missing, sent_at = _RECEIPT_HEAD.unpack_from(receipt)
        first_missing ^= _RECEIPT_MARK
        self._rtt_s += (now - sent_at - self._rtt_s) / 4
        task = self.tasks.get(number)
        if task is None or first_missing < task.first_missing:
            return
        task.bitmap >>= first_missing - task.first_missing
        task.bitmap |= int.from_bytes(receipt[_RECEIPT_HEAD.size :], "little")
        task.first_missing = first_missing
        for key in [key for key in self._flying if key[0] == number and task.has_arrived(key[1])]:
            del self._flying[key]
        if first_missing * self._packet_bytes >= len(task.data):
            del self.tasks[number]

    def poll(self, now: float) -> None:
        self._recall(now)
        size = self._packet_bytes
        for task in self.tasks.values():
            while task.unsent and len(self._flying) < WINDOW_PACKETS:
                index = task.unsent[0]
                if not task.has_arrived(index):
                    payload = task.data[index * size : (index + 1) * size]
                    if not self._send(DATA_HEAD.pack(task.number, index, now) + payload):
                        return
                    self._flying[task.number, index] = now
                task.unsent.popleft()

    def _recall(self, now: float) -> None:
        """Give up the tasks that are late, and take back the packets that nobody confirmed."""
        self.tasks = {number: task for number, task in self.tasks.items() if now < task.deadline}
        overdue = now - min(max(2 * self._rtt_s, _SHORTEST_WAIT_S), _LONGEST_WAIT_S)
        for (number, index), sent_at in reversed(list(self._flying.items())):
            if number not in self.tasks:
                del self._flying[number, index]
            elif sent_at <= overdue:
                del self._flying[number, index]
                self.tasks[number].unsent.appendleft(index)


@dataclass(slots=True)
class _Expected:
    node: int
    packets: int
    arrived: int = 0  # a bit for each packet


class Sink:
    """The far end. It checks every packet, and reports each in the form of `PacketStats.record`."""

    def __init__(self, generator: Originals) -> None:
        self._payloads = generator
        self._expected: dict[int, _Expected] = {}
        self._owed: dict[int, float] = {}  # by task, when its newest packet was sent
        self._events: dict[str, list[tuple]] = {"arrived": [], "whole": []}

    def expect(self, number: int, node: int, packets: int) -> None:
        self._expected[number] = _Expected(node, packets)

    def forget(self, number: int) -> None:
        del self._expected[number]
        self._owed.pop(number, None)

    def hear(self, packet: bytes) -> None:
        if len(packet) < DATA_HEAD.size:
            return
        number, index, sent_at = DATA_HEAD.unpack_from(packet)
        task = self._expected.get(number)
        if task is None or index >= task.packets:
            return
        self._owed[number] = sent_at
        if task.arrived >> index & 1:
            return
        intact = self._payloads.matches(number, index, 1, packet[DATA_HEAD.size :])
        self._events["arrived"].append((task.node + 1, number, index, 1, intact))
        task.arrived |= intact << index
        if task.arrived.bit_count() == task.packets:
            self._events["whole"].append((task.node + 1, number))

    def take_receipts(self) -> list[tuple[int, bytes]]:
        """Each with its node. A receipt repeats the earlier ones, so losing one costs little."""
        receipts = []
        for number, sent_at in self._owed.items():
            task = self._expected[number]
            first_missing = (task.arrived ^ (task.arrived + 1)).bit_length() - 1
            bitmap = (task.arrived >> first_missing) % (1 << 8 * _BITMAP_BYTES)
            head = _RECEIPT_HEAD.pack(number, first_missing | _RECEIPT_MARK, sent_at)
            receipts.append((task.node, head + bitmap.to_bytes(_BITMAP_BYTES, "little")))
        self._owed.clear()
        return receipts

    def take_events(self) -> dict[str, list[tuple]]:
        events, self._events = self._events, {"arrived": [], "whole": []}
        return events

"""Tasks at their source under field rules. As in a router, they wait outside the buffer for room.

A source's outbox has the form of a queue.
"""

from numba import njit

from training.simulator.queues import push
from training.simulator.records import Records
from uav_router.policy.base import SMALL_TASK
from uav_router.protocol.forwarding.buffer import KEPT_FOR_NEIGHBOURS


@njit(cache=True)
def feed(
    row: int,
    outbox: Records,
    waiting: Records,
    uav: Records,
    queue: Records,
    tasks: Records,
    fill: float,
) -> None:
    """Queue the tasks that have begun, and then those that `Admission.fill` lets in.

    With an infinite `fill`, every task counts as begun.
    """
    own = 0
    for run in queue[: uav.runs]:
        own += run.packets * (tasks[run.task].row == row)
    small, runs = SMALL_TASK * uav.buffer, waiting[: outbox.runs]
    for run in runs[::-1]:
        if fill > 1 or run.packets < tasks[run.task].packets or run.packets <= small:
            own += _feed_run(run, own, uav, queue)
    for run in runs:
        if own == 0 or uav.backlog + run.packets <= fill * uav.buffer:
            own += _feed_run(run, own, uav, queue)
    outbox.runs = outbox.backlog = 0
    for run in runs:
        if run.packets:
            outbox.backlog += run.packets
            waiting[outbox.runs] = run
            outbox.runs += 1


@njit(cache=True)
def _feed_run(run: Records, own: int, uav: Records, queue: Records) -> int:
    """Into the room that `Buffer.room_at_source` would give. Returns the packets that went."""
    free = uav.buffer - uav.backlog
    room = max(min(free, uav.buffer // 4 - own), free - int(KEPT_FOR_NEIGHBOURS * uav.buffer), 0)
    packets = min(room, run.packets)
    if packets:
        push(uav, queue, run.task, run.last_slot, packets)
        run.packets -= packets
    return packets

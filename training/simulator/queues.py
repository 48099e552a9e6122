"""A UAV's queue: runs of packets sorted by deadline, then by task.

The most urgent run is stored last, so that serving it moves nothing. A task has at most one run
in a queue, no run is empty, and the runs add up to the backlog.
"""

from numba import njit

from training.simulator.records import Array, Records
from uav_router.policy.view import SUBQUEUE_LIMITS_S, Own

_HIGH_S, _MEDIUM_S = SUBQUEUE_LIMITS_S


@njit(cache=True)
def push(uav: Records, queue: Records, task: int, last_slot: int, packets: int) -> None:
    uav.backlog += packets
    uav.offered += packets
    place = uav.runs
    while place and (queue[place - 1].last_slot, queue[place - 1].task) < (last_slot, task):
        place -= 1
    if place and queue[place - 1].task == task:
        queue[place - 1].packets += packets
        return
    for index in range(uav.runs, place, -1):
        queue[index] = queue[index - 1]
    run = queue[place]
    run.task, run.last_slot, run.packets = task, last_slot, packets
    uav.runs += 1


@njit(cache=True)
def take(
    uav: Records, queue: Records, skip: int, packets: int, to: int, transfers: Records, count: int
) -> int:
    """Remove `packets` from behind the first `skip`, and append them to `transfers[:count]`.

    Returns the new count.
    """
    uav.backlog -= packets
    place = uav.runs - 1
    while packets:
        run = queue[place]
        taken = min(max(run.packets - skip, 0), packets)
        skip = max(skip - run.packets, 0)
        if taken:
            moved = transfers[count]
            moved.to, moved.task, moved.packets = to, run.task, taken
            moved.last_slot = run.last_slot
            count += 1
            packets -= taken
            run.packets -= taken
        if run.packets == 0:
            uav.runs -= 1
            for index in range(place, uav.runs):
                queue[index] = queue[index + 1]
        place -= 1
    return count


@njit(cache=True)
def admit(uav: Records, queue: Records, tasks: Records, task: int) -> int:
    """Queue what fits of a new task at its source. Returns the packets refused."""
    packets = tasks[task].packets
    fits = min(packets, uav.buffer - uav.backlog)
    if fits:
        push(uav, queue, task, tasks[task].last_slot, fits)
    return packets - fits


@njit(cache=True)
def expire(uav: Records, queue: Records, slot: int) -> int:
    """Drop what can no longer be on time. Returns the packets dropped."""
    before = uav.backlog
    while uav.runs and queue[uav.runs - 1].last_slot < slot:
        uav.runs -= 1
        uav.backlog -= queue[uav.runs].packets
    return before - uav.backlog


@njit(cache=True, inline="always")
def _subqueue(time_left_s: float) -> int:
    return (time_left_s > _HIGH_S) + (time_left_s > _MEDIUM_S)


@njit(cache=True)
def describe(uav: Records, queue: Records, slot: int, slot_s: float, own: Array) -> None:
    """Write the queue's columns of a `View.own` row."""
    least_s, packet_seconds, urgent = 0.0, 0.0, 0
    if uav.runs:
        least_s = (queue[uav.runs - 1].last_slot - slot + 1) * slot_s
    for place in range(uav.runs):
        run = queue[place]
        left_s = (run.last_slot - slot + 1) * slot_s
        packet_seconds += left_s * run.packets
        if _subqueue(left_s) == _subqueue(least_s):
            urgent += run.packets
    own[Own.BACKLOG.value] = uav.backlog
    own[Own.TIME_LEFT_S.value] = least_s
    own[Own.MEAN_TIME_LEFT_S.value] = packet_seconds / max(uav.backlog, 1)
    own[Own.URGENT.value] = urgent


@njit(cache=True)
def land(
    transfers: Records, uavs: Records, queues: Records, tasks: Records, slot: int, arrivals: Array
) -> None:
    """End a slot of one episode: transfers join their receiver's queue, or reach the ground.

    `arrivals` counts packets by their slots past the deadline, with 0 at its middle, and in a
    second row by their slots under way.
    """
    for moved in transfers:
        if moved.to < len(uavs):
            push(uavs[moved.to], queues[moved.to], moved.task, moved.last_slot, moved.packets)
            continue
        task = tasks[moved.task]
        task.arrival_slot = slot
        if slot <= moved.last_slot:
            task.on_time += moved.packets
        else:
            task.late += moved.packets
        arrivals[0, arrivals.shape[1] // 2 + slot - moved.last_slot] += moved.packets
        arrivals[1, slot - tasks[moved.task].first_slot + 1] += moved.packets

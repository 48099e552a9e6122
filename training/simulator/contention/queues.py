"""A node's waiting packets: a list for each flow, in order of deadline, and whose turn it is."""

import math

from training.simulator.contention.compiling import compiled
from training.simulator.contention.records import ARRIVED, EXPIRED, NEVER, NOBODY, State
from training.simulator.records import Records
from uav_router.protocol.forwarding.buffer import SPARSE_PACKETS
from uav_router.protocol.forwarding.scheduler import LEAD_S


@compiled
def flow_of(offer: Records) -> int:
    return 2 * offer.source + offer.is_datagram


@compiled
def new_entry(state: State, offer: int, packet: int) -> int:
    """`NOBODY` if there is no room."""
    episode = state.episode
    index = episode.free_entry
    if index != NOBODY:
        episode.free_entry = state.entries[index].next
    elif episode.fresh_entry < len(state.entries):
        index = episode.fresh_entry
        episode.fresh_entry += 1
    else:
        return NOBODY
    entry = state.entries[index]
    entry.offer, entry.packet, entry.deadline = offer, packet, state.offers[offer].deadline
    return index


@compiled
def release(state: State, index: int) -> None:
    state.entries[index].next, state.entries[index].counter = state.episode.free_entry, NOBODY
    state.episode.free_entry = index


@compiled
def set_fate(state: State, packet: int, fate: int) -> None:
    """A packet may have copies, and takes the best fate of any."""
    if state.packets[packet].fate != ARRIVED:
        state.packets[packet].fate = fate


@compiled
def drop(state: State, index: int, fate: int) -> None:
    set_fate(state, state.entries[index].packet, fate)
    release(state, index)


@compiled
def push(state: State, node: int, index: int) -> None:
    entries, entry, own = state.entries, state.entries[index], state.nodes[node]
    number = flow_of(state.offers[entry.offer])
    flow = state.flows[node, number]
    entry.counter = NOBODY
    if not flow.is_listed:
        flow.is_listed, flow.next, flow.served_s, own.first_flow = True, own.first_flow, 0, number
    if flow.packets == 0:
        entry.next, flow.first, flow.last, flow.short_at = NOBODY, index, index, NEVER
    elif entries[flow.last].deadline <= entry.deadline:
        entry.next, entries[flow.last].next = NOBODY, index
        flow.last = index
    elif entry.deadline < entries[flow.first].deadline:
        entry.next, flow.first = flow.first, index
    else:
        before = entries[flow.first]
        while entries[before.next].deadline <= entry.deadline:
            before = entries[before.next]
        entry.next, before.next = before.next, index
    flow.packets += 1
    own.backlog += 1


@compiled
def pop(state: State, node: int, flow: Records) -> int:
    index = flow.first
    flow.first = state.entries[index].next
    flow.packets -= 1
    state.nodes[node].backlog -= 1
    return index


@compiled
def drop_due(state: State, node: int, flow: Records, due_by: float, fate: int) -> None:
    while flow.packets and state.entries[flow.first].deadline <= due_by:
        drop(state, pop(state, node, flow), fate)


@compiled
def drop_offer(state: State, node: int, offer: int, fate: int) -> None:
    flow = state.flows[node, flow_of(state.offers[offer])]
    index, packets = flow.first, flow.packets
    state.nodes[node].backlog -= packets
    flow.packets = 0
    for _ in range(packets):
        following = state.entries[index].next
        if state.entries[index].offer == offer:
            drop(state, index, fate)
        else:
            push(state, node, index)
        index = following


@compiled
def expire(state: State, node: int, now: float) -> None:
    """Also forgets the flows that are empty."""
    own = state.nodes[node]
    number, own.first_flow = own.first_flow, NOBODY
    while number != NOBODY:
        flow = state.flows[node, number]
        following = flow.next
        drop_due(state, node, flow, now, EXPIRED)
        flow.is_listed = flow.packets > 0
        if flow.is_listed:
            flow.next, own.first_flow = own.first_flow, number
        number = following


@compiled
def choose(state: State, node: int) -> Records:
    """The flow to serve next, as the router's `Scheduler` picks it. One must have packets."""
    own, flows = state.nodes[node], state.flows[node]
    least_s, number = math.inf, own.first_flow
    while number != NOBODY:
        if flows[number].packets:
            least_s = min(least_s, max(flows[number].served_s, own.clock_s))
        number = flows[number].next
    own.clock_s = least_s
    best, best_rank, number = own.first_flow, (True, math.inf), own.first_flow
    while number != NOBODY:
        flow = flows[number]
        if flow.packets and flow.served_s <= least_s + LEAD_S:
            is_sparse = flow.served_s <= least_s and flow.packets <= SPARSE_PACKETS
            rank = (not is_sparse, state.entries[flow.first].deadline)
            if rank < best_rank:
                best, best_rank = number, rank
        number = flow.next
    return flows[best]


@compiled
def charge(own: Records, flow: Records, airtime_s: float) -> None:
    flow.served_s = max(flow.served_s, own.clock_s) + airtime_s

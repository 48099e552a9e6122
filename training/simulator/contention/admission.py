"""Which packets enter a queue, which are given up, and which arrive in time."""

from training.simulator.contention import queues, window
from training.simulator.contention.compiling import compiled
from training.simulator.contention.records import (
    ARRIVED,
    BUFFER_PACKETS,
    DROPPED,
    NEVER,
    NOBODY,
    REFUSED,
    SHED,
    State,
)
from training.simulator.contention.round_trips import transit_s
from training.simulator.records import Records
from uav_router.protocol.forwarding.buffer import DUE_SOON_S
from uav_router.protocol.forwarding.forwarder import LEAST_DATAGRAMS, most_datagrams
from uav_router.protocol.forwarding.lost_messages import is_hopeless
from uav_router.protocol.transport.sender import MIN_FEED_PACKETS, waits_too_long


@compiled
def way_s(link: Records) -> float:
    """From now until a packet that is sent over this link arrives."""
    return transit_s(link) + link.latency_s + link.wait_s / 2


@compiled
def originate(state: State, number: int, now: float) -> None:
    offer = state.offers[number]
    own = state.nodes[offer.source]
    if offer.is_datagram:
        is_refused = not has_room(state, offer.source, offer, now)
    else:
        is_refused = _comes_too_late(state, offer, now)
        own.last_message = own.last_message if is_refused else number
    for packet in range(offer.first_packet, offer.first_packet + offer.packets):
        if is_refused or not _accept(state, offer.source, number, packet, True):
            queues.set_fate(state, packet, REFUSED)


@compiled
def relay(state: State, node: int, other: int, frame: Records, now: float) -> None:
    own, offer, earns = state.nodes[node], state.offers[frame.offer], True
    if offer.given_up_by == node:
        queues.set_fate(state, frame.packet, SHED)
        return
    state.links[node, other].served_at = now
    for place in range(own.quotas):
        earns &= own.order[place] != other
    fits = not offer.is_datagram or has_room(state, node, offer, now)
    if not (fits and _accept(state, node, frame.offer, frame.packet, earns)):
        queues.set_fate(state, frame.packet, DROPPED)


@compiled
def deliver(state: State, frame: Records, now: float) -> None:
    packet, offer = state.packets[frame.packet], state.offers[frame.offer]
    if packet.fate == ARRIVED:
        return
    packet.fate, packet.arrived_at = ARRIVED, now
    if now <= offer.deadline:
        offer.on_time += 1
        state.episode.on_time_packets += offer.weight


@compiled
def give_up_lost_messages(state: State, node: int, slot: int, now: float) -> None:
    """As the router's `LostMessages`. A source hears of a relay's verdict a slot later."""
    own, ahead = state.nodes[node], 0
    is_measured = own.hops and own.path_rate_pps and window.rate_pps(own, now) < 1e9
    number = _list_messages(state, node, now)
    while number != NOBODY:
        offer = state.offers[number]
        packets, offer.waiting = ahead + offer.waiting, 0
        if offer.source == node and offer.given_up_by != NOBODY and slot > offer.given_up_in:
            queues.drop_offer(state, node, number, SHED)
        elif is_measured and is_hopeless(
            packets, own.path_rate_pps, way_s(state.links[node, own.via]), offer.deadline - now
        ):
            queues.drop_offer(state, node, number, SHED)
            offer.given_up_by, offer.given_up_in = node, slot
        else:
            ahead = packets
        number = offer.next


@compiled
def _list_messages(state: State, node: int, now: float) -> int:
    """Link the messages that wait here by deadline, count their packets, and return the first."""
    offers, first, flow_number = state.offers, NOBODY, state.nodes[node].first_flow
    while flow_number != NOBODY:
        flow = state.flows[node, flow_number]
        index, flow_number = flow.first, flow.next
        for _ in range(flow.packets):
            number, index = state.entries[index].offer, state.entries[index].next
            offer = offers[number]
            if offer.is_datagram or offer.deadline - now >= DUE_SOON_S:
                break
            offer.waiting += 1
            if offer.waiting > 1:
                continue
            if first == NOBODY or offer.deadline < offers[first].deadline:
                offer.next, first = first, number
                continue
            before = offers[first]
            while before.next != NOBODY and offers[before.next].deadline <= offer.deadline:
                before = offers[before.next]
            offer.next, before.next = before.next, number
    return first


@compiled
def _accept(state: State, node: int, offer: int, packet: int, earns: bool) -> bool:
    index = queues.new_entry(state, offer, packet)
    if index == NOBODY:
        return False
    queues.push(state, node, index)
    state.nodes[node].credits += earns
    state.nodes[node].credits_earned += earns
    return True


@compiled
def has_room(state: State, node: int, offer: Records, now: float) -> bool:
    own, flow = state.nodes[node], state.flows[node, queues.flow_of(offer)]
    if flow.packets <= LEAST_DATAGRAMS or flow.short_at == NEVER:
        flow.short_at = now
        return True
    if own.outflow_pps == 0:
        return flow.packets < BUFFER_PACKETS // 4
    return flow.packets < most_datagrams(own.outflow_pps, offer.deadline - now, now - flow.short_at)


@compiled
def _comes_too_late(state: State, offer: Records, now: float) -> bool:
    own = state.nodes[offer.source]
    if own.last_message == NOBODY or own.outflow_pps == 0:
        return False
    last, queued = state.offers[own.last_message], state.flows[offer.source, queues.flow_of(offer)]
    is_open = now < last.deadline and last.on_time < last.packets and last.given_up_by == NOBODY
    if not is_open or max(last.packets, queued.packets) <= MIN_FEED_PACKETS:
        return False
    packets = offer.packets + queued.packets + state.links[offer.source, own.via].in_flight
    return waits_too_long(own.onward_wait_s + packets / own.path_rate_pps, offer.deadline - now)

"""The shared channel: carrier sense, backoff, hidden senders, fading and retries.

A radio locks on to the first frame whose preamble it can tell, and loses it if others then drown
it. Every frame fades by itself at every receiver. A frame's length is known when it starts, so
those who sense it set their clocks at once.
"""

import math

from training.simulator.contention import minstrel, phy
from training.simulator.contention.compiling import compiled
from training.simulator.contention.records import (
    BEST_EFFORT,
    CONTROL,
    FADES,
    MAC_QUEUE_FRAMES,
    NOBODY,
    State,
    below,
)
from training.simulator.records import Records

CONTENDING, SENDING, AWAITING, ANSWER_DUE, ANSWERING = range(5)

_LEAST_WINDOW, _MOST_WINDOW = (4, 16), (8, 1024)  # of the two queues, in slots
_WAIT_SLOTS = (2, 3)
_SENSING_S = 4e-6  # radios that start within this time collide
_QUEUE_LIFE_S = 0.5


@compiled
def enqueue(state: State, node: int, queue: int, kind: int, to: int, now: float) -> Records:
    """A new frame, for the caller to fill in. In a full queue it replaces the last."""
    station = state.stations[node]
    if station.frames[queue] == 0:
        station.first[queue] = 0
        if now < station.free_at and station.backoff[queue] == 0:
            station.backoff[queue] = below(state.episode, _LEAST_WINDOW[queue])
    station.frames[queue] = min(station.frames[queue] + 1, MAC_QUEUE_FRAMES)
    place = (station.first[queue] + station.frames[queue] - 1) % MAC_QUEUE_FRAMES
    frame = state.frames[node, queue, place]
    frame.kind, frame.to, frame.queued_at, frame.sent_at = kind, to, now, now
    frame.tries, frame.is_delivered = 0, False
    if station.phase == CONTENDING and station.frames[queue] == 1:
        state.due[node] = min(state.due[node], _turn_at(state.episode, station, queue, now))
    return frame


@compiled
def frame_of(state: State, node: int) -> Records:
    """The frame that a radio is sending, or has just sent."""
    station = state.stations[node]
    return state.frames[node, station.sending_queue, station.first[station.sending_queue]]


@compiled
def act(state: State, node: int, now: float) -> bool:
    """A radio's next event. True if stations now have `has_received` set for its frame."""
    episode, station = state.episode, state.stations[node]
    if station.phase == CONTENDING:
        _begin_frame(state, node, now)
    elif station.phase == SENDING:
        return _end_frame(state, node, now)
    elif station.phase == ANSWER_DUE:
        station.phase, station.needed_sinr = ANSWERING, phy.answer_sinr(station.rate)
        _radiate(state, node, now, phy.answer_s(episode, station.rate), 0.0)
    elif station.phase == ANSWERING:
        state.stations[station.answering].is_answered = _decodes(state, node, station.answering)
        _fall_silent(state, node)
        _contend(state, node, now)
    else:
        _conclude(state, node, now)
    return False


@compiled
def _begin_frame(state: State, node: int, now: float) -> None:
    episode, station = state.episode, state.stations[node]
    is_urgent = station.frames[CONTROL] and _turn_at(episode, station, CONTROL, now) <= now + 1e-9
    queue = station.sending_queue = CONTROL if is_urgent else BEST_EFFORT
    while station.frames[queue] and now - frame_of(state, node).queued_at > _QUEUE_LIFE_S:
        _dequeue(station)
    if station.frames[queue] == 0:
        _contend(state, node, now)
        return
    frame = frame_of(state, node)
    station.phase, station.is_answered = SENDING, False
    if frame.to == NOBODY:
        station.needed_sinr = episode.broadcast_sinr
        _radiate(state, node, now, phy.broadcast_s(episode, frame.size_bytes), 0.0)
        return
    rates = state.minstrels[node, frame.to]
    if frame.tries == 0:
        frame.sample = minstrel.choose_sample(episode, rates)
    rate = station.rate = max(minstrel.rate_for(episode, rates, frame.sample, frame.tries), 0)
    station.needed_sinr = phy.needed_sinr(frame.size_bytes, rate)
    reserved_s = episode.sifs_s + phy.answer_s(episode, rate)
    _radiate(state, node, now, phy.frame_s(episode, frame.size_bytes, rate), reserved_s)


@compiled
def _radiate(state: State, sender: int, now: float, length_s: float, reserved_s: float) -> None:
    episode, end = state.episode, now + length_s
    episode.air_s += length_s
    own = state.stations[sender]
    _defer(episode, own, now, end + reserved_s)
    own.locked_to, own.locked_until, own.locked_at = NOBODY, end, now - 1
    state.due[sender] = end
    for node in range(episode.nodes):
        power_mw = state.mean_mw[sender, node] * state.fades[below(episode, FADES)]
        if power_mw < phy.WEAKEST_MW:
            state.power_mw[sender, node] = 0.0
            continue
        state.power_mw[sender, node] = power_mw
        station = state.stations[node]
        others_mw = station.energy_mw
        station.energy_mw += power_mw
        is_open = now >= station.locked_until or now - station.locked_at < _SENSING_S
        is_clear = power_mw >= phy.PREAMBLE_SINR * (episode.noise_mw + others_mw)
        if is_open and is_clear and power_mw >= episode.preamble_mw:
            station.locked_to, station.locked_at, station.locked_until = sender, now, end
            station.signal_mw, station.worst_mw = power_mw, others_mw
        else:
            station.worst_mw = max(station.worst_mw, station.energy_mw - station.signal_mw)
            if power_mw < phy.CARRIER_MW:
                continue
        if station.phase == CONTENDING and state.due[node] < now + _SENSING_S:
            continue
        _defer(episode, station, now, end + reserved_s)
        if station.phase == CONTENDING and state.due[node] < math.inf:
            state.due[node] = _next_turn_at(episode, station, now)


@compiled
def _end_frame(state: State, sender: int, now: float) -> bool:
    episode, station, frame = state.episode, state.stations[sender], frame_of(state, sender)
    station.phase, state.due[sender], is_news = AWAITING, now, False
    if frame.to == NOBODY:
        for node in range(episode.nodes):
            state.stations[node].has_received = _decodes(state, sender, node)
        is_news = True
    else:
        state.due[sender] += episode.sifs_s + phy.answer_s(episode, station.rate) + 1e-9
        receiver = state.stations[frame.to]
        if receiver.phase == CONTENDING and _decodes(state, sender, frame.to):
            receiver.phase, receiver.answering, receiver.rate = ANSWER_DUE, sender, station.rate
            state.due[frame.to] = now + episode.sifs_s
            is_news = receiver.has_received = not frame.is_delivered
            frame.is_delivered = True
    _fall_silent(state, sender)
    return is_news


@compiled
def _decodes(state: State, sender: int, node: int) -> bool:
    station = state.stations[node]
    if station.locked_to != sender:
        return False
    station.locked_to = NOBODY
    needed_sinr = state.stations[sender].needed_sinr
    return station.signal_mw >= needed_sinr * (state.episode.noise_mw + station.worst_mw)


@compiled
def _fall_silent(state: State, sender: int) -> None:
    for node in range(state.episode.nodes):
        station = state.stations[node]
        station.energy_mw = max(station.energy_mw - state.power_mw[sender, node], 0.0)
        if station.locked_to == sender:
            station.locked_to = NOBODY


@compiled
def _conclude(state: State, node: int, now: float) -> None:
    episode, station, frame = state.episode, state.stations[node], frame_of(state, node)
    queue, is_over = station.sending_queue, True
    if frame.to != NOBODY:
        rates = state.minstrels[node, frame.to]
        minstrel.count_try(rates, station.rate, station.is_answered)
        frame.tries += 1
        if not station.is_answered:
            is_over = minstrel.rate_for(episode, rates, frame.sample, frame.tries) == NOBODY
        if is_over:
            minstrel.end_frame(episode, rates, now)
    window = _LEAST_WINDOW[queue]
    if is_over:
        _dequeue(station)
    else:
        window = min(window << frame.tries, _MOST_WINDOW[queue])
    station.backoff[queue] = below(episode, window)
    _contend(state, node, now)


@compiled
def _dequeue(station: Records) -> None:
    queue = station.sending_queue
    station.first[queue] = (station.first[queue] + 1) % MAC_QUEUE_FRAMES
    station.frames[queue] -= 1


@compiled
def _contend(state: State, node: int, now: float) -> None:
    station = state.stations[node]
    station.phase = CONTENDING
    state.due[node] = _next_turn_at(state.episode, station, now)


@compiled
def _defer(episode: Records, station: Records, now: float, until: float) -> None:
    """The air is busy from now. The slots for which it was idle count toward both backoffs."""
    if now > station.free_at:
        idle_slots = int(
            min((now - station.free_at - episode.sifs_s) / episode.mac_slot_s, 2e3) + 0.01
        )
        for queue in range(2):
            counted = max(idle_slots - _WAIT_SLOTS[queue], 0)
            station.backoff[queue] = max(station.backoff[queue] - counted, 0)
    station.free_at = max(station.free_at, until)


@compiled
def _turn_at(episode: Records, station: Records, queue: int, now: float) -> float:
    """Turns start at whole slots after the air fell idle, which is why neighbours collide."""
    idle_at = station.free_at + episode.sifs_s
    passed = math.ceil((now - idle_at) / episode.mac_slot_s - 0.01) if now > idle_at else 0
    slots = max(_WAIT_SLOTS[queue] + station.backoff[queue], passed)
    return max(idle_at + slots * episode.mac_slot_s, now)


@compiled
def _next_turn_at(episode: Records, station: Records, now: float) -> float:
    at = math.inf
    for queue in range(2):
        if station.frames[queue]:
            at = min(at, _turn_at(episode, station, queue, now))
    return at

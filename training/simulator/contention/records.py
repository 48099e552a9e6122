"""The state of a batch of episodes, as record arrays that compiled code and NumPy both read.

Times are seconds from the start of traffic. The ground station is an episode's last node. Lists are
linked by index, and end in `NOBODY`.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from training.simulator.contention.compiling import compiled
from training.simulator.records import Array, Records
from uav_router.protocol.settings import RouterSettings

NOBODY = -1
NEVER = -1e9  # long before any flight
RATES = 8
FADES = 1024
MAC_QUEUE_FRAMES = 256

_DEFAULTS = RouterSettings(id=1)
CANDIDATES = _DEFAULTS.candidates
BUFFER_PACKETS = _DEFAULTS.buffer_packets
PAYLOAD_BYTES = _DEFAULTS.payload_bytes
FRAME_BYTES = _DEFAULTS.frame_bytes
FAIR_AIRTIME_S = 8 * FRAME_BYTES / _DEFAULTS.link_rate_bps
BEACON_FLOOR_S = _DEFAULTS.beacon_interval_s
ASSUMED_BROADCAST_BPS = _DEFAULTS.broadcast_rate_bps

CONTROL, BEST_EFFORT = range(2)  # the MAC's queues
BEACON, DATA, ACK, PROBE = range(4)
UNKNOWN, UP, RESTING, AVOIDED, SILENT = range(5)
QUEUED, ARRIVED, REFUSED, EXPIRED, SHED, DROPPED = range(6)  # a packet's fate


def _record(reals: str = "", counts: str = "", flags: str = "", **others: Any) -> np.dtype:
    kinds = ((reals, np.float64), (counts, np.int32), (flags, np.bool_))
    fields = [(name, kind) for names, kind in kinds for name in names.split()]
    return np.dtype(fields + list(others.items()), align=True)


EPISODE = _record(
    reals="""slot_s range_m at_1m_mw exponent noise_mw preamble_mw mac_slot_s sifs_s extension_s
        rate_scale broadcast_head_s broadcast_bps broadcast_sinr
        air_s on_time_packets""",
    counts="""nodes first_row slots offers next_offer outages fixed_rate datagram_bytes beacon_bytes
        free_entry fresh_entry transmissions""",
    flags="has_positions predicts weighs_air",
    random=np.uint64,
)

# A radio. `free_at` is when it takes the air to be idle again.
STATION = _record(
    reals="free_at energy_mw locked_at locked_until signal_mw worst_mw needed_sinr",
    counts="phase locked_to sending_queue answering rate",
    flags="is_answered has_received",
    first=(np.int32, 2),
    frames=(np.int32, 2),
    backoff=(np.int32, 2),
)

FRAME = _record(
    reals="queued_at sent_at",  # an acknowledgement's `sent_at` gives the round trip
    counts="kind to size_bytes tries sample counter entry offer packet ack_every",
    flags="is_delivered has_report",
)

MINSTREL = _record(
    reals="updated_at",
    counts="best second safest frames_to_sample samples next_sample",
    chance=(np.float32, RATES),
    tries=(np.int16, RATES),
    successes=(np.int16, RATES),
    skipped=(np.int16, RATES),
)

NODE = _record(
    reals="""beacon_at beaconed_at interval_s beacon_credit clear
        route_ms advertised_ms feasible_ms lasts_s
        window window_advanced_at window_busy_since window_delay_s shrunk_at measured_at mixed_at
        least_base_s busy_frames busy_s peak_rtt_s peak_at
        air_own air_heard air_full usual_busy
        sent_a_slot outflow_pps path_rate_pps direct_rate_pps latency_s wait_s onward_wait_s
        delay_slots clock_s""",
    counts="""beacon_number neighbours data_frames via feasible_via hops seqno advertised_hops
        counter window_waiting window_end last_link
        backlog first_flow credits credits_earned sent_in_passing sent_in_slot
        choices quotas direct downhill last_message""",
    flags="window_was_full is_outdated is_contended is_holding",
    choice=(np.int32, CANDIDATES),  # the neighbours in the view's rows
    order=(np.int32, CANDIDATES),  # those that have a quota
    position_m=(np.float64, 3),  # as it is told
    velocity_mps=(np.float64, 3),
)

# What a router knows of one neighbour.
LINK = _record(
    reals="""airtime_s advert_ms least_ms advert_until total_ms lasts_s
        beacon_at heard_at interval_s expected heard reverse placed predicted placed_heard
        distrusted_until data_loss data_at sent_frames sent_pps air_own air_heard
        load_at load_until direct_rate_pps path_rate_pps latency_s wait_s delay_slots route_lasts_s
        rtt_s last_rtt_s deviation_s base_rtt_s timeout_s jitter_s ack_due_at overdue_since
        probed_at answered_at data_acked_at rate_pps rate_at sample_from least_rtt_s
        owed_at newest_sent_at newest_at reported_at served_at""",
    counts="""state seqno hops beacon_number backlog quota
        first last in_flight ack_every data_acks timeouts overdue_counter answered_end forgotten_end
        sample_frames owed_frames received_end""",
    flags="is_next_hop is_feasible is_safe was_full was_used",
    position_m=(np.float64, 3),
    velocity_mps=(np.float64, 3),
)

# The packets of one source that wait at one node: its datagrams, or its messages.
FLOW = _record(reals="short_at served_s", counts="first last packets next", flags="is_listed")

# A copy of a packet, in a flow or on a link.
ENTRY = _record(
    reals="deadline sent_at ack_by", counts="next offer packet counter", flags="has_arrived"
)

# A datagram or a message. `weight` is each of its frames' worth in the scenario's packets.
OFFER = _record(
    reals="at deadline weight",
    counts="source first_packet packets on_time given_up_by given_up_in waiting next",
    flags="is_datagram",
)

PACKET = np.dtype([("arrived_at", np.float32), ("fate", np.int8)], align=True)


class State(NamedTuple):
    """With a first axis of episodes, or, from `episode_of`, without it."""

    episode: Records
    due: Array  # [2 × nodes]: each radio's next event, and then each router's next timer
    stations: Records
    frames: Records  # [nodes, 2, MAC_QUEUE_FRAMES]
    minstrels: Records  # [nodes, nodes]
    mean_mw: Array  # [nodes, nodes]
    power_mw: Array  # [nodes, nodes], of the frame that each is sending
    fades: Array  # [FADES], equally likely gains
    nodes: Records
    links: Records  # [nodes, nodes]
    flows: Records  # [nodes, 2 × nodes]
    entries: Records
    offers: Records
    packets: Records


@njit(inline="always")  # numba cannot return a tuple that holds a record
def episode_of(batch: State, index: int) -> State:
    return State(
        batch.episode[index],
        batch.due[index],
        batch.stations[index],
        batch.frames[index],
        batch.minstrels[index],
        batch.mean_mw[index],
        batch.power_mw[index],
        batch.fades[index],
        batch.nodes[index],
        batch.links[index],
        batch.flows[index],
        batch.entries[index],
        batch.offers[index],
        batch.packets[index],
    )


@compiled
def below(episode: Records, end: int) -> int:
    """The episode's next random number, from 0 to below `end`: Knuth's 64-bit generator."""
    episode.random = episode.random * np.uint64(6364136223846793005) + np.uint64(
        1442695040888963407
    )
    bits: Any = np.int64(episode.random >> np.uint64(33))
    return (bits * end) >> 31


@compiled
def uniform(episode: Records) -> float:
    return below(episode, 2**24) / 2**24


@compiled
def wake(state: State, node: int, at: float) -> None:
    """Set a router's timer to go off no later than this."""
    timer = state.episode.nodes + node
    state.due[timer] = min(state.due[timer], at)

"""A batch of episodes on the Wi-Fi channel, with the interface of the paper's `Simulator`."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sim_bridge.wifi.channel import IP_AND_UDP_BYTES
from training.simulator.contention import phy, records
from training.simulator.contention.events import Courses, Decisions, advancer
from training.simulator.contention.records import CANDIDATES, NEVER, NOBODY, State
from training.simulator.contention.reports import beacon_bytes
from training.simulator.contention.world import World, make_world
from training.simulator.outcome import Outcome
from training.simulator.records import Array, Records
from training.simulator.simulator import Episode
from uav_router.errors import InputError
from uav_router.policy.advert import advertise
from uav_router.policy.split import packet_counts
from uav_router.policy.view import Floats, Own, Peer, View
from uav_router.protocol.link.beacon_timer import MOST_CREDIT
from uav_router.protocol.link.window import FIRST_FRAMES
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.wire.packet import DATA_OVERHEAD_BYTES

MOST_UAVS = 250
_SLOT_S = RouterSettings(id=1).slot_s
_SETTLE_SLOTS = 100
_COPIES_A_NODE = 256  # of packets that a next hop holds too
_NEW_NODE: dict[str, float] = {
    **dict.fromkeys(("via", "feasible_via", "first_flow", "last_message"), NOBODY),
    **dict.fromkeys(("route_ms", "advertised_ms", "feasible_ms", "least_base_s"), math.inf),
    **dict.fromkeys(("shrunk_at", "measured_at", "mixed_at", "window_advanced_at"), NEVER),
    **dict.fromkeys(("peak_at", "beaconed_at"), NEVER),
    "window": FIRST_FRAMES,
    "beacon_credit": MOST_CREDIT,
    "clear": 1,
    "air_full": 1,
}


class ContentionSimulator:
    """Read `view`, then call `step`, until `done`. The view is overwritten in place."""

    def __init__(self, episodes: Sequence[Episode], weighs_air: bool) -> None:
        """`weighs_air` is the policy's."""
        for episode in episodes:
            _check(episode)
        worlds = {
            each: make_world(each.scenario, each.seed, _SETTLE_SLOTS) for each in set(episodes)
        }
        self._worlds = [worlds[episode] for episode in episodes]
        self._state = new_state(episodes, self._worlds)
        self.episodes = self._state.episode
        self.episodes["weighs_air"] = weighs_air
        self.slot, self.total_slots = 0, int(self.episodes["slots"].max())
        self.episode_of_row = np.repeat(np.arange(len(episodes)), self.episodes["nodes"] - 1)
        rows = len(self.episode_of_row)
        self.view = View(
            np.zeros((rows, len(Own)), np.float32),
            np.zeros((rows, CANDIDATES, len(Peer)), np.float32),
            _SLOT_S,
        )
        self._courses = Courses(*(_stacked([each[k] for each in self._worlds]) for k in range(3)))
        self._decisions = Decisions(
            np.zeros((rows, CANDIDATES), np.int32), np.zeros(rows, bool), np.zeros(rows, np.float32)
        )
        self._advance(-_SETTLE_SLOTS - 1, 0)

    @property
    def done(self) -> bool:
        return self.slot == self.total_slots

    def deciding(self) -> tuple[NDArray[np.intp], View]:
        """The rows that have a choice in this slot, and a copy of their view."""
        rows = self.view.has_choice().nonzero()[0]
        return rows, self.view.select(rows)

    def step(self, rows: NDArray[np.intp], view: View, shares: Floats) -> None:
        """Execute the shares of the rows that `deciding` gave, and move on to the next slot."""
        if not np.isfinite(shares).all():
            raise InputError(f"the policy's shares in slot {self.slot} are not finite: retrain it")
        packets, holds, _ = self._decisions
        packets.fill(0)
        holds.fill(False)
        packets[rows] = packet_counts(shares, view)
        holds[rows] = shares[:, 0] * view.own[:, Own.BACKLOG] * view.own[:, Own.CONTENDED] >= 1
        self._advance(self.slot, self.slot + 1)
        self.slot += 1

    def outcomes(self) -> list[Outcome]:
        """Each episode's counts so far, in the scenario's packets."""
        return [
            _outcome(self.episodes[index], world, self._state.packets[index], self.total_slots)
            for index, world in enumerate(self._worlds)
        ]

    def ledger(self) -> Array:
        """Packets, [3, slots, episodes]: offered; offered in messages; and delivered in vain.

        Those are the packets of a message that did not arrive whole, once that was known.
        """
        ledger = np.zeros((3, self.total_slots, len(self.episodes)))
        for index, world in enumerate(self._worlds):
            offers = self._state.offers[index, : len(world.offers)]
            born = (offers["at"] / _SLOT_S).astype(np.int64)
            due = np.minimum(offers["deadline"] / _SLOT_S, self.total_slots - 1).astype(np.int64)
            failed = np.where(offers["given_up_by"] == NOBODY, due, offers["given_up_in"])
            in_vain = offers["on_time"] * offers["weight"] * (offers["on_time"] < offers["packets"])
            of_messages = world.counted * ~offers["is_datagram"]
            for row, each in enumerate(
                ((born, world.counted), (born, of_messages), (failed, in_vain))
            ):
                ledger[row, :, index] = np.bincount(*each, minlength=self.total_slots)
        return ledger

    def _advance(self, from_slot: int, to_slot: int) -> None:
        view, slots = self.view, (-_SETTLE_SLOTS, from_slot, to_slot)
        advancer()(self._state, self._courses, self._decisions, *slots, view.own, view.peers)
        view.own[:, Own.DELAY_SLOTS] = self._decisions.delay_slots[:] = advertise(view)[1]


def _check(episode: Episode) -> None:
    scenario = episode.scenario
    if episode.seed < 0:
        raise InputError(f"seed is {episode.seed}: should be 0 or more")
    if scenario.slot_s != _SLOT_S:
        raise InputError(
            f"scenario {scenario.name}: slot_s is {scenario.slot_s:g}, but on Wi-Fi the routers "
            f"keep their own, {_SLOT_S:g}: leave it out"
        )
    for name, is_set in scenario.beyond_the_star.items():
        if is_set:
            raise InputError(
                f"scenario {scenario.name}: the fast simulator has no model of {name}: leave it "
                "out for uav-train, and judge the result with 'uav-swarm compare', which plays it"
            )
    if scenario.uavs > MOST_UAVS:
        raise InputError(
            f"scenario {scenario.name}: uavs is {scenario.uavs}, but the fast simulator plays "
            f"Wi-Fi for at most {MOST_UAVS}"
        )


def _stacked(arrays: Sequence[Array]) -> Array:
    """Padded with zeros to the largest."""
    shape = np.max([each.shape for each in arrays], axis=0)
    stack = np.zeros((len(arrays), *shape), arrays[0].dtype)
    for place, each in zip(stack, arrays, strict=True):
        place[tuple(map(slice, each.shape))] = each
    return stack


def new_state(episodes: Sequence[Episode], worlds: Sequence[World]) -> State:
    count, nodes = len(episodes), max(each.scenario.uavs for each in episodes) + 1
    packets = max(int(world.offers["packets"].sum()) for world in worlds)
    state = State(
        episode=np.zeros(count, records.EPISODE),
        due=np.full((count, 2 * nodes), math.inf),
        stations=np.zeros((count, nodes), records.STATION),
        frames=np.zeros((count, nodes, 2, records.MAC_QUEUE_FRAMES), records.FRAME),
        minstrels=np.zeros((count, nodes, nodes), records.MINSTREL),
        mean_mw=np.zeros((count, nodes, nodes)),
        power_mw=np.zeros((count, nodes, nodes)),
        fades=np.array([phy.fades(each.scenario.radio.nakagami_m) for each in episodes]),
        nodes=np.zeros((count, nodes), records.NODE),
        links=np.zeros((count, nodes, nodes), records.LINK),
        flows=np.zeros((count, nodes, 2 * nodes), records.FLOW),
        entries=np.zeros((count, packets + _COPIES_A_NODE * nodes), records.ENTRY),
        offers=_stacked([world.offers for world in worlds]),
        packets=np.zeros((count, packets), records.PACKET),
    )
    for name, value in _NEW_NODE.items():
        state.nodes[name] = value
    start_s, first_row = -_SETTLE_SLOTS * _SLOT_S, 0
    state.stations["locked_to"], state.minstrels["updated_at"] = NOBODY, NEVER
    state.stations["free_at"] = state.stations["locked_until"] = start_s
    for index, (episode, world) in enumerate(zip(episodes, worlds, strict=True)):
        scenario, rng = episode.scenario, np.random.default_rng(episode.seed)
        size = scenario.uavs + 1
        fields = phy.constants(scenario.radio) | {
            "nodes": size,
            "first_row": first_row,
            "slot_s": _SLOT_S,
            "slots": scenario.total_slots,
            "offers": len(world.offers),
            "outages": len(world.outages),
            "datagram_bytes": scenario.packet_bytes + IP_AND_UDP_BYTES + DATA_OVERHEAD_BYTES,
            "beacon_bytes": beacon_bytes(size),
            "has_positions": scenario.positions.known,
            "predicts": episode.predicts,
            "free_entry": NOBODY,
            "random": rng.integers(2**63),
        }
        for name, constant in fields.items():
            state.episode[name][index] = constant
        starts_s = start_s + rng.random(size)
        state.due[index, size : 2 * size] = state.nodes["beacon_at"][index, :size] = starts_s
        first_row += scenario.uavs
    return state


def _outcome(episode: Records, world: World, packets: Records, total_slots: int) -> Outcome:
    offers, counted = world.offers[: episode["next_offer"]], world.counted[: episode["next_offer"]]
    starts, of_offer = counted.cumsum() - counted, np.repeat(np.arange(len(offers)), counted)
    place = (np.arange(len(of_offer)) - starts[of_offer]) / offers["weight"][of_offer]
    frames = packets[offers["first_packet"][of_offer] + place.astype(np.int64)]
    fates = np.bincount(frames["fate"], minlength=records.DROPPED + 1).tolist()

    def slots_late(frames: Records, deadline: Array) -> Array:
        late_s = np.where(
            frames["fate"] == records.ARRIVED, frames["arrived_at"] - deadline, np.inf
        )
        return np.ceil(late_s / _SLOT_S)

    def histogram(late: Array) -> Array:
        places = late[np.isfinite(late)].clip(-total_slots, total_slots).astype(np.int64)
        return np.bincount(places + total_slots, minlength=2 * total_slots + 1)

    late = slots_late(frames, offers["deadline"][of_offer])
    tasks = offers[~offers["is_datagram"]]
    tasks_late = np.array(
        [
            slots_late(packets[first : first + count], deadline).max()
            for first, count, deadline in tasks[["first_packet", "packets", "deadline"]].tolist()
        ]
    )
    on_time = int((late <= 0).sum())
    return Outcome(
        generated=len(frames),
        arrived_on_time=on_time,
        late=fates[records.ARRIVED] - on_time,
        refused=fates[records.REFUSED],
        expired=fates[records.EXPIRED],
        shed=fates[records.SHED],
        dropped=fates[records.DROPPED],
        queued=fates[records.QUEUED],
        transmissions=int(episode["transmissions"]),
        tasks=len(tasks),
        whole_tasks=int((tasks_late <= 0).sum()),
        packet_arrivals=histogram(late),
        task_arrivals=histogram(tasks_late),
    )

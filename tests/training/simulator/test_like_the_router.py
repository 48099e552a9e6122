"""Where a simulator repeats a rule of the router, the two decide alike."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba import njit

from tests.mesh import KEY
from tests.training.simulator.test_contention import still
from training.simulator import field_rules
from training.simulator import queues as paper_queues
from training.simulator import records as paper_records
from training.simulator.contention import admission, queues, records, routes
from training.simulator.contention.simulator import new_state
from training.simulator.contention.world import make_world
from training.simulator.simulator import Episode
from uav_router.policy.base import Admission
from uav_router.policy.rules import RULES, Rule
from uav_router.policy.view import Own
from uav_router.protocol.counters import Counters
from uav_router.protocol.events import PacketBatch
from uav_router.protocol.forwarding.buffer import Buffer
from uav_router.protocol.forwarding.lost_messages import LostMessages
from uav_router.protocol.forwarding.scheduler import Scheduler
from uav_router.protocol.router import Router
from uav_router.protocol.routing.destination import Advert, Destination
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.wire.extensions import RouteRecord
from uav_router.protocol.wire.packet import Service, StreamId, TrafficClass

SEEDS = pytest.mark.parametrize("seed", range(1000, 1012))
GROUND_ID = 9


def wifi_state(offers=0):
    """Of one episode with four UAVs. The tests play node 0."""
    episode = Episode(still(1, 2, 3, 4, mbps=0), 1000)
    state = new_state([episode], [make_world(episode.scenario, 1000, 0)])
    state = state._replace(
        offers=np.zeros((1, offers), records.OFFER),
        entries=np.zeros((1, 20_000), records.ENTRY),
        packets=np.zeros((1, 1), records.PACKET),
    )
    state.offers["given_up_by"] = records.NOBODY
    return state


def new_router(admits=None, **values):
    policy = Rule("test", RULES["airtime"].shares, admission=admits or Admission())
    return Router(RouterSettings(id=1, **values), policy, [KEY], 0)


def planned(router, now):
    return router.forwarder.split(GROUND_ID, now)


def offer(state, number, source, is_datagram, packets, deadline):
    """Enters it in the simulator's table, and returns it as the router would hold it."""
    state.offers[["source", "is_datagram", "deadline"]][0, number] = source, is_datagram, deadline
    service = Service.DATAGRAM if is_datagram else Service.MESSAGE
    stream = StreamId(source, 0, GROUND_ID, service, TrafficClass.NORMAL, number, packets)
    return PacketBatch(stream, 0, [b""] * packets, deadline, 8)


@njit
def push(batch, number, packets):
    state = records.episode_of(batch, 0)
    for _ in range(packets):
        queues.push(state, 0, queues.new_entry(state, number, 0))


@njit
def serve(batch, airtime_s):
    state = records.episode_of(batch, 0)
    flow = queues.choose(state, 0)
    queues.charge(state.nodes[0], flow, airtime_s)
    return state.entries[queues.pop(state, 0, flow)].offer


@njit
def expire(batch, now):
    queues.expire(records.episode_of(batch, 0), 0, now)


@SEEDS
def test_wifi_queues_are_served_and_expire_in_the_routers_order(seed):
    rng, state = np.random.default_rng(seed), wifi_state(60)
    buffer, scheduler, served = Buffer(10**6, Counters()), Scheduler(), []
    for number in range(60):
        now, packets = number / 20, int(rng.choice((1, 3, 9, 30)))
        kind = int(rng.integers(4)), bool(rng.integers(2))
        buffer.add(offer(state, number, *kind, packets, now + rng.uniform(0.1, 2)), now)
        push(state, number, packets)
        for _ in range(min(rng.integers(15), buffer.waiting(GROUND_ID))):
            queue, airtime_s = scheduler.choose([*buffer.queues.values()]), rng.uniform(0, 0.1)
            scheduler.charge(queue, airtime_s)
            served.append(buffer.dequeue(queue, 1).stream.number)
            assert serve(state, airtime_s) == served[-1]
        buffer.expire(now)
        scheduler.forget_all_but(buffer.queues)
        expire(state, now)
        assert state.nodes["backlog"][0, 0] == buffer.waiting(GROUND_ID)
    assert served != sorted(served)


@njit
def has_room(batch, number, now):
    state = records.episode_of(batch, 0)
    return admission.has_room(state, 0, state.offers[number], now)


@SEEDS
def test_wifi_datagrams_are_refused_where_the_router_refuses_them(seed):
    rng, state, router = np.random.default_rng(seed), wifi_state(400), new_router()
    state.nodes["outflow_pps"] = outflow_pps = rng.uniform(20, 100)
    refused = 0
    for number, now in enumerate(rng.exponential(0.006, 400).cumsum().tolist()):
        planned(router, now).outflow_pps = outflow_pps
        batch = offer(state, number, 1, True, 1, now + 0.7)
        fits = router.forwarder.datagram_room(batch, now) > 0
        assert has_room(state, number, now) == fits
        refused += not fits
        if fits:
            router.buffer.add(batch, now)
            push(state, number, 1)
        router.buffer.expire(now)
        expire(state, now + 1e-6)
    assert 0 < refused < 400


@njit
def give_up(batch, now):
    admission.give_up_lost_messages(records.episode_of(batch, 0), 0, 0, now)


@SEEDS
def test_wifi_messages_are_given_up_where_the_router_gives_them_up(seed):
    rng, state, buffer = np.random.default_rng(seed), wifi_state(30), Buffer(10**6, Counters())
    for number in range(30):
        kind, packets = (int(rng.integers(4)), rng.random() < 0.2), int(rng.integers(1, 200))
        buffer.add(offer(state, number, *kind, packets, rng.uniform(0.1, 6)), 0)
        push(state, number, packets)
    rate_pps, way_s = rng.uniform(20, 80), rng.uniform(0, 1)
    fields = ["hops", "via", "path_rate_pps", "measured_at", "busy_frames", "busy_s"]
    state.nodes[fields][0, 0] = 1, 1, rate_pps, 0, 1, 1
    state.links["latency_s"][0, 0, 1] = way_s
    window = SimpleNamespace(rate_pps=lambda now: 1.0)
    link = SimpleNamespace(interface=SimpleNamespace(window=window), transit_s=lambda: 0.0)
    route = SimpleNamespace(hops=1, next_hops=[SimpleNamespace(link=link)])
    split = SimpleNamespace(
        address=GROUND_ID, route=route, path_rate_pps=rate_pps, onward_s=lambda *_: way_s
    )
    (lost := LostMessages(buffer)).sweep(split, 0.0)
    give_up(state, 0.0)
    given_up = np.flatnonzero(state.offers["given_up_by"][0] == 0).tolist()
    assert given_up == sorted(stream.number for stream in lost.deadlines) != []
    assert state.nodes["backlog"][0, 0] == buffer.waiting(GROUND_ID)


@SEEDS
def test_on_the_papers_channel_a_task_is_admitted_and_sheds_as_in_the_router(seed):
    """The router keeps a sixty-fourth of its buffer free of tasks."""
    rng, slot_s, outcomes = np.random.default_rng(seed), 0.05, set()
    for _ in range(20):
        admits = Admission(rng.random() < 0.8, 0.0, rng.choice((0, 0.3, 1)), rng.choice((0, 7)))
        router = new_router(admits, buffer_packets=640)
        uavs, queue = np.zeros(1, paper_records.UAV), np.zeros((1, 9), paper_records.RUN)
        tasks, episodes = np.zeros(7, paper_records.TASK), np.zeros(1, paper_records.EPISODE)
        uavs["buffer"], episodes["uavs"] = 630, 1
        tasks["packets"], tasks["last_slot"] = rng.integers(41, 105, 7), rng.integers(0, 30, 7)
        tasks["packets"][6] = rng.integers(41, 400)
        streams = [
            StreamId(1, 0, GROUND_ID, Service.MESSAGE, TrafficClass.NORMAL, number, packets)
            for number, packets in enumerate(tasks["packets"].tolist())
        ]
        deadlines = ((tasks["last_slot"] + 1) * slot_s).tolist()
        for stream, deadline, task in zip(streams[:6], deadlines, tasks, strict=False):
            router.buffer.add(PacketBatch(stream, 0, [b""] * stream.packets, deadline, 8), 0)
            paper_queues.push(uavs[0], queue[0], stream.number, task["last_slot"], stream.packets)
        own = np.zeros((1, len(Own)), np.float32)
        own[0, Own.DELAY_SLOTS] = planned(router, 0.0).delay_slots = rng.integers(20) + 0.5
        field_rules.update_queues(
            episodes, uavs, queue, tasks, 0, slot_s, np.array([6]), *vars(admits).values(), own
        )
        sender, drops = router.endpoint.sender, router.counters.drops
        sender.add(streams[6], bytes(1400 * streams[6].packets), deadlines[6], 0.0)
        is_refused = bool(drops["buffer_full"])
        assert drops["shed"] == episodes["shed"][0]
        assert is_refused == (uavs["refused"][0] == streams[6].packets)
        outcomes.add(is_refused)
    assert outcomes == {False, True}


class Neighbour(SimpleNamespace):
    __hash__ = object.__hash__


@njit
def hear_and_advertise(batch, other, seqno, airtime_ms, hops):
    state = records.episode_of(batch, 0)
    routes.hear(state.links[0, other], seqno, airtime_ms, hops, 1.0, 0.0)
    routes.advertise(state, 0, 0.0)


# Whole numbers of milliseconds cross the wire unrounded.
NEWS = st.tuples(*(st.integers(*ends) for ends in ((1, 4), (1, 5), (0, 30), (1, 20), (0, 4))))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.tuples(NEWS, st.booleans()), max_size=25))
def test_wifi_routes_are_chosen_and_advertised_as_the_routers_are(history):
    state = wifi_state()
    destination = Destination(origin=5 << 16, seqno=0, now=0)
    links = {n: Neighbour(id=n, carries_routes=False) for n in range(1, 5)}
    destination.adverts = dict.fromkeys(links.values(), Advert(0, 0, 0, -1, 0))
    for (other, seqno, their_ms, link_ms, hops), is_up in history:
        links[other].airtime_s, links[other].carries_routes = link_ms / 1000, is_up
        destination.hear(links[other], RouteRecord(5 << 16, seqno, their_ms, hops, 0), 1, 0)
        link_state = records.UP if is_up else records.AVOIDED
        state.links[["airtime_s", "state"]][0, 0, other] = link_ms / 1000, link_state
        told = destination.advertise(0)
        hear_and_advertise(state, other, seqno, float(their_ms), hops)
        own = state.nodes[0, 0]
        assert (own["seqno"], own["advertised_ms"], own["hops"]) == told[1:4]
        assert own["via"] == (destination.via.id if destination.via else records.NOBODY)

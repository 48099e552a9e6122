"""Whole swarms of routers in virtual time."""

import random
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pytest

from tests.mesh import RADIO, UNDERLAY_BYTES, Mesh, build, chain, diamond, only_beacons, record
from uav_router.policy.base import Admission
from uav_router.policy.rules import RULES, Rule
from uav_router.policy.view import Own, Peer
from uav_router.protocol.position import Datum, Fix
from uav_router.protocol.wire.frame import Kind
from uav_router.protocol.wire.packet import TrafficClass

IMAGE = random.Random(1).randbytes(500_000)
FLOWN = pytest.mark.parametrize("policy", ["airtime", "backpressure", "ippo-dm"])


def megabits(arrivals, start, seconds):
    return sum(start <= at < start + seconds for _, at in arrivals) * 1400 * 8 / seconds / 1e6


def test_cost_counts_the_hops_to_the_ground():
    mesh = chain(5)
    assert [round(mesh[n].status["cost"]) for n in range(1, 6)] == [4, 3, 2, 1, 0]


@FLOWN
def test_a_task_crosses_three_hops_whole(policy):
    mesh = chain(4, policy=policy)
    mesh[1].send_message(IMAGE)
    mesh.run(1)
    assert [data for *_, data in mesh[4].delivered] == [IMAGE]
    assert mesh[1].status["packets"]["transmissions"] == 358  # ⌈500,000 / 1,400⌉


def test_a_silent_neighbour_is_given_up_and_then_forgotten():
    mesh = chain(2)
    mesh.cut(1, 2)
    mesh.run(0.3)
    assert [each["state"] for each in mesh[1].status["neighbours"]] == ["silent"]
    mesh.run(1)
    assert mesh[1].status["neighbours"] == []
    assert "no_route" in mesh[1].causes


def test_the_earliest_deadline_goes_first_and_a_higher_class_before_that():
    mesh = chain(2, wire={"rate_bps": 10e6})
    mesh[1].send_message(IMAGE, 3.0)
    mesh[1].send_message(IMAGE[:100_000], 1.0)
    mesh[1].send_message(IMAGE[:50_000], 9.0, traffic_class=TrafficClass.HIGH)
    mesh.run(1)
    assert [len(data) for *_, data in mesh[2].delivered] == [50_000, 100_000, 500_000]


def test_packets_without_a_route_expire_and_are_counted():
    mesh = chain(2)
    mesh.cut(1, 2)
    mesh[1].send_message(bytes(14_000), 0.5)
    mesh.run(0.7)
    assert mesh[1].status["drops"] == {"expired": 10}


@pytest.mark.parametrize(
    ("admission", "traffic_class", "held"),
    [
        (Admission(), TrafficClass.NORMAL, 88),  # an eighth is left to neighbours
        (Admission(whole_tasks=True), TrafficClass.NORMAL, 80),
        (Admission(whole_tasks=True, fill=0.7), TrafficClass.NORMAL, 40),
        (Admission(whole_tasks=True, fill=0.1), TrafficClass.NORMAL, 40),
        (Admission(whole_tasks=True, fill=0.1), TrafficClass.URGENT, 88),
    ],
)
def test_what_the_buffer_does_not_admit_of_three_messages_waits(admission, traffic_class, held):
    policy = replace(RULES["backpressure"], admission=admission)
    uav = Mesh(policy=policy).boot(1, buffer_packets=100, ground_id=2)
    for _ in range(3):
        uav.send_message(bytes(40 * 1400), traffic_class=traffic_class)
    outside = sum(map(len, uav.router.endpoint.sender.unfed_batches()))
    assert (uav.status["queue"]["held"], outside, uav.status["drops"]) == (held, 120 - held, {})


def test_a_full_relay_refuses_and_the_sender_keeps_the_packets():
    policy = replace(RULES["backpressure"], admission=Admission(reserve=0.5))
    mesh = chain(3, policy=policy)
    mesh.boot(2, buffer_packets=40)
    mesh.link(2, 3, rate_bps=4e6)
    mesh.run(1)
    mesh[1].send_message(IMAGE, 5.0)
    for _ in range(300):
        mesh.run(0.01)
        assert mesh[2].status["queue"]["held"] <= 20
    assert [data for *_, data in mesh[3].delivered] == [IMAGE]


@pytest.mark.parametrize(("hop_limit", "arrived"), [(2, 0), (3, 1)])
def test_the_hop_limit_is_the_hops_that_a_packet_may_take(hop_limit, arrived):
    mesh = chain(4, hop_limit=hop_limit)
    mesh[1].send_datagram(b"x")
    mesh.run(0.2)
    assert len(mesh[4].datagrams) == arrived
    assert mesh[3].status["drops"] == ({} if arrived else {"hop_limit": 1})


def test_a_lost_acknowledgement_is_asked_for_again_and_no_data_is_sent_twice():
    mesh = chain(2)
    mesh.wires[2][1].fate = lambda frame: [] if frame[1] == Kind.ACK else [(0, frame)]
    mesh[1].send_datagram(b"x", 2.0)
    mesh.run(0.2)
    mesh.wires[2][1].fate = None
    mesh.run(0.5)
    assert mesh[1].status["queue"]["held"] == 0
    assert mesh[1].status["packets"]["transmissions"] == len(mesh[2].datagrams) == 1


def test_what_was_sent_again_over_another_path_is_delivered_once():
    mesh = diamond()
    mesh[1].stream(100, 2, lifetime_s=2.0)
    mesh.run(0.5)
    relay = max((2, 3), key=lambda n: mesh[n].status["packets"]["received"])
    mesh.wires[relay][1].fate = only_beacons
    mesh.run(2)
    assert sorted(n for n, _ in mesh[4].arrivals()) == list(range(200))
    assert mesh[4].status["drops"]["duplicate"] > 0


@FLOWN
@pytest.mark.parametrize("slower_s", [0, 0.03])
def test_two_paths_carry_nearly_twice_what_one_does_and_in_order(policy, slower_s):
    mesh = diamond(policy=policy)
    mesh.link(1, 3, delay_s=0.0005 + slower_s)
    mesh[1].stream(4000, 2.5)
    mesh.run(2.5)
    arrivals = mesh[4].arrivals()
    assert megabits(arrivals, 2.5, 1) > 34
    assert arrivals == sorted(arrivals)


@FLOWN
def test_a_stream_survives_the_death_of_the_relay_in_use(policy):
    mesh = diamond(policy=policy)
    sent = mesh[1].stream(900, 2)
    mesh.run(1)
    mesh.kill(max((2, 3), key=lambda n: mesh[n].status["packets"]["received"]))
    mesh.run(1.5)
    times = [at for _, at in mesh[4].arrivals()]
    assert len(sent) - len(times) <= 5
    assert max(b - a for a, b in pairwise(times)) < 0.25


@FLOWN
@pytest.mark.parametrize("placed", [False, True])
def test_a_lone_packet_does_not_wait_for_a_slot_either_way(policy, placed):
    mesh = chain(4, policy=policy)
    for n in range(1, 5) if placed else ():
        mesh[n].router.set_position(Fix(Datum.LOCAL, (300.0 * n, 0.0, 100.0)))
    mesh.run(0.5)
    up, down = mesh[1].stream(7, 2, size=84), mesh[4].stream(7, 2, size=84, to=1)
    mesh.run(2.2)
    for sent, receiver in ((up, 4), (down, 1)):
        delays = [at - sent[n] for n, at in mesh[receiver].arrivals(84)]
        assert len(delays) == 14
        assert max(delays) < 0.002


@FLOWN
def test_urgent_packets_pass_a_flood_in_both_directions(policy):
    mesh = diamond(policy=policy, wire={"rate_bps": 4e6}, buffer_packets=200)
    mesh[1].stream(2000, 3, lifetime_s=5.0)
    urgent = {"size": 60, "lifetime_s": 0.2, "traffic_class": TrafficClass.URGENT}
    up, down = mesh[1].stream(50, 3, **urgent), mesh[4].stream(50, 3, to=1, **urgent)
    mesh.run(3.3)
    for sent, receiver in ((up, 4), (down, 1)):
        assert sum(at - sent[n] < 0.2 for n, at in mesh[receiver].arrivals(60)) == 150


@pytest.mark.parametrize(("nodes", "rate_bps"), [(4, 1e6), (11, 1e6), (11, 6e6)])
def test_beacons_keep_to_a_tenth_of_the_air_whatever_the_crowd(nodes, rate_bps):
    mesh = build(list(combinations(range(1, nodes + 1), 2)), broadcast_rate_bps=rate_bps)
    mesh.run(2)
    frames = record(mesh.wires[1][2])
    mesh.run(3)
    bits = 8 * sum(len(frame) + UNDERLAY_BYTES for frame in frames)
    assert len(mesh[1].status["neighbours"]) == nodes - 1
    assert 0.04 < nodes * bits / 3 / rate_bps < 0.1


def test_the_policy_sees_what_beacons_said_and_gets_its_state_back():
    seen = []

    class Counting(Rule):
        def initial_state(self, uavs):
            return np.zeros((uavs, 1), np.float32)

        def split(self, view, state, rng):
            seen.append((view, state.item()))
            return super().split(view, state + 1, rng)

    mesh = chain(3)
    for n, x in ((1, 500.0), (2, 300.0), (3, 0.0)):
        mesh[n].router.set_position(Fix(Datum.LOCAL, (x, 0.0, 0.0), (-10.0 * (x > 0), 0.0, 0.0)))
    mesh[1].router.use_policy(Counting("counting", RULES["backpressure"].shares))
    mesh[1].stream(100, 0.5)
    mesh.run(0.5)
    view, state = seen[-1]
    assert state in (9, 10)  # one step in each slot
    assert view.own[0, Own.DISTANCE_M] == 500
    columns = [Peer.ID, Peer.DISTANCE_M, Peer.CLOSING_MPS, Peer.COST, Peer.FREE]
    assert view.peers[0, 0, columns] == pytest.approx([1, 300, 10, 1, 3765], rel=0.01)
    assert view.peers.shape[1] == 1


@pytest.mark.parametrize("fault", [lambda view, rng: 1 / 0, lambda view, rng: view.own * np.nan])
def test_a_failing_policy_gives_way_to_airtime_and_is_reported(fault):
    mesh = chain(3)
    mesh[1].router.use_policy(Rule("broken", fault))
    mesh[1].send_message(IMAGE)
    mesh.run(1)
    assert len(mesh[3].delivered) == 1
    assert mesh[1].status["policy"] == "airtime"
    assert mesh[1].status["problems"][0]["cause"] == "policy_failed"


def test_a_stale_position_is_reported_and_routing_goes_on():
    mesh = chain(3)
    mesh[1].router.set_position(Fix(Datum.LOCAL, (1.0, 2.0, 3.0), at=mesh[1].now))
    mesh.run(1)
    assert "no_position" not in mesh[1].causes
    mesh.run(1.2)
    mesh[1].send_message(IMAGE)
    mesh.run(1)
    assert "no_position" in mesh[1].causes
    assert len(mesh[3].delivered) == 1


def test_a_detached_interface_falls_silent():
    mesh = chain(2)
    mesh[1].router.detach(RADIO)
    mesh.run(0.25)  # three beacon intervals, the last beacon's flight, and a slot
    assert mesh[2].status["neighbours"][0]["state"] == "silent"


@pytest.mark.parametrize("slow_link", [(1, 2), (2, 4), (1, 3), (3, 4)])
def test_a_slow_path_is_left_alone_while_the_quick_one_has_room(slow_link):
    mesh = diamond()
    mesh.cut(*slow_link)
    mesh.run(1.5)
    mesh.link(*slow_link, delay_s=0.03)
    mesh.run(1.5)
    sent = mesh[1].stream(500, 0.5)
    mesh.run(0.6)
    assert len(mesh[4].arrivals()) == 250
    assert max(at - sent[n] for n, at in mesh[4].arrivals()) < 0.01


@pytest.mark.parametrize("policy", ["airtime", "backpressure", "ippo-dm"])
def test_packets_leave_by_a_longer_path_while_the_direct_link_is_slow(policy):
    mesh = build([(1, 2), (2, 3), (1, 3)], policy=policy)
    mesh[1].stream(20, 1)
    mesh.run(1)
    mesh.cut(1, 3)
    mesh.run(1.5)
    mesh.link(1, 3, delay_s=0.02)
    mesh.run(1.5)
    sent = mesh[1].stream(5, 4, 33)
    mesh.run(4.5)
    assert len(mesh[3].arrivals(33)) == len(sent)


@pytest.mark.parametrize("traffic_class", [TrafficClass.URGENT, TrafficClass.NORMAL])
def test_a_flood_down_to_one_uav_does_not_starve_another_behind_the_same_relay(traffic_class):
    mesh = build([(1, 3), (2, 3), (3, 4)], wire={"rate_bps": 2e6})
    mesh[4].stream(400, 3, to=1)
    mesh.run(0.5)
    sent = mesh[4].stream(20, 2, 33, lifetime_s=0.3, to=2, traffic_class=traffic_class)
    mesh.run(2.5)
    delays_s = [at - sent[number] for number, at in mesh[2].arrivals(33)]
    assert len(delays_s) == len(sent)
    assert max(delays_s) < (0.1 if traffic_class == TrafficClass.URGENT else 0.3)


def test_little_airtime_goes_to_a_relay_that_has_no_room():
    mesh = chain(3, buffer_packets=300, policy="backpressure")  # the default leaves the relay room
    mesh.link(1, 2, rate_bps=100e6)
    mesh[1].send_message(bytes(8_000_000), 10.0)
    mesh.run(2)
    packets = mesh[1].status["packets"]
    assert 3000 < packets["forwarded"] <= packets["transmissions"] < 1.05 * packets["forwarded"]

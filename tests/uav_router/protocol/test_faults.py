"""The faults that meshes meet. The router stays up, traffic resumes, and the cause is named."""

import random

import pytest

from tests.mesh import RADIO, Mesh, build, chain, diamond, only_beacons, record, stormy
from uav_router.protocol.wire.frame import Kind
from uav_router.protocol.wire.packet import TrafficClass

DATA = random.Random(3).randbytes(300_000)
FLOWN = {"policy": "ippo-dm"}


@pytest.mark.parametrize(("hears", "deaf"), [(1, 3), (3, 1)])
def test_a_one_way_link_is_never_used_for_data(hears, deaf):
    mesh = chain(3, **FLOWN)
    mesh.link(1, 3)
    mesh.wires[hears][deaf].fate = lambda frame: kinds.add(frame[1]) or []
    kinds, audible = set(), record(mesh.wires[deaf][hears])
    mesh.assert_carries_within_a_second(1, 3)
    assert kinds | {frame[1] for frame in audible} == {Kind.BEACON}
    assert "one_way_link" in mesh[hears].causes


def test_a_neighbour_that_takes_no_data_is_avoided_and_probed_until_it_does():
    mesh = build([(1, 2), (2, 3), (1, 3)], **FLOWN)
    mesh.wires[1][3].fate = mesh.wires[3][1].fate = only_beacons
    mesh.assert_carries_within_a_second(1, 3)
    assert "data_blocked" in mesh[1].causes
    kinds = set()
    mesh.wires[1][3].fate = lambda frame: kinds.add(frame[1]) or only_beacons(frame)
    mesh[1].stream(100, 3)
    mesh.run(3)
    assert kinds == {Kind.BEACON, Kind.PROBE}
    mesh.link(1, 3)
    mesh.run(1)
    assert round(mesh[1].status["cost"]) == 1
    assert "data_blocked" not in mesh[1].causes


@pytest.mark.parametrize("seed", range(3))
def test_bursts_of_loss_duplicates_and_reordering_deliver_nothing_twice_or_damaged(seed):
    mesh = diamond(seed=seed, **FLOWN)
    for wires in mesh.wires.values():
        for wire in wires.values():
            wire.fate = stormy(mesh.random)
    number = mesh[1].send_message(DATA, 8.0)
    mesh[1].stream(100, 3, size=200, lifetime_s=6.0, traffic_class=TrafficClass.HIGH)
    mesh.run(3)
    assert "lossy_link" in mesh[1].causes
    mesh.run(6.5)  # bursts can leave a relay without any link for two seconds
    assert [data for *_, data in mesh[4].delivered] == [DATA]
    assert mesh[1].concluded == {number: ""}
    expected = [n.to_bytes(4, "big").ljust(200, b"\0") for n in range(300)]
    assert sorted(packet for _, packet in mesh[4].datagrams) == expected


def test_a_dead_relay_is_named_and_routed_around():
    mesh = diamond(**FLOWN)
    relay = mesh[1].router.routes.find(mesh[1].router.ground.id, mesh.now)[0].via.id
    mesh.kill(relay)
    mesh.assert_carries_within_a_second(1, 4)
    assert f"fell silent: id {relay}" in str(mesh[1].status["problems"])


@pytest.mark.parametrize("policy", ["backpressure", "ippo-dm"])
def test_cut_off_packets_wait_rather_than_circle_and_those_in_time_arrive(policy):
    mesh = build([(1, 2), (1, 3), (2, 3), (2, 4), (3, 4), (4, 5)], policy=policy)
    mesh.cut(4, 5)
    mesh[1].send_message(DATA, 20.0), mesh[2].send_message(DATA[:14_000], 1.0)

    def transmissions():
        return sum(mesh[n].status["packets"]["transmissions"] for n in range(1, 5))

    mesh.run(2)
    settled = transmissions()
    mesh.run(5)
    assert transmissions() == settled < 8 * 225  # the hop limit would allow 64 a packet
    assert all("no_route" in mesh[n].causes for n in range(1, 5))
    mesh.link(4, 5)
    mesh.assert_carries_within_a_second(1, 5)
    assert [data for *_, data in mesh[5].delivered] == [DATA]
    drops = [mesh[n].status["drops"] for n in range(1, 5)]
    assert not any("hop_limit" in each for each in drops)


@pytest.mark.parametrize("paused", [1, 2, 3])
def test_after_a_pause_nothing_stale_is_delivered_and_traffic_resumes(paused):
    mesh = chain(3, **FLOWN)
    sent = mesh[1].stream(50, 0.5 if paused > 1 else 0.1)
    mesh.run(0.101)
    mesh[paused].paused_until = mesh.now + 5
    mesh.run(5)
    mesh.assert_carries_within_a_second(1, 3)
    assert all(at - sent[n] < 0.5 for n, at in mesh[3].arrivals())
    assert "paused" in mesh[paused].causes


def test_a_first_answer_that_was_held_up_does_not_cost_the_next_packet():
    mesh = chain(2, beacon_interval_s=0.5)
    mesh.run(2)
    mesh[1].send_datagram(b"first", 0.1)
    mesh.wires[1][2].fate = only_beacons  # or a probe would draw a quicker answer
    mesh.wires[2][1].fate = lambda frame: [(1.3 * (frame[1] == Kind.ACK), frame)]
    mesh.run(2)
    mesh.link(1, 2)
    mesh[1].send_datagram(b"second", 0.5)
    mesh.run(0.5)
    assert [packet for _, packet in mesh[2].datagrams] == [b"first", b"second"]


@pytest.mark.parametrize("name", [1, 2, 3])
def test_a_restarted_router_is_back_within_a_second_and_is_no_twin(name):
    mesh = chain(3, **FLOWN)
    mesh.boot(name, role="ground" if name == 3 else "uav")
    mesh.assert_carries_within_a_second(1, 3)
    witness = mesh[2 if name != 2 else 1]
    assert "neighbour_restarted" in witness.causes
    assert "duplicate_id" not in witness.causes


def test_a_file_under_way_survives_a_restart_of_the_ground_station():
    mesh = chain(3, wire={"rate_bps": 4e6}, **FLOWN)
    number = mesh[1].send_message(DATA, 5.0)
    mesh.run(0.4)
    assert mesh[3].status["packets"]["delivered"] > 50
    mesh.boot(3, role="ground")
    mesh.run(3)
    assert [data for *_, data in mesh[3].delivered] == [DATA]
    assert mesh[1].concluded == {number: ""}


@pytest.mark.parametrize(("beside", "witness"), [(1, 1), (2, 2), (4, 4)])
def test_two_routers_with_one_id_are_reported_near_or_far(beside, witness):
    mesh = chain(4, **FLOWN)
    mesh.boot("twin", id=1)
    mesh.link("twin", beside)
    mesh[1].stream(10, 3, size=10), mesh["twin"].stream(10, 3, size=20)
    mesh.run(3.2)
    assert "two routers use the same id: id 1" in str(mesh[witness].status["problems"])
    assert len(mesh[4].arrivals(10)) == 30
    assert len(mesh[4].arrivals(20)) >= 28


def test_a_peer_with_another_wire_version_is_reported():
    mesh = diamond(**FLOWN)
    mesh.wires[2][1].fate = lambda frame: [(0.0, b"\x01" + frame[1:])]
    mesh.assert_carries_within_a_second(1, 4)
    assert "another wire version: version 1" in str(mesh[1].status["problems"])


@pytest.mark.parametrize("mtu", [1280, 576])
def test_full_packets_cross_a_link_with_a_small_mtu(mtu):
    mesh = Mesh(**FLOWN)
    mesh.boot(1), mesh.boot(2, mtu=mtu - 28), mesh.boot(3, role="ground")
    mesh.link(1, 2, mtu=mtu - 28), mesh.link(2, 3, mtu=mtu - 28)
    mesh[1].send_message(DATA, 3.0)
    mesh.assert_carries_within_a_second(1, 3)
    assert [data for *_, data in mesh[3].delivered] == [DATA]
    assert "small_mtu" in mesh[1].causes


def test_under_ten_times_the_load_memory_is_bounded_and_urgent_packets_arrive():
    mesh = chain(3, wire={"rate_bps": 2e6}, buffer_packets=200, **FLOWN)
    mesh[1].stream(1000, 4, lifetime_s=10.0), mesh[2].stream(700, 4, size=1399)
    sent = mesh[1].stream(25, 4, size=80, traffic_class=TrafficClass.URGENT)
    for _ in range(40):
        mesh[1].send_message(DATA[:20_000], 1.0)
        mesh.run(0.1)
        assert len(mesh[1].router.endpoint.sender) <= 16
    assert "buffer_full" in mesh[1].causes
    mesh.run(0.5)
    assert sum(at - sent[n] < 0.5 for n, at in mesh[3].arrivals(80)) == 100


def test_beacons_read_only_when_needed_keep_a_link_up_through_a_long_slot():
    mesh = chain(2, slot_s=1.0)
    uav, waiting, poll = mesh[1], [], mesh.poll

    def read_then_poll(node):
        while node is uav and waiting and uav.router.needs_beacons(uav.now):
            uav.router.receive(RADIO, 2, waiting.pop(0), uav.now)
        poll(node)

    mesh.run(2)
    mesh.wires[2][1].fate = lambda frame: waiting.append(frame) or []
    mesh.poll = read_then_poll
    for _ in range(20):
        mesh.run(0.1)
        assert [each["state"] for each in uav.status["neighbours"]] == ["up"]

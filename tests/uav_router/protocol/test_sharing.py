"""Flows that share buffers and links do not harm each other, and none circles or lingers."""

from dataclasses import replace

import numpy as np
import pytest

from tests.mesh import Mesh, build
from uav_router.policy.base import Admission
from uav_router.policy.rules import RULES, Rule
from uav_router.protocol.wire.packet import TrafficClass

URGENT, _, NORMAL, BULK = TrafficClass


def _to_the_best(view, rng):
    return np.eye(1, 1 + view.peers.shape[1], 1, dtype=np.float32)


FILLS_RELAYS = {"policy": Rule("sends all", _to_the_best)}  # the default holds back


def line(*rates_mbps, **options):
    """Routers 1, 2 and so on, with the ground last."""
    mesh = Mesh(**options)
    last = len(rates_mbps) + 1
    for name in range(1, last + 1):
        mesh.boot(name, role="ground" if name == last else "uav")
    for name, rate_mbps in enumerate(rates_mbps, 1):
        mesh.link(name, name + 1, rate_bps=rate_mbps * 1e6)
    mesh.run(1.5)
    return mesh


def sizes(node):
    return [len(data) for *_, data in node.delivered]


def test_a_relays_own_message_passes_a_large_file_of_its_class():
    mesh = line(20, 5)
    mesh[1].send_message(bytes(20_000_000), 60, traffic_class=BULK)
    mesh.run(4)
    number = mesh[2].send_message(bytes(10_000), 3, traffic_class=BULK)
    mesh.run(1)
    assert mesh[2].concluded == {number: ""}


@pytest.mark.parametrize("own_load", ["one image", "small images", "datagrams"])
def test_a_neighbours_telemetry_passes_a_relays_own_overload(own_load):
    mesh = line(20, 2, buffer_packets=200)
    if own_load == "datagrams":
        mesh[2].stream(1000, 3, lifetime_s=10)
    for size in {"one image": [800_000], "small images": [15_000] * 50}.get(own_load, ()):
        mesh[2].send_message(bytes(size), 4.9)
    mesh.run(0.6)
    assert mesh[2].status["queue"]["held"] > 150
    sent = mesh[1].stream(20, 1, 33)
    mesh.run(1.5)
    assert len(mesh[3].arrivals(33)) == len(sent)


def test_small_messages_pass_saturating_datagrams_of_their_class():
    mesh = line(20, 5)
    mesh[1].stream(1000, 3)
    for _ in range(10):
        mesh.run(0.25)
        mesh[1].send_message(bytes(200), 1)
    mesh.run(1)
    assert sizes(mesh[3]) == [200] * 10


def test_a_small_message_behind_urgent_ones_is_not_judged_by_the_queues_of_others():
    mesh = build([(1, 3), (2, 3), (3, 4)])
    mesh.link(3, 4, rate_bps=2e6)
    mesh[1].send_message(bytes(700_000), 4.9, traffic_class=BULK)
    mesh.run(0.6)
    mesh[2].send_message(bytes(100_000), 2, traffic_class=URGENT)
    mesh.run(0.2)
    number = mesh[2].send_message(bytes(4000), 2, traffic_class=BULK)
    mesh.run(2)
    assert mesh[2].concluded[number] == ""


def test_a_relays_own_datagram_gets_into_a_buffer_that_others_have_filled():
    mesh = line(20, 0.5, buffer_packets=100, **FILLS_RELAYS)
    mesh[1].send_message(bytes(1_000_000), 60)
    mesh.run(1)
    mesh[2].stream(1000, 0.02, lifetime_s=5, traffic_class=URGENT)
    mesh.run(0.02)
    assert mesh[2].status["queue"]["held"] == 100
    mesh[2].send_datagram(b"x", 5)
    mesh.run(1.5)
    assert b"x" in [packet for _, packet in mesh[3].datagrams]


def test_a_download_behind_a_slow_link_does_not_block_the_way_up():
    mesh = line(20, 2, 20)
    mesh[4].send_message(bytes(12_000_000), 60, to=1)
    mesh.run(3)
    mesh[1].stream(50, 5)
    mesh.run(5.5)
    assert len(mesh[4].arrivals()) == 250


def test_a_few_packets_outlast_a_partition_beside_a_file_that_fills_the_buffer():
    mesh = build([(1, 2), (2, 3), (2, 4)], buffer_packets=400, **FILLS_RELAYS)
    mesh.link(2, 4, rate_bps=2e6)
    mesh.cut(2, 3)
    mesh.run(1.5)
    sent = mesh[2].stream(100, 0.24, 33, lifetime_s=10, to=3)
    mesh[1].send_message(bytes(2_000_000), 60)
    mesh.run(2)
    mesh[2].send_message(bytes(100_000), 3, traffic_class=URGENT)
    assert mesh[2].status["queue"]["held"] == 400
    mesh.link(2, 3)
    mesh.run(2)
    assert len(mesh[3].arrivals(33)) == len(sent)


def test_packets_for_a_dead_node_give_way_to_those_with_a_route():
    mesh = line(2, 20, **FILLS_RELAYS)
    mesh[3].send_message(bytes(10_000_000), 60, to=1)
    mesh.run(3)
    assert mesh[2].status["queue"]["held"] > 3000
    mesh.kill(1)
    mesh.run(1)
    mesh[2].stream(100, 2)
    mesh.run(2.5)
    assert len(mesh[3].arrivals()) == 200


@pytest.mark.parametrize("policy", ["airtime", "ippo-dm"])
@pytest.mark.parametrize("interval_s", [0.05, 0.25, 0.5, 1.0])
def test_packets_outlast_a_partition_with_a_cycle_at_any_beacon_interval(interval_s, policy):
    links = [(1, 2), (1, 3), (2, 3), (2, 4), (3, 4), (4, 5)]
    mesh = build(links, beacon_interval_s=interval_s, policy=policy)
    mesh.run(10 * interval_s)
    mesh.cut(4, 5)
    mesh[1].stream(100, 1, lifetime_s=30)
    mesh.run(10)
    mesh.link(4, 5)
    mesh.run(1 + 10 * interval_s)
    assert len(mesh[5].arrivals()) == 100


def test_a_file_that_waits_at_a_relay_is_not_sent_twice():
    mesh = line(20, 5)
    number = mesh[1].send_message(bytes(3_000_000), 60, traffic_class=BULK)
    for _ in range(9):
        mesh[2].send_message(bytes(150_000))
        mesh.run(1)
    assert mesh[1].concluded == {number: ""}
    assert mesh[1].status["packets"]["transmissions"] <= 1.02 * 2143


def test_urgent_messages_are_not_refused_for_a_file_of_a_lower_class():
    mesh = line(20, 5)
    mesh[1].send_message(bytes(30_000_000), 120, traffic_class=BULK)
    mesh.run(3)
    for _ in range(5):
        for _ in range(2):
            mesh[1].send_message(bytes(100_000), 1.5, traffic_class=URGENT)
        mesh.run(1)
    assert sizes(mesh[3]) == [100_000] * 10


def test_the_packets_of_a_message_that_never_ends_are_drops():
    mesh = line(5, 20)
    mesh[1].send_message(bytes(2_000_000), 5)
    mesh.run(1)
    mesh.kill(1)
    mesh.run(5)
    packets = mesh[3].status["packets"]
    assert packets["delivered"] == 0
    assert mesh[3].status["drops"]["incomplete"] == packets["received"] > 300


def test_a_reboot_while_a_relay_holds_its_packets_is_no_duplicate_id():
    mesh = line(20, 2)
    mesh[1].send_message(bytes(1_000_000), 30)
    mesh.run(0.5)
    mesh.boot(1)
    for _ in range(8):
        mesh[1].send_datagram(b"x")
        mesh.run(0.5)
        assert not any("duplicate_id" in mesh[name].causes for name in (1, 2, 3))


def test_a_stream_down_follows_a_uav_to_its_new_relay():
    mesh = build([(1, 2), (2, 4), (3, 4)])
    mesh[4].stream(50, 4, lifetime_s=5, to=1)
    mesh.run(1)
    mesh.cut(1, 2)
    mesh.link(1, 3)
    mesh.run(5)
    assert sorted(number for number, _ in mesh[1].arrivals()) == list(range(200))


def test_messages_that_wait_for_admission_go_newest_first_and_all_arrive():
    policy = replace(RULES["airtime"], admission=Admission(whole_tasks=True, fill=0.5))
    mesh = line(20, policy=policy, buffer_packets=200)
    for packets in (90, 91, 92):
        mesh[1].send_message(bytes(packets * 1400), 4)
        mesh.run(0.001)
    mesh.run(2)
    assert sizes(mesh[2]) == [90 * 1400, 92 * 1400, 91 * 1400]


def test_an_overloaded_stream_still_delivers_most_of_what_the_path_carries_on_time():
    mesh = line(20, 20, 2)
    sent = mesh[1].stream(330, 6)  # twice what the last link carries
    mesh.run(6)
    on_time = [at for number, at in mesh[4].arrivals() if at - sent[number] <= 0.5]
    assert sum(at > mesh.now - 4 for at in on_time) > 0.9 * 4 * 2e6 / 8 / 1510

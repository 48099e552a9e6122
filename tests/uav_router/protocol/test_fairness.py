"""No flow, source or class takes all of the air, under the default policy."""

import pytest

from tests.mesh import Mesh, build, chain
from uav_router.protocol.forwarding.buffer import MAX_FLOW_QUEUES
from uav_router.protocol.wire.packet import TrafficClass

URGENT, HIGH, NORMAL, BULK = TrafficClass
SLOW_BPS = 2e6
SLOW_PPS = SLOW_BPS / 8 / 1510


def two_behind_a_slow_hop(**settings):
    mesh = build([(1, 3), (2, 3), (3, 4)], **settings)
    mesh.link(3, 4, rate_bps=SLOW_BPS)
    return mesh


@pytest.mark.parametrize("slow_hop", [1, 2])
def test_a_light_flow_arrives_beside_video_of_its_own_node_and_class(slow_hop):
    mesh = chain(3)
    mesh.link(slow_hop, slow_hop + 1, rate_bps=SLOW_BPS)
    mesh[1].stream(4 * SLOW_PPS, 4, flow="video")
    mesh.run(1)
    sent = mesh[1].stream(20, 3, 100, flow="light")
    mesh.run(3.5)
    delays_s = [at - sent[number] for number, at in mesh[3].arrivals(100)]
    assert len(delays_s) == len(sent)
    assert max(delays_s) < 0.25
    assert len(mesh[3].arrivals()) > 0.8 * 4 * SLOW_PPS


def test_a_light_topic_arrives_beside_images_of_its_own_node_and_class():
    mesh = two_behind_a_slow_hop()
    light = []
    for _ in range(30):
        mesh[1].send_message(bytes(100_000), 1.5, flow="images")
        light.append(mesh[1].send_message(bytes(500), 1.5, flow="pose"))
        mesh.run(0.1)
    mesh.run(1.5)
    assert [mesh[1].concluded[number] for number in light] == [""] * 30


def test_a_source_gains_nothing_by_opening_more_flows_than_have_queues():
    mesh = two_behind_a_slow_hop()
    for flow in range(MAX_FLOW_QUEUES + 8):
        mesh[1].stream(8, 4, 1399, lifetime_s=1, flow=flow)
    mesh[2].stream(2 * SLOW_PPS, 4, lifetime_s=1)
    mesh.run(4)
    assert len(mesh[3].router.buffer.queues) <= MAX_FLOW_QUEUES + 2
    many, one = (len(mesh[4].arrivals(size)) for size in (1399, 1400))
    assert one > 0.4 * (many + one) > 0.3 * 4 * SLOW_PPS


@pytest.mark.parametrize("buffer_packets", [4000, 200])
@pytest.mark.parametrize("heavy_class", [URGENT, HIGH])
def test_pings_and_a_photo_pass_the_overload_of_a_higher_class(heavy_class, buffer_packets):
    mesh = two_behind_a_slow_hop(buffer_packets=buffer_packets)
    mesh[1].stream(3 * SLOW_PPS, 6, lifetime_s=2, traffic_class=heavy_class)
    mesh.run(1.5)
    pings = mesh[2].stream(10, 3, 84, lifetime_s=1)
    photo = mesh[2].send_message(bytes(30_000), 4, traffic_class=BULK)
    mesh.run(4.5)
    assert len(mesh[4].arrivals(84)) == len(pings)
    assert mesh[2].concluded[photo] == ""
    assert len(mesh[4].arrivals()) > 0.8 * 6 * SLOW_PPS


@pytest.mark.parametrize(("policy", "least"), [("backpressure", 0.9), ("ippo-dm", 0.8)])
def test_the_more_urgent_of_two_overloads_has_nearly_all_of_the_air(policy, least):
    """A source that is held to its share leaves gaps, which the file's backlog fills."""
    mesh = two_behind_a_slow_hop(policy=policy)
    mesh[1].stream(2 * SLOW_PPS, 4, traffic_class=HIGH)
    mesh[2].send_message(bytes(1_000_000), 60, traffic_class=BULK)
    mesh.run(1)
    before = len(mesh[4].arrivals()), mesh[4].status["packets"]["received"]
    mesh.run(3)
    urgent = len(mesh[4].arrivals()) - before[0]
    assert least < urgent / (mesh[4].status["packets"]["received"] - before[1]) < 0.96


@pytest.mark.parametrize("seed", range(3))
def test_urgent_packets_and_a_file_both_cross_a_slow_radio_with_a_long_queue(seed):
    mesh = Mesh(seed)
    uav, ground = mesh.boot(1), mesh.boot(2, role="ground")
    mesh.link(1, 2, rate_bps=57_600, queue_s=2.0)
    mesh.run(10)
    sent = uav.stream(5, 30, 60, lifetime_s=1, traffic_class=URGENT)
    file = uav.send_message(bytes(100_000), 60, traffic_class=BULK)
    for _ in range(60):
        mesh.run(1)
        assert "neighbour_lost" not in uav.causes | ground.causes
    assert len(ground.arrivals(60)) == len(sent)
    assert uav.concluded == {file: ""}

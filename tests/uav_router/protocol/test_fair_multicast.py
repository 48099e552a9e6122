"""A heavy multicast flow, class or source does not starve a light one."""

import random

import pytest

from tests.mesh import RADIO, chain
from uav_router.protocol.events import PacketBatch
from uav_router.protocol.forwarding.flood_queue import MAX_WAITING, FloodQueue
from uav_router.protocol.forwarding.flooder import MAX_SOURCES
from uav_router.protocol.wire.flood import Flood, FloodedPacket
from uav_router.protocol.wire.frame import EVERYONE
from uav_router.protocol.wire.packet import Service, StreamId, TrafficClass

SOURCE_BPS = 110_000  # a third of the default budget
FRAME_BYTES = 159


@pytest.fixture
def mesh():
    mesh = chain(3)
    mesh.run(3)
    return mesh


def flooded(source, number, boot=0):
    return StreamId(source, boot, EVERYONE, Service.DATAGRAM, TrafficClass.NORMAL, number, 1)


@pytest.mark.parametrize(("per_second", "heavy_flows"), [(48, 1), (1500, 1), (48, 4)])
def test_a_light_flow_passes_heavy_ones_of_its_node_and_class(mesh, per_second, heavy_flows):
    for flow in range(heavy_flows):
        mesh[1].stream(per_second, 4, size=1000, to=EVERYONE, flow=flow)
    mesh.run(1)
    mesh[1].stream(10, 3, size=50, to=EVERYONE, flow="light")
    mesh.run(3.5)
    assert len(mesh[3].arrivals(50)) == 30
    assert "multicast_capped" in mesh[1].causes


def test_heavy_flows_get_equal_bytes_whatever_they_offer(mesh):
    mesh[1].stream(200, 12, size=1000, to=EVERYONE, flow="large")
    mesh[1].stream(50, 12, size=200, to=EVERYONE, flow="small")
    mesh.run(12)
    for size in (1000, 200):
        packets = sum(at > mesh.now - 8 for _, at in mesh[3].arrivals(size))
        assert packets * (size + FRAME_BYTES) == pytest.approx(SOURCE_BPS / 2, rel=0.15)


def test_a_heavy_urgent_flow_leaves_each_class_a_little_and_keeps_the_rest(mesh):
    mesh[1].stream(300, 10, size=1000, to=EVERYONE, traffic_class=TrafficClass.URGENT)
    mesh[1].stream(100, 10, size=500, to=EVERYONE, traffic_class=TrafficClass.NORMAL)
    mesh.run(2)
    mesh[1].stream(2, 8, size=50, to=EVERYONE, traffic_class=TrafficClass.BULK)
    mesh.run(8)
    assert len(mesh[3].arrivals(50)) == 16
    urgent, normal = (
        sum(at > mesh.now - 8 for _, at in mesh[3].arrivals(size)) * (size + FRAME_BYTES)
        for size in (1000, 500)
    )
    assert urgent > 0.85 * SOURCE_BPS
    assert normal > 0.04 * SOURCE_BPS


def test_a_relay_with_a_full_queue_takes_and_sends_a_light_sources_packet(mesh):
    mesh[1].send_datagram(b"so that node 2 knows its neighbourhood", to=EVERYONE)
    mesh.run(0.1)
    in_use, now = mesh[2].router.flooder.queues[RADIO], mesh[2].now
    queue = FloodQueue(in_use.interface, 3 * SOURCE_BPS, random.Random(0))
    queue.neighbourhood = in_use.neighbourhood
    heavy = [flooded(7, number) for number in range(MAX_WAITING + 1)]
    light = flooded(8, 0)
    lost = [
        queue.add(PacketBatch(stream, 0, [bytes(1000)], now + 1, 9), {1}, now, is_own=False)
        for stream in (*heavy, light)
    ]
    assert [batch.stream for batch in lost if batch] == [heavy[-1], heavy[-2]]
    frames, _ = queue.take(now + 0.1)
    assert light in [packet.stream for frame in frames[:2] for packet in frame.packets]


def test_the_boots_of_one_source_leave_room_for_another(mesh):
    router = mesh[3].router
    (link,) = router.neighbours.links.values()
    packets = [FloodedPacket(flooded(7, 0, boot), 9, 60.0, b"") for boot in range(MAX_SOURCES)]
    for batch in router.flooder.receive(link, Flood([], packets), mesh[3].now):
        router.endpoint.receive_flooded(batch, mesh[3].now)
    mesh[1].send_datagram(b"hello", to=EVERYONE)
    mesh.run(0.3)
    assert mesh[3].datagrams[-1][1] == b"hello"
    assert mesh[3].status["drops"]["too_many_sources"]

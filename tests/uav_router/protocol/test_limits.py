"""Past each table's limit comes a counted refusal. Limits are lowered here to reach them soon."""

from itertools import combinations

import pytest

from tests.mesh import Mesh, build, chain, record
from uav_router.protocol.link import neighbours
from uav_router.protocol.position import Datum, Fix
from uav_router.protocol.transport import flows, reassembler, sender
from uav_router.protocol.wire.frame import Kind
from uav_router.protocol.wire.packet import DATA_HEAD, TrafficClass


def lose_index(lost):
    def fate(frame):
        is_lost = frame[1] == Kind.DATA and DATA_HEAD.unpack_from(frame)[2] == lost
        return [] if is_lost else [(0.0, frame)]

    return fate


def test_neighbours(monkeypatch):
    monkeypatch.setattr(neighbours, "MAX_LINKS", 3)
    mesh = build([(n, 6) for n in range(1, 6)])
    assert len(mesh[6].status["neighbours"]) == 3
    assert mesh[6].status["refused_frames"]["too_many_neighbours"] > 0


def test_flows_at_the_source_and_room_again_when_they_idle(monkeypatch):
    monkeypatch.setattr(flows, "MAX_OUTGOING_FLOWS", 4)
    mesh = chain(2)
    for flow in range(5):
        mesh[1].send_datagram(b"x", flow=flow)
    mesh.run(6.5)
    mesh[1].send_datagram(b"x", flow=9)
    mesh.run(0.1)
    assert mesh[1].status["drops"] == {"too_many_flows": 2}
    assert len(mesh[2].datagrams) == 4


def test_flows_at_the_destination(monkeypatch):
    monkeypatch.setattr(flows, "MAX_INCOMING_FLOWS", 4)
    mesh = chain(2)
    for flow in range(5):
        mesh[1].send_datagram(b"x", flow=flow)
    mesh.run(0.1)
    assert mesh[2].status["drops"] == {"too_many_flows": 2}


@pytest.mark.parametrize("limit", ["MAX_OUTGOING_FLOWS", "MAX_INCOMING_FLOWS"])
def test_a_port_scan_leaves_room_for_an_urgent_flow(limit, monkeypatch):
    monkeypatch.setattr(flows, limit, 16)
    mesh = chain(2)
    for flow in range(20):
        mesh[1].send_datagram(b"x", flow=flow)
        mesh.run(0.01)
    mesh[1].send_datagram(b"land", flow=99, traffic_class=TrafficClass.URGENT)
    mesh.run(0.1)
    *scanned, last = [packet for _, packet in mesh[2].datagrams]
    assert last == b"land"
    assert 16 / 2 < len(scanned) <= 16 * 2 / 3


def test_packets_wait_for_a_missing_one_only_so_long_and_only_so_many(monkeypatch):
    for limit, waits_s in ((100, 0.12), (5, 0.05)):
        monkeypatch.setattr(flows, "MAX_REORDERED_PACKETS", limit)
        mesh = chain(2)
        mesh.wires[1][2].fate = lose_index(0)
        sent = mesh[1].stream(100, 0.3)
        mesh.run(0.4)
        number, at = mesh[2].arrivals()[0]
        assert number == 1
        assert waits_s <= at - sent[1] < waits_s + 0.01


def test_tasks_being_reassembled(monkeypatch):
    monkeypatch.setattr(reassembler, "MAX_PARTIAL", 2)
    mesh = chain(2)
    mesh.wires[1][2].fate = lose_index(1)
    for _ in range(3):
        mesh[1].send_message(bytes(2000), 0.5)
    mesh.run(0.1)
    assert mesh[2].status["drops"] == {"reassembly_full": 1}
    mesh.run(1)
    assert mesh[2].router.endpoint.reassembler.held_bytes == 0


def test_bytes_being_reassembled(monkeypatch):
    monkeypatch.setattr(reassembler, "MIN_REASSEMBLY_BYTES", 0)
    mesh = chain(2, max_task_bytes=50_000)
    mesh.wires[1][2].fate = lose_index(3)
    for _ in range(3):
        mesh[1].send_message(bytes(42_000), 5.0)
        mesh.run(0.2)
    assert list(mesh[1].concluded.values()) == ["the destination has no room to reassemble it"]
    assert mesh[2].router.endpoint.reassembler.held_bytes <= 100_000


def test_stalled_messages_give_way_and_are_repaired_if_their_source_returns(monkeypatch):
    monkeypatch.setattr(reassembler, "MIN_REASSEMBLY_BYTES", 0)
    mesh = build([(1, 3), (2, 3)], max_task_bytes=50_000)
    mesh.wires[1][3].fate = lose_index(3)
    for _ in range(2):
        mesh[1].send_message(bytes(42_000), 3600)
    mesh.run(0.5)
    mesh.cut(1, 3)
    mesh.run(11)
    mesh[2].send_message(bytes(42_000))
    mesh.run(0.5)
    assert list(mesh[2].concluded.values()) == [""]
    assert mesh[3].status["drops"]["abandoned"] == 29  # one of the two makes room enough
    mesh.link(1, 3)
    mesh.run(5)  # the source has backed off to asking every 4 s
    assert list(mesh[1].concluded.values()) == ["", ""]


def test_messages_waiting_at_the_source(monkeypatch):
    monkeypatch.setattr(sender, "MAX_MESSAGES", 2)
    mesh = chain(2)
    mesh.cut(1, 2)
    for _ in range(3):
        mesh[1].send_message(b"x")
    assert mesh[1].status["failed_messages"] == {"outbox_full": 1}


@pytest.mark.parametrize(
    ("table", "limit", "value"),
    [
        (sender, "MAX_MESSAGES", 16),
        (sender, "MIN_OUTBOX_BYTES", 32_000),
        (reassembler, "MAX_PARTIAL", 16),
    ],
)
def test_unfinished_messages_leave_room_for_a_more_urgent_one(monkeypatch, table, limit, value):
    monkeypatch.setattr(table, limit, value)
    mesh = chain(2, max_task_bytes=2000)
    mesh.wires[1][2].fate = lose_index(1)
    for _ in range(20):
        mesh[1].send_message(bytes(2000), 30)
        mesh.run(0.002)
    urgent = mesh[1].send_message(b"land", traffic_class=TrafficClass.URGENT)
    mesh.run(1)
    assert mesh[1].concluded[urgent] == ""
    assert "outbox_full" in mesh[1].status["failed_messages"] or "reassembly_full" in mesh[2].causes


def test_an_oversized_datagram_is_counted_and_leaves_no_gap():
    mesh = chain(2)
    mesh[1].router.endpoint.send_datagrams(0, [b"a", bytes(9001), b"b"], 1.0, mesh[1].now)
    mesh.poll(mesh[1])
    mesh.run(0.01)
    assert [packet for _, packet in mesh[2].datagrams] == [b"a", b"b"]
    assert mesh[1].status["drops"] == {"oversized": 1}


def test_a_datagram_from_a_larger_mtu_is_carried_in_parts():
    mesh = chain(3)
    mesh[3].send_datagram(b"x" * 4000, to=1)
    mesh.run(0.1)
    assert [packet for _, packet in mesh[1].datagrams] == [b"x" * 4000]


def test_stream_numbers_and_indexes_wrap(monkeypatch):
    monkeypatch.setattr(flows, "INDEX_LIMIT", 10)
    mesh = chain(3)
    mesh[1].router.endpoint.last_number = 2**32 - 3
    numbers = [mesh[1].send_message(bytes([n])) for n in range(4)]
    mesh[1].stream(100, 0.35)
    mesh.run(0.5)
    assert numbers == [2**32 - 2, 2**32 - 1, 0, 1]
    assert mesh[1].concluded == dict.fromkeys(numbers, "")
    assert [n for n, _ in mesh[3].arrivals()] == list(range(35))
    assert len(mesh[3].router.endpoint.incoming_flows) == 4


@pytest.mark.parametrize("mtu", [256, 280, 320])
def test_beacons_in_a_crowd_fit_the_smallest_mtu(mtu):
    mesh = Mesh()
    for name in range(1, 11):
        node = mesh.boot(name, mtu=mtu, role="ground" if name == 10 else "uav")
        node.router.set_position(Fix(Datum.LOCAL, (10.0 * name, 0.0, 50.0)))
    for a, b in combinations(mesh.nodes, 2):
        mesh.link(a, b)
    frames = record(mesh.wires[1][2])
    mesh.run(4)
    assert max(map(len, frames)) <= mtu
    assert len(mesh[1].status["reachable"]) == 9

"""The rules that keep routes fresh and free of loops."""

import pytest

from tests.mesh import build, chain, only_beacons, record
from uav_router.protocol.position import Datum, Fix
from uav_router.protocol.routing.destination import is_newer
from uav_router.protocol.wire.frame import Kind
from uav_router.protocol.wire.packet import DATA_HEAD, decode_packet_header


@pytest.mark.parametrize(
    ("seqno", "other", "expected"),
    [(6, 5, True), (5, 5, False), (0, 65535, True), (65535, 0, False), (32768, 0, False)],
)
def test_sequence_numbers_wrap(seqno, other, expected):
    assert is_newer(seqno, other) == expected


def test_a_stations_place_is_taken_only_from_the_next_hop_toward_it():
    mesh = chain(4)
    mesh[4].router.set_position(Fix(Datum.LOCAL, (1.0, 0.0, 0.0)))
    mesh.run(2)
    routes = mesh[2].router.routes
    assert routes.reachable()[4].place.position_m == (1, 0, 0)
    mesh.wires[2][1].fate = lambda frame: []  # node 1 goes on telling the old place
    mesh[4].router.set_position(Fix(Datum.LOCAL, (2.0, 0.0, 0.0)))
    seen = []
    for _ in range(100):
        mesh.run(0.005)
        seen.append(routes.reachable()[4].place.position_m[0])
    assert seen == sorted(seen) and seen[-1] == 2


def first_header(frames):
    data = next(frame for frame in frames if frame[1] == Kind.DATA)
    return decode_packet_header(DATA_HEAD.unpack_from(data)[3])


@pytest.mark.parametrize(("is_feasible", "detours"), [(True, 8), (False, 7)])
def test_a_hop_to_a_neighbour_that_is_not_feasible_costs_a_detour(is_feasible, detours):
    mesh = chain(3)
    splitter, frames = mesh[1].router.splitter, record(mesh.wires[1][2])
    plan = splitter.plan

    def plan_as_told(split, *arguments, **options):
        plan(split, *arguments, **options)
        split.feasible = split.feasible if is_feasible else set()

    splitter.plan = plan_as_told
    mesh[1].send_datagram(b"x")
    mesh.run(0.2)
    assert first_header(frames).detours == detours


def test_a_packets_lifetime_leaves_out_the_time_that_its_hop_is_expected_to_take():
    mesh = build([(1, 2)], wire={"delay_s": 0.04})
    mesh[1].stream(20, 2)
    mesh.run(2.5)
    frames = record(mesh.wires[1][2])
    mesh[1].send_datagram(b"x", lifetime_s=0.5)
    mesh.run(0.2)
    assert first_header(frames).lifetime_s == pytest.approx(0.5 - 0.04, abs=0.01)


def test_a_packet_waits_for_its_predecessor_for_half_of_its_time_at_most():
    mesh = chain(2, reorder_wait_s=0.5)
    wire, began = mesh.wires[1][2], mesh.now
    wire.fate = only_beacons
    mesh[1].send_datagram(b"lost", lifetime_s=0.002)
    wire.fate = None
    mesh[1].send_datagram(b"next", lifetime_s=0.2)
    mesh.run(1)
    ((arrived_at, packet),) = mesh[2].datagrams
    assert (packet, arrived_at - began) == (b"next", pytest.approx(0.1, abs=0.02))

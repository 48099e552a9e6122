"""The rules that keep routes fresh and free of loops."""

import random
from graphlib import TopologicalSorter
from itertools import combinations, permutations

import pytest

from tests.mesh import RADIO, build, chain, only_beacons, record
from uav_router.protocol.link.interface import Interface
from uav_router.protocol.link.paced import PacedLink
from uav_router.protocol.position import Datum, Fix
from uav_router.protocol.routing.destination import IDLE_ADVERTS, Destination, is_newer
from uav_router.protocol.security.builder import Hop
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.wire.backup import NO_BACKUP
from uav_router.protocol.wire.control import Beacon, Report
from uav_router.protocol.wire.extensions import RouteRecord
from uav_router.protocol.wire.frame import Kind
from uav_router.protocol.wire.packet import DATA_HEAD, decode_packet_header


@pytest.mark.parametrize(
    ("seqno", "other", "expected"),
    [(6, 5, True), (5, 5, False), (0, 65535, True), (65535, 0, False), (32768, 0, False)],
)
def test_sequence_numbers_wrap(seqno, other, expected):
    assert is_newer(seqno, other) == expected


def neighbour(node):
    settings = RouterSettings(id=99)
    interface = Interface(RADIO, 0, False, settings, random.Random(0))
    beacon = Beacon(b"random", 1, 0.05, 1.0, 1472, Report(10, 3, 1.0))
    link = PacedLink(interface, Hop(RADIO, node, node, 1472), beacon, settings, 0)
    link.airtime_s = 0.001
    return link


def test_a_route_that_was_left_when_load_raised_its_metric_can_be_taken_again():
    """The other neighbour's path leads through the first, but its news of the load comes later."""
    first, other, destination = neighbour(1), neighbour(2), Destination(9, 0, 0)

    def hear(link, airtime_ms, hops):
        destination.hear(link, RouteRecord(9, 7, airtime_ms, hops, 0), NO_BACKUP, 10, 0)
        destination.advertise(0)
        return destination.via

    assert hear(first, 2, 2) is hear(other, 3, 3) is first
    assert hear(first, 20, 2) is other
    assert hear(other, 21, 3) is first


@pytest.mark.parametrize("seed", range(20))
def test_feasible_neighbours_form_no_loop_however_costs_change_and_news_is_delayed(seed):
    """Node 0 is the destination. News may be lost, and may overtake other news."""
    rng, nodes, seqno, under_way = random.Random(seed), range(6), 0, []
    links = {(a, b): neighbour(b) for a, b in permutations(nodes, 2) if a and rng.random() < 0.7}
    tables = {node: Destination(9, 0, 0) for node in nodes[1:]}
    for _ in range(600):
        (_, teller), link = rng.choice(list(links.items()))
        link.airtime_s = rng.choice([1, 2, 5, 30]) / 1000
        seqno += rng.random() < 0.02
        route = tables[teller].advertise(0) if teller else RouteRecord(9, seqno, 0, 0, 0)
        under_way += [(a, links[a, b], route) for a, b in links if b == teller]
        while len(under_way) > 8:
            node, link, route = under_way.pop(rng.randrange(len(under_way)))
            if route.airtime_ms == float("inf"):
                tables[node].adverts.pop(link, None)
            elif rng.random() < 0.8:
                tables[node].hear(link, route, NO_BACKUP, 10, 0)
        feasible = {
            node: [each.link.id for each in table.select(0).next_hops if each.is_feasible]
            for node, table in tables.items()
        }
        assert set(TopologicalSorter(feasible).static_order()) >= set(tables)  # or it raises
    assert any(feasible.values())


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


def test_new_routes_cross_a_long_swarm_in_the_first_beacons():
    mesh = build([(a, b) for a, b in combinations(range(1, 101), 2) if b - a <= 4])
    mesh.run(3)
    assert {len(node.status["reachable"]) for node in mesh.nodes.values()} == {99}
    mesh[1].send_datagram(b"far", lifetime_s=2, to=99)
    mesh.run(1)
    assert [packet for _, packet in mesh[99].datagrams] == [b"far"]


def test_a_router_keeps_a_few_paths_to_an_idle_node_and_finds_another_when_they_are_gone():
    relays = range(3, 23)
    mesh = build([(end, relay) for end in (1, 2) for relay in relays])
    mesh.run(10)
    kept = mesh[1].router.routes.find(2, mesh[1].now)[0].adverts
    assert len(kept) == IDLE_ADVERTS
    for relay in [link.id for link in kept]:
        mesh.kill(relay)
    mesh.run(12)
    mesh[1].send_datagram(b"x", to=2)
    mesh.run(0.5)
    assert len(mesh[2].datagrams) == 1


def test_an_idle_router_wakes_about_once_a_beacon_and_a_busy_one_every_slot():
    def sleeps_s(seconds):
        found = []
        for _ in range(round(seconds / 0.01)):
            mesh.run(0.01)
            found.append(mesh[1].router.next_poll() - mesh[1].now)
        return found

    mesh = build(list(combinations(range(1, 10), 2)))
    mesh.run(8)
    assert 0.2 < max(sleeps_s(2)) <= 0.45
    assert {each["state"] for each in mesh[1].status["neighbours"]} == {"up"}
    assert mesh[1].causes == {"no_position"}
    mesh[1].stream(2, 3)
    assert max(sleeps_s(3)) <= 0.05

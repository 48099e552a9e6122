import random
from itertools import combinations

import pytest

from tests.mesh import RADIO, build, chain, record, stormy
from uav_router.protocol.forwarding import flooder
from uav_router.protocol.forwarding.relays import Neighbourhood
from uav_router.protocol.wire.frame import EVERYONE, Kind
from uav_router.protocol.wire.packet import TrafficClass

BUDGET_BPS = 330_000  # the default share of the default rate


def settled(links, **options):
    mesh = build(links, **options)
    mesh.run(4)
    return mesh


def floods(frames):
    return [frame for frame in frames if frame[1] == Kind.FLOOD]


def transmissions(mesh):
    return {
        n: sent for n, e in mesh.nodes.items() if (sent := e.status["multicast"]["transmissions"])
    }


def random_links(rng, nodes):
    tree = {(rng.randrange(max(1, n - 3), n), n) for n in range(2, nodes + 1)}
    return sorted(tree | {ab for ab in combinations(range(1, nodes + 1), 2) if rng.random() < 0.15})


@pytest.mark.parametrize("seed", range(4))
def test_a_flood_from_any_node_reaches_every_other_once(seed):
    mesh = settled(random_links(random.Random(seed), 10), seed=seed)
    for name, node in mesh.nodes.items():
        node.send_datagram(bytes([name]), to=EVERYONE)
    mesh.run(0.6)
    for name, node in mesh.nodes.items():
        assert sorted(p[0] for _, p in node.datagrams) == [n for n in mesh.nodes if n != name]
        assert node.status["drops"] == {}


def test_only_relays_pass_a_packet_on():
    """Node 1 and five others all hear each other. Only node 6 also hears node 7."""
    mesh = settled([*combinations(range(1, 7), 2), (6, 7)])
    mesh[1].send_datagram(b"hello", to=EVERYONE)
    mesh.run(0.5)
    assert transmissions(mesh) == {1: 1, 6: 1}
    assert len(mesh[7].datagrams) == 1


def test_a_relay_soon_stops_counting_on_a_link_that_has_ended():
    """Node 2 would keep the packet to itself if it thought that node 3 had heard node 1."""
    mesh = settled([(1, 2), (1, 3), (2, 3)], beacon_interval_s=0.25)
    mesh.cut(1, 3)
    mesh.run(2)
    mesh[1].send_datagram(b"hello", to=EVERYONE)
    mesh.run(0.5)
    assert len(mesh[3].datagrams) == 1


def test_a_twin_that_has_gone_does_not_hide_a_relays_neighbours():
    mesh = settled([(1, 2), (2, 3)], beacon_interval_s=0.5)
    mesh.boot("twin", id=2)
    mesh.link("twin", 1)
    mesh.run(3)
    mesh.kill("twin")
    mesh.run(0.7)
    mesh[1].send_datagram(b"hello", to=EVERYONE)
    mesh.run(0.5)
    assert len(mesh[3].datagrams) == 1


def test_relays_cover_all_that_is_two_hops_away_and_add_a_second_where_links_are_weak():
    def relays(chance):
        onward = {2: {5: chance, 6: chance}, 3: {5: chance}, 4: {7: 1.0}, 8: {2: 1.0}}
        return set(Neighbourhood(1, dict.fromkeys(onward, 1.0), onward).relays)

    assert (relays(1.0), relays(0.6)) == ({2, 4}, {2, 3, 4})


def test_loss_and_duplicates_on_every_link_cost_little_and_deliver_nothing_twice():
    mesh = chain(4)
    for wires in mesh.wires.values():
        for wire in wires.values():
            wire.fate = stormy(mesh.random, loss=0.2, burst_frames=1, damage=0)
    mesh.run(4)
    mesh[1].stream(10, 50, size=100, to=EVERYONE)
    mesh.run(51)
    numbers = [number for number, _ in mesh[4].arrivals(100)]
    assert len(numbers) == len(set(numbers)) > 0.75 * 500  # sent once on each hop, 51% would arrive


def test_a_packet_that_is_too_large_for_a_link_goes_in_fragments():
    mesh = settled([(1, 2), (2, 3)])
    mesh[3].router.attach(RADIO, 548)
    mesh.run(1)
    mesh[1].send_datagram(bytes(range(256)) * 5, to=EVERYONE)
    mesh.run(0.5)
    assert [packet for _, packet in mesh[3].datagrams] == [bytes(range(256)) * 5]


@pytest.mark.parametrize(("sources", "most_bps"), [(1, BUDGET_BPS / 3), (6, BUDGET_BPS)])
def test_chatty_hosts_keep_to_the_budget_and_leave_room_for_a_quiet_one(sources, most_bps):
    mesh = settled(list(combinations(range(1, 9), 2)))
    for name in range(1, sources + 1):
        mesh[name].stream(100, 12, size=1000, to=EVERYONE)
    mesh.run(6)
    tapes = [record(mesh.wires[name][8]) for name in range(1, sources + 1)]
    mesh[7].stream(5, 5, size=50, to=EVERYONE)
    mesh.run(6)
    sent_bps = 8 * sum(len(frame) for tape in tapes for frame in floods(tape)) / 6
    assert 0.7 * most_bps < sent_bps < most_bps
    assert len(mesh[8].arrivals(50)) == 25
    assert "multicast_capped" in mesh[1].causes


def test_an_urgent_packet_passes_a_chatty_program_on_the_same_host():
    mesh = settled([(1, 2)])
    mesh[1].stream(500, 3, size=1000, to=EVERYONE)
    sent = mesh[1].stream(5, 3, size=50, to=EVERYONE, traffic_class=TrafficClass.URGENT)
    mesh.run(3.5)
    assert len(mesh[2].arrivals(50)) == 15
    assert max(at - sent[n] for n, at in mesh[2].arrivals(50)) < 0.15


def test_a_restarted_source_is_heard_at_once():
    mesh = settled([(1, 2), (2, 3)])
    for _ in range(2):
        mesh[1].send_datagram(b"first of its boot", to=EVERYONE)
        mesh.run(0.5)
        mesh.boot(1)
        mesh.run(1)
    assert len(mesh[3].datagrams) == 2


def test_a_full_table_of_sources_refuses_and_counts(monkeypatch):
    monkeypatch.setattr(flooder, "MAX_SOURCES", 1)
    mesh = settled([(1, 3), (2, 3)])
    mesh[1].send_datagram(b"one", to=EVERYONE)
    mesh.run(0.3)
    mesh[2].send_datagram(b"two", to=EVERYONE)
    mesh.run(0.3)
    assert [packet for _, packet in mesh[3].datagrams] == [b"one"]
    assert set(mesh[3].status["drops"]) == {"too_many_sources"}


def test_a_packet_that_nobody_can_hear_is_counted():
    mesh = settled([(1, 2)])
    mesh.cut(1, 2)
    mesh.run(1)
    mesh[1].send_datagram(b"anyone?", to=EVERYONE)
    mesh.run(1)
    assert mesh[1].status["drops"] == {"no_route": 1}

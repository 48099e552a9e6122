"""A tunnel that stands by, and a slow radio, beside Wi-Fi. The ground station is the last node."""

from itertools import pairwise

import pytest

from tests.mesh import RADIO, Mesh, record
from uav_router.protocol.wire.backup import NO_BACKUP
from uav_router.protocol.wire.frame import EVERYONE, Kind
from uav_router.protocol.wire.packet import TrafficClass

LTE, SLOW = "wg0", "slow0"
TUNNEL_BYTES = 28 + 15 + 32 + 28  # IP and UDP twice, WireGuard, and the most that it pads
URGENT = {"traffic_class": TrafficClass.URGENT}


def fleet(nodes=3, with_lte=(2,), lowest=TrafficClass.BULK, broadcasts=False, seed=1000):
    """A chain on Wi-Fi. Only the aircraft have an entry for the tunnel."""
    mesh = Mesh(seed)
    for name in range(1, nodes + 1):
        mesh.boot(name, role="ground" if name == nodes else "uav")
    for a, b in pairwise(range(1, nodes + 1)):
        mesh.link(a, b)
    mesh[nodes].router.attach(LTE, 1392)
    for name in with_lte:
        mesh.second_link(name, nodes, LTE, delay_s=0.04, rate_bps=5e6, broadcasts=broadcasts)
        peers = [] if broadcasts else [nodes]
        mesh[name].router.attach(LTE, 1392, backup_class=lowest, peers=peers)
    mesh.run(2)
    return mesh


def tapped(mesh, a, b):
    return record(mesh.second_wires[a][b]), record(mesh.second_wires[b][a])


def traffic_in(taps):
    return sum(frame[1] in (Kind.DATA, Kind.FLOOD, Kind.FRAGMENT) for k in taps for frame in k)


def longest_gap_s(node, size, until):
    times = [at for _, at in node.arrivals(size)]
    return max(b - a for a, b in pairwise([*times, until]))


@pytest.mark.parametrize("broadcasts", [False, True])
def test_an_idle_backup_carries_no_traffic_and_few_bytes(broadcasts):
    mesh = fleet(broadcasts=broadcasts)
    mesh.run(35)
    taps = tapped(mesh, 2, 3)
    sent = mesh[1].stream(5, 59)
    mesh[1].stream(2, 59, 100, to=EVERYONE), mesh[3].stream(2, 59, 90, to=1)
    mesh.run(60)
    assert len(mesh[3].arrivals()) == len(sent) and not traffic_in(taps)
    assert 60 * sum(len(frame) + TUNNEL_BYTES for k in taps for frame in k) < 0.5e6
    assert [k["backup"] for k in mesh[3].status["neighbours"] if k["interface"] == LTE] == [
        "asleep"
    ]


@pytest.mark.parametrize("seed", [1000, 1001])
@pytest.mark.parametrize(("nodes", "cut"), [(3, (2, 3)), (5, (3, 4))])
def test_a_backup_takes_over_both_ways_for_its_neighbours_too_and_gives_back(nodes, cut, seed):
    mesh = fleet(nodes, seed=seed)
    mesh.run(30)
    for n in (1, 2):
        mesh[n].stream(20, 14, 100 + n, **URGENT), mesh[nodes].stream(20, 14, 90, to=n, **URGENT)
    mesh.run(1)
    mesh.cut(*cut)
    mesh.run(4)
    assert "on_backup" in mesh[1].causes
    mesh.link(*cut)
    mesh.run(5)
    taps = tapped(mesh, 2, nodes)
    mesh.run(4)
    assert not traffic_in(taps) and "on_backup" not in mesh[1].causes
    for node, size in ((nodes, 101), (nodes, 102), (1, 90), (2, 90)):
        assert longest_gap_s(mesh[node], size, mesh.now) < 1


def test_a_class_that_the_backup_may_not_carry_waits_at_its_source():
    mesh = fleet(lowest=TrafficClass.HIGH)
    mesh.cut(2, 3)
    mesh.run(1)
    for traffic_class in TrafficClass:
        for source, to in ((1, 3), (3, 1), (1, EVERYONE)):
            size = 100 + traffic_class + 10 * (to == EVERYONE)
            mesh[source].stream(10, 1, size, lifetime_s=5, to=to, traffic_class=traffic_class)
    mesh.run(2)
    for node, size in ((3, 100), (1, 100), (3, 110)):
        assert [len(mesh[node].arrivals(size + k)) for k in TrafficClass] == [10, 10, 0, 0]
    assert mesh[2].router.buffer.held == 0
    mesh.link(2, 3)
    mesh.run(2)
    assert [len(mesh[3].arrivals(100 + k)) for k in TrafficClass] == [10] * 4


def test_one_aircraft_on_its_backup_does_not_wake_that_of_another():
    mesh = fleet(with_lte=(1, 2))
    mesh.run(35)
    taps = tapped(mesh, 2, 3)
    mesh.cut(1, 2)
    sent = mesh[1].stream(20, 10, lifetime_s=2)
    mesh.run(11)
    assert len(mesh[3].arrivals()) == len(sent)
    assert sum(map(len, taps)) <= 4


@pytest.mark.parametrize("moved", [2, 3])
def test_a_peer_whose_address_changes_is_found_again(moved):
    mesh = fleet()
    mesh.cut(2, 3)
    mesh[1].stream(20, 6, 100, **URGENT), mesh[3].stream(20, 6, 90, to=1, **URGENT)
    mesh.run(2)
    mesh.addresses[moved] = "elsewhere"
    mesh.run(4)
    assert longest_gap_s(mesh[3], 100, mesh.now) < 1 > longest_gap_s(mesh[1], 90, mesh.now)


def test_a_recorded_beacon_from_elsewhere_does_not_move_a_peer():
    mesh = fleet()
    from_uav, _ = tapped(mesh, 2, 3)
    mesh.cut(2, 3)
    mesh.run(2)
    for frame in [each for each in from_uav if each[1] == Kind.BEACON]:
        mesh[3].router.receive(LTE, "stranger", frame, mesh[3].now)
    assert [peer.address for peer in mesh[3].router.neighbours.peers.all] == [2]


def test_a_peers_beacon_that_is_played_on_the_radio_cuts_no_neighbour_off():
    mesh = fleet()
    from_uav, _ = tapped(mesh, 2, 3)
    mesh.run(3)
    mesh.inject(1, 2, next(each for each in from_uav if each[1] == Kind.BEACON))
    mesh.run(2)
    assert [(k["interface"], k["state"]) for k in mesh[1].status["neighbours"]] == [(RADIO, "up")]


@pytest.mark.parametrize("restarted", [2, 3])
def test_peers_meet_again_after_a_restart(restarted):
    mesh = fleet()
    mesh.cut(2, 3)
    mesh.run(2)
    router = mesh.boot(restarted, role="ground" if restarted == 3 else "uav").router
    router.attach(LTE, 1392, **({"backup_class": 3, "peers": [3]} if restarted == 2 else {}))
    mesh.run(2)
    mesh.assert_carries_within_a_second(1, 3)


def test_an_aircraft_that_dies_is_not_kept_in_reach_by_its_sleeping_backup():
    mesh = fleet()
    mesh.run(35)
    mesh.kill(2)
    mesh.run(5)
    assert mesh[3].status["reachable"] == []


def test_a_listed_peer_that_does_not_answer_is_named():
    mesh = fleet()
    assert "peer_silent" not in mesh[2].causes
    mesh[2].router.attach(LTE, 1392, backup_class=NO_BACKUP, peers=[3, "nobody"])
    assert "peer_silent" in mesh[2].causes


def test_a_station_behind_a_backup_is_left_for_one_on_wifi():
    mesh = Mesh(1000)
    mesh.boot(1), mesh.boot(2, role="ground"), mesh.boot(3, role="ground")
    mesh.second_link(1, 3, LTE, delay_s=0.04)
    mesh[1].router.attach(LTE, 1392, backup_class=3, peers=[3]), mesh[3].router.attach(LTE, 1392)
    mesh.run(2)
    assert mesh[1].status["ground_id"] == 3
    mesh.link(1, 2)
    mesh.run(5)
    assert mesh[1].status["ground_id"] == 2


def video_and_telemetry(has_slow_radio, hops, seed):
    """From the moment that there is a route. Returns the mesh, and the delays of each."""
    mesh, ground = Mesh(seed), hops + 1
    for name in range(1, ground + 1):
        mesh.boot(name, role="ground" if name == ground else "uav")
    for a, b in pairwise(range(1, ground + 1)):
        mesh.link(a, b)
    if has_slow_radio:
        mesh.second_link(1, ground, SLOW, rate_bps=64e3, queue_s=5)
        mesh[1].router.attach(SLOW, 1472), mesh[ground].router.attach(SLOW, 1472)
    mesh.run(0.6)
    sent = {1400: mesh[1].stream(300, 4), 60: mesh[1].stream(50, 4, 60, **URGENT)}
    mesh.run(4.5)
    return mesh, [[at - sent[k][n] for n, at in mesh[ground].arrivals(k)] for k in sent]


@pytest.mark.parametrize("seed", [1000, 1001])
@pytest.mark.parametrize("hops", [1, 3])
def test_a_slow_radio_beside_wifi_costs_nothing_and_still_serves_when_wifi_is_lost(hops, seed):
    (_, alone), (mesh, beside) = (video_and_telemetry(k, hops, seed) for k in (False, True))
    for without, with_it in zip(alone, beside, strict=True):
        assert len(with_it) == len(without) and max(with_it) < max(without) + 0.02
    (slow,) = (each for each in mesh[1].status["neighbours"] if each["interface"] == SLOW)
    assert slow["airtime_s"] == pytest.approx(8 * 1470 / 64e3, rel=0.15)
    mesh.cut(1, 2)
    sent = mesh[1].stream(5, 6, 61, lifetime_s=2, **URGENT)
    mesh.run(7)
    assert len(mesh[hops + 1].arrivals(61)) >= len(sent) - 2


def test_an_interface_whose_first_probe_is_lost_is_timed_at_once_all_the_same():
    mesh, probes = Mesh(), []
    mesh.boot(1), mesh.boot(2), mesh.boot(3, role="ground")
    mesh.link(1, 2), mesh.link(1, 3, interface="cable")

    def fate(frame):
        probes.extend([frame] * (frame[1] == Kind.PROBE))
        return [] if probes == [frame] else [(0.0, frame)]

    mesh.wires[1][3].fate = fate
    mesh.run(0.8)
    assert probes and not mesh[1].router.neighbours.interfaces["cable"].is_last_resort

"""Changes of a fleet's key. docs/security.md makes each of these promises."""

import math
import random
from itertools import combinations, pairwise

import pytest

from tests.fleet import Fleet, flying
from tests.mesh import RADIO, Mesh, build, flipped, record, stormy
from uav_router.fleet.register import Register
from uav_router.protocol.monitor.monitor import Monitor
from uav_router.protocol.monitor.roll_call import answer
from uav_router.protocol.rekeying import stragglers
from uav_router.protocol.security.builder import FrameBuilder, Hop
from uav_router.protocol.security.keyring import Keyring
from uav_router.protocol.security.membership import Recipient, issue_grants, open_grant
from uav_router.protocol.wire import control
from uav_router.protocol.wire.extensions import RouteRecord, encode_echo
from uav_router.protocol.wire.frame import EVERYONE, HEADER, VERSION, Kind, Refused
from uav_router.protocol.wire.grants import encode_grant_frame
from uav_router.protocol.wire.packet import PacketHeader, Service, StreamId, encode_packet_header

DIAMOND = [(1, 2), (1, 3), (2, 4), (3, 4)]
OVER_S = 5.5  # on default settings, a node has dropped the old key so long after it got the new


def chain(nodes):
    return list(pairwise(range(1, nodes + 1)))


def frames_of(mesh):
    return [record(wire) for wires in mesh.wires.values() for wire in wires.values()]


def kinds_in(taps):
    return {frame[1] for tap in taps for frame in tap}


@pytest.mark.parametrize("interval_s", [0.05, 1.0])
def test_a_rotation_loses_no_packet_and_needs_nothing_outside_the_swarm_key(interval_s):
    mesh, fleet = flying(chain(6), beacon_interval_s=interval_s)
    mesh.run(4 * interval_s)
    taps, sent = frames_of(mesh), mesh[1].stream(50, 10, 200, lifetime_s=0.1)
    mesh[6].stream(50, 10, 200, lifetime_s=0.1, to=1)
    mesh.run(0.5)
    fleet.change(mesh[6])
    mesh.run(12)
    assert len(mesh[6].arrivals(200)) == len(mesh[1].arrivals(200)) == len(sent)
    assert all(map(fleet.uses_only_the_current_key, mesh.nodes.values()))
    assert [node.router.counters.refused_frames["other_key"] for node in mesh.nodes.values()] == [
        0
    ] * 6
    assert Kind.KEYS in kinds_in(taps) and Kind.GRANT not in kinds_in(taps)


def test_a_crowd_overhears_most_grants_and_who_misses_them_asks():
    mesh, fleet = flying(list(combinations(range(1, 17), 2)), prepare=Mesh.share_air)
    mesh.wires[16][3].fate = lambda frame: [(0.0, frame)] * (frame[1] != Kind.KEYS)
    taps = frames_of(mesh)
    fleet.change(mesh[16])
    mesh.run(1)
    assert all(node.router.rekeyer.keyring.is_whole for node in mesh.nodes.values())
    assert {node.router.rekeyer.keyring.key for node in mesh.nodes.values()} == {fleet.register.key}
    answers = {frame for tap in taps for frame in tap if frame[1] == Kind.KEYS and len(frame) > 200}
    assert len(answers) < 15  # by unicast, each of the 15 would need two


def test_at_the_edge_of_a_crowd_a_node_has_its_key_long_before_the_switch():
    mesh, fleet = flying(list(combinations(range(1, 9), 2)), prepare=Mesh.share_air)
    for other in range(2, 9):  # it overhears nothing
        mesh.wires[other][1].fate = lambda frame: [(0.0, frame)] * (not is_broadcast_grants(frame))
    edge = mesh[1].router.neighbours
    edge._costed_at = math.inf
    for link in edge.links.values():
        link.airtime_s = 3 * link.interface.fair_airtime_s
    fleet.change(mesh[8])
    mesh.run(0.8)
    assert mesh[1].router.rekeyer.keyring.key == fleet.register.key


def test_a_router_offers_a_change_only_once_it_can_answer_for_all_of_it():
    mesh, fleet = flying(chain(3))
    fleet.register.change_key([])
    rekeyer, grants = mesh[2].router.rekeyer, fleet.register.grants
    rekeyer.keyring.take(grants[:-1])
    mesh.run(0.5)
    assert rekeyer.offer < rekeyer.keyring.serial
    rekeyer.keyring.take(grants)
    mesh.run(0.5)
    assert all(
        node.router.rekeyer.keyring.key == fleet.register.key for node in mesh.nodes.values()
    )


def is_broadcast_grants(frame):
    return frame[1] == Kind.KEYS and HEADER.unpack_from(frame)[4] == EVERYONE


def test_a_neighbour_that_gets_no_answer_before_the_switch_is_not_left_deaf():
    mesh, fleet = flying(chain(2))
    mesh.wires[2][1].fate = lambda frame: [(0.0, frame)] * (frame[1] != Kind.KEYS)
    fleet.change(mesh[2])
    mesh.run(2.5)
    assert mesh[1].router.rekeyer.keyring.key == fleet.register.key


def test_changes_in_quick_succession_lose_no_packet():
    mesh, fleet = flying(chain(5))
    sent = mesh[1].stream(50, 9, 200, lifetime_s=0.1)
    for pause_s in (0.01, 0.3, 1.9, 2.2, 7):
        fleet.change(mesh[5])
        mesh.run(pause_s)
    assert len(mesh[5].arrivals(200)) == len(sent)
    assert all(map(fleet.uses_only_the_current_key, mesh.nodes.values()))


def test_between_changes_a_fleet_sends_what_a_swarm_with_one_key_does():
    (mesh, fleet), plain = flying(DIAMOND), build(DIAMOND)
    fleet.change(mesh[4])
    sizes = []
    for each in (mesh, plain):
        each.run(20)
        taps = frames_of(each)
        each.run(2)
        sizes.append({(frame[1], len(frame)) for tap in taps for frame in tap})
    assert sizes[0] == sizes[1]


@pytest.mark.parametrize("seed", range(4))
def test_a_revoked_relay_is_locked_out_and_traffic_goes_around_it(seed):
    mesh, fleet = flying(DIAMOND, seed=seed)
    mesh.wires[1][3].rate_bps = mesh.wires[3][4].rate_bps = 2e6
    sent = mesh[1].stream(50, 9, 200)
    mesh.run(1)
    fleet.change(mesh[4], revoked=[2])
    mesh.run(OVER_S)
    mesh[2].stream(20, 2, 77)
    mesh.run(4)
    assert len(mesh[4].arrivals(200)) == len(sent) and not mesh[4].arrivals(77)
    assert mesh[4].status["reachable"] == [1, 3]
    assert "revoked" in mesh[2].causes and "revoked" not in mesh[1].causes
    assert list(mesh[2].router.authenticator.keys.values()) == fleet.keys[:1]


def test_no_frame_shows_the_new_key_and_no_grant_opens_for_a_revoked_node():
    mesh, fleet = flying(DIAMOND)
    taps = frames_of(mesh)
    fleet.change(mesh[4], revoked=[2])
    mesh.run(OVER_S)
    heard = list(mesh[2].router.rekeyer.keyring.by_place.values())
    assert sorted(each.node for each in heard) == [1, 3, 4]
    assert [open_grant(each, fleet.credentials[2]) for each in heard] == [None] * 3
    assert open_grant(heard[0], fleet.credentials[1]) == fleet.register.key
    assert not any(fleet.register.key.secret in frame for tap in taps for frame in tap)


@pytest.mark.parametrize("mtu", [1472, 256])
def test_a_straggler_gets_the_key_from_any_neighbour_and_passes_it_to_the_next(mtu):
    mesh, fleet = flying(chain(4))
    mesh.kill(1), mesh.kill(2)
    for _ in range(3):
        fleet.change(mesh[4])
        mesh.run(10)
    mesh.kill(4)
    mesh.boot(3, fleet.keyring(3), mtu)  # from its disk
    mesh.run(20)
    mesh.boot(2, fleet.keyring(2), mtu)
    mesh.run(1)
    assert fleet.uses_only_the_current_key(mesh[2])
    mesh.kill(3)
    mesh.boot(1, fleet.keyring(1), mtu)
    mesh.run(1)
    assert fleet.uses_only_the_current_key(mesh[1]) and mesh[1].status["reachable"] == [2]


def test_a_straggler_behind_a_tunnel_without_broadcasts_gets_the_key():
    mesh, fleet = flying([(1, 2)])
    mesh.cut(1, 2)
    fleet.change(mesh[2])
    mesh.run(20)
    mesh.second_link(1, 2, "wg0", broadcasts=False)
    mesh[2].router.attach("wg0", 1392)
    mesh[1].router.attach("wg0", 1392, peers=[2])
    mesh.run(8)
    assert fleet.uses_only_the_current_key(mesh[1]) and mesh[1].status["reachable"] == [2]


def test_a_node_that_is_added_in_flight_joins_and_follows_later_changes():
    mesh, fleet = flying(chain(2))
    fleet.change(mesh[2])
    mesh.run(OVER_S)
    fleet.add(7)
    mesh.boot(7, fleet.keyring(7))
    mesh.link(7, 1)
    mesh.assert_carries_within_a_second(7, 2)
    fleet.change(mesh[2])
    mesh.run(OVER_S + 1)
    assert fleet.uses_only_the_current_key(mesh[7])


def test_an_id_that_is_given_out_again_does_not_let_its_earlier_holder_in():
    mesh, fleet = flying(chain(3))
    fleet.change(mesh[3], revoked=[1])
    fleet.add(1)
    fleet.change(mesh[3])
    mesh.run(10)
    assert list(mesh[1].router.authenticator.keys.values()) == fleet.keys[:1]
    mesh.boot(1, fleet.keyring(1))
    mesh.run(3)  # its neighbour answers that id only every 2 s by now
    assert fleet.uses_only_the_current_key(mesh[1])


def test_a_recorded_change_brings_no_old_key_back_even_after_a_restart():
    mesh, fleet = flying(chain(3))
    fleet.change(mesh[3])
    fleet.change(mesh[3], revoked=[1])
    mesh.run(OVER_S + 1)
    for _ in range(2):
        for grant in fleet.changes[0]:
            mesh.inject(2, 1, encode_grant_frame(1, grant))
        mesh.run(1)
        assert fleet.uses_only_the_current_key(mesh[2])
        mesh.boot(2, fleet.keyring(2))


def test_only_the_fleets_signature_makes_a_change():
    fleet, other = Fleet([1, 2]), Register.new()
    keyring, member = fleet.keyring(1), fleet.register.members[1]
    recipients = [Recipient(1, member.joined, member.public_key)]
    with pytest.raises(Refused, match="forged"):
        keyring.take(issue_grants(other.signing_key, 9 << 32, other.key, recipients))
    fleet.register.change_key([2])
    (grant,) = fleet.register.grants
    changed = {"serial": grant.serial + 1, "total": 2, "node": 2, "joined": 2}
    for name, value in (changed | {"sealed_key": flipped(grant.sealed_key, 5)}).items():
        with pytest.raises(Refused, match="forged"):
            keyring.take([grant._replace(**{name: value})])
    assert (keyring.key, keyring.revision) == (fleet.keys[0], 0)


def _captive():
    """Node 1 was away when 2 was revoked, and flies with it. It is about to meet 3."""
    mesh, fleet = flying(chain(4))
    mesh.cut(2, 3)
    fleet.change(mesh[4], revoked=[2])
    mesh.run(20)
    assert mesh[1].status["reachable"] == [2]
    return mesh, fleet


def test_a_revoked_node_loses_a_straggler_that_meets_an_honest_neighbour():
    mesh, fleet = _captive()
    mesh.link(1, 3)
    mesh.run(1)
    assert fleet.uses_only_the_current_key(mesh[1]) and mesh[1].status["reachable"] == [3, 4]


def test_counters_that_a_revoked_node_claims_for_an_honest_one_do_not_keep_it_out():
    mesh, fleet = _captive()
    posing = FrameBuilder(3, mesh[3].router.boot, fleet.keys[0])
    posing._counter = 2**60
    beacon = control.Beacon(b"posing", 1, 10.0, 60.0, 1472, control.Report(9, 3, 1.0))

    def pose():
        posing.send(Kind.BEACON, Hop(RADIO, None, EVERYONE, 1472), control.encode_beacon(beacon))
        mesh.inject(1, 2, posing.take_bursts()[0].data)

    pose()
    for step in range(300):
        mesh.at(mesh.now + step / 50, pose)
    mesh.link(1, 3)
    mesh.run(OVER_S + 0.5)
    mesh.assert_carries_within_a_second(1, 4)


def _pose(mesh, builder, to, routes=(), number=1, offer=0):
    """A beacon that proves its made-up sender, and promises the next one only in 10 s."""
    challenge = list(mesh[to].router.authenticator._challenges)[-1]
    report, echo = control.Report(900, 3, 600.0, routes), encode_echo(to, challenge, 1)
    beacon = control.Beacon(b"posing", number, 10.0, 60.0, 1472, report, echo, offer=offer)
    builder.send(Kind.BEACON, Hop(RADIO, None, EVERYONE, 1472), control.encode_beacon(beacon))
    mesh.inject(to, 2, builder.take_bursts()[0].data)


@pytest.mark.parametrize("fed_before_s", [None, 1.0, 10.0])
@pytest.mark.parametrize("planted", ["routes", "links", "packets"])
def test_nothing_that_a_revoked_node_plants_in_a_straggler_lasts(planted, fed_before_s):
    """It may also choose the moment, by passing the straggler's grant on itself."""
    mesh, fleet = _captive()
    mesh.kill(2)
    ground, posing = mesh[4].router.routes.origin, FrameBuilder(2, 99, fleet.keys[0])
    seqno = mesh[3].router.routes.destinations[ground].newest_seqno + 20_000
    for n in range(4):
        routes = [RouteRecord(ground, (seqno + n) % 2**16, 0.1, 0, 1)] * (planted == "routes")
        _pose(mesh, posing, 1, routes, n)
        mesh.run(0.06)
    for node in range(200, 330) if planted == "links" else ():
        _pose(mesh, FrameBuilder(node, 1, fleet.keys[0]), 1)
    if planted == "packets":
        for source in (1, 3):
            header = PacketHeader(StreamId(source, 77, 4, Service.DATAGRAM, 0, 5, 0), 20, 8, 60, 1)
            posing.send_data(Hop(RADIO, 1, 1, 1472), encode_packet_header(header), 0, [b"false"])
            mesh.inject(1, 2, posing.take_bursts()[0].data)
        assert mesh[1].router.buffer.held
    if fed_before_s:
        mesh.inject(1, 2, encode_grant_frame(2, fleet.changes[0][0]))
        mesh.run(fed_before_s)
    mesh.link(1, 3)
    mesh.run(4.5 if planted == "links" else 0.5)  # in such a crowd its beacons are 2 s apart
    mesh.assert_carries_within_a_second(1, 4)
    assert b"false" not in [packet for _, packet in mesh[4].datagrams]
    assert mesh[3].router.routes.destinations[ground].newest_seqno < 20_000


@pytest.mark.parametrize("seed", range(3))
def test_an_offer_that_is_never_kept_does_not_hold_a_revocation_up(seed):
    mesh, fleet = flying([(1, 3), (3, 4)], seed=seed)
    posing = FrameBuilder(2, 99, fleet.keys[0])

    def offer():
        for to in (1, 3):
            _pose(mesh, posing, to, offer=2**63)

    for second in range(20):
        mesh.at(mesh.now + second, offer)
    mesh.run(15 + 0.9 * seed)
    sent = mesh[1].stream(20, 6, 200)
    fleet.change(mesh[4])
    mesh.run(OVER_S + 1)
    assert len(mesh[4].arrivals(200)) == len(sent)
    assert all(map(fleet.uses_only_the_current_key, mesh.nodes.values()))


def test_a_large_fleet_changes_over_slow_links_without_loss():
    slow = {"wire": {"rate_bps": 64e3, "queue_s": 0.5}, "broadcast_rate_bps": 64e3}
    mesh, fleet = flying([(1100, 1101), (1, 1101)], **slow)
    for node in range(2, 199):
        fleet.add(node)
    mesh.run(10)
    sent = mesh[1100].stream(5, 20, 60, lifetime_s=1.0)
    fleet.change(mesh[1101])
    mesh.run(22)
    assert len(mesh[1101].arrivals(60)) == len(sent)
    assert all(map(fleet.uses_only_the_current_key, mesh.nodes.values()))


def test_a_restart_in_the_middle_of_a_change_and_a_sleeping_backup_disturb_nothing():
    mesh, fleet = flying([(1, 2), (2, 4), (3, 2)])
    mesh.second_link(1, 4, "wg0", broadcasts=False)
    mesh[4].router.attach("wg0", 1392)
    mesh[1].router.attach("wg0", 1392, backup_class=1, peers=[4])
    mesh.run(30)
    links, sent = (
        set(mesh[1].router.neighbours.links.values()),
        mesh[1].stream(50, 8, 200, lifetime_s=0.1),
    )
    fleet.change(mesh[4])
    mesh.run(1)
    mesh.boot(3, fleet.keyring(3))
    mesh.run(20)
    assert len(mesh[4].arrivals(200)) == len(sent)
    assert len(links) == 2 and set(mesh[1].router.neighbours.links.values()) == links


def test_floods_of_false_grants_and_beacons_only_delay_a_straggler_and_take_little_air():
    mesh, fleet = _captive()
    rng, grant = random.Random(0), fleet.changes[0][0]
    mesh.link(1, 3)
    mesh.link(3, "listener")
    overheard = record(mesh.wires[3]["listener"])

    def flood():
        false = grant._replace(serial=2**63, signature=rng.randbytes(64))
        mesh.inject(1, 2, encode_grant_frame(3, false))
        head = HEADER.pack(VERSION, Kind.BEACON, fleet.keys[0].id, 4, EVERYONE, 1, 1)
        mesh.inject(3, rng.randrange(100, 10_000), head + bytes(40))

    flooded_s = 0  # answers go by lot, so a flood of this size delays it by about a minute
    while mesh[1].router.rekeyer.keyring.key != fleet.register.key:
        assert flooded_s < 300
        for step in range(4000):
            mesh.at(mesh.now + step / 400, flood)
        mesh.run(10)
        flooded_s += 10
    refused = mesh[1].router.counters.refused_frames
    assert refused["forged"] <= 1.01 * flooded_s * stragglers.CHECKS_A_SECOND
    assert refused["too_many_grants"]
    air_bits = 2 * 8 * sum(len(frame) + 96 for frame in overheard if frame[1] == Kind.GRANT)
    assert 0 < air_bits / flooded_s < 0.02 * 1e6


@pytest.mark.parametrize("seed", range(3))
def test_a_large_change_crosses_lossy_links(seed):
    mesh, fleet = flying(chain(4), seed=seed)
    for node in range(100, 160):
        fleet.add(node)
    for wires in mesh.wires.values():
        for wire in wires.values():
            wire.fate = stormy(mesh.random, loss=0.2, burst_frames=2)
    fleet.change(mesh[4])
    mesh.run(15)
    assert [len(node.router.rekeyer.keyring.by_node) for node in mesh.nodes.values()] == [64] * 4
    assert all(map(fleet.uses_only_the_current_key, mesh.nodes.values()))


def test_a_roll_call_believes_only_those_who_hold_the_new_key():
    mesh, fleet = flying(DIAMOND)
    for node in mesh.nodes.values():
        node.monitor = Monitor(node.router)
    fleet.change(mesh[4], revoked=[2])
    mesh.run(1)
    call = mesh[4].monitor.call_roll(7, mesh[4].now)
    call.take(
        1, answer(Keyring(fleet.credentials[1]), call.question)
    )  # the old key, with the id of 1
    assert call.has_key == {4: True, 1: False}
    mesh.run(0.3)
    assert call.has_key == {1: True, 3: True, 4: True}


def test_a_key_file_that_is_read_again_does_not_take_the_router_back():
    fleet = Fleet([1, 2])
    running = fleet.keyring(1)
    fleet.register.change_key([])
    running.take(fleet.register.grants)
    merged = Keyring(fleet.credentials[1]).merged_with(running)
    assert merged.key == fleet.register.key and len(merged.by_node) == 2

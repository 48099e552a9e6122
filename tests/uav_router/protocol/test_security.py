"""What someone with a radio, and no key, can do to the project's own routers: nothing."""

import pytest

from tests.mesh import KEY, RADIO, Mesh, chain, flipped, record
from uav_router.protocol.security import authenticator
from uav_router.protocol.security.keys import NoKey, SwarmKey
from uav_router.protocol.wire.control import decode_beacon, encode_beacon
from uav_router.protocol.wire.frame import EVERYONE, HEADER, NONCE, Kind

SECRET = b"the target is at the old mill"
NEW_KEY = SwarmKey(bytes(range(1, 33)))

IN_ANY_SWARM = set(Kind) - {Kind.KEYS, Kind.GRANT}  # test_fleet.py has those of a fleet


def effects(node):
    """All that a frame could change, but for the count of refusals."""
    status = node.status
    links = [(k.hop, k.beacon, k.beacon_at) for k in node.router.neighbours.links.values()]
    return status["packets"], status["queue"], status["drops"], links, len(node.datagrams)


def refusals(node):
    return sum(node.status["refused_frames"].values())


def recorded_flight():
    """A mesh of a UAV and the ground, and every kind of frame that the UAV sent."""
    mesh = Mesh()
    mesh.boot(1), mesh.boot(2, role="ground", mtu=1252)
    mesh.link(1, 2)
    frames = record(mesh.wires[1][2])
    mesh.run(1)
    mesh[1].send_datagram(SECRET), mesh[1].send_datagram(bytes(1400))
    mesh[1].send_datagram(SECRET, to=EVERYONE), mesh[2].send_datagram(SECRET, to=1)
    mesh.wires[2][1].fate = lambda frame: [(0.0, frame)] * (frame[1] != Kind.ACK)
    while Kind.PROBE not in {frame[1] for frame in frames} and mesh.now < 2:
        mesh.run(0.01)
    mesh.wires[2][1].fate = None
    mesh.run(0.2)
    assert {frame[1] for frame in frames} == IN_ANY_SWARM
    assert len(mesh[2].datagrams) == 3
    return mesh, list(frames)


def assert_harmless(node, frames):
    before, refused = effects(node), refusals(node)
    for frame in frames:
        node.router.receive(RADIO, "elsewhere", frame, node.now)
    node.take_events()
    assert effects(node) == before
    assert refusals(node) == refused + len(frames)


def test_payloads_cannot_be_read_on_the_air():
    _, frames = recorded_flight()
    assert not any(SECRET[:8] in frame or bytes(32) in frame for frame in frames)


def test_no_key_and_nonce_repeat_across_senders_and_reboots():
    mesh, streams = chain(2), []
    for _ in range(3):
        tapes = record(mesh.wires[1][2]), record(mesh.wires[2][1])
        for node in mesh.boot(1), mesh.boot(2, role="ground"):
            node.clock_offset = -mesh.now  # each boot starts at the same time on its clock
        mesh.run(0.5)
        for frame in tapes[0] + tapes[1]:
            *_, sender, _, boot, _ = HEADER.unpack_from(frame)
            streams.append(KEY.cipher(sender, boot).encrypt(frame[NONCE], bytes(16), b""))
    assert len(set(streams)) == len(streams) > 60


def test_two_senders_do_not_share_a_key_even_with_the_same_boot():
    sealed = {KEY.cipher(sender, 7).encrypt(bytes(12), bytes(16), b"") for sender in (1, 2)}
    assert len(sealed) == 2


def test_any_flipped_bit_or_cut_makes_a_fresh_frame_harmless():
    mesh, _ = recorded_flight()
    held = []
    mesh.wires[1][2].fate = lambda frame: held.append(frame) or []
    mesh[1].send_datagram(SECRET), mesh[2].send_datagram(SECRET, to=1)
    mesh[1].send_datagram(bytes(1400)), mesh[1].send_datagram(SECRET, to=EVERYONE)
    while {frame[1] for frame in held} != IN_ANY_SWARM and mesh.now < 3:
        mesh.run(0.01)
    kinds = {frame[1]: frame for frame in reversed(held)}
    assert set(kinds) == IN_ANY_SWARM
    for frame in kinds.values():
        assert_harmless(mesh[2], [flipped(frame, bit) for bit in range(8 * len(frame))])
        assert_harmless(mesh[2], [frame[:size] for size in range(len(frame))] + [frame + b"\0"])
    assert "forged" in mesh[2].causes
    before = len(mesh[2].datagrams)
    mesh.inject(2, 1, kinds[Kind.DATA])
    assert len(mesh[2].datagrams) == before + 1


def test_a_forged_frame_inside_a_burst_costs_only_itself():
    mesh = chain(2)
    uav, ground = mesh[1], mesh[2]
    uav.router.endpoint.send_datagrams(0, [bytes([n]) * 100 for n in range(5)], 1.0, uav.now)
    (burst,) = [each for each in uav.router.poll(uav.now) if each.data[1] == Kind.DATA]
    forged = flipped(burst.data, 8 * 2 * burst.frame_bytes)
    for _ in range(2):
        ground.router.receive(RADIO, 1, forged, ground.now, burst.frame_bytes)
    assert ground.status["packets"]["delivered"] == 4
    refused = ground.status["refused_frames"]
    assert (refused["forged"], refused["replayed"]) == (2, 4)


@pytest.mark.parametrize("rebooted", [(), (1,), (2,), (1, 2)])
@pytest.mark.parametrize("later_s", [0.0, 0.3, 5.0])
def test_a_recording_is_harmless_whoever_has_rebooted(rebooted, later_s):
    mesh, frames = recorded_flight()
    for name in rebooted:
        mesh.boot(name, role="ground" if name == 2 else "uav")
    mesh.run(later_s)
    assert_harmless(mesh[2], frames)
    mesh.assert_carries_within_a_second(1, 2)


def test_frames_that_were_jammed_cannot_be_played_later():
    mesh, held = chain(2), []
    mesh.wires[1][2].fate = lambda frame: held.append(frame) or []
    mesh[1].send_datagram(SECRET, lifetime_s=0.1)
    mesh.run(0.12)
    mesh.wires[1][2].fate = None
    mesh.run(1.2)
    assert Kind.DATA in {frame[1] for frame in held}
    assert_harmless(mesh[2], held)


@pytest.mark.parametrize("interval_s", [0.05, 0.5, 1.0])
def test_what_expired_while_a_router_was_paused_is_not_delivered(interval_s):
    mesh = chain(2, beacon_interval_s=interval_s)
    mesh.run(3)
    mesh[2].paused_until = mesh.now + 2
    mesh[1].send_datagram(b"turn left", lifetime_s=0.1)
    mesh[1].send_datagram(b"go home", lifetime_s=10)
    mesh.run(5)
    assert [packet for _, packet in mesh[2].datagrams] == [b"go home"]


@pytest.mark.parametrize("once_neighbours", [False, True])
def test_a_beacon_played_back_elsewhere_makes_no_neighbour(once_neighbours):
    mesh = chain(3)
    if once_neighbours:
        mesh.link(1, 3)
        mesh.run(0.5)
        mesh.cut(1, 3)
        mesh.run(1.1)
    frames = record(mesh.wires[3][2])
    mesh.run(1)
    for frame in list(frames):
        mesh.inject(1, 3, frame)
        mesh.run(0.05)
        assert [each["id"] for each in mesh[1].status["neighbours"]] == [2]
    assert "one_way_link" in mesh[1].causes


def test_a_frame_for_one_neighbour_is_refused_by_another():
    mesh = chain(3)
    frames = record(mesh.wires[2][3])
    mesh[2].send_datagram(SECRET)
    assert_harmless(mesh[1], frames)
    assert mesh[1].status["refused_frames"]["misaddressed"] == len(frames) == 2  # with a probe


@pytest.mark.parametrize("delayed", [{Kind.BEACON}, set(Kind) - {Kind.BEACON}])
def test_broadcast_and_unicast_may_overtake_each_other(delayed):
    mesh = chain(2)
    mesh.wires[1][2].fate = lambda frame: [(0.09 * (frame[1] in delayed), frame)]
    mesh.boot(1)
    mesh.run(1)
    mesh.time_link(1, 2)
    before = mesh[2].status["refused_frames"]
    mesh[1].stream(500, 2)
    mesh.run(2.5)
    assert len(mesh[2].arrivals()) == 1000
    assert mesh[2].status["refused_frames"] == before


def test_a_fleet_changes_keys_one_router_at_a_time_without_losing_a_packet():
    mesh = chain(3)
    old = record(mesh.wires[2][3])
    mesh[1].stream(100, 2)
    for keys in ([KEY, NEW_KEY], [NEW_KEY, KEY], [NEW_KEY]):
        for name in (1, 2, 3):
            mesh[name].router.use_keys(keys)
            mesh.run(0.2)
    mesh.run(0.5)
    assert len(mesh[3].arrivals()) == 200
    assert "other_key" not in mesh[3].causes
    mesh.inject(3, 2, old[0])
    assert "other_key" in mesh[3].causes


@pytest.mark.parametrize("key", [NEW_KEY, NoKey()])
def test_a_peer_with_another_key_or_none_is_no_neighbour_and_is_named(key):
    mesh = chain(2)
    mesh.boot(1, keys=[key])
    mesh.run(1.5)
    for name, other in ((1, 2), (2, 1)):
        assert mesh[name].status["neighbours"] == []
        assert f"another key: id {other}" in str(mesh[name].status["problems"])


def test_recordings_of_many_boots_cannot_crowd_out_real_neighbours(monkeypatch):
    monkeypatch.setattr(authenticator, "MAX_SESSIONS", 8)
    mesh, studio = chain(2), Mesh(seed=9)
    for name in range(10, 60):
        node = studio.boot(name)
        mesh.inject(2, name, node.router.poll(node.now)[0].data)
    assert len(mesh[2].router.authenticator.sessions) == 8
    mesh.boot(3), mesh.link(3, 2)
    mesh.assert_carries_within_a_second(3, 2)
    assert [each["state"] for each in mesh[2].status["neighbours"]] == ["up", "up"]


def test_a_key_never_shows_its_secret():
    assert KEY.secret.hex() not in repr(KEY)
    assert repr(KEY.secret) not in repr(KEY)


def test_a_proof_lasts_a_minute_at_most_whatever_its_sender_asks():
    def asking_for_ten_minutes(frame):
        head, cipher = frame[: HEADER.size], KEY.cipher(1, mesh[1].router.boot)
        beacon = decode_beacon(cipher.decrypt(head[NONCE], frame[HEADER.size :], head))
        body = encode_beacon(beacon._replace(proof_s=600.0))
        return [(0.0, head + cipher.encrypt(head[NONCE], body, head))]

    mesh = chain(2, beacon_interval_s=0.5)
    mesh.wires[1][2].fate = asking_for_ten_minutes
    mesh.run(3)
    del mesh.wires[2][1]
    mesh.run(55)
    assert "one_way_link" not in mesh[2].causes
    mesh.run(20)
    assert "one_way_link" in mesh[2].causes

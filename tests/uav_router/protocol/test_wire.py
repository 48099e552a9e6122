"""Properties of the frame codec."""

import math
import struct
from contextlib import suppress
from ipaddress import ip_network

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.frames import ACKS, BEACONS, PACKET_HEADERS, repeatable, u32
from tests.mesh import KEY, RADIO, chain
from uav_router.protocol.events import Datagrams, PacketBatch
from uav_router.protocol.position import Fix
from uav_router.protocol.wire import control, extensions, frame, packet
from uav_router.protocol.wire.control import Ack, Beacon, Report
from uav_router.protocol.wire.frame import Kind, Refused
from uav_router.protocol.wire.receipt import Outcome, Receipt, decode_receipt, encode_receipt

BEACON = Beacon(b"random", 1, 0.05, 1.0, 1472, Report(10, 3, 1.0))
UNKNOWN = st.tuples(st.integers(max(extensions.Extension) + 1, 255), st.binary(max_size=40))


def extension(kind, value):
    return struct.pack("!BH", kind, len(value)) + value


def with_lists(message):
    """A decoder may give any kind of sequence."""
    report = message.report
    report = Report(*report[:3], *map(list, report[3:-4]), *report[-4:-2], *map(list, report[-2:]))
    own = {"demands": list(message.demands)} if isinstance(message, Beacon) else {}
    return message._replace(report=report, **own)


@repeatable
@given(BEACONS)
def test_a_beacon_comes_back_as_it_was_and_no_other_length_is_taken(beacon):
    body = control.encode_beacon(beacon)
    assert with_lists(control.decode_beacon(body)) == beacon
    for other in (body[:-1], body + b"\0"):
        with pytest.raises(Refused):
            control.decode_beacon(other)


@repeatable
@given(ACKS)
def test_an_acknowledgement_comes_back_as_it_was_and_no_other_length_is_taken(ack):
    body = control.encode_ack(ack)
    assert with_lists(control.decode_ack(body)) == ack
    for other in (body[:-1], body + b"\0"):
        with pytest.raises(Refused):
            control.decode_ack(other)


@repeatable
@given(BEACONS, ACKS, UNKNOWN, UNKNOWN)
def test_unknown_extensions_are_skipped_wherever_they_stand(beacon, ack, first, last):
    for message, encode, decode, fixed_bytes in (
        (beacon, control.encode_beacon, control.decode_beacon, 21),
        (ack, control.encode_ack, control.decode_ack, 11),
    ):
        body = encode(message)
        longer = body[:fixed_bytes] + extension(*first) + body[fixed_bytes:] + extension(*last)
        assert with_lists(decode(longer)) == message


def test_routers_work_beside_a_later_release_that_adds_extensions_to_every_frame():
    def extended(sealed):
        _, kind, _, sender, _, boot, _ = frame.HEADER.unpack_from(sealed)
        size = packet.DATA_HEAD.size if kind == Kind.DATA else frame.HEADER.size
        head, cipher, new = sealed[:size], KEY.cipher(sender, boot), extension(200, b"new")
        body = cipher.decrypt(head[frame.NONCE], sealed[size:], head)
        if kind == Kind.DATA:
            head, body = head[:-1] + bytes([len(new)]), new + body
        else:
            body += new
        return [(0.0, head + cipher.encrypt(head[frame.NONCE], body, head))]

    mesh = chain(3)
    mesh.wires[2][1].fate = mesh.wires[2][3].fate = extended
    mesh.assert_carries_within_a_second(1, 3)
    assert not any("malformed" in mesh[n].status["refused_frames"] for n in (1, 3))


def test_a_relay_carries_a_service_that_it_does_not_know_and_the_destination_counts_it():
    mesh = chain(3)
    stream = packet.StreamId(1, 0, 3, 200, 2, 1, 1)
    source = mesh[1].router
    batch = PacketBatch(stream, 0, [b"new"], mesh[1].now + 1, 64)
    source.counters.originated += source.intake.accept(batch, mesh[1].now)
    mesh.run(0.5)
    assert [mesh[n].status["drops"] for n in (1, 2, 3)] == [{}, {}, {"malformed": 1}]
    assert [mesh[n].status["packets"]["transmissions"] for n in (1, 2)] == [1, 1]


@pytest.mark.parametrize(("source", "to"), [(1, 1), (2, frame.GROUND)])
def test_an_address_that_is_not_one_other_node_is_refused_at_once(source, to):
    node = chain(2)[source]
    number = node.send_message(b"x", to=to)
    node.send_datagram(b"x", to=to)
    assert node.concluded == {number: "its destination must be one other node"}
    assert node.status["drops"] == {"misaddressed": 2}


@pytest.mark.parametrize(("mtu", "prefixes", "known"), [(400, 8, 0), (548, 5, 5), (1472, 8, 8)])
def test_prefixes_never_crowd_routes_out_of_a_beacon(mtu, prefixes, known):
    mesh = chain(5, wire={"mtu": mtu})
    for n, node in mesh.nodes.items():
        node.router.routes.prefixes = tuple(ip_network(f"10.{n}.{k}.0/24") for k in range(prefixes))
        node.router.attach(RADIO, mtu)
    mesh.run(4)
    mesh.boot(1, mtu=mtu)
    mesh.run(3)
    routes = mesh[1].router.routes
    assert set(routes.reachable()) == {2, 3, 4, 5}
    assert routes.reachable()[5].prefixes == mesh[5].router.routes.prefixes[:known]


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        (1, bytes(20)),
        (1, struct.pack("!B3f3he", 1, math.nan, 0, 0, 0, 0, 0, 0)),
        (1, struct.pack("!B3f3he", 1, 0, 0, 0, 0, 0, 0, -1)),
        (2, bytes(8)),
        (3, bytes(11)),
        (4, struct.pack("!HII2f6e", 0, 0, 0, -1, *[0] * 7)),
        (4, struct.pack("!HII2f6e", *[0] * 10, math.nan)),
        (5, struct.pack("!HB3f", 1, 1, math.inf, 0, 0)),
        (6, struct.pack("!HBB16s", 1, 5, 8, b"\x0a")),
        (6, struct.pack("!HBB16s", 1, 4, 33, b"\x0a")),
        (6, struct.pack("!HBB16s", 1, 4, 8, b"\x0a\x01")),
        (8, struct.pack("!H2e", 0, -1, 1)),
        (8, struct.pack("!H2e", 0, 1, math.nan)),
        (9, bytes(8)),
        (9, struct.pack("!2e", 0.5, 0.25)),
        (9, struct.pack("!2e", 0, math.inf)),
        (14, struct.pack("!HH2f", 1, 2, math.nan, 0)),
        (14, struct.pack("!HH2f", 1, 2, 0, 1e30)),
        (15, bytes(24)),
        (17, bytes(2)),
        (17, b"\5\0\0"),
        (18, b"\0\1\4"),
        (15, struct.pack("!6e", 0, 0, 0, 0, -1, 0)),
        (16, struct.pack("!H7e", 1, 0, math.inf, 0, 0, 0, 0, 0)),
    ],
)
def test_a_known_extension_with_an_impossible_value_is_refused(kind, value):
    with pytest.raises(Refused) as refusal:
        control.decode_beacon(control.encode_beacon(BEACON) + extension(kind, value))
    assert refusal.value.reason == "malformed"


def test_values_beyond_their_fields_are_sent_as_the_largest_that_fits():
    load = extensions.Load(0, 0, 0, 0.0, 0.0, 1e9, math.inf, (1e5,) * 4)
    report = Report(0, 3, 1e6, loads=[load])
    fast = BEACON._replace(report=report, fix=Fix(1, (0, 0, 0), (900, -900, 0)), range_m=7e4)
    beacon = control.decode_beacon(control.encode_beacon(fast))
    assert (beacon.fix.velocity_mps, beacon.range_m) == ((327.67, -327.67, 0), 65504)
    assert beacon.report.hold_s == 600
    assert beacon.report.loads[0][5:] == (65504, 65504, (65504,) * 4)
    assert control.decode_ack(control.encode_ack(Ack(1e6, [], report))).delay_s == 4294.967295


def test_an_echo_is_found_only_where_a_record_starts():
    decoy = extensions.encode_echo(7, b"\0\5\0\5\0\5", 0.0)
    echoes = decoy + extensions.encode_echo(5, b"random", 1.0)
    assert list(extensions.echoes_of(5, echoes)) == [(b"random", 1.0)]


@repeatable
@given(PACKET_HEADERS, st.floats(0, packet.MAX_LIFETIME_S))
def test_a_packet_header_comes_back_and_a_packet_gains_no_lifetime(header, lifetime_s):
    packed = packet.encode_packet_header(header._replace(lifetime_s=lifetime_s))
    decoded = packet.decode_packet_header(packed)
    assert decoded._replace(lifetime_s=header.lifetime_s) == header
    assert lifetime_s - 0.001 < decoded.lifetime_s < lifetime_s + 2e-6


@repeatable
@given(st.integers(1, 9075), st.integers(control.MIN_MTU, 2000), st.randoms(use_true_random=True))
def test_fragments_fit_the_mtu_and_join_to_their_frame(size, mtu, rng):
    whole = rng.randbytes(size)
    bodies = frame.encode_fragments(whole, mtu)
    numbers, counts, pieces = zip(*map(frame.decode_fragment, bodies), strict=True)
    assert max(map(len, bodies)) + 24 + 16 <= mtu
    assert (list(numbers), set(counts)) == (list(range(len(bodies))), {len(bodies)})
    assert b"".join(pieces) == whole


@repeatable
@given(u32, u32, st.lists(st.tuples(u32, u32)), st.text())
def test_a_receipt_keeps_as_much_as_fits(boot, number, spans, text):
    missing = encode_receipt(Receipt(boot, number, Outcome.MISSING, missing=spans), 64)
    assert decode_receipt(missing) == (boot, number, Outcome.MISSING, "", spans[:6])
    failed = encode_receipt(Receipt(boot, number, Outcome.FAILED, text), 64)
    assert len(failed) <= 64
    assert text.startswith(decode_receipt(failed).failure.rstrip("\ufffd"))


@repeatable
@given(st.binary(max_size=120), st.integers(0, 8))
def test_any_bytes_are_decoded_or_refused(data, kind):
    for body in (data, control.encode_beacon(BEACON) + extension(kind, data)):
        for decode in (
            control.decode_beacon,
            control.decode_ack,
            frame.decode_fragment,
            decode_receipt,
        ):
            with suppress(Refused):
                assert isinstance(decode(body), tuple)


@settings(repeatable, max_examples=20)
@given(
    st.lists(st.sampled_from([0, 1, 700, 1400]), min_size=1, max_size=8),
    st.sampled_from([548, 1472]),
)
def test_packets_of_any_sizes_cross_in_bursts_within_the_mtu(sizes, mtu):
    mesh = chain(2)
    uav, ground = mesh[1], mesh[2]
    uav.router.attach(RADIO, mtu)
    mesh.run(0.2)
    mesh.time_link(1, 2)
    packets = [bytes([n]) * size for n, size in enumerate(sizes)]
    uav.router.endpoint.send_datagrams(0, packets, 1.0, uav.now)
    for step in range(10):
        for burst in uav.router.poll(uav.now + step * 0.002):
            assert burst.frame_bytes <= mtu
            ground.router.receive(RADIO, 1, burst.data, ground.now, burst.frame_bytes)
    events = [event for event in ground.router.take_events() if isinstance(event, Datagrams)]
    assert [each for event in events for each in event.packets] == packets

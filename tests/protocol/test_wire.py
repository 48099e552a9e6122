"""Properties of the frame codec."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.mesh import RADIO, chain
from uav_router.protocol import wire
from uav_router.protocol.events import Datagrams
from uav_router.protocol.wire import Beacon, Verdict
from uav_router.protocol.wire.frame import Refused
from uav_router.protocol.wire.packet import StreamId
from uav_router.protocol.wire.receipt import Outcome, Receipt

quick = settings(derandomize=True, deadline=None, max_examples=100)


def unsigned(bits):
    return st.integers(0, 2**bits - 1)


def steps(low, high, per_unit):
    return st.integers(low, high).map(lambda n: n / per_unit)


def vectors(part):
    return st.tuples(part, part, part)


PLACES = vectors(st.floats(-(2**23), 2**23, width=32))
AMOUNTS = st.floats(0, 2**20, width=32)
BEACONS = st.builds(
    Beacon,
    token=st.binary(min_size=6, max_size=6),
    is_ground=st.booleans(),
    lowest_class=st.integers(1, 3),
    interval_s=steps(1, 1000, 1000),
    mtu=st.integers(256, 65535),
    cost=steps(0, 12 * 4096, 4096),
    latency_s=steps(0, 65535, 1000),
    delay_slots=AMOUNTS,
    backlog=unsigned(32),
    free=unsigned(32),
    ground_rate_pps=AMOUNTS,
    datum=st.integers(0, 2),
    position_m=PLACES,
    velocity_mps=vectors(steps(-32767, 32767, 100)),
    ground_datum=st.integers(0, 2),
    ground_position_m=PLACES,
    echoes=st.lists(st.binary(min_size=8, max_size=8), max_size=9).map(b"".join),
    below=st.lists(unsigned(16), max_size=9).map(wire.encode_ids),
)
KINDS = st.integers(0, 3)
STREAMS = st.builds(
    StreamId, unsigned(16), unsigned(32), unsigned(16), KINDS, KINDS, unsigned(32), unsigned(32)
)


@quick
@given(BEACONS)
def test_a_beacon_comes_back_as_it_was_and_no_other_length_is_taken(beacon):
    body = wire.encode_beacon(beacon)
    assert wire.decode_beacon(body) == beacon
    for other in (body[:-1], body + b"\0"):
        with pytest.raises(Refused):
            wire.decode_beacon(other)


@quick
@given(STREAMS, unsigned(8), st.floats(0, wire.MAX_LIFETIME_S))
def test_a_route_comes_back_and_a_packet_gains_no_lifetime(stream, hop_limit, lifetime_s):
    *rest, decoded_s = wire.decode_route(wire.encode_route(stream, hop_limit, lifetime_s))
    assert rest == [stream, hop_limit]
    assert lifetime_s - 0.001 < decoded_s < lifetime_s + 2e-6


@quick
@given(st.lists(st.builds(Verdict, unsigned(64), unsigned(16), st.booleans())))
def test_verdicts_come_back(verdicts):
    assert wire.decode_ack(wire.encode_ack(verdicts)) == verdicts


@quick
@given(unsigned(32), unsigned(32), st.lists(st.tuples(unsigned(32), unsigned(32))), st.text())
def test_a_receipt_keeps_as_much_as_fits(boot, number, spans, text):
    missing = wire.encode_receipt(Receipt(boot, number, Outcome.MISSING, missing=spans), 64)
    assert wire.decode_receipt(missing) == (boot, number, Outcome.MISSING, "", spans[:6])
    failed = wire.encode_receipt(Receipt(boot, number, Outcome.FAILED, text), 64)
    assert len(failed) <= 64
    assert text.startswith(wire.decode_receipt(failed).failure.rstrip("\ufffd"))


@quick
@given(st.binary(max_size=120))
def test_any_bytes_are_decoded_or_refused(data):
    for decode in (wire.decode_beacon, wire.decode_ack, wire.decode_receipt):
        try:
            assert decode(data) is not None
        except Refused as refusal:
            assert refusal.reason == "malformed"


@settings(quick, max_examples=20)
@given(
    st.lists(st.sampled_from([0, 1, 700, 1400]), min_size=1, max_size=8),
    st.sampled_from([548, 1472]),
)
def test_packets_of_any_sizes_cross_in_bursts_within_the_mtu(sizes, mtu):
    mesh = chain(2)
    uav, ground = mesh[1], mesh[2]
    uav.router.attach(RADIO, mtu)
    mesh.run(0.1)
    packets = [bytes([n]) * size for n, size in enumerate(sizes)]
    uav.router.endpoint.send_datagrams(0, packets, 1.0, uav.now)
    for step in range(10):
        for burst in uav.router.poll(uav.now + step * 0.002):
            assert burst.frame_bytes <= mtu
            ground.router.receive(RADIO, 1, burst.data, ground.now, burst.frame_bytes)
    events = [event for event in ground.router.take_events() if isinstance(event, Datagrams)]
    assert [packet for event in events for packet in event.packets] == packets

"""The layers of format 1, and those that all formats share, describe the documented bytes."""

import struct

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.frames import repeatable, u8, u16, u32, u64
from uav_router.capture import layers
from uav_router.capture.listing import describe
from uav_router.protocol.wire.frame import HEADER
from uav_router.protocol.wire.receipt import Receipt, encode_receipt
from uav_router.traffic.envelope import Content, Envelope, encode_envelope

floats = st.floats(0, 1e6, width=32)
tokens = st.binary(min_size=6, max_size=6)


def triples(of):
    return st.lists(of, min_size=3, max_size=3)


def assert_equal(layer, data, **values):
    """Both ways: built from the values, and dissected into them."""
    assert bytes(layer(**values)) == data
    dissected = layer(data)
    assert {name: dissected.getfieldval(name) for name in values} == values


@repeatable
@given(st.tuples(u8, u8, u16, u16, u16, u64, u64))
def test_header(values):
    names = ("version", "kind", "key", "sender", "receiver", "boot", "counter")
    assert_equal(layers.Frame, HEADER.pack(*values), **dict(zip(names, values, strict=True)))


def test_a_frame_is_built_in_the_format_that_routers_speak():
    assert bytes(layers.Frame(kind="fragment"))[:2] == bytes([2, 5])
    built = layers.Frame(version=1, kind="data") / layers.format1.Data(service="task")
    assert bytes(built).hex() == f"0102{0:08}ffff{0:052}ffff{0:020}40{0:08}"


@repeatable
@given(st.tuples(u32, u16, u32, u16, u8, u8, u32, u32, u8, u32))
def test_data_head(values):
    names = "index source source_boot destination service traffic_class number packets hop_limit"
    fields = dict(zip([*names.split(), "lifetime_ms"], values, strict=True))
    assert_equal(layers.format1.Data, struct.pack("!IHIHBBIIBI", *values), **fields)


BEACON_FIELDS = {
    "token": tokens,
    **dict.fromkeys(("is_ground", "lowest_class"), u8),
    **dict.fromkeys(("interval_ms", "mtu", "cost_4096ths", "latency_ms"), u16),
    "delay_slots": floats,
    **dict.fromkeys(("backlog", "free"), u32),
    "ground_rate_pps": floats,
    "datum": u8,
    "position_m": triples(floats),
    "velocity_cmps": triples(st.integers(-32767, 32767)),
    "ground_datum": u8,
    "ground_position_m": triples(floats),
}


@repeatable
@given(st.fixed_dictionaries(BEACON_FIELDS), st.lists(st.tuples(u16, tokens)), st.lists(u16))
def test_beacon(fixed, echoes, below):
    values = [fixed[name] for name in BEACON_FIELDS]
    flat = [each for value in values for each in (value if isinstance(value, list) else [value])]
    data = struct.pack("!6sBBHHHHfIIfB3f3hB3fBH", *flat, len(echoes), len(below))
    data += b"".join(struct.pack("!H6s", *echo) for echo in echoes)
    data += struct.pack(f"!{len(below)}H", *below)
    heard = [layers.format1.Echo(id=node, token=token) for node, token in echoes]
    assert_equal(layers.format1.Beacon, data, **fixed, echoes=heard, below=below)


@repeatable
@given(st.lists(st.tuples(u64, u16, st.booleans())))
def test_ack(verdicts):
    items = [layers.format1.Verdict(counter=a, frames=b, taken=c) for a, b, c in verdicts]
    data = b"".join(struct.pack("!QH?", *verdict) for verdict in verdicts)
    assert_equal(layers.format1.Ack, data, verdicts=items)


@repeatable
@given(u8, u8, st.binary())
def test_part(number, count, piece):
    data = bytes([number, count]) + piece
    assert_equal(layers.format1.Part, data, number=number, count=count, slice=piece)


@repeatable
@given(u32, u32, st.text(), st.lists(st.tuples(u32, u32)))
def test_receipt(boot, number, failure, missing):
    for outcome, rest, values in (
        (0, {}, {}),
        (1, {"failure": failure}, {"failure": failure.encode()}),
        (2, {"missing": missing}, {"missing": [layers.Span(start=a, end=b) for a, b in missing]}),
    ):
        data = encode_receipt(Receipt(boot, number, outcome, **rest), 9000)
        head = {"source_boot": boot, "number": number, "outcome": outcome}
        assert_equal(layers.Receipt, data, **head, **values)


@repeatable
@given(st.sampled_from(Content), st.text(max_size=60), st.text(max_size=60), u32, st.booleans())
def test_envelope(content, name, type_name, sequence, latched):
    data = encode_envelope(Envelope(content, name, type_name, sequence, latched))
    texts = {"content_name": name.encode(), "type_name": type_name.encode()}
    fields = {"version": 2, "content": content, "sequence": sequence, "latched": latched}
    assert_equal(layers.Envelope, data, **fields, **texts)


@settings(repeatable, max_examples=200)
@given(st.integers(1, 2), st.integers(0, 6), st.binary(max_size=150))
def test_any_bytes_can_be_described(version, kind, rest):
    assert describe(bytes([version, kind, 0, 0]) + bytes(20) + rest, [])
    assert describe(rest, [])

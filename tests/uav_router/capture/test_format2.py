"""The scapy layers of format 2 and the router's codec describe the same bytes."""

from hypothesis import given

from tests.frames import ACKS, BEACONS, FLOODS, PACKET_HEADERS, repeatable, u32
from uav_router.capture import format2, layers
from uav_router.capture.listing import describe
from uav_router.protocol.wire import control, extensions, flood, packet
from uav_router.protocol.wire.backup import PLAIN_TERMS
from uav_router.protocol.wire.demand import NO_AIR_DEMAND

_LENGTHS = ("value_bytes", "payload_bytes")


def record(layer, values):
    return layer(**dict(zip([field.name for field in layer.fields_desc], values, strict=True)))


def report_fields(report, *first):
    routes = [
        record(format2.Route, (*divmod(origin, 2**16), *rest)) for origin, *rest in report.routes
    ]
    loads = [record(format2.Load, (*load[:-1], list(load.waits_s))) for load in report.loads]
    places = [
        format2.Place(id=node, datum=fix.datum, position_m=list(fix.position_m))
        for node, fix in report.places
    ]
    prefixes = [
        format2.Prefix(
            id=node, ip_version=net.version, prefix_bits=net.prefixlen, address=str(net[0])
        )
        for node, net in report.prefixes
    ]
    air = [each for each in [report.air_demand] if each is not NO_AIR_DEMAND]
    paths = [(to, *pressure, list(relayed)) for to, pressure, relayed in report.path_demands]
    found = [
        *first,
        format2.Routes(routes=routes),
        format2.Loads(loads=loads),
        format2.Places(places=places),
        format2.Prefixes(prefixes=prefixes),
        format2.Lifetimes(lifetimes=[record(format2.Lifetime, each) for each in report.lifetimes]),
        format2.AirUse(air_use=[record(format2.AirShares, report.air)] if report.air else []),
        format2.AirDemand(air_demand=[record(format2.AirPressure, (*k[:3], *k[3])) for k in air]),
        format2.PathDemands(path_demands=[record(format2.PathDemand, each) for each in paths]),
        format2.BackupRoutes(
            backup_routes=[record(format2.BackupRoute, k) for k in report.backup_routes]
        ),
    ]
    return {
        "free_packets": report.free_packets,
        "lowest_class": report.lowest_class,
        "hold_cs": round(report.hold_s * 100),
        "extensions": [each for each in found if len(each) > extensions.HEAD.size],
    }


def values_of(value):
    if isinstance(value, list):
        return list(map(values_of, value))
    if not hasattr(value, "fields_desc"):
        return value
    names = [field.name for field in value.fields_desc if field.name not in _LENGTHS]
    return type(value), {name: values_of(value.getfieldval(name)) for name in names}


def assert_equal(built, data):
    """Both ways: built from the values, and dissected into them."""
    assert bytes(built) == data
    assert values_of(type(built)(data)) == values_of(built)


@repeatable
@given(BEACONS)
def test_beacon(beacon):
    position = format2.Position(
        datum=beacon.fix.datum,
        position_m=list(beacon.fix.position_m),
        velocity_cmps=[round(each * 100) for each in beacon.fix.velocity_mps],
        range_m=beacon.range_m,
    )
    echoes = [record(format2.Echo, each) for each in extensions.ECHO.iter_unpack(beacon.echoes)]
    own = [format2.Station(address=each.hex(":")) for each in [beacon.hardware_address] if each]
    subnets = [
        format2.NodeSubnets(
            id=origin >> 16,
            boot=origin & 0xFFFF,
            ipv4_bits=ipv4.prefixlen,
            ipv4=str(ipv4[0]),
            **({"ipv6_bits": ipv6.prefixlen, "ipv6": ipv6[0].packed[:14]} if ipv6 else {}),
        )
        for origin, ipv4, ipv6 in beacon.subnets
    ]
    built = format2.Beacon(
        challenge=beacon.challenge,
        number=beacon.number,
        interval_ms=round(beacon.interval_s * 1000),
        proof_cs=round(beacon.proof_s * 100),
        mtu=beacon.mtu,
        **report_fields(
            beacon.report,
            position,
            format2.Echoes(echoes=echoes),
            format2.HardwareAddress(stations=own),
            format2.Subnets(subnets=subnets),
            format2.Demands(demands=[record(format2.Demand, each) for each in beacon.demands]),
            format2.InterfaceTerms(
                terms=[record(format2.Terms, k) for k in {beacon.terms} - {PLAIN_TERMS}]
            ),
            format2.Offer(
                offer=[record(format2.Change, divmod(k, 2**32)) for k in {beacon.offer} - {0}]
            ),
        ),
    )
    assert_equal(built, control.encode_beacon(beacon))


@repeatable
@given(ACKS)
def test_ack(ack):
    ranges = format2.AckRanges(ranges=[format2.AckRange(**each._asdict()) for each in ack.ranges])
    built = format2.Ack(delay_us=round(ack.delay_s * 1e6), **report_fields(ack.report, ranges))
    assert_equal(built, control.encode_ack(ack))


@repeatable
@given(PACKET_HEADERS, u32)
def test_data_head(header, index):
    values = header.stream._asdict() | header._asdict() | {"index": index}
    values["source_boot"] = values.pop("boot")
    values["lifetime_ms"] = round(values.pop("lifetime_s") * 1000)
    del values["stream"]
    head = packet.DATA_HEAD.pack(b"", 0, index, packet.encode_packet_header(header))
    assert_equal(format2.Data(**values), head[24:])


@repeatable
@given(FLOODS)
def test_flood(frame):
    packets = [
        format2.Flooded(
            source=stream.source,
            source_boot=stream.boot,
            number=stream.number,
            service=stream.service,
            traffic_class=stream.traffic_class,
            hop_limit=hop_limit,
            lifetime_ms=round(1000 * lifetime_s),
            data=payload,
        )
        for stream, hop_limit, lifetime_s, payload in frame.packets
    ]
    relays = format2.Relays(relays=[format2.Relay(id=each) for each in frame.relays])
    found = [e for e in (relays, format2.Packets(packets=packets)) if len(e) > extensions.HEAD.size]
    assert_equal(format2.Flood(extensions=found), flood.encode_flood(frame))
    assert flood.decode_flood(flood.encode_flood(frame)) == frame


def test_an_unknown_extension_is_shown_and_those_after_it_are_read():
    found = [
        format2.Extension(type=200, value=b"new"),
        format2.Routes(routes=[format2.Route(id=9)]),
    ]
    data = bytes(layers.Frame(kind="beacon") / format2.Beacon(extensions=found))
    assert layers.Frame(data)[format2.Route].id == 9
    assert "type=200 3 bytes routes=[id=9 " in describe(data, [])


def test_a_payload_is_found_behind_extensions_for_the_hop():
    head = layers.Frame(kind="data") / format2.Data(service="receipt", extension_bytes=4)
    frame = layers.Frame(bytes(head / b"\xc8\0\1!" / layers.Receipt(number=5)))
    assert (frame[format2.HopExtensions].value, frame[layers.Receipt].number) == (b"\xc8\0\1!", 5)

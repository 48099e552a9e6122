"""scapy layers for wire format 2. Tests hold them equal to `protocol.wire`, which routers use."""

from typing import Any, ClassVar, cast

from scapy.fields import (
    ByteEnumField,
    ByteField,
    FieldLenField,
    FlagsField,
    IEEEFloatField,
    IntField,
    IP6Field,
    IPField,
    LongField,
    MACField,
    MultipleTypeField,
    PacketListField,
    PadField,
    ShortField,
    SignedShortField,
    StrField,
    StrLenField,
    XIntField,
    XShortField,
    XStrFixedLenField,
)
from scapy.packet import Packet, Raw

from uav_router.capture.fields import HalfFloatField, Item, choice, vector
from uav_router.capture.payloads import DataHead
from uav_router.protocol.position import Datum
from uav_router.protocol.wire import extensions
from uav_router.protocol.wire.backup import NO_BACKUP
from uav_router.protocol.wire.demand import Pressure
from uav_router.protocol.wire.extensions import CHALLENGE_BYTES, RouteFlag
from uav_router.protocol.wire.frame import GROUND, Kind
from uav_router.protocol.wire.grants import SEALED_KEY_BYTES, SIGNATURE_BYTES
from uav_router.protocol.wire.packet import MAX_DETOURS, Service, TrafficClass

_Type = extensions.Extension
_MOST_ITEMS = 2**16


class Echo(Item):
    fields_desc: ClassVar = [
        ShortField("id", 0),
        XStrFixedLenField("challenge", bytes(CHALLENGE_BYTES), CHALLENGE_BYTES),
        ByteField("heard_255ths", 0),
    ]


class Route(Item):
    fields_desc: ClassVar = [
        ShortField("id", 0),
        XShortField("boot", 0),
        ShortField("seqno", 0),
        HalfFloatField("airtime_ms", 0),
        ByteField("hops", 0),
        FlagsField("flags", 0, 8, {each.value: each.name.lower() for each in RouteFlag}),
    ]


class Load(Item):
    fields_desc: ClassVar = [
        ShortField("destination", GROUND),
        IntField("backlog_packets", 0),
        IntField("room_packets", 0),
        IEEEFloatField("direct_rate_pps", 0),
        IEEEFloatField("path_rate_pps", 0),
        HalfFloatField("latency_s", 0),
        HalfFloatField("delay_s", 0),
        vector("waits_s", HalfFloatField, len(TrafficClass)),
    ]


class Place(Item):
    fields_desc: ClassVar = [
        ShortField("id", 0),
        choice("datum", Datum),
        vector("position_m", IEEEFloatField),
    ]


class Prefix(Item):
    fields_desc: ClassVar = [
        ShortField("id", 0),
        ByteField("ip_version", 4),
        ByteField("prefix_bits", 0),
        MultipleTypeField(
            [(IP6Field("address", "::"), lambda p: p.ip_version == 6)],
            cast(Any, PadField(IPField("address", "0.0.0.0"), 16)),
        ),
    ]


class NodeSubnets(Item):
    fields_desc: ClassVar = [
        ShortField("id", 0),
        XShortField("boot", 0),
        ByteField("ipv4_bits", 0),
        IPField("ipv4", "0.0.0.0"),
        ByteField("ipv6_bits", 0),
        XStrFixedLenField("ipv6", bytes(14), 14),
    ]


class Lifetime(Item):
    fields_desc: ClassVar = [
        ShortField("destination", GROUND),
        HalfFloatField("route_s", 0),
        HalfFloatField("last_path_s", 0),
    ]


class AirShares(Item):
    fields_desc: ClassVar = [HalfFloatField("own", 0), HalfFloatField("heard", 0)]


class Demand(Item):
    fields_desc: ClassVar = [
        ShortField("destination", GROUND),
        ShortField("next_hop", 0),
        IEEEFloatField("wanted_pps", 0),
        IEEEFloatField("claim_pps", 0),
    ]


def _halves(*names: str) -> list[Any]:
    return [HalfFloatField(name, 0) for name in names]


class AirPressure(Item):
    fields_desc = _halves("wanted", "claimed", "own_queue_s", *Pressure._fields)


class PathDemand(Item):
    fields_desc: ClassVar = [
        ShortField("destination", GROUND),
        *_halves(*Pressure._fields),
        vector("relayed", HalfFloatField, len(TrafficClass)),
    ]


class AckRange(Item):
    fields_desc: ClassVar = [
        LongField("counter", 0),
        ShortField("frames", 1),
        ByteField("taken", 1),
    ]


def _head(kind: int, of: str) -> list[Any]:
    return [
        ByteEnumField("type", kind, {each.value: each.name.lower() for each in _Type}),
        FieldLenField("value_bytes", None, length_of=of),
    ]


def _records(kind: int, name: str, record: type[Packet]) -> list[Any]:
    return [
        *_head(int(kind), name),
        PacketListField(
            name, [], record, length_from=lambda p: p.value_bytes, max_count=_MOST_ITEMS
        ),
    ]


class Extension(Item):
    """An extension of a type that this release does not know, or of the wrong length."""

    fields_desc: ClassVar = [
        *_head(0, "value"),
        StrLenField("value", b"", length_from=lambda p: p.value_bytes),
    ]


class Position(Item):
    fields_desc: ClassVar = [
        choice("type", _Type),
        ShortField("value_bytes", 21),
        choice("datum", Datum),
        vector("position_m", IEEEFloatField),
        vector("velocity_cmps", SignedShortField),
        HalfFloatField("range_m", 0),
    ]


class Echoes(Item):
    fields_desc = _records(_Type.ECHOES, "echoes", Echo)


class Routes(Item):
    fields_desc = _records(_Type.ROUTES, "routes", Route)


class Loads(Item):
    fields_desc = _records(_Type.LOADS, "loads", Load)


class Places(Item):
    fields_desc = _records(_Type.PLACES, "places", Place)


class Prefixes(Item):
    fields_desc = _records(_Type.PREFIXES, "prefixes", Prefix)


class AckRanges(Item):
    fields_desc = _records(_Type.ACK_RANGES, "ranges", AckRange)


class Lifetimes(Item):
    fields_desc = _records(_Type.LIFETIMES, "lifetimes", Lifetime)


class AirUse(Item):
    fields_desc = _records(_Type.AIR_USE, "air_use", AirShares)


class Demands(Item):
    fields_desc = _records(_Type.DEMANDS, "demands", Demand)


class AirDemand(Item):
    fields_desc = _records(_Type.AIR_DEMAND, "air_demand", AirPressure)


class PathDemands(Item):
    fields_desc = _records(_Type.PATH_DEMANDS, "path_demands", PathDemand)


class Terms(Item):
    fields_desc: ClassVar = [
        ByteField("backup_class", NO_BACKUP),
        ByteField("is_addressed", 0),
        ByteField("wakes", 0),
    ]


class InterfaceTerms(Item):
    fields_desc = _records(_Type.TERMS, "terms", Terms)


class BackupRoute(Item):
    fields_desc: ClassVar = [ShortField("id", 0), choice("backup_class", TrafficClass)]


class BackupRoutes(Item):
    fields_desc = _records(_Type.BACKUP_ROUTES, "backup_routes", BackupRoute)


class Change(Item):
    fields_desc: ClassVar = [IntField("key_number", 0), XIntField("random", 0)]


class Offer(Item):
    fields_desc = _records(_Type.OFFER, "offer", Change)


class Wanted(Item):
    fields_desc: ClassVar = [*Change.fields_desc, ShortField("place", 0)]


class Ask(Item):
    fields_desc = _records(_Type.ASK, "ask", Wanted)


class Grant(Item):
    fields_desc: ClassVar = [
        *Wanted.fields_desc,
        ShortField("total", 1),
        ShortField("id", 0),
        IntField("joined", 1),
        XStrFixedLenField("sealed_key", bytes(SEALED_KEY_BYTES), SEALED_KEY_BYTES),
        XStrFixedLenField("signature", bytes(SIGNATURE_BYTES), SIGNATURE_BYTES),
    ]


class Grants(Item):
    fields_desc = _records(_Type.GRANTS, "grants", Grant)


class Station(Item):
    fields_desc: ClassVar = [MACField("address", "00:00:00:00:00:00")]


class HardwareAddress(Item):
    fields_desc = _records(_Type.HARDWARE_ADDRESS, "stations", Station)


class Subnets(Item):
    fields_desc = _records(_Type.SUBNETS, "subnets", NodeSubnets)


class Relay(Item):
    fields_desc: ClassVar = [ShortField("id", 0)]


class Flooded(Item):
    fields_desc: ClassVar = [
        ShortField("source", 0),
        XIntField("source_boot", 0),
        IntField("number", 0),
        choice("service", Service),
        choice("traffic_class", TrafficClass),
        ByteField("hop_limit", 64),
        ShortField("lifetime_ms", 0),
        FieldLenField("payload_bytes", None, length_of="data"),
        StrLenField("data", b"", length_from=lambda p: p.payload_bytes),
    ]


class Relays(Item):
    fields_desc = _records(_Type.RELAYS, "relays", Relay)


class Packets(Item):
    fields_desc = _records(_Type.PACKETS, "packets", Flooded)


_LISTS: dict[int, type[Packet]] = {
    _Type.ECHOES: Echoes,
    _Type.ROUTES: Routes,
    _Type.LOADS: Loads,
    _Type.PLACES: Places,
    _Type.PREFIXES: Prefixes,
    _Type.ACK_RANGES: AckRanges,
    _Type.LIFETIMES: Lifetimes,
    _Type.AIR_USE: AirUse,
    _Type.RELAYS: Relays,
    _Type.PACKETS: Packets,
    _Type.HARDWARE_ADDRESS: HardwareAddress,
    _Type.SUBNETS: Subnets,
    _Type.DEMANDS: Demands,
    _Type.AIR_DEMAND: AirDemand,
    _Type.PATH_DEMANDS: PathDemands,
    _Type.TERMS: InterfaceTerms,
    _Type.BACKUP_ROUTES: BackupRoutes,
    _Type.OFFER: Offer,
    _Type.ASK: Ask,
    _Type.GRANTS: Grants,
}
_POSITION_HEAD = bytes(Position())[: extensions.HEAD.size]


def _next_extension(packet: Packet, found: list, last: Packet | None, rest: bytes) -> type[Packet]:
    if len(rest) < extensions.HEAD.size:
        return Raw
    return Position if rest.startswith(_POSITION_HEAD) else _LISTS.get(rest[0], Extension)


def _extensions() -> Any:
    return PacketListField("extensions", [], next_cls_cb=_next_extension, max_count=_MOST_ITEMS)


def _report() -> list[Any]:
    return [
        IntField("free_packets", 0),
        choice("lowest_class", TrafficClass),
        ShortField("hold_cs", 100),
        _extensions(),
    ]


class Beacon(Packet):
    fields_desc: ClassVar = [
        XStrFixedLenField("challenge", bytes(CHALLENGE_BYTES), CHALLENGE_BYTES),
        ShortField("number", 0),
        ShortField("interval_ms", 50),
        ShortField("proof_cs", 100),
        ShortField("mtu", 1472),
        *_report(),
    ]


class Ack(Packet):
    fields_desc: ClassVar = [IntField("delay_us", 0), *_report()]


class Data(DataHead):
    fields_desc: ClassVar = [
        IntField("index", 0),
        ShortField("source", 0),
        XIntField("source_boot", 0),
        ShortField("destination", GROUND),
        choice("service", Service),
        choice("traffic_class", TrafficClass),
        IntField("number", 0),
        IntField("packets", 0),
        ByteField("hop_limit", 64),
        ByteField("detours", MAX_DETOURS),
        IntField("lifetime_ms", 0),
        ByteField("ack_every", 1),
        ByteField("extension_bytes", 0),
    ]

    def content_class(self, content: bytes) -> type[Packet]:
        return HopExtensions if self.extension_bytes else super().content_class(content)


class HopExtensions(Packet):
    """What comes before the payload, if `Data.extension_bytes` is not 0."""

    fields_desc: ClassVar = [
        StrLenField("value", b"", length_from=lambda p: getattr(p.underlayer, "extension_bytes", 0))
    ]

    def guess_payload_class(self, payload: bytes) -> type[Packet]:
        data = self.underlayer
        return DataHead.content_class(data, payload) if isinstance(data, Data) else Raw


class Flood(Packet):
    fields_desc: ClassVar = [_extensions()]


class Keys(Packet):
    fields_desc: ClassVar = [_extensions()]


class Probe(Packet):
    fields_desc: ClassVar = [StrField("filler", b"")]


class Fragment(Packet):
    fields_desc: ClassVar = [ByteField("number", 0), ByteField("count", 1), StrField("slice", b"")]


LAYERS: dict[int, type[Packet]] = {
    Kind.BEACON: Beacon,
    Kind.DATA: Data,
    Kind.ACK: Ack,
    Kind.PROBE: Probe,
    Kind.FRAGMENT: Fragment,
    Kind.FLOOD: Flood,
    Kind.KEYS: Keys,
    Kind.GRANT: Grant,
}

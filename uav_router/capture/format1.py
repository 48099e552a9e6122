"""scapy layers for wire format 1, which routers no longer speak. Old captures hold it."""

from enum import IntEnum
from typing import ClassVar

from scapy.fields import (
    ByteField,
    FieldLenField,
    FieldListField,
    IEEEFloatField,
    IntField,
    PacketListField,
    ShortField,
    SignedShortField,
    XIntField,
    XStrFixedLenField,
)
from scapy.packet import Packet

from uav_router.capture import format2
from uav_router.capture.fields import Item, choice, vector
from uav_router.capture.payloads import DataHead
from uav_router.protocol.position import Datum
from uav_router.protocol.wire.packet import TrafficClass

VERSION = 1
GROUND = 0xFFFF  # as a packet's destination
TOKEN_BYTES = 6


class Kind(IntEnum):
    BEACON = 1
    DATA = 2
    ACK = 3
    PROBE = 4
    PART = 5


class Service(IntEnum):
    TASK = 0
    MESSAGE = 1
    DATAGRAM = 2
    RECEIPT = 3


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
        IntField("lifetime_ms", 0),
    ]


class Echo(Item):
    fields_desc: ClassVar = [
        ShortField("id", 0),
        XStrFixedLenField("token", bytes(TOKEN_BYTES), TOKEN_BYTES),
    ]


class Beacon(Packet):
    fields_desc: ClassVar = [
        XStrFixedLenField("token", bytes(TOKEN_BYTES), TOKEN_BYTES),
        ByteField("is_ground", 0),
        choice("lowest_class", TrafficClass),
        ShortField("interval_ms", 50),
        ShortField("mtu", 1472),
        ShortField("cost_4096ths", 0),
        ShortField("latency_ms", 0),
        IEEEFloatField("delay_slots", 0),
        IntField("backlog", 0),
        IntField("free", 0),
        IEEEFloatField("ground_rate_pps", 0),
        choice("datum", Datum),
        vector("position_m", IEEEFloatField),
        vector("velocity_cmps", SignedShortField),
        choice("ground_datum", Datum),
        vector("ground_position_m", IEEEFloatField),
        FieldLenField("echo_count", None, count_of="echoes", fmt="B"),
        FieldLenField("below_count", None, count_of="below", fmt="H"),
        PacketListField("echoes", [], Echo, count_from=lambda p: p.echo_count, max_count=255),
        FieldListField(
            "below", [], ShortField("", 0), count_from=lambda p: p.below_count, max_count=2**16
        ),
    ]


class Verdict(format2.AckRange):
    pass


class Ack(Packet):
    fields_desc: ClassVar = [PacketListField("verdicts", [], Verdict, max_count=2**16)]


class Probe(format2.Probe):
    pass


class Part(format2.Fragment):
    pass


LAYERS: dict[int, type[Packet]] = {
    Kind.BEACON: Beacon,
    Kind.DATA: Data,
    Kind.ACK: Ack,
    Kind.PROBE: Probe,
    Kind.PART: Part,
}

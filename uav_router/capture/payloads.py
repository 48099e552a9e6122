"""scapy layers for what a frame carries. These are the same in every wire format."""

from typing import ClassVar

from scapy.fields import (
    BitField,
    ByteField,
    ConditionalField,
    FieldLenField,
    FlagsField,
    IntField,
    PacketListField,
    StrField,
    StrLenField,
    XIntField,
)
from scapy.layers.inet import IP
from scapy.layers.inet6 import IPv6
from scapy.packet import Packet, Raw

from uav_router.capture.fields import Item, choice
from uav_router.protocol.wire.packet import Service
from uav_router.protocol.wire.receipt import Outcome
from uav_router.traffic import envelope


class Sealed(Packet):
    """An encrypted body and its tag."""

    fields_desc: ClassVar = [StrField("ciphertext", b"")]


class Span(Item):
    fields_desc: ClassVar = [IntField("start", 0), IntField("end", 0)]


class Receipt(Packet):
    fields_desc: ClassVar = [
        XIntField("source_boot", 0),
        IntField("number", 0),
        choice("outcome", Outcome),
        ConditionalField(
            PacketListField("missing", [], Span, max_count=2**16),
            lambda p: p.outcome == Outcome.MISSING,
        ),
        ConditionalField(StrField("failure", b""), lambda p: p.outcome == Outcome.FAILED),
    ]


class Envelope(Packet):
    """`value` holds the extensions of version 2."""

    fields_desc: ClassVar = [
        ByteField("version", envelope.VERSION),
        choice("content", envelope.Content),
        FlagsField("flags", 0, 7, [name.lower() for name in envelope.Flag.__members__][1:]),
        BitField("latched", 0, 1),
        IntField("sequence", 0),
        FieldLenField("name_bytes", None, length_of="content_name", fmt="B"),
        FieldLenField("type_bytes", None, length_of="type_name", fmt="B"),
        StrLenField("content_name", b"", length_from=lambda p: p.name_bytes),
        StrLenField("type_name", b"", length_from=lambda p: p.type_bytes),
        ConditionalField(
            FieldLenField("value_bytes", None, length_of="value", fmt="B"), lambda p: p.version > 1
        ),
        ConditionalField(
            StrLenField("value", b"", length_from=lambda p: p.value_bytes), lambda p: p.version > 1
        ),
    ]


class DataHead(Packet):
    """The rest of a data frame's header. Its `service` and `index` tell what follows."""

    def guess_payload_class(self, payload: bytes) -> type[Packet]:
        return Sealed if self.underlayer and self.underlayer.key else self.content_class(payload)

    def content_class(self, content: bytes) -> type[Packet]:
        if self.service == Service.MESSAGE and self.index == 0:
            return Envelope
        if self.service == Service.DATAGRAM and content[:1] == b"\x45":
            return IP
        if self.service == Service.DATAGRAM and content and content[0] >> 4 == 6:
            return IPv6
        return Receipt if self.service == Service.RECEIPT else Raw

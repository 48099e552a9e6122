"""scapy layers for every frame, of either wire format.

Importing this module makes scapy dissect the default port. A frame's body is `Sealed` until
`unseal` has opened it. The layers of each wire format are under `format1` and `format2`.
"""

from collections.abc import Sequence
from typing import ClassVar

from cryptography.exceptions import InvalidTag
from scapy.fields import ByteField, LongField, ShortField, XLongField, XShortField
from scapy.layers.inet import UDP
from scapy.packet import Packet, Raw, bind_layers

from uav_router.capture import format1, format2
from uav_router.capture.fields import choice
from uav_router.capture.payloads import DataHead, Envelope, Receipt, Sealed, Span
from uav_router.net.settings import DEFAULT_PORT
from uav_router.protocol.position import Datum
from uav_router.protocol.security.keys import Key
from uav_router.protocol.wire.frame import EVERYONE, NONCE, VERSION, Kind
from uav_router.protocol.wire.packet import Service, TrafficClass
from uav_router.protocol.wire.receipt import Outcome

__all__ = [
    "Datum",
    "Envelope",
    "Frame",
    "Kind",
    "Outcome",
    "Receipt",
    "Sealed",
    "Service",
    "Span",
    "TrafficClass",
    "format1",
    "format2",
    "unseal",
]

LAYERS_BY_VERSION = {format1.VERSION: format1.LAYERS, VERSION: format2.LAYERS}


class Frame(Packet):
    """The header in the clear. Key 0 is an insecure swarm's, whose bodies are in the clear too."""

    fields_desc: ClassVar = [
        ByteField("version", VERSION),
        choice("kind", Kind),
        XShortField("key", 0),
        ShortField("sender", 0),
        ShortField("receiver", EVERYONE),
        XLongField("boot", 0),
        LongField("counter", 0),
    ]

    def guess_payload_class(self, payload: bytes) -> type[Packet]:
        is_sealed = self.key and self.kind != Kind.DATA and self.version in LAYERS_BY_VERSION
        return Sealed if is_sealed else self.content_class(payload)

    def content_class(self, content: bytes) -> type[Packet]:
        return LAYERS_BY_VERSION.get(self.version, {}).get(self.kind, Raw)


bind_layers(UDP, Frame, dport=DEFAULT_PORT)


def unseal(frame: Frame, keys: Sequence[Key]) -> bool:
    """Put the body in place of `Sealed`. False if none of the keys authenticates the frame."""
    sealed = frame.getlayer(Sealed)
    key = next((each for each in keys if each.id == frame.key), None)
    if sealed is None or key is None:
        return False
    head, last = bytes(frame)[: -len(sealed)], frame.getlayer(DataHead, _subclass=True) or frame
    try:
        body = key.cipher(frame.sender, frame.boot).decrypt(head[NONCE], bytes(sealed), head)
    except InvalidTag:
        return False
    last.remove_payload()
    try:
        last.add_payload(last.content_class(body)(body, _underlayer=last) if body else b"")
    except Exception:  # as scapy does, for a body that is cut short
        last.add_payload(Raw(body))
    return True

"""Lists the frames of a capture, one a line."""

import logging
from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, cast

from scapy.error import Scapy_Exception
from scapy.fields import ConditionalField
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6
from scapy.packet import Packet, Raw
from scapy.utils import PcapReader

from uav_router.capture.format2 import Extension
from uav_router.capture.layers import LAYERS_BY_VERSION, Frame, Sealed, unseal
from uav_router.errors import InputError
from uav_router.net.settings import DEFAULT_PORT
from uav_router.printable import printable
from uav_router.protocol.security.keys import Key
from uav_router.protocol.wire.frame import COUNTER, HEADER

_UDP_HEADER_BYTES = 8
_BULK_FIELDS = ("ciphertext", "filler", "slice", "load", "value", "data", "sealed_key", "signature")
_UNSHOWN = (
    "version",
    "kind",
    "echo_count",
    "below_count",
    "name_bytes",
    "type_bytes",
    "value_bytes",
    "payload_bytes",
)


def list_capture(path: Path, keys: Sequence[Key], port: int | None = None) -> Iterator[str]:
    port, began = port or DEFAULT_PORT, None
    for packet in _read(path):
        if not (IP in packet and UDP in packet and packet[UDP].dport == port):
            continue
        began = float(packet.time) if began is None else began
        place = f"{float(packet.time) - began:.6f} {packet[IP].src} > {packet[IP].dst}"
        datagram = packet[UDP].original[_UDP_HEADER_BYTES : packet[UDP].len]
        is_cut = len(datagram) < packet[UDP].len - _UDP_HEADER_BYTES
        for frame in split_burst(datagram):
            text = describe(frame, () if is_cut else keys) + " (cut short by the capture)" * is_cut
            yield printable(f"{place} {text}")
    if began is None:
        raise InputError(f"{path} has no packet to UDP port {port}: give the swarm's with --port")


def split_burst(datagram: bytes) -> list[bytes]:
    """With segmentation offload, a capture shows consecutive frames as one datagram."""
    counter = (int.from_bytes(datagram[COUNTER], "big") + 1) % 2**64
    next_head = datagram[2 : COUNTER.start] + counter.to_bytes(8, "big")
    found = datagram.find(next_head, HEADER.size + 2)
    size = found - 2 if found > 0 else len(datagram) or 1
    return [datagram[start : start + size] for start in range(0, len(datagram) or 1, size)]


def describe(data: bytes, keys: Sequence[Key]) -> str:
    if data and data[0] not in LAYERS_BY_VERSION:
        return f"a frame of version {data[0]}, {len(data)} bytes"
    if len(data) < HEADER.size:
        return f"no frame, {len(data)} bytes"
    frame = Frame(data)
    note = ""
    if keys and Sealed in frame and not unseal(frame, keys):
        note = " (fails authentication)" if frame.key in [k.id for k in keys] else " (another key)"
    layers = " | ".join(_describe_layers(frame))
    layer = LAYERS_BY_VERSION[frame.version].get(frame.kind)
    return f"{layer.__name__.lower() if layer else frame.kind} {layers}{note}"


def _read(path: Path) -> Iterator[Packet]:
    logging.getLogger("scapy").setLevel(logging.ERROR)
    import_module("scapy.layers.dot11")  # for captures made in monitor mode
    try:
        with path.open("rb") as file:
            yield from PcapReader(cast(str, file))  # it takes open files too
    except (Scapy_Exception, EOFError):
        raise InputError(f"{path} is not a pcap or pcapng capture, or is damaged") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _describe_layers(frame: Frame) -> Iterator[str]:
    for layer in frame.iterpayloads():
        if isinstance(layer, IP | IPv6):
            yield layer.summary()
            return
        if isinstance(layer, Sealed | Raw):
            yield f"{len(layer)} bytes{', sealed' * isinstance(layer, Sealed)}"
        else:
            yield " ".join(_describe_fields(layer))


def _describe_fields(layer: Packet) -> Iterator[str]:
    for field in layer.fields_desc:
        value = layer.getfieldval(field.name)
        is_absent = isinstance(field, ConditionalField) and not field.cond(layer)
        if is_absent or field.name in _UNSHOWN:
            continue
        if field.name == "type" and not isinstance(layer, Extension):
            continue  # the names of its fields tell it
        if field.name in _BULK_FIELDS:
            yield f"{len(value)} bytes"
        elif field.name == "extensions":
            yield from map(_describe_value, value)
        elif isinstance(value, list | float):
            yield f"{field.name}={_describe_value(value)}"
        else:
            yield f"{field.name}={field.i2repr(layer, value)}"


def _describe_value(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_describe_value, value))}]"
    return " ".join(_describe_fields(value)) if isinstance(value, Packet) else f"{value:.7g}"

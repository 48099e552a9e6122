"""The kinds of scapy field that the layers share."""

from enum import IntEnum
from typing import Any

from scapy.fields import ByteEnumField, Field, FieldListField
from scapy.packet import Packet


def choice(name: str, among: type[IntEnum]) -> ByteEnumField:
    return ByteEnumField(name, min(among).value, {each.value: each.name.lower() for each in among})


def vector(name: str, kind: Any, length: int = 3) -> FieldListField:
    zero: list[Any] = [0] * length
    return FieldListField(name, zero, kind("", 0), count_from=lambda _: length)


class HalfFloatField(Field[float, float]):
    def __init__(self, name: str, default: float) -> None:
        super().__init__(name, default, "e")


class Item(Packet):
    """One of a list: what follows it is the next, not its payload."""

    def extract_padding(self, rest: bytes) -> tuple[bytes, bytes]:
        return b"", rest

"""The payload of a receipt: what a destination tells the source of a message."""

import struct
from collections.abc import Sequence
from enum import IntEnum
from typing import Final, NamedTuple

from uav_router.protocol.ranges import Span
from uav_router.protocol.wire.frame import Refused


class Outcome(IntEnum):
    DONE = 0
    FAILED = 1
    MISSING = 2
    TOO_LATE = 3  # from a relay that has given the message up


class Receipt(NamedTuple):
    boot: int
    number: int
    outcome: int
    failure: str = ""
    missing: Sequence[Span] = ()


_RECEIPT: Final = struct.Struct("!IIB")
_SPAN: Final = struct.Struct("!II")


def encode_receipt(receipt: Receipt, most_bytes: int) -> bytes:
    """What does not fit in `most_bytes` is left out; a later receipt names further gaps."""
    room = most_bytes - _RECEIPT.size
    spans = b"".join(_SPAN.pack(*span) for span in receipt.missing[: room // _SPAN.size])
    text = receipt.failure.encode(errors="replace")[:room]
    return _RECEIPT.pack(receipt.boot, receipt.number, receipt.outcome) + (text or spans)


def decode_receipt(payload: bytes) -> Receipt:
    if len(payload) < _RECEIPT.size:
        raise Refused("malformed")
    boot, number, outcome = _RECEIPT.unpack_from(payload)
    rest = payload[_RECEIPT.size :]
    if outcome == Outcome.MISSING and len(rest) % _SPAN.size == 0:
        return Receipt(boot, number, outcome, missing=list(_SPAN.iter_unpack(rest)))
    if outcome in (Outcome.DONE, Outcome.FAILED, Outcome.TOO_LATE):
        return Receipt(boot, number, outcome, failure=rest.decode(errors="replace"))
    raise Refused("malformed")

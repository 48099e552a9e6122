"""The payloads of the status service: reports, holdings, traces and roll calls."""

import math
import struct
from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import Any, Final, NamedTuple

from uav_router.protocol.position import NO_FIX, Fix
from uav_router.protocol.wire import extensions as ext
from uav_router.protocol.wire.frame import Refused


class LinkReport(NamedTuple):
    id: int
    cost: float  # its airtime, as a multiple of a fair link's
    lasts_s: float  # infinite if no end is in sight
    is_up: bool  # one that is not has just failed, although it was good


class FlowReport(NamedTuple):
    destination: int
    next_hop: int
    rate_pps: float


class LossReport(NamedTuple):
    source: int
    rate_pps: float  # of its packets that were dropped here


class RadioReport(NamedTuple):
    name: str
    neighbours: int
    air: float  # the share of the time that its own data frames take
    fullness: float  # of its channel, by what is demanded; 1 is full


class Steering(NamedTuple):
    next_hop: int = 0  # of the route to its ground station
    kept: float = 0.0  # the share that the policy has lately held back
    policy: str = ""


class NodeReport(NamedTuple):
    boot: int  # the low 32 bits
    uptime_s: float
    interval_s: float  # between its reports
    is_ground: bool
    ground_id: int
    hops: int  # to that station; 0 without a route
    delay_s: float  # that a packet of the class `normal` would take there
    rate_bps: float
    time_to_loss_s: float
    queue_packets: int
    queue_size: int
    air: float  # the share of the time that its own data frames take
    made_pps: float
    fix: Fix = NO_FIX
    links: Sequence[LinkReport] = ()
    flows: Sequence[FlowReport] = ()
    losses: Sequence[LossReport] = ()
    problems: Sequence[tuple[bool, str]] = ()  # whether it is an error, and its cause
    radios: Sequence[RadioReport] = ()
    steering: Steering = Steering()


class TraceHop(NamedTuple):
    id: int
    share: float  # of this router's packets toward the destination
    delay_s: float  # in this router's queue, and on the link
    resent: float  # the share of frames that the link loses, and that are sent again


class TraceQuestion(NamedTuple):
    number: int
    destination: int


class TraceAnswer(NamedTuple):
    number: int
    loss: float  # the share of packets toward the destination that this router drops
    hops: Sequence[TraceHop]


class Holdings(NamedTuple):
    """The files that wait at a node to be sent."""

    files: int
    size_bytes: int


class KeyQuestion(NamedTuple):
    number: int  # random


class KeyAnswer(NamedTuple):
    number: int
    proof: bytes  # of the newest key that the node has


Status = NodeReport | TraceQuestion | TraceAnswer | Holdings | KeyQuestion | KeyAnswer
KEY_PROOF_BYTES: Final = 16


class _Kind(IntEnum):
    REPORT = 1
    QUESTION = 2
    ANSWER = 3
    HOLDINGS = 4
    KEY_QUESTION = 5
    KEY_ANSWER = 6


class _Extension(IntEnum):
    POSITION = 1
    LINKS = 2
    FLOWS = 3
    LOSSES = 4
    PROBLEMS = 5
    HOPS = 6
    RADIOS = 7
    STEERING = 8


_FIXED: dict[int, struct.Struct] = {
    _Kind.REPORT: struct.Struct("!Ide?HBefeIIef"),
    _Kind.QUESTION: struct.Struct("!IH"),
    _Kind.ANSWER: struct.Struct("!Ie"),
    _Kind.HOLDINGS: struct.Struct("!IQ"),
    _Kind.KEY_QUESTION: struct.Struct("!Q"),
    _Kind.KEY_ANSWER: struct.Struct(f"!Q{KEY_PROOF_BYTES}s"),
}
_PLAIN: dict[int, Any] = {  # those without extensions
    _Kind.QUESTION: TraceQuestion,
    _Kind.HOLDINGS: Holdings,
    _Kind.KEY_QUESTION: KeyQuestion,
    _Kind.KEY_ANSWER: KeyAnswer,
}
_LINK, _FLOW, _LOSS, _HOP = map(struct.Struct, ("!H2e?", "!2Hf", "!Hf", "!H3e"))
_RADIO, _STEERING = struct.Struct("!16sB2e"), struct.Struct("!He24s")
_REPORT_FIELDS: Final = NodeReport._fields.index("fix")
_ERROR_MARK: Final = "!"


def encode_status(status: Status) -> bytes:
    if isinstance(status, TraceAnswer):
        return _packed(_Kind.ANSWER, status[:2], [(_Extension.HOPS, _joined(_HOP, status.hops))])
    if not isinstance(status, NodeReport):
        return _packed(next(k for k, each in _PLAIN.items() if each is type(status)), status, ())
    problems = " ".join(_ERROR_MARK * is_error + cause for is_error, cause in status.problems)
    radios = [(each.name.encode(), *each[1:]) for each in status.radios]
    next_hop, kept, policy = status.steering
    values = (
        (_Extension.POSITION, ext.encode_position(status.fix, 0.0)),
        (_Extension.LINKS, _joined(_LINK, status.links)),
        (_Extension.FLOWS, _joined(_FLOW, status.flows)),
        (_Extension.LOSSES, _joined(_LOSS, status.losses)),
        (_Extension.PROBLEMS, problems.encode()),
        (_Extension.RADIOS, _joined(_RADIO, radios)),
        (_Extension.STEERING, _STEERING.pack(next_hop, kept, policy.encode())),
    )
    return _packed(_Kind.REPORT, status[:_REPORT_FIELDS], values)


def decode_status(payload: bytes) -> Status:
    layout = _FIXED.get(payload[0]) if payload else None
    if layout is None or len(payload) <= layout.size:
        raise Refused("malformed")
    fixed = layout.unpack_from(payload, 1)
    values = ext.decode_extensions(payload, 1 + layout.size)

    def rows(kind: int, record: struct.Struct, row: Any) -> list[Any]:
        found = ext.records(record, values.get(kind, b""))
        return [_checked(row(*map(_unpadded, each))) for each in found]

    if payload[0] in _PLAIN:
        return _PLAIN[payload[0]](*fixed)
    if payload[0] == _Kind.ANSWER:
        return _checked(TraceAnswer(fixed[0], fixed[1], rows(_Extension.HOPS, _HOP, TraceHop)))
    position = values.get(_Extension.POSITION)
    causes = values.get(_Extension.PROBLEMS, b"").decode(errors="replace").split()
    return _checked(NodeReport(*fixed))._replace(
        fix=ext.decode_position(position)[0] if position else NO_FIX,
        links=rows(_Extension.LINKS, _LINK, LinkReport),
        flows=rows(_Extension.FLOWS, _FLOW, FlowReport),
        losses=rows(_Extension.LOSSES, _LOSS, LossReport),
        problems=[(each[0] == _ERROR_MARK, each.removeprefix(_ERROR_MARK)) for each in causes],
        radios=rows(_Extension.RADIOS, _RADIO, RadioReport),
        steering=[*rows(_Extension.STEERING, _STEERING, Steering), Steering()][0],
    )


def _packed(kind: int, fixed: Sequence[Any], values: Iterable[tuple[int, bytes]]) -> bytes:
    return bytes([kind]) + _FIXED[kind].pack(*fixed) + ext.encode_extensions(values)


def _joined(layout: struct.Struct, rows: Iterable[tuple]) -> bytes:
    return b"".join([layout.pack(*each) for each in rows])


def _unpadded(value: Any) -> Any:
    return value.rstrip(b"\0").decode(errors="replace") if isinstance(value, bytes) else value


def _checked(row: Any) -> Any:
    """No number is negative or NaN, and only a lifetime may be infinite."""
    for name, value in zip(row._fields, row, strict=True):
        is_lifetime = name in ("lasts_s", "time_to_loss_s")
        if isinstance(value, float) and not (0 <= value < math.inf or (is_lifetime and value > 0)):
            raise Refused("malformed")
    return row

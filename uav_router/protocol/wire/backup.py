"""The records by which routers agree on backup links and on peers."""

import struct
from collections.abc import Sequence
from typing import Final, NamedTuple

from uav_router.protocol.wire.extensions import records
from uav_router.protocol.wire.frame import Refused
from uav_router.protocol.wire.packet import TrafficClass

# Where a backup has the lowest class that it may carry, any other link or route has this.
NO_BACKUP: Final[int] = len(TrafficClass)


class Terms(NamedTuple):
    """On which the sender uses the interface that its beacon left by."""

    backup_class: int = NO_BACKUP
    is_addressed: bool = False  # to one peer
    wakes: bool = False  # the sender needs the backup now, and asks for frequent beacons


PLAIN_TERMS: Final = Terms()

TERMS: Final = struct.Struct("!B2?")
BACKUP_ROUTE: Final = struct.Struct("!HB")


def encode_terms(terms: Terms) -> bytes:
    return b"" if terms == PLAIN_TERMS else TERMS.pack(*terms)


def decode_terms(value: bytes) -> Terms:
    if len(value) != TERMS.size or value[0] > NO_BACKUP:
        raise Refused("malformed")
    return Terms(*TERMS.unpack(value))


def encode_backup_routes(routes: Sequence[tuple[int, int]]) -> bytes:
    return b"".join([BACKUP_ROUTE.pack(*each) for each in routes])


def decode_backup_routes(value: bytes) -> list[tuple[int, int]]:
    routes = records(BACKUP_ROUTE, value)
    if any(backup_class >= NO_BACKUP for _, backup_class in routes):
        raise Refused("malformed")
    return routes

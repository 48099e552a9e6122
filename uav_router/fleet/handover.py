"""Hands a fleet's latest change to the router on this host, and asks the swarm who has it."""

import time
from typing import NamedTuple

from uav_router.control.client import ask
from uav_router.control.server import MAX_REQUEST_BYTES
from uav_router.errors import InputError
from uav_router.fleet.register import Register
from uav_router.protocol.security.membership import fleet_id
from uav_router.protocol.wire.grants import GRANT, Grant, decode_grants, encode_grants

_GRANTS_A_REQUEST = (MAX_REQUEST_BYTES - 100) // (2 * GRANT.size)
_ASK_AGAIN_S = 0.5


class LocalRouter(NamedTuple):
    """As `--id` and `--user` name it."""

    node: int | None
    user: str | None

    def grants(self, register: Register) -> list[Grant]:
        """Those of the latest change that it knows."""
        held = ask(*self, "keys")
        if (fleet := bytes.fromhex(held["fleet"])) != register.fleet:
            raise InputError(
                f"the router on this host is of the fleet {fleet_id(fleet)}, "
                f"and this folder of {fleet_id(register.fleet)}"
            )
        return decode_grants(bytes.fromhex(held["grants"]))

    def hand_over(self, register: Register) -> None:
        for start in range(0, len(register.grants), _GRANTS_A_REQUEST):
            part = register.grants[start : start + _GRANTS_A_REQUEST]
            ask(*self, "grants", text=encode_grants(part).hex())

    def call_roll(self, register: Register, wait_s: float) -> set[int]:
        """Confirms those that have the key. Returns all that answered.

        It asks again for so long while a node that remains answers without it.
        """
        give_up, answered = time.monotonic() + wait_s, set[int]()
        while True:
            call = ask(*self, "roll_call")
            if call["serial"] != register.serial:
                raise InputError(
                    "the router on this host does not have the current key, so it cannot tell "
                    "who has: ask beside one that is not revoked"
                )
            has_key = dict(call["has_key"])
            answered |= has_key.keys()
            for each in register.remaining:
                if has_key.get(each.id):
                    each.confirmed = register.number
            behind = [k.id for k in register.remaining if k.confirmed < register.number]
            if answered.isdisjoint(behind) or time.monotonic() >= give_up:
                return answered
            time.sleep(_ASK_AGAIN_S)

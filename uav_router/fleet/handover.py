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

    def with_its_key(self) -> set[int]:
        return {node for node, has_key in ask(*self, "roll_call")["has_key"] if has_key}

    def call_roll(self, register: Register, wait_s: float) -> dict[int, bool]:
        """Of all that answered, whether they have proven the current key. Their members say so too.

        It asks again for so long while a node that remains answers without it.
        """
        give_up, answered = time.monotonic() + wait_s, dict[int, bool]()
        while True:
            call = ask(*self, "roll_call")
            if call["serial"] != register.serial:
                raise InputError(
                    "the router on this host does not have the current key, so it cannot tell "
                    "who has: ask beside one that is not revoked"
                )
            answered |= {
                node: has_key or answered.get(node, False) for node, has_key in call["has_key"]
            }
            if (
                all(answered.get(k.id, True) for k in register.remaining)
                or time.monotonic() >= give_up
            ):
                break
            time.sleep(_ASK_AGAIN_S)
        for each in register.remaining:
            if answered.get(each.id):
                each.confirmed = register.number
            elif each.id in answered and each.confirmed == register.number:
                each.confirmed = 0
        return answered

"""A fleet's members and its latest key, as the operator holds them.

What always holds:
- A revoked key pair is in no later change. Its id may be given out again, with a new pair.
- A new key's id differs from those of the keys before it, so a straggler shows by its frames.
"""

import secrets
from dataclasses import dataclass, field

from uav_router.errors import InputError
from uav_router.keyfile import new_key
from uav_router.protocol.security.keys import KEY_BYTES, SwarmKey
from uav_router.protocol.security.membership import (
    Credentials,
    Recipient,
    fleet_of,
    is_signed,
    issue_grants,
    public_key_of,
)
from uav_router.protocol.wire.frame import MAX_NODE_ID
from uav_router.protocol.wire.grants import MAX_MEMBERS, Grant, key_number
from uav_router.traffic.names import node_name

_REMEMBERED_KEYS = 30_000  # of the 65,535 ids that there are


@dataclass
class Member:
    id: int
    is_ground: bool
    public_key: bytes
    joined: int  # the number of the key in its key file
    confirmed: int = 0  # of the latest key that it has proven; 0: none
    revoked: int = 0  # of the first key that it lacks; 0: it is not revoked

    @property
    def name(self) -> str:
        return node_name(self.id, is_ground=self.is_ground)


@dataclass
class Register:
    signing_key: bytes = field(repr=False)
    serial: int
    key: SwarmKey
    key_ids: list[int]
    grants: list[Grant]  # of the latest change
    members: dict[int, Member]

    @staticmethod
    def new() -> "Register":
        key = new_key()
        return Register(secrets.token_bytes(KEY_BYTES), _serial(1), key, [key.id], [], {})

    @property
    def fleet(self) -> bytes:
        return fleet_of(self.signing_key)

    @property
    def number(self) -> int:
        return key_number(self.serial)

    @property
    def remaining(self) -> list[Member]:
        return [each for each in self.members.values() if not each.revoked]

    def add(self, node: int, *, is_ground: bool) -> Credentials:
        if not 1 <= node <= MAX_NODE_ID:
            raise InputError(f"--id is {node}; it must be from 1 to {MAX_NODE_ID}")
        if (holder := self.members.get(node)) and not holder.revoked:
            raise InputError(f"{holder.name} has the id {node}: revoke it first, or choose another")
        if len(self.remaining) >= MAX_MEMBERS:
            raise InputError(f"a fleet has {MAX_MEMBERS:,} nodes at most")
        private_key = secrets.token_bytes(KEY_BYTES)
        public_key = public_key_of(private_key)
        self.members[node] = Member(node, is_ground, public_key, self.number)
        return Credentials(self.fleet, node, private_key, self.serial, self.key, self.grants)

    def change_key(self, revoked: list[int]) -> None:
        stay = [
            Recipient(k.id, k.joined, k.public_key) for k in self.remaining if k.id not in revoked
        ]
        if not stay:
            raise InputError("that would revoke every node: make a new fleet instead")
        self.serial, self.key = _serial(self.number + 1), new_key(set(self.key_ids))
        self.key_ids = [*self.key_ids, self.key.id][-_REMEMBERED_KEYS:]
        self.grants = issue_grants(self.signing_key, self.serial, self.key, stay)
        for node in revoked:
            self.members[node].revoked = self.number

    def is_outdated_by(self, grants: list[Grant]) -> bool:
        """Whether these are of a change that another copy of this register has made."""
        if not (grants and is_signed(grants[0], self.fleet)):
            return False
        return grants[0].serial != self.serial and key_number(grants[0].serial) >= self.number

    def catch_up(self, grants: list[Grant]) -> list[Member]:
        """Revoke whom another copy's change has left out, and return them. A change must follow."""
        granted = {(each.node, each.joined) for each in grants if is_signed(each, self.fleet)}
        if len(granted) < grants[0].total:
            raise InputError("the router is still learning a change of key: try again in a moment")
        known = {each.id: each.joined for each in self.members.values()}
        if unknown := sorted(node for node, joined in granted if joined > known.get(node, 0)):
            raise InputError(
                f"this is an old copy of the fleet's folder, which lacks the ids "
                f"{', '.join(map(str, unknown))} and would lock them out: use the latest copy"
            )
        self.serial = max(self.serial, grants[0].serial)
        left_out = [each for each in self.remaining if (each.id, each.joined) not in granted]
        for each in left_out:
            each.revoked = self.number
        return left_out


def _serial(number: int) -> int:
    return number << 32 | secrets.randbits(32)

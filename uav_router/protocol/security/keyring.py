"""What one node knows of its fleet's key changes.

What always holds:
- Only a grant that the fleet has signed changes anything.
- Neither serial ever falls, so a recorded change cannot bring an old key back.
- The grants of the latest change are kept for other nodes, whether or not one is for this node.
"""

from collections.abc import Iterable

from uav_router.protocol.security.keys import SwarmKey
from uav_router.protocol.security.membership import Credentials, cipher_suite, is_signed, open_grant
from uav_router.protocol.wire.frame import Refused
from uav_router.protocol.wire.grants import Grant


class Keyring:
    def __init__(self, own: Credentials) -> None:
        cipher_suite()  # fail on the ground, and not at the first change
        self.own = own
        self.key: SwarmKey = own.key
        self.key_serial = own.serial
        self.serial = own.serial  # of the latest change that it has heard of
        self.by_place = {each.place: each for each in own.grants}  # of that change
        self.by_node = {each.node: each for each in own.grants}
        self.revision = 0  # rises with each grant that is learned
        self.total = len(own.grants)
        self._own_grant: list[Grant] = []  # that gave `key`, unless the credentials did

    @property
    def is_whole(self) -> bool:
        return len(self.by_place) == self.total

    @property
    def is_revoked(self) -> bool:
        return self.is_whole and self.key_serial < self.serial

    def first_missing(self) -> int:
        return min(set(range(self.total + 1)) - self.by_place.keys())

    def lacks(self, grant: Grant) -> bool:
        if grant.serial == self.serial and not self.is_whole and grant.place not in self.by_place:
            return True
        return grant.serial > self.serial

    def take(self, grants: Iterable[Grant]) -> bool:
        """Returns whether any was news. A forged one is refused, with those after it."""
        before = self.revision
        for grant in grants:
            if self.lacks(grant):
                if not is_signed(grant, self.own.fleet):
                    raise Refused("forged")
                self._keep(grant)
        return self.revision > before

    def learned(self) -> list[Grant]:
        """A new keyring with the same credentials that takes these is as this one is."""
        return [*self._own_grant, *self.by_place.values()]

    def merged_with(self, earlier: "Keyring") -> "Keyring":
        """This one, with all that another of the same fleet and node knows."""
        self.take(earlier.learned())
        if earlier.key_serial > self.key_serial:
            self.key, self.key_serial = earlier.key, earlier.key_serial
        return self

    def _keep(self, grant: Grant) -> None:
        if grant.serial > self.serial:
            self.serial, self.total = grant.serial, grant.total
            self.by_place, self.by_node = {}, {}
        self.by_place[grant.place] = self.by_node[grant.node] = grant
        self.revision += 1
        if grant.node == self.own.node and (key := open_grant(grant, self.own)):
            self.key, self.key_serial, self._own_grant = key, grant.serial, [grant]

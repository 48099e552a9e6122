"""What `uav-router fleet` asks of the router beside it. No secret passes either way."""

import secrets
import time
from typing import Any

from uav_router.protocol.monitor.monitor import Monitor
from uav_router.protocol.security.keyring import Keyring
from uav_router.protocol.wire.frame import Refused
from uav_router.protocol.wire.grants import decode_grants, encode_grants
from uav_router.traffic.dispatcher import MessageDispatcher

_TRIES = 3
_TRY_S = 1.0
_LOOK_S = 0.05


class KeyRequests:
    def __init__(self, monitor: Monitor, dispatcher: MessageDispatcher) -> None:
        self._monitor = monitor
        self._locked = dispatcher.locked

    def keys(self) -> dict[str, Any]:
        with self._locked():
            keyring = self._keyring()
            grants = encode_grants([*keyring.by_place.values()])
            return {"fleet": keyring.own.fleet.hex(), "grants": grants.hex()}

    def take_grants(self, text: str) -> bool:
        with self._locked():
            try:
                return self._keyring().take(decode_grants(bytes.fromhex(text)))
            except Refused as refusal:
                raise Refused(refusal.reason, "the grants are not of this router's fleet") from None

    def roll_call(self) -> dict[str, Any]:
        """Of the nodes that answer, those with the key that this router has, and those without."""
        number = secrets.randbits(64)
        try:
            for _ in range(_TRIES):
                with self._locked() as now:
                    self._keyring()
                    call = self._monitor.call_roll(number, now)
                give_up = time.monotonic() + _TRY_S
                while call.unanswered() and time.monotonic() < give_up:
                    time.sleep(_LOOK_S)
        finally:
            with self._locked():
                self._monitor.roll_calls.pop(number, None)
        return {"serial": call.serial, "has_key": [*call.has_key.items()]}

    def _keyring(self) -> Keyring:
        if rekeyer := self._monitor.router.rekeyer:
            return rekeyer.keyring
        raise Refused("no_fleet", "the router on this host has no node.key of a fleet as key_file")

"""The public-key half of a fleet: Ed25519 signs each grant, and HPKE (RFC 9180) seals it."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Final, NamedTuple

from cryptography.exceptions import InvalidSignature, InvalidTag
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey

from uav_router.errors import InputError
from uav_router.protocol.security.keys import SwarmKey
from uav_router.protocol.wire.grants import GRANT_HEAD, Grant

_LABEL: Final = b"uav_router grant"


class Credentials(NamedTuple):
    """What a node's key file holds."""

    fleet: bytes  # the public key that signs grants
    node: int
    private_key: bytes
    serial: int  # of the fleet's latest change when the node joined
    key: SwarmKey  # of that change
    grants: list[Grant]  # of that change, for others

    def __repr__(self) -> str:
        return f"Credentials(node={self.node})"


class Recipient(NamedTuple):
    node: int
    joined: int
    public_key: bytes


def cipher_suite() -> Any:
    """A distribution's own `cryptography` may lack it, and still serves a swarm with one key."""
    try:
        from cryptography.hazmat.primitives.hpke import AEAD, KDF, KEM, Suite
    except ImportError:
        raise InputError(
            "a fleet needs cryptography 47 or later: pip install -U cryptography"
        ) from None
    return Suite(KEM.X25519, KDF.HKDF_SHA256, AEAD.AES_256_GCM)


def fleet_of(signing_key: bytes) -> bytes:
    return Ed25519PrivateKey.from_private_bytes(signing_key).public_key().public_bytes_raw()


def fleet_id(fleet: bytes) -> str:
    """For people to compare."""
    return fleet[:4].hex()


def public_key_of(private_key: bytes) -> bytes:
    return X25519PrivateKey.from_private_bytes(private_key).public_key().public_bytes_raw()


def issue_grants(
    signing_key: bytes, serial: int, key: SwarmKey, recipients: Sequence[Recipient]
) -> list[Grant]:
    signer, fleet = Ed25519PrivateKey.from_private_bytes(signing_key), fleet_of(signing_key)
    grants = []
    for place, (node, joined, public_key) in enumerate(sorted(recipients)):
        blank = Grant(serial, place, len(recipients), node, joined, b"", b"")
        context, receiver = _context(fleet, blank), X25519PublicKey.from_public_bytes(public_key)
        sealed = cipher_suite().encrypt(key.secret, receiver, info=context)
        grants.append(Grant(*blank[:5], sealed, signer.sign(context + sealed)))
    return grants


def is_signed(grant: Grant, fleet: bytes) -> bool:
    with suppress(InvalidSignature):
        signed = _context(fleet, grant) + grant.sealed_key
        Ed25519PublicKey.from_public_bytes(fleet).verify(grant.signature, signed)
        return True
    return False


def open_grant(grant: Grant, own: Credentials) -> SwarmKey | None:
    """None if it is sealed to another key pair, as after an id was revoked and given out again."""
    private_key = X25519PrivateKey.from_private_bytes(own.private_key)
    with suppress(InvalidTag):
        context = _context(own.fleet, grant)
        return SwarmKey(cipher_suite().decrypt(grant.sealed_key, private_key, info=context))
    return None


def _context(fleet: bytes, grant: Grant) -> bytes:
    return _LABEL + fleet + GRANT_HEAD.pack(*grant[:5])

"""Swarm keys, and the ciphers derived from them.

Each boot of each router seals with a key of its own, derived from the swarm key, its id and its
random boot number. Within a boot the frame counter never repeats, so no nonce does.
"""

import hmac
import struct
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.kdf.hkdf import HKDFExpand

KEY_BYTES = 32


class Cipher(Protocol):
    def encrypt(self, nonce: bytes, data: bytes, associated_data: bytes, /) -> bytes: ...

    def decrypt(self, nonce: bytes, data: bytes, associated_data: bytes, /) -> bytes: ...


@dataclass(frozen=True)
class SwarmKey:
    secret: bytes = field(repr=False)

    @cached_property
    def id(self) -> int:
        """A public label, never 0, that tells a receiver which key to try."""
        digest = hmac.digest(self.secret, b"uav_router key id", "sha256")
        return int.from_bytes(digest[:2], "big") or 1

    def cipher(self, sender: int, boot: int) -> Cipher:
        info = b"uav_router frames" + struct.pack("!HQ", sender, boot)
        return AESGCM(HKDFExpand(hashes.SHA256(), KEY_BYTES, info).derive(self.secret))


class NoKey:
    """Stands in for a key, and for its cipher, in a swarm that was told to be insecure."""

    id = 0

    def cipher(self, sender: int, boot: int) -> Cipher:
        return self

    def encrypt(self, nonce: bytes, data: bytes, associated_data: bytes, /) -> bytes:
        return data

    decrypt = encrypt


Key = SwarmKey | NoKey

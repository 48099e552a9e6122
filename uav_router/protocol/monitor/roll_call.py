"""Finds out which nodes hold a fleet's newest key. Holders of an older one cannot pose as them."""

import hmac
import struct
from typing import Final

from uav_router.protocol.security.keyring import Keyring
from uav_router.protocol.wire.status import KEY_PROOF_BYTES, KeyAnswer, KeyQuestion

_LABEL: Final = b"uav_router roll call"


def answer(keyring: Keyring, question: KeyQuestion) -> KeyAnswer:
    return KeyAnswer(question.number, _proof(keyring, question, keyring.own.node))


class RollCall:
    def __init__(self, keyring: Keyring, question: KeyQuestion, asked: list[int]) -> None:
        self.question = question
        self.serial = keyring.key_serial
        self.has_key = {keyring.own.node: True}  # of those that have answered
        self._proofs = {node: _proof(keyring, question, node) for node in asked}

    def take(self, node: int, answered: KeyAnswer) -> None:
        if node in self._proofs and not self.has_key.get(node):
            self.has_key[node] = hmac.compare_digest(answered.proof, self._proofs[node])

    def unanswered(self) -> list[int]:
        return [node for node in self._proofs if node not in self.has_key]


def _proof(keyring: Keyring, question: KeyQuestion, node: int) -> bytes:
    message = _LABEL + struct.pack("!QH", question.number, node)
    return hmac.digest(keyring.key.secret, message, "sha256")[:KEY_PROOF_BYTES]

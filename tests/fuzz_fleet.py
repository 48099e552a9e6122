"""Fuzzes what a fleet adds: its frames, its status packets and its files. Needs atheris.

    python -m tests.fuzz_fleet runs/fuzz_fleet -max_total_time=600

Frames are sealed with the swarm key, as a captured aircraft could seal them. The fleet is that of
the samples, so that the fuzzer starts from grants with true signatures.
"""

import io
import json
import tempfile
from contextlib import suppress
from pathlib import Path

from tests.fuzz import run_atheris
from tests.paths import ROOT
from uav_router.capture.listing import describe
from uav_router.errors import InputError
from uav_router.fleet.folder import read_register
from uav_router.keyfile import grants_path, read_key_file
from uav_router.policy.rules import RULES
from uav_router.protocol.events import StatusPacket
from uav_router.protocol.monitor.monitor import Monitor
from uav_router.protocol.router import Router
from uav_router.protocol.security.builder import Hop
from uav_router.protocol.security.keyring import Keyring
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.status import status
from uav_router.protocol.wire import control, grants
from uav_router.protocol.wire.frame import EVERYONE, HEADER, VERSION, Kind
from uav_router.protocol.wire.status import KeyAnswer, KeyQuestion, encode_status

SAMPLE = ROOT / "tests" / "samples" / "fleet-v1"
FILES = ("fleet.key", "uav1/node.key", "uav1/node.key.grants")
RAW, KEYS, BEACON, STATUS = range(4)
_SCRATCH = tempfile.TemporaryDirectory()
_KEY_FILE = Path(_SCRATCH.name, "node.key")
_KEY_FILE.touch(0o600)


def _read(key_text, grants_text=b""):
    _KEY_FILE.write_bytes(key_text)
    grants_path(_KEY_FILE).write_bytes(grants_text)
    return read_key_file(_KEY_FILE)


REGISTER = read_register(SAMPLE / FILES[0])
OWN = _read((SAMPLE / FILES[1]).read_bytes()).own


def exercise(data):
    """Raises if any input breaks a decoder or the router, or gives it a key that is not signed."""
    mode, rest = data[:1], data[1:]
    if mode == b"\xff":
        return describe(rest, [OWN.key])
    if mode == b"\xfe":
        keyring = _read((SAMPLE / FILES[1]).read_bytes(), rest)
        assert keyring.key in (OWN.key, REGISTER.key)
    elif mode in (b"\xfd", b"\xfc"):
        with suppress(InputError):
            _read(rest)
        with suppress(InputError):
            read_register(_KEY_FILE)
    else:
        return _play(io.BytesIO(rest))
    return "read"


def _play(script):
    router, peer = (
        Router(RouterSettings(id=n, role=role), RULES["airtime"], keys, n)
        for n, role, keys in ((1, "uav", Keyring(OWN)), (2, "ground", [OWN.key]))
    )
    for now in (0.0, 0.05, 0.1):
        for sender, receiver in ((router, peer), (peer, router)):
            if not now:
                sender.attach("radio", 1472), receiver.attach("radio", 1472)
            for burst in sender.poll(now):
                receiver.receive("radio", sender.settings.id, burst.data, now)
    monitor = Monitor(router)
    monitor.call_roll(7, now)
    while len(step := script.read(4)) == 4:
        kind, now = step[0] % 4, now + step[1] / 500
        body = script.read(int.from_bytes(step[2:], "big") % 1400)
        if kind == STATUS:
            monitor.receive(StatusPacket(2, body), now)
        elif kind == RAW:
            router.receive("radio", step[0], body, now)
        else:
            sent, to = (Kind.KEYS, 1) if kind == KEYS else (Kind.BEACON, EVERYONE)
            peer._builder.send(sent, Hop("radio", 1, to, 1472), body)
            router.receive("radio", 2, peer._builder.take_bursts()[0].data, now)
        router.poll(now)
    router.poll(now + 0.06)
    assert set(router.authenticator.keys.values()) <= {OWN.key, REGISTER.key}
    return json.dumps(status(router, now + 0.06), allow_nan=False)


def starting_inputs():
    def step(kind, body):
        return bytes([kind, 30]) + len(body).to_bytes(2, "big") + body

    clear = grants.encode_grant_frame(2, REGISTER.grants[0])
    part = grants.encode_keys(grants.Ask(OWN.serial, 0), REGISTER.grants)
    report = control.Report(8, 1, 1.0)
    offer = control.Beacon(b"random", 9, 0.05, 1.0, 1472, report, offer=REGISTER.serial)
    stranger = HEADER.pack(VERSION, Kind.BEACON, 77, 3, EVERYONE, 1, 1) + bytes(40)
    asked = b"".join(step(STATUS, encode_status(k)) for k in (KeyQuestion(7), KeyAnswer(7, b"")))
    scripts = [
        step(RAW, clear) + asked,
        step(KEYS, part) * 2 + step(RAW, stranger),
        step(BEACON, control.encode_beacon(offer)) + step(KEYS, part),
    ]
    plain = HEADER.pack(VERSION, Kind.KEYS, 0, 2, 1, 3, 4) + part
    files = [
        mode + (SAMPLE / k).read_bytes()
        for mode, k in zip((b"\xfc", b"\xfd", b"\xfe"), FILES, strict=True)
    ]
    return [*(b"\0" + each for each in scripts), b"\xff" + clear, b"\xff" + plain, *files]


if __name__ == "__main__":
    run_atheris("tests.fuzz_fleet", starting_inputs(), 2500)

"""Fuzzes the decoders and the core's receive path, with authentication off. Needs atheris.

    python -m tests.fuzz runs/fuzz -max_total_time=600

An input is a script: each step lets time pass, then hands a frame to a relay or a ground station.
Its head is made valid as a rule, so that the fuzzer's bytes reach the parsers behind the gate.
"""

import importlib
import io
import json
import sys
from contextlib import suppress
from pathlib import Path

from uav_router.capture.listing import describe, split_burst
from uav_router.policy.rules import RULES
from uav_router.protocol import wire
from uav_router.protocol.events import Delivered
from uav_router.protocol.router import Router
from uav_router.protocol.security.keys import NoKey
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.status import status
from uav_router.traffic.classes import DEFAULT_TABLE, Classifier
from uav_router.traffic.envelope import decode_envelope

CLASSIFIER = Classifier(DEFAULT_TABLE)


def neighbours(role):
    """The router under test, 1, and its peer, 2, once they have met."""
    roles = (role, "uav" if role == "ground" else "ground")
    pair = [
        Router(
            RouterSettings(id=n, role=role, buffer_packets=8), RULES["backpressure"], [NoKey()], n
        )
        for n, role in enumerate(roles, 1)
    ]
    for router in pair:
        router.attach("radio", 1472)
    for now in (0.0, 0.05):
        for sender, receiver in (pair, pair[::-1]):
            for burst in sender.poll(now):
                receiver.receive("radio", "peer", burst.data, now)
    return pair


def exercise(data):
    """Raises if any input breaks a decoder, the router, or its account of packets."""
    script = io.BytesIO(data)
    mode = (script.read(1) or b"\0")[0]
    if mode >= 250:
        rest = script.read()
        with suppress(wire.Refused):
            decode_envelope(rest)
        CLASSIFIER.flow(rest)
        return [describe(frame, [NoKey()]) for frame in split_burst(rest)]
    router, peer = neighbours("ground" if mode & 1 else "uav")
    now, counter = 0.06, 100
    router.endpoint.last_number = 0
    router.endpoint.send_message(bytes(3000), 0.5, now, 2 if mode & 1 else wire.GROUND)
    while len(step := script.read(3)) == 3:
        (flags, wait, size), body = step, script.read(step[2])
        now, counter, kind = now + wait / 1000, counter + 1, flags & 7
        if kind == wire.Kind.BEACON and flags & 8:  # make it echo a token that is still fresh
            echo = wire.ECHO.pack(1, router.gate.issue_token("radio", now))
            body = (
                body[:64].ljust(64, b"\0") + bytes([1, 0, len(body[64:]) // 2]) + echo + body[64:]
            )
        if kind == wire.Kind.DATA and flags & 8:  # a receipt that is meant for this boot
            body = body[:27] + (router.boot % 2**32).to_bytes(4, "big") + body[27:]
        receiver = wire.EVERYONE if kind == wire.Kind.BEACON else 1
        head = wire.HEADER.pack(wire.VERSION, kind, 0, 2, receiver, peer.boot, counter)
        frame = head + body if kind else body
        router.receive("radio", "peer", frame, now, size // 2 if flags & 16 else 0)
        router.poll(now)
        for event in router.take_events():
            if isinstance(event, Delivered):
                router.endpoint.confirm(event.stream, "", now)
    router.poll(now + 1)
    ledger, held = router.counters, sum(map(len, router.held_batches()))
    assert held == router.buffer.held <= 8
    gone = ledger.forwarded + ledger.delivered + ledger.drops.total()
    assert ledger.originated + ledger.received == gone + held
    assert not router.splitter.failure, router.splitter.failure
    return json.dumps(status(router, now + 1), allow_nan=False)


def starting_inputs():
    """Well-formed scripts for the fuzzer to start from."""

    def step(flags, body):
        return bytes([flags, 5, len(body)]) + body

    def data(service, destination, index, payload, flags=0):
        route = wire.encode_route(wire.Stream(2, 7, destination, service, 2, 1, 2), 9, 0.4)
        return step(wire.Kind.DATA | flags, index.to_bytes(4, "big") + route + payload)

    place = (100.0, 0.0, 50.0)
    beacon = wire.Beacon(
        b"token!", False, 1, 0.05, 1472, 1.0, 0.0, 1.0, 3, 8, 9.0,
        1, place, place, 1, place, b"", b"",
    )  # fmt: skip
    missing = wire.Receipt(0, 1, wire.Outcome.MISSING, missing=[(0, 2)])
    scripts = [
        step(wire.Kind.BEACON | 8, wire.encode_beacon(beacon)[:64] + b"\0\5") * 2,
        step(wire.Kind.PROBE, b"") + step(wire.Kind.ACK, wire.encode_ack([(2, 4, True)])),
        step(wire.Kind.FRAGMENT, b"\0\2\1\2") + step(wire.Kind.FRAGMENT, b"\1\2" + bytes(60)),
    ]
    for destination in (1, 2, wire.GROUND):
        scripts.append(data(3, destination, 0, wire.encode_receipt(missing, 64)[4:], flags=8))
        scripts += [
            b"".join(data(service, destination, index, b"abc") for index in (1, 0, 0))
            for service in range(3)
        ]
    inputs = [bytes([mode]) + script for mode in (0, 1) for script in scripts]
    heads = [wire.HEADER.pack(wire.VERSION, kind, 0, 2, 1, 3, 4) for kind in wire.Kind]
    return inputs + [b"\xff" + head + wire.encode_beacon(beacon) for head in heads]


if __name__ == "__main__":
    import atheris

    # The product is loaded anew, this time with coverage counters.
    for name in [name for name in sys.modules if name.startswith("uav_router")]:
        del sys.modules[name]
    with atheris.instrument_imports(include=["uav_router"]):
        instrumented = importlib.import_module("tests.fuzz")
    corpus = Path(sys.argv[1])
    corpus.mkdir(parents=True, exist_ok=True)
    for number, script in enumerate(starting_inputs()):
        (corpus / f"start{number}").write_bytes(script)
    atheris.Setup([*sys.argv, "-max_len=600", "-len_control=0"], instrumented.exercise)
    atheris.Fuzz()

"""Fuzzes the decoders and the core's receive path, with authentication off. Needs atheris.

    python -m tests.fuzz runs/fuzz -max_total_time=600

An input is a script: each step lets time pass, then hands a frame to a relay or a ground station.
Its header is made valid as a rule, so that the fuzzer's bytes get past the authenticator.
"""

import importlib
import io
import json
import sys
from contextlib import suppress
from ipaddress import ip_network
from pathlib import Path

from uav_router.capture.listing import describe, split_burst
from uav_router.policy.rules import RULES
from uav_router.protocol.events import Delivered
from uav_router.protocol.position import Fix
from uav_router.protocol.router import Router
from uav_router.protocol.security.keys import NoKey
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.status import status
from uav_router.protocol.wire import control, extensions, flood, packet
from uav_router.protocol.wire.control import Ack, Beacon, Report
from uav_router.protocol.wire.frame import EVERYONE, GROUND, HEADER, VERSION, Kind, Refused
from uav_router.protocol.wire.receipt import Outcome, Receipt, encode_receipt
from uav_router.traffic.classes import DEFAULT_TABLE, Classifier
from uav_router.traffic.envelope import decode_envelope

CLASSIFIER = Classifier(DEFAULT_TABLE)
PLACE = Fix(1, (100.0, 0.0, 50.0))
PREFIX = ip_network("10.9.0.0/16")
# A step's first byte holds the kind of frame, and these flags.
GENUINE = 8  # a beacon echoes a fresh challenge; a receipt is meant for this boot
BURST = 16
THIRD = 32  # it comes from router 3, which has yet to prove itself
LONG_WAIT = 64
PACKET_HEADER_BYTES = packet.DATA_HEAD.size - HEADER.size


def neighbours(role):
    """The router under test, 1, and its peer, 2, once they have met."""
    pair = []
    for n, each in enumerate((role, "uav" if role == "ground" else "ground"), 1):
        settings = RouterSettings(id=n, role=each, buffer_packets=8, broadcast_rate_bps=1e9)
        pair.append(Router(settings, RULES["airtime"], [NoKey()], n))
        pair[-1].attach("radio", 1472)
        pair[-1].set_position(PLACE)
    for now in (0.0, 0.05):
        for sender, receiver in (pair, pair[::-1]):
            for burst in sender.poll(now):
                receiver.receive("radio", sender.settings.id, burst.data, now)
    return pair


def completed(flags, body, router, now):
    """A body, with the values in it that the fuzzer could never guess."""
    if flags & GENUINE and flags & 7 == Kind.BEACON:
        echo = extensions.encode_echo(1, router.authenticator.issue_challenge("radio", 1, now), 1)
        return body + extensions.encode_extensions([(extensions.Extension.ECHOES, echo)])
    if flags & GENUINE and flags & 7 == Kind.DATA:
        boot = (router.boot % 2**32).to_bytes(4, "big")
        return body[:PACKET_HEADER_BYTES] + boot + body[PACKET_HEADER_BYTES:]
    return body


def exercise(data):
    """Raises if any input breaks a decoder, the router, or its account of packets."""
    script = io.BytesIO(data)
    mode = (script.read(1) or b"\0")[0]
    if mode >= 250:
        rest = script.read()
        with suppress(Refused):
            decode_envelope(rest)
        CLASSIFIER.flow(rest)
        return [describe(frame, [NoKey()]) for frame in split_burst(rest)]
    router, peer = neighbours("ground" if mode & 1 else "uav")
    now, counter = 0.06, 100
    router.endpoint.last_number = 0
    router.endpoint.send_message(bytes(3000), 0.5, now, 2 if mode & 1 else GROUND)
    router.endpoint.send_datagrams(0, [b"far"], 3.0, now, 4)
    router.poll(now)
    while len(step := script.read(3)) == 3:
        flags, wait, size = step
        now += wait / (10 if flags & LONG_WAIT else 1000)
        counter, kind, sender = counter + 1, flags & 7, 3 if flags & THIRD else 2
        body = completed(flags, script.read(size), router, now)
        receiver = EVERYONE if kind in (Kind.BEACON, Kind.FLOOD) else 1
        head = HEADER.pack(VERSION, kind, 0, sender, receiver, peer.boot, counter)
        frame = head + body if kind else body
        router.receive("radio", sender, frame, now, size // 2 if flags & BURST else 0)
        router.poll(now)
        for event in router.take_events():
            if isinstance(event, Delivered):
                router.endpoint.confirm(event.stream, "", now)
    states = []
    for later in (now + 0.06, now + 1):
        router.poll(later)
        states.append(status(router, later))
    counters, held = router.counters, sum(map(len, router.held_batches()))
    assert held == router.buffer.held <= 8
    gone = counters.forwarded + counters.delivered + counters.drops.total()
    assert counters.originated + counters.received == gone + held
    assert not router.decider.failure, router.decider.failure
    return json.dumps(states, allow_nan=False)


def starting_inputs():
    """Well-formed scripts for the fuzzer to start from."""

    def step(flags, body):
        return bytes([flags, 5, len(body)]) + body

    def data(service, destination, index, payload):
        stream = packet.StreamId(2, 7, destination, service, 2, 1, 2)
        header = packet.encode_packet_header(packet.PacketHeader(stream, 9, 8, 0.4, 2))
        return index.to_bytes(4, "big") + header + payload

    report = Report(
        8,
        1,
        1.0,
        [
            extensions.RouteRecord(node << 16, 9, node - 3.0, node - 3, node % 4)
            for node in (3, 4, 5)
        ],
        [extensions.Load(to, 3, 8, 9.0, 9.0, 0.01, 0.1, (0.0,) * 4) for to in (2, 4)],
        [(5, PLACE)],
        [(4, PREFIX)],
    )
    beacon = control.encode_beacon(Beacon(b"random", 9, 0.05, 1.0, 1472, report, b"", PLACE, 300))
    acks = [control.encode_ack(Ack(0.001, [(2, 4, taken)], report)) for taken in (True, False)]
    peer_boot = neighbours("uav")[1].boot
    whole = HEADER.pack(VERSION, Kind.DATA, 0, 2, 1, peer_boot, 99) + data(2, 1, 0, b"abc")
    scripts = [
        step(Kind.BEACON | GENUINE, beacon) * 2,
        step(Kind.BEACON | GENUINE | THIRD, beacon) + step(Kind.ACK | THIRD, acks[0]),
        *[step(Kind.PROBE, b"") + step(Kind.ACK, ack) for ack in acks],
        step(Kind.FRAGMENT, b"\0\2" + whole[:30]) + step(Kind.FRAGMENT, b"\1\2" + whole[30:]),
    ]
    streams = [packet.StreamId(5, 7, EVERYONE, service, 2, service, 1) for service in (1, 2, 2)]
    flooded = [flood.FloodedPacket(stream, 9, 0.4, b"abc") for stream in streams]
    scripts.append(scripts[1] + step(Kind.FLOOD, flood.encode_flood(flood.Flood([1], flooded))))
    missing = encode_receipt(Receipt(0, 1, Outcome.MISSING, missing=[(0, 2)]), 64)[4:]
    for to in (1, 2, GROUND):
        scripts.append(step(Kind.DATA | GENUINE, data(packet.Service.RECEIPT, to, 0, missing)))
        scripts += [
            b"".join(step(Kind.DATA, data(service, to, index, b"abc")) for index in (1, 0, 0))
            for service in (packet.Service.MESSAGE, packet.Service.DATAGRAM)
        ]
    inputs = [bytes([mode]) + script for mode in (0, 1) for script in scripts]
    heads = [HEADER.pack(version, kind, 0, 2, 1, 3, 4) for version in (1, 2) for kind in Kind]
    return inputs + [b"\xff" + head + beacon for head in heads]


def run_atheris(module, inputs, most_bytes):
    import atheris

    # The product is loaded anew, this time with coverage counters.
    for name in [name for name in sys.modules if name.startswith("uav_router")]:
        del sys.modules[name]
    with atheris.instrument_imports(include=["uav_router"]):
        instrumented = importlib.import_module(module)
    corpus = Path(sys.argv[1])
    corpus.mkdir(parents=True, exist_ok=True)
    for number, script in enumerate(inputs):
        (corpus / f"start{number}").write_bytes(script)
    atheris.Setup([*sys.argv, f"-max_len={most_bytes}", "-len_control=0"], instrumented.exercise)
    atheris.Fuzz()


if __name__ == "__main__":
    run_atheris("tests.fuzz", starting_inputs(), 600)

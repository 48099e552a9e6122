"""The programs around the relay benchmark, one to a namespace: relay_parts.py PART KEY_FILE.

`source` and `sink` are routers without ROS, which keep the relay between them busy. `bare` is the
least that a Python relay can do, and `blast` and `drain` keep that one busy.
"""

import os
import secrets
import select
import sys
import time
from pathlib import Path

from uav_router import clock
from uav_router.keyfile import read_keys
from uav_router.net.engine import Engine
from uav_router.net.radio import Radio
from uav_router.net.settings import DEFAULT_PORT, RadioSettings
from uav_router.net.udp import UdpSocket
from uav_router.policy.rules import RULES
from uav_router.protocol.events import Delivered, SendCompleted
from uav_router.protocol.router import Router
from uav_router.protocol.security.builder import Burst
from uav_router.protocol.security.keys import SwarmKey
from uav_router.protocol.settings import RouterSettings

NONCE_BYTES, PAYLOAD_BYTES, BURST_FRAMES = 12, 1400, 44
RELAY_ADDRESS, SINK_ADDRESS = "192.168.1.2", "192.168.2.3"


def route(key: SwarmKey, settings: RouterSettings) -> None:
    router = Router(settings, RULES["backpressure"], [key], secrets.randbits(128))
    engine, message = Engine(router), os.urandom(4_000_000)
    Radio(engine, "to2", RadioSettings(("to2",)), print)
    engine.on(Delivered, lambda event, now: router.endpoint.confirm(event.stream, "", now))
    engine.on(SendCompleted, lambda _, now: router.endpoint.send_message(message, 60, now))
    for _ in range(0 if settings.is_ground else 8):
        router.endpoint.send_message(message, 60, clock.now())
    with engine.running():
        time.sleep(3600)


def source(key: SwarmKey) -> None:
    route(key, RouterSettings(id=1))


def sink(key: SwarmKey) -> None:
    route(key, RouterSettings(id=3, role="ground"))


def blast(key: SwarmKey) -> None:
    udp, nonce = UdpSocket("to2", DEFAULT_PORT), bytes(NONCE_BYTES)
    frame = nonce + key.cipher(1, 0).encrypt(nonce, bytes(PAYLOAD_BYTES), b"")
    while True:
        for _ in range(12):
            udp.send(Burst("to2", RELAY_ADDRESS, frame * BURST_FRAMES, len(frame), False))
        time.sleep(0.001)


def bare(key: SwarmKey) -> None:
    inward, outward = UdpSocket("to1", DEFAULT_PORT), UdpSocket("to3", DEFAULT_PORT)
    decrypt, encrypt = key.cipher(1, 0).decrypt, key.cipher(2, secrets.randbits(64)).encrypt
    counter = 0
    while select.select([inward], [], []):
        for data, size, _ in inward.receive():
            size, pieces = size or len(data), []
            for at in range(0, len(data), size):
                body = at + NONCE_BYTES
                payload = decrypt(data[at:body], data[body : at + size], b"")
                counter += 1
                nonce = counter.to_bytes(NONCE_BYTES, "big")
                pieces += nonce, encrypt(nonce, payload, b"")
            outward.send(Burst("to3", SINK_ADDRESS, b"".join(pieces), size, False))


def drain(key: SwarmKey) -> None:
    udp = UdpSocket("to2", DEFAULT_PORT)
    while select.select([udp], [], []):
        list(udp.receive())


if __name__ == "__main__":
    parts = {part.__name__: part for part in (source, sink, blast, bare, drain)}
    parts[sys.argv[1]](read_keys(Path(sys.argv[2]))[0])

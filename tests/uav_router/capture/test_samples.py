"""What this release wrote, every later one must read. Add samples; never replace one."""

import hmac
import json
import shutil
from ipaddress import ip_network
from itertools import product
from math import inf
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from scapy.layers.inet import ICMP
from scapy.utils import rdpcap, wrpcapng

from tests.mesh import chain
from tests.paths import SAMPLES
from uav_router.capture import layers
from uav_router.cli import main
from uav_router.keyfile import read_keys
from uav_router.protocol.position import Fix
from uav_router.protocol.wire.control import Beacon, Report, decode_ack, decode_beacon
from uav_router.protocol.wire.flood import decode_flood
from uav_router.protocol.wire.frame import decode_fragment
from uav_router.protocol.wire.packet import DATA_HEAD, decode_packet_header
from uav_router.protocol.wire.receipt import Outcome, Receipt, decode_receipt
from uav_router.traffic.envelope import Content, Envelope, Flag, decode_envelope
from uav_router.traffic.offers import decode_offer

# Each was taken on a veth: a ping, and a file of 900 bytes.
CAPTURES = SAMPLES / "capture-v1.pcap", SAMPLES / "capture-v2.pcap"
SECRET = bytes(range(32))
BEACON = {
    "token": b"token!",
    "is_ground": 0,
    "lowest_class": 3,
    "interval_ms": 50,
    "mtu": 1472,
    "cost_4096ths": 2.5 * 4096,
    "latency_ms": 12,
    "delay_slots": 1.25,
    "backlog": 10,
    "free": 3990,
    "ground_rate_pps": 0.0,
    "datum": 1,
    "position_m": [100.0, -200.0, 50.0],
    "velocity_cmps": [150, -200, 0],
    "ground_datum": 1,
    "ground_position_m": [0.0, 0.0, 2.0],
    "echo_count": 1,
    "below_count": 2,
    "echoes": [layers.format1.Echo(id=2, token=b"echoed")],
    "below": [5, 6],
}


def sample(name, version=1):
    file = name if name in ("flood", "demand", "backup") else "frames"
    return bytes.fromhex(json.loads((SAMPLES / f"{file}-v{version}.json").read_text())[name])


def body(name, version=1):
    """Opened as docs/protocol.md says, without the project's code."""
    frame = sample(name, version)
    assert frame[2:4] == hmac.digest(SECRET, b"uav_router key id", "sha256")[:2]
    key = hmac.digest(SECRET, b"uav_router frames" + frame[4:6] + frame[8:16] + b"\1", "sha256")
    head = {1: 51, 2: 54}[version] if frame[1] == 2 else 24
    return AESGCM(key).decrypt(frame[12:24], frame[head:], frame[:head])


@pytest.fixture
def key_file(tmp_path):
    path = Path(shutil.copy(SAMPLES / "keys-v1.txt", tmp_path))
    path.chmod(0o600)
    return path


def test_the_key_file_opens(key_file):
    assert [key.secret for key in read_keys(key_file)] == [SECRET, bytes(range(32, 64))]


def test_each_frame_of_format_1_reads_as_it_was_written():
    assert layers.format1.Beacon(body("beacon")).fields == BEACON
    verdicts = layers.format1.Ack(body("ack")).verdicts
    assert [(v.counter, v.frames, v.taken) for v in verdicts] == [(7, 3, 1), (10, 1, 0)]
    assert (body("probe"), body("part"), body("task")) == (bytes(8), b"\1\2slice", b"cargo")
    task = layers.Frame(sample("task"))[layers.format1.Data]
    assert list(task.fields.values()) == [0, 1, 0x05060708, 65535, 0, 2, 77, 1, 64, 1500]


def test_the_routers_codec_reads_each_frame_of_format_2():
    routes = [(0x00010708, 41, 0, 0, 2), (0x0009ABCD, 700, 2.5, 2, 1), (0x00051234, 12, inf, 0, 0)]
    loads = [(0, 10, 3750, 0, 800, 0.125, 0.25, (0, 0.0625, 0.5, 2))]
    prefixes = [(1, ip_network("192.168.144.0/24")), (9, ip_network("fd00:77::/64"))]
    report = Report(3990, 3, 1.5, routes, loads, [(9, Fix(1, (0, 0, 2)))], prefixes)
    fix = Fix(1, (100, -200, 50), (1.5, -2, 0))
    beacon = Beacon(b"random", 41, 0.125, 1.25, 1472, report, b"\0\2echoed\xcc", fix, 340)
    assert decode_beacon(body("beacon", 2)) == beacon
    delay_s, ranges, report = decode_ack(body("ack", 2))
    assert (delay_s, ranges) == (0.004, [(7, 3, True), (10, 1, False)])
    assert report[:5] == (0, 2, 1.5, routes[1:2], loads)
    assert (body("probe", 2), decode_fragment(body("fragment", 2))) == (b"", (1, 2, b"slice"))
    header = decode_packet_header(DATA_HEAD.unpack_from(sample("extended", 2))[-1])
    assert header == ((1, 0x05060708, 0, 2, 2, 77, 0), 64, 8, 1.5, 6, 6)
    assert body("extended", 2) == b"\xc8\0\3new" + body("datagram", 2)


def test_a_beacon_with_demand_reads_as_it_was_written():
    beacon = decode_beacon(body("demand", 2))
    assert beacon.demands == [(9, 2, 250, 400)]
    assert beacon.report.air_demand == (0.5, 0.75, 0.0625, (1.5, 2, 0.125))
    assert beacon.report.path_demands == [(9, (1.75, 2.5, 0.25), (0, 1, 12, 40))]


def test_a_beacon_on_a_backup_reads_as_it_was_written():
    beacon = decode_beacon(body("backup", 2))
    assert (beacon.terms, beacon.report.backup_routes) == ((1, True, True), [(9, 1)])


@pytest.mark.parametrize("version", [1, 2])
def test_envelopes_and_receipts_read_as_they_were_written(version):
    assert decode_envelope(body("file", version)) == (Envelope(Content.FILE, "a.txt"), b"hello")
    topic, _ = decode_envelope(body("topic", version))
    assert topic == Envelope(Content.TOPIC, "count", "std_msgs/msg/Int32", 9, Flag.LATCHED)
    assert [decode_receipt(body(name, version)) for name in ("done", "failed", "missing")] == [
        Receipt(5, 6, Outcome.DONE),
        Receipt(5, 6, Outcome.FAILED, "disk full"),
        Receipt(5, 6, Outcome.MISSING, missing=[(1, 3)]),
    ]


def test_envelopes_of_version_2_and_a_flood_read_as_they_were_written():
    written = json.loads((SAMPLES / "envelopes-v2.json").read_text())
    file, topic, offer, call = (decode_envelope(bytes.fromhex(each)) for each in written.values())
    assert file == (Envelope(Content.FILE, "a.txt", flags=Flag.FROM_GROUND), b"hello")
    assert topic[0][3:8] == (9, Flag.LATCHED, b"hash", (100, 0, 2000, True), (2, 5, 10))
    assert decode_offer(offer[1]) == [("arm", "std_srvs/srv/Empty", b"hash", False, 0, 2.0)]
    assert call[0] == Envelope(Content.CALL, "arm", "", 77, 0, b"hash", boot=0x05060708)
    packet = ((5, 6, 65535, 1, 2, 7, 1), 63, 0.25, bytes.fromhex(written["file"]))
    assert decode_flood(body("flood", 2)) == ([2, 9], [packet])


@pytest.mark.parametrize(
    ("version", "name", "layer"),
    [
        (1, "beacon", layers.format1.Beacon),
        (1, "ack", layers.format1.Ack),
        (1, "probe", layers.format1.Probe),
        (1, "part", layers.format1.Part),
        (2, "beacon", layers.format2.Prefix),
        (2, "ack", layers.format2.AckRange),
        (2, "probe", layers.Frame),  # it has no body
        (2, "fragment", layers.format2.Fragment),
        (2, "extended", ICMP),
        (2, "flood", layers.format2.Flooded),
        *product((1, 2), ("file", "topic"), [layers.Envelope]),
        *product((1, 2), ("done", "failed", "missing"), [layers.Receipt]),
        *product((1, 2), ["datagram"], [ICMP]),
    ],
)
def test_scapy_opens_each_frame(key_file, version, name, layer):
    sealed = sample(name, version)
    frame = layers.Frame(sealed)
    assert layers.unseal(frame, read_keys(key_file))
    assert layer in frame and bytes(frame).endswith(body(name, version))
    altered = sealed[:-1] + bytes([sealed[-1] ^ 1])
    assert not layers.unseal(layers.Frame(altered), read_keys(key_file))


def test_a_router_that_hears_format_1_says_so():
    mesh = chain(2)
    for name in ("beacon", "ack", "datagram"):
        mesh.inject(2, "an old router", sample(name))
    assert mesh[2].status["refused_frames"]["other_version"] == 3
    assert "another wire version: version 1" in str(mesh[2].status["problems"])


def decode(capsys, *words):
    status = main(["decode", *map(str, words)])
    out, err = capsys.readouterr()
    return status, out or err


@pytest.mark.parametrize("capture", CAPTURES)
def test_a_capture_opens_with_its_key(key_file, capsys, capture):
    status, text = decode(capsys, capture, "--key-file", key_file)
    assert status == 0 and "sealed" not in text
    assert all(word in text for word in ("beacon", "note.txt", "echo-reply", "outcome=done"))
    assert text.count("service=message") == 5  # of 200 bytes each, several to an offloaded datagram


@pytest.mark.parametrize("capture", CAPTURES)
def test_without_its_key_a_capture_shows_only_heads(capsys, tmp_path, capture):
    wrpcapng(str(tmp_path / "a.pcapng"), rdpcap(str(capture)))
    status, text = decode(capsys, tmp_path / "a.pcapng")
    assert status == 0 and text.count("service=message") == 5
    assert all(line.endswith("sealed") for line in text.splitlines())


def test_decode_says_what_is_wrong(capsys, key_file, tmp_path):
    assert "not a pcap" in decode(capsys, key_file)[1]
    assert "No such file" in decode(capsys, tmp_path / "absent")[1]
    assert "no packet to UDP port 9" in decode(capsys, CAPTURES[0], "--port", 9)[1]
    main(["keygen", str(tmp_path / "other")])
    assert "(another key)" in decode(capsys, CAPTURES[0], "--key-file", tmp_path / "other")[1]

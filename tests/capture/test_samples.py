"""What this release wrote, every later one must read. Add samples; never replace one."""

import hmac
import json
import shutil
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from scapy.layers.inet import ICMP
from scapy.utils import rdpcap, wrpcapng

from tests.mesh import chain
from uav_router.capture import layers
from uav_router.cli import main
from uav_router.keyfile import read_keys
from uav_router.protocol.wire.receipt import Outcome, Receipt, decode_receipt
from uav_router.traffic.envelope import Content, decode_envelope

SAMPLES = Path(__file__).parents[1] / "samples"
CAPTURE = SAMPLES / "capture-v1.pcap"  # tcpdump on a veth: a ping, and a file of 900 bytes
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
    "echoes": [layers.Echo(id=2, token=b"echoed")],
    "below": [5, 6],
}


def sample(name):
    return bytes.fromhex(json.loads((SAMPLES / "frames-v1.json").read_text())[name])


def body(name):
    """Opened as docs/protocol.md says, without the project's code."""
    frame = sample(name)
    assert frame[2:4] == hmac.digest(SECRET, b"uav_router key id", "sha256")[:2]
    key = hmac.digest(SECRET, b"uav_router frames" + frame[4:6] + frame[8:16] + b"\1", "sha256")
    head = 51 if frame[1] == 2 else 24
    return AESGCM(key).decrypt(frame[12:24], frame[head:], frame[:head])


@pytest.fixture
def key_file(tmp_path):
    path = Path(shutil.copy(SAMPLES / "keys-v1.txt", tmp_path))
    path.chmod(0o600)
    return path


def test_the_key_file_opens(key_file):
    assert [key.secret for key in read_keys(key_file)] == [SECRET, bytes(range(32, 64))]


def test_each_frame_of_format_1_reads_as_it_was_written():
    assert layers.Beacon(body("beacon")).fields == BEACON
    verdicts = layers.Ack(body("ack")).verdicts
    assert [(v.counter, v.frames, v.taken) for v in verdicts] == [(7, 3, 1), (10, 1, 0)]
    assert (body("probe"), body("part"), body("task")) == (bytes(8), b"\1\2slice", b"cargo")
    task = layers.Frame(sample("task"))[layers.Data]
    assert list(task.fields.values()) == [0, 1, 0x05060708, 65535, 0, 2, 77, 1, 64, 1500]
    assert decode_envelope(body("file")) == ((Content.FILE, "a.txt", "", 0, False), b"hello")
    topic, _ = decode_envelope(body("topic"))
    assert topic == (Content.TOPIC, "count", "std_msgs/msg/Int32", 9, True)
    assert [decode_receipt(body(name)) for name in ("done", "failed", "missing")] == [
        Receipt(5, 6, Outcome.DONE),
        Receipt(5, 6, Outcome.FAILED, "disk full"),
        Receipt(5, 6, Outcome.MISSING, missing=[(1, 3)]),
    ]


@pytest.mark.parametrize(
    ("name", "layer"),
    {
        "beacon": layers.Beacon,
        "ack": layers.Ack,
        "probe": layers.Probe,
        "part": layers.Part,
        **dict.fromkeys(("file", "topic"), layers.Envelope),
        **dict.fromkeys(("done", "failed", "missing"), layers.Receipt),
        "datagram": ICMP,
    }.items(),
)
def test_scapy_opens_each_frame(key_file, name, layer):
    frame = layers.Frame(sample(name))
    assert layers.unseal(frame, read_keys(key_file))
    assert layer in frame and bytes(frame).endswith(body(name))
    altered = sample(name)[:-1] + bytes([sample(name)[-1] ^ 1])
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


def test_the_capture_opens_with_its_key(key_file, capsys):
    status, text = decode(capsys, CAPTURE, "--key-file", key_file)
    assert status == 0 and "sealed" not in text
    assert all(word in text for word in ("beacon", "note.txt", "echo-reply", "outcome=done"))
    assert text.count("service=message") == 5  # of 200 bytes each, in one offloaded datagram


def test_without_its_key_a_capture_shows_only_heads(capsys, tmp_path):
    wrpcapng(str(tmp_path / "a.pcapng"), rdpcap(str(CAPTURE)))
    status, text = decode(capsys, tmp_path / "a.pcapng")
    assert status == 0 and text.count("service=message") == 5
    assert all(line.endswith("sealed") for line in text.splitlines())


def test_decode_says_what_is_wrong(capsys, key_file, tmp_path):
    assert "not a pcap" in decode(capsys, key_file)[1]
    assert "No such file" in decode(capsys, tmp_path / "absent")[1]
    assert "no packet to UDP port 9" in decode(capsys, CAPTURE, "--port", 9)[1]
    main(["keygen", str(tmp_path / "other")])
    assert "(another key)" in decode(capsys, CAPTURE, "--key-file", tmp_path / "other")[1]

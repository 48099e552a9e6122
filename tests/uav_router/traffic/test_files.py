import os
import queue
import subprocess
import threading

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.lab import needs_root
from tests.pair import Pair
from uav_router.control.client import send_file
from uav_router.protocol.wire.frame import GROUND
from uav_router.protocol.wire.packet import TrafficClass
from uav_router.traffic import dispatcher
from uav_router.traffic.envelope import Content, Envelope, encode_envelope
from uav_router.traffic.files import harmless, store


@pytest.fixture
def pair(tmp_path):
    with Pair(tmp_path / "received") as pair:
        yield pair


def post_message(pair, message):
    ended = queue.SimpleQueue()
    pair.uav.dispatcher.send(message, 20, GROUND, TrafficClass.NORMAL, ended.put)
    return ended


def post_file(pair, name, content=b"x"):
    return post_message(pair, encode_envelope(Envelope(Content.FILE, name)) + content)


def test_hostile_names_stay_inside_the_folder(pair, tmp_path):
    names = ["../../up", str(tmp_path / "root"), "..", "", ".bashrc", "-rf", "a\0\n\x1b", "é" * 200]
    assert [post_file(pair, name).get() for name in names] == [""] * len(names)
    stored = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert {path.parent for path in stored} == {pair.folder}
    assert len(stored) == len(names)
    assert {path.name for path in stored} > {"up", "root", "_..", "_", "_.bashrc", "_-rf", "a___"}


@settings(deadline=None, max_examples=100)
@given(st.text(max_size=300))
def test_any_name_becomes_one_visible_file_name(name):
    safe = harmless(name)
    assert safe.isprintable() and "/" not in safe
    assert safe[0] not in ".-" and len(safe.encode()) < 255 - 17


@pytest.mark.parametrize("name", ["नमस्ते.txt", "cafe\u0301.jpg", "ภาพที่ 2.png", "航拍.mp4"])
def test_a_name_in_any_script_is_kept(name, tmp_path):
    assert store(tmp_path, name, b"") == tmp_path / name


def test_a_file_replaces_neither_a_file_nor_what_a_link_points_to(tmp_path):
    (tmp_path / "log.tar.gz").write_bytes(b"first")
    (tmp_path / "log-2.tar.gz").symlink_to(tmp_path / "elsewhere")
    assert store(tmp_path, "log.tar.gz", b"second") == tmp_path / "log-3.tar.gz"
    assert (tmp_path / "log.tar.gz").read_bytes() == b"first"
    assert sorted(os.listdir(tmp_path)) == ["log-2.tar.gz", "log-3.tar.gz", "log.tar.gz"]


def test_a_uavs_folder_may_not_be_a_link_to_another(pair, tmp_path):
    pair.folder.parent.mkdir()
    pair.folder.symlink_to(tmp_path)
    assert "cannot write to files_folder" in post_file(pair, "photo").get()
    assert os.listdir(tmp_path) == ["received"]


def test_a_reader_never_sees_part_of_a_file(tmp_path):
    size, sizes = 20_000_000, set()
    writer = threading.Thread(target=store, args=(tmp_path, "big", bytes(size)))
    writer.start()
    while writer.is_alive() or not sizes:
        sizes |= {path.stat().st_size for path in tmp_path.glob("big")}
    assert sizes == {size}


@needs_root
def test_a_full_disk_is_told_to_the_sender_and_leaves_nothing(pair, tmp_path):
    disk, photo = pair.folder.parent, tmp_path / "photo"
    disk.mkdir()
    photo.write_bytes(bytes(100_000))
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=64k", "small", disk], check=True)
    pair.callback(subprocess.run, ["umount", disk], check=True)
    assert "its disk is full" in send_file(photo, 20, TrafficClass.BULK, pair.uav.id)
    assert pair.ground.status()["refused_messages"] == {"disk_full": 1}
    assert os.listdir(pair.folder) == []
    assert post_file(pair, "note").get() == ""


def test_a_stalled_disk_has_a_bounded_backlog_and_stops_no_topic(pair, monkeypatch):
    monkeypatch.setattr(dispatcher, "MAX_WAITING_BYTES", 2500)
    ground, stalled = pair.ground.dispatcher, queue.SimpleQueue()
    ground.accept(Content.FILE, stalled.put)
    ground.accept(Content.TOPIC, ground.answer)
    first = post_file(pair, "first", bytes(2000))
    letter = stalled.get(timeout=20)
    assert "too many files wait" in post_file(pair, "second", bytes(2000)).get()
    assert post_message(pair, encode_envelope(Envelope(Content.TOPIC, "a"))).get() == ""
    assert first.empty()
    ground.answer(letter)
    assert first.get() == ""


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (b"", "malformed"),
        (b"\x01\x09" + bytes(7), "malformed"),
        (b"\x01\x01" + bytes(5) + b"\x09\0cut", "malformed"),
        (b"\x02\x01" + bytes(7) + b"\x09cut", "malformed"),
        (b"\x03" + bytes(20), "other_version"),
    ],
)
def test_an_unreadable_envelope_is_refused_and_counted(pair, message, reason):
    assert post_message(pair, message).get().startswith(f"id {pair.ground.id} refused it")
    assert pair.ground.status()["refused_messages"] == {reason: 1}

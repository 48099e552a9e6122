import os
import queue

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.pair import Pair
from tests.uav_router.spool.mishaps import contents, mount_disk, with_own_mounts
from uav_router.control.client import send_file
from uav_router.protocol.wire.frame import GROUND
from uav_router.protocol.wire.packet import TrafficClass
from uav_router.traffic import dispatcher
from uav_router.traffic.envelope import Content, Envelope, encode_envelope
from uav_router.traffic.files import free_name, harmless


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
    stored = [path for path in tmp_path.rglob("*") if path.is_file() and path.stat().st_size == 1]
    assert {path.parent for path in stored} == {pair.folder}
    assert len(stored) == len(names)
    assert {path.name for path in stored} > {"up", "root", "_..", "_", "_.bashrc", "_-rf", "a___"}


@settings(deadline=None, max_examples=100)
@given(st.text(max_size=300))
def test_any_name_becomes_one_visible_file_name(name):
    safe = harmless(name)
    assert safe.isprintable() and "/" not in safe
    assert safe[0] not in ".-" and len(safe.encode()) < 255 - 17


@pytest.mark.parametrize("taken", [0, 1, 2, 7, 8, 5000])
def test_the_next_number_is_found_with_few_looks(taken):
    names, looks = ["a.tar.gz", *(f"a-{number}.tar.gz" for number in range(2, 5002))], []
    free = free_name("a.tar.gz", lambda name: looks.append(name) or name in names[:taken])
    assert free == names[taken] and len(looks) < 30


def test_a_uavs_folder_may_not_be_a_link_to_another(pair, tmp_path):
    pair.folder.parent.mkdir()
    pair.folder.symlink_to(tmp_path)
    assert "cannot write to files_folder" in post_file(pair, "photo").get()
    assert sorted(os.listdir(tmp_path)) == [f".received.spool-{pair.ground.id}", "received"]


@with_own_mounts
def test_a_full_disk_is_told_to_the_sender_and_leaves_nothing(tmp_path):
    disk, photo = tmp_path / "received", tmp_path / "photo"
    photo.write_bytes(bytes(100_000))
    mount_disk(disk, "size=64k")
    with Pair(disk) as pair:
        assert "its disk is full" in send_file(photo, 20, TrafficClass.BULK, pair.uav.id)
        assert pair.ground.status()["refused_messages"] == {"disk_full": 1}
        assert contents(disk) == []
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
        (b"\x01\xc8" + bytes(7), "malformed"),
        (b"\x01\x01" + bytes(5) + b"\x09\0cut", "malformed"),
        (b"\x02\x01" + bytes(7) + b"\x09cut", "malformed"),
        (b"\x03" + bytes(20), "other_version"),
    ],
)
def test_an_unreadable_envelope_is_refused_and_counted(pair, message, reason):
    assert post_message(pair, message).get().startswith(f"id {pair.ground.id} refused it")
    assert pair.ground.status()["refused_messages"] == {reason: 1}

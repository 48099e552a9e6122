"""A receiver on real disks, which is handed the messages that a sender would make."""

import os
import shutil
import threading
import time
import zlib
from contextlib import closing, suppress
from functools import partial
from itertools import count

import pytest

from tests.paths import SAMPLES
from tests.uav_router.spool.mishaps import (
    collect,
    contents,
    delete,
    is_killed,
    leave,
    mount_disk,
    with_own_mounts,
)
from uav_router import clock
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.wire.frame import Refused
from uav_router.protocol.wire.packet import Service, StreamId
from uav_router.spool import marks, store
from uav_router.spool.folder import SpoolFolder
from uav_router.spool.receiver import Receiver
from uav_router.traffic.dispatcher import Message
from uav_router.traffic.envelope import LACKS_PIECES, PIECE_BYTES, Content, Envelope, Piece, Timing

SCAN = os.urandom(PIECE_BYTES + 5000)
SAMPLE_CONTENT = b"51.5,-0.1,30\n" * 20


def from_memory(content=SCAN, name="scan.bin", number=1, source=1):
    stream = StreamId(source, 77, 9, Service.MESSAGE, 3, number, 1)
    return [Message(stream, Envelope(Content.FILE, name), memoryview(content))]


def from_spool(content=SCAN, name="scan.bin", number=1, source=1, left_ms=0):
    messages = []
    for index, start in enumerate(range(0, len(content), PIECE_BYTES)):
        piece = Piece(number, len(content), zlib.crc32(content), index, index)
        envelope = Envelope(Content.PIECE, name, timing=Timing(lifespan_ms=left_ms), piece=piece)
        stream = StreamId(source, 77, 9, Service.MESSAGE, 3, index, 1)
        messages.append(Message(stream, envelope, memoryview(content)[start:][:PIECE_BYTES]))
    return messages


def started(files, spool=None, limit_bytes=10**9):
    receiver = Receiver(RouterSettings(id=9, role="ground"), files, spool, limit_bytes)
    receiver.tidy()
    return closing(receiver)


def told(receiver, messages):
    """What the sender hears: nothing if all went well."""
    try:
        for message in messages:
            receiver.take(message)
    except Refused as refusal:
        return refusal.detail
    return ""


def deliver(files, messages):
    with started(files) as receiver:
        return told(receiver, messages)


def spool_of(files):
    return files.with_name(".received.spool-9")


def leftovers(files):
    return [*spool_of(files).glob("incoming/*"), *spool_of(files).glob("storing/*")]


@pytest.fixture
def files(tmp_path):
    return tmp_path / "received"


@pytest.fixture(params=["unnamed files", "only named files"])
def file_system(request, monkeypatch):
    if request.param == "only named files":  # a kernel that ignores the flag sees these
        monkeypatch.setattr(store, "_UNNAMED", os.O_DIRECTORY | os.O_WRONLY)


@pytest.mark.parametrize("user", [leave, collect, delete])
@pytest.mark.parametrize("sent", [from_memory, from_spool])
@with_own_mounts
def test_a_kill_at_any_step_leaves_the_file_once_and_nothing_else(tmp_path, sent, user):
    mount_disk(tmp_path, "size=64m")
    for step in count():
        files = tmp_path / str(step) / "received"
        if not is_killed(step, partial(deliver, files, sent())):
            break
        taken = user(files)
        assert deliver(files, sent()) == ""
        assert taken + contents(files) == [("scan.bin", SCAN)], step
        assert leftovers(files) == []
    assert step > 20


@with_own_mounts
def test_a_second_kill_while_it_recovers_does_no_harm(tmp_path, file_system):
    mount_disk(tmp_path)
    work = partial(deliver, files := tmp_path / "received")
    work(from_memory(number=0)), collect(files)
    for step in count():
        messages = from_memory(number=step + 1)
        if not is_killed(step, partial(work, messages)):
            break
        taken = collect(files)
        for again in count():
            if not is_killed(again, partial(work, [])):
                break
        assert work(messages) == ""
        assert (taken + collect(files), leftovers(files)) == ([("scan.bin", SCAN)], [])
    assert step > 10


@pytest.mark.parametrize("user", [leave, delete])
@with_own_mounts
def test_on_a_disk_of_its_own_it_is_stored_once_or_its_sender_is_told(tmp_path, user, file_system):
    mount_disk(tmp_path), mount_disk(files := tmp_path / "received")
    deliver(files, from_memory(number=0)), delete(files)
    for step in count():
        messages = from_memory(number=step + 1)
        if not is_killed(step, partial(deliver, files, messages)):
            break
        taken = [each for each in user(files) if each[0] != ".9.part"]
        if failure := deliver(files, messages):
            assert (failure, user, contents(files)) == (marks.UNSURE, delete, [])
            assert deliver(files, messages) == failure
        else:
            assert taken + delete(files) == [("scan.bin", SCAN)]
        assert leftovers(files) == []
    assert step > 10


@pytest.mark.parametrize("cleared", ["incoming", "storing", "stored", ""])
@with_own_mounts
def test_no_kill_and_no_cleared_folder_of_the_spool_feigns_a_success(tmp_path, cleared):
    mount_disk(tmp_path)
    deliver(files := tmp_path / "received", from_memory(number=0)), delete(files)
    for step in count():
        messages = from_spool(b"abc", number=step + 1)
        if not is_killed(step, partial(deliver, files, messages)):
            break
        shutil.rmtree(spool_of(files) / cleared, ignore_errors=True)
        assert deliver(files, messages) == ""
        assert delete(files)[-1] == ("scan.bin", b"abc")


def test_a_file_that_could_not_be_stored_is_not_confirmed_once_its_pieces_are_gone(files):
    files.mkdir(), (files / "uav1").touch()
    assert "cannot write" in deliver(files, from_spool())
    for each in leftovers(files):
        shutil.rmtree(each)
    assert deliver(files, from_spool()[-1:]) == LACKS_PIECES
    (files / "uav1").unlink()
    assert deliver(files, from_spool()) == ""
    assert contents(files) == [("scan.bin", SCAN)]


@pytest.mark.parametrize("limit", ["size", "nr_inodes"])
@pytest.mark.parametrize("small", ["", "received"], ids=["one disk", "a disk of its own"])
@pytest.mark.parametrize("sent", [from_memory, from_spool])
@with_own_mounts
def test_wherever_the_disk_fills_up_the_sender_is_told(tmp_path, sent, small, limit):
    for room in count(1):
        files = tmp_path / str(room) / "received"
        disk = files.parent / small
        mount_disk(disk, f"size={32 * room}k" if limit == "size" else f"nr_inodes={room}")
        with started(files) as receiver:
            if not (failure := told(receiver, sent())):
                break
            assert (failure, contents(files)) == ("its disk is full", [])
            mount_disk(disk, "remount,size=9m,nr_inodes=99")
            assert told(receiver, sent()) == ""
        assert (contents(files), leftovers(files)) == ([("scan.bin", SCAN)], [])
    assert contents(files) == [("scan.bin", SCAN)] and room > 2


@pytest.mark.parametrize("pieces", [3, 9], ids=["too large to join", "too large to hold"])
@with_own_mounts
def test_a_file_that_is_too_large_for_the_disk_takes_none_of_it(tmp_path, files, pieces):
    mount_disk(tmp_path, "size=1m")
    with started(files) as receiver:
        assert told(receiver, from_spool(bytes(pieces * PIECE_BYTES))) == "its disk is full"
        assert leftovers(files) == []
        assert told(receiver, from_spool(number=2)) == ""


@with_own_mounts
def test_pieces_give_way_to_a_whole_file_but_not_in_vain(tmp_path, files):
    mount_disk(tmp_path, "size=1m")
    with started(files) as receiver:
        assert told(receiver, from_spool()[:1]) == ""
        assert told(receiver, from_memory(bytes(2**20))) == "its disk is full"
        assert len(leftovers(files)) == 1
        assert told(receiver, from_memory(bytes(900_000))) == ""
        assert leftovers(files) == []


@pytest.mark.parametrize(("left_ms", "lasts_s"), [(600_000, 600), (0, 86_400)])
def test_pieces_go_at_their_deadline_or_after_a_day(files, monkeypatch, left_ms, lasts_s):
    with started(files) as receiver:
        monkeypatch.setattr(clock, "now", lambda: 5)
        told(receiver, from_spool(left_ms=left_ms)[:1])
        assert (receiver.tidy(), len(leftovers(files))) == (5 + lasts_s, 1)
        monkeypatch.setattr(clock, "now", lambda: 5 + lasts_s)
        receiver.tidy()
        assert leftovers(files) == []


def test_at_the_limit_only_idle_pieces_give_way(files, monkeypatch):
    with started(files, limit_bytes=len(SCAN)) as receiver:
        told(receiver, from_spool()[:1])
        assert "spool_limit_bytes" in told(receiver, from_spool(number=2))
        monkeypatch.setattr(clock, "now", lambda now=clock.now: now() + 61)
        assert (told(receiver, from_spool(number=2)), leftovers(files)) == ("", [])


@pytest.mark.parametrize("whole", ["received", ""], ids=["the files", "even the spool"])
def test_a_collector_may_take_everything_at_any_time(tmp_path, files, whole):
    with started(files) as receiver:
        for number in range(3):
            assert told(receiver, from_spool(number=number)) == ""
            assert collect(files) == [("scan.bin", SCAN)]
            collect(tmp_path / whole)
    assert deliver(files, from_spool(number=3)) == ""


def test_a_user_who_keeps_removing_the_empty_folder_stops_no_file(files, monkeypatch):
    def sync_and_remove(handle, sync=os.fsync):
        sync(handle)
        with suppress(OSError):
            if removals and os.fstat(handle).st_size == len(SCAN):
                (files / "uav1").rmdir(), removals.pop()

    removals = [1, 2]
    monkeypatch.setattr(os, "fsync", sync_and_remove)
    assert (deliver(files, from_memory()), removals) == ("", [])
    assert contents(files) == [("scan.bin", SCAN)]


def test_a_file_that_is_deleted_from_the_spool_just_before_its_move_is_written_again(
    files, monkeypatch
):
    def robbed(source, name, within, rename=store.rename_to_new):
        if removals:
            source.unlink(), removals.pop()
        rename(source, name, within)

    removals = [1]
    monkeypatch.setattr(store, "rename_to_new", robbed)
    assert deliver(files, from_memory()) == ""
    assert contents(files) == [("scan.bin", SCAN)]


def test_no_sender_pushes_out_anothers_marks_even_if_the_clock_is_set_back(files, monkeypatch):
    monkeypatch.setattr(marks, "MAX_MARKS", 4)
    deliver(files, from_memory(b"rare", source=2))
    for number in range(9, 0, -1):
        monkeypatch.setattr(time, "time_ns", lambda at=number * 10**9: at)
        deliver(files, from_memory(b"often", number=number))
    collect(files)
    again = [each for number in (1, 2, 3) for each in from_memory(b"often", number=number)]
    assert deliver(files, from_memory(b"rare", source=2) + again) == ""
    assert (contents(files), len(os.listdir(spool_of(files) / "stored"))) == ([], 4)


@with_own_mounts
def test_below_a_folder_that_cannot_be_written_the_spool_is_in_the_state_folder(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path / "state"))
    mount_disk(tmp_path / "srv"), mount_disk(files := tmp_path / "srv/received")
    mount_disk(tmp_path / "srv", "remount,ro")
    assert deliver(files, from_spool()) == deliver(files, from_spool()) == ""
    assert contents(files) == [("scan.bin", SCAN)]
    assert (tmp_path / "state/spool-9/version").exists()


def test_a_router_that_gets_no_file_writes_nothing(tmp_path, files):
    deliver(files, [])
    assert os.listdir(tmp_path) == []


def test_a_folder_of_the_users_is_not_taken_for_a_spool(tmp_path, files):
    (tmp_path / "mine/incoming/holiday").mkdir(parents=True)
    with closing(SpoolFolder(tmp_path / "mine", 10**9)) as spool, started(files, spool) as receiver:
        assert told(receiver, from_spool()) == ""
    assert [each.name for each in (tmp_path / "mine").rglob("*")] == ["incoming", "holiday"]


@with_own_mounts
def test_a_hidden_spool_of_version_1_moves_out_whole_wherever_it_is_killed(tmp_path):
    mount_disk(tmp_path, "size=64m")
    seen = from_spool(b"abc", "seen.txt", 0x45ACC3484DFB1B9D, 4242)
    for step in count():
        files = tmp_path / str(step) / "received"
        shutil.copytree(SAMPLES / "spool-v1", files / ".spool-9")
        shutil.rmtree(files / ".spool-9/outgoing")
        (files / ".spool-9/incoming/1-0000000000000001").mkdir()
        (files / ".spool-9/incoming/1-0000000000000001/0").write_bytes(SCAN[:PIECE_BYTES])
        was_killed = is_killed(step, partial(deliver, files, []))
        assert deliver(files, seen + from_spool()[1:]) == ""
        assert (os.listdir(files), contents(files)) == (["uav1"], [("scan.bin", SCAN)])
        if not was_killed:
            break
    assert step > 10


def test_a_hidden_spool_that_a_collector_has_emptied_goes(files):
    shutil.copytree(SAMPLES / "spool-v1", files / ".spool-9")
    collect(files)
    assert deliver(files, from_spool(SAMPLE_CONTENT, "a.csv", 0x7AAAC2739C804B2C, 4242)) == ""
    assert (os.listdir(files), contents(files)) == (["uav4242"], [("a.csv", SAMPLE_CONTENT)])


@pytest.mark.parametrize("name", ["नमस्ते.txt", "cafe\u0301.jpg", "ภาพที่ 2.png", "航拍.mp4"])
def test_a_name_in_any_script_is_kept(name, files):
    deliver(files, from_memory(b"", name))
    assert contents(files) == [(name, b"")]


def test_a_file_replaces_neither_a_file_nor_what_a_link_points_to(tmp_path, files, file_system):
    deliver(files, from_memory(b"first", "log.tar.gz"))
    (files / "uav1/log-2.tar.gz").symlink_to(tmp_path / "elsewhere")
    deliver(files, from_memory(b"second", "log.tar.gz", number=2))
    assert contents(files) == [("log-3.tar.gz", b"second"), ("log.tar.gz", b"first")]


def test_a_name_that_is_taken_at_the_last_moment_is_not_replaced(files, monkeypatch):
    def overtaken(name, is_taken, free_name=store.free_name):
        if (free := free_name(name, is_taken)) == name:
            (files / "uav1" / name).write_bytes(b"mine")
        return free

    monkeypatch.setattr(store, "free_name", overtaken)
    assert deliver(files, from_memory()) == ""
    assert contents(files) == [("scan-2.bin", SCAN), ("scan.bin", b"mine")]


def test_a_file_gets_the_group_that_its_folder_hands_down(files):
    files.mkdir()
    group = 60124 if os.geteuid() == 0 else os.getegid()
    os.chown(files, -1, group), files.chmod(0o2770)
    deliver(files, from_memory())
    assert (files / "uav1/scan.bin").stat().st_gid == group


def test_a_reader_never_sees_part_of_a_file(files):
    size, sizes = 20_000_000, set()
    writer = threading.Thread(target=deliver, args=(files, from_memory(bytes(size))))
    writer.start()
    while writer.is_alive() or not sizes:
        sizes |= {path.stat().st_size for path in files.glob("*/*")}
    assert sizes == {size}

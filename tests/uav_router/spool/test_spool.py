"""A UAV with a spool and a ground station, on real threads, sockets and disks."""

import os
import shutil
import threading
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from itertools import count

import pytest

from tests.lab import wait_until
from tests.pair import Side, join
from tests.paths import SAMPLES
from tests.uav_router.spool.mishaps import is_killed, mount_disk, with_own_mounts
from uav_router import clock
from uav_router.cli import main
from uav_router.control import uploads
from uav_router.control.display import describe
from uav_router.spool.folder import SpoolFolder
from uav_router.spool.inbox import Inbox
from uav_router.spool.waiting import Label
from uav_router.traffic.envelope import PIECE_BYTES, Content

SAMPLE = SAMPLES / "spool-v1"
SAMPLE_CONTENT = b"51.5,-0.1,30\n" * 20


class Hosts(ExitStack):
    """Each start of a node has the id and the folders of the one before."""

    def __init__(self, root):
        super().__init__()
        self.root, self.uav, self.ground = root, None, None

    def start_uav(self, stack, limit_bytes=10**9, **settings):
        spool = stack.enter_context(closing(SpoolFolder(self.root / "uav", limit_bytes)))
        self.uav = Side(stack, node=self.uav and self.uav.id, spool=spool, **settings)
        return self.uav

    def start_ground(self, stack, limit_bytes=10**9):
        self.ground = Side(stack, node=self.ground and self.ground.id, role="ground")
        spool = stack.enter_context(closing(SpoolFolder(self.root / "ground", limit_bytes)))
        inbox = Inbox(self.ground.dispatcher, self.root / "received", spool, limit_bytes)
        stack.callback(inbox.close)
        return self.ground

    def start_both(self, stack, **ground):
        join(stack, self.start_uav(stack).engine, self.start_ground(stack, **ground).engine)

    def send(self, content, *words, name="scan.bin", deadline="200s"):
        (self.root / name).write_bytes(content)
        path, node = str(self.root / name), str(self.uav.id)
        return main(
            ["send", path, "--id", node, *["--deadline", deadline] * bool(deadline), *words]
        )

    def spool_only(self, content, **options):
        with ExitStack() as stack:
            self.start_uav(stack)
            assert self.send(content, "--no-wait", **options) == 0

    def received(self):
        return {each.name: each.read_bytes() for each in self.root.glob("received/uav*/*")}

    def await_empty_spool(self):
        return wait_until(lambda: (s := self.uav.status()["spool"])["sent"] + s["failed"] and s)


@pytest.fixture
def hosts(tmp_path):
    with Hosts(tmp_path) as hosts:
        yield hosts


@pytest.mark.parametrize("size", [0, 1, PIECE_BYTES, PIECE_BYTES + 1, 10 * PIECE_BYTES - 1])
def test_send_ends_with_0_once_the_file_is_stored_and_neither_spool_keeps_it(hosts, size):
    content = os.urandom(size)
    hosts.start_both(hosts)
    assert hosts.send(content) == 0
    assert hosts.received() == {"scan.bin": content}
    assert [*hosts.root.glob("uav/outgoing/*"), *hosts.root.glob("ground/incoming/*")] == []


def test_a_file_that_waits_for_a_path_is_listed_and_is_sent_after_a_restart(hosts):
    hosts.spool_only(b"abc")
    with ExitStack() as stack:
        uav = hosts.start_uav(stack)
        (listed,) = wait_until(lambda: uav.status()["spooled"])
        assert 0 < listed.pop("time_left_s") <= 200
        assert listed == {
            "id": next(hosts.root.glob("uav/outgoing/*.file")).stem,
            "name": "scan.bin",
            "to": None,
            "class": "bulk",
            "size_bytes": 3,
            "confirmed_bytes": 0,
            "failure": None,
        }
        assert "scan.bin for the ground: 0 of 3 bytes" in describe(uav.status())
    hosts.start_both(hosts)
    assert hosts.await_empty_spool() == {"files": 0, "bytes": 0, "sent": 1, "failed": 0}
    assert hosts.received() == {"scan.bin": b"abc"}


@pytest.mark.parametrize("progress", [b"", b"\0" * 9, b"99 5", b"-1 5", b"0 nan", b"2 150"])
def test_progress_that_is_damaged_or_untrue_costs_only_time(hosts, progress):
    content = os.urandom(3 * PIECE_BYTES)
    hosts.spool_only(content)
    next(hosts.root.glob("uav/outgoing/*.file")).with_suffix(".progress").write_bytes(progress)
    hosts.start_both(hosts)
    hosts.await_empty_spool()
    assert hosts.received() == {"scan.bin": content}


@pytest.mark.parametrize("cut_short", ["after storing", "before storing", "before the receipt"])
def test_a_file_is_stored_once_wherever_the_power_failed_under_version_1(hosts, cut_short):
    hosts.spool_only(b"abc")
    shutil.copytree(hosts.root / "uav", hosts.root / "before")
    with ExitStack() as stack:
        hosts.start_both(stack)
        hosts.await_empty_spool()
    shutil.copytree(hosts.root / "before", hosts.root / "uav", dirs_exist_ok=True)
    (hosts.root / "ground/version").write_text("1\n")
    os.utime(next(hosts.root.glob("ground/stored/*")), (1, 1))  # there the mark came first
    if cut_short != "before the receipt":
        pieces = hosts.root / "ground/incoming" / next(hosts.root.glob("ground/stored/*")).name
        pieces.mkdir()
        (pieces / "0").write_bytes(b"abc")
    if cut_short == "before storing":
        shutil.rmtree(hosts.root / "received")
    hosts.start_both(hosts)
    assert hosts.await_empty_spool()["sent"] == 1
    assert hosts.received() == {"scan.bin": b"abc"}


def test_the_same_content_sent_twice_is_one_file_even_if_the_spools_are_deleted_between(hosts):
    hosts.start_both(hosts)
    assert hosts.send(b"abc") == 0
    shutil.rmtree(hosts.root / "ground"), shutil.rmtree(hosts.root / "uav")
    assert hosts.send(b"abc") == 0
    assert hosts.received() == {"scan.bin": b"abc"}


@pytest.mark.parametrize("damage", [lambda b: b[:-1], lambda b: b[:-1] + b"?", lambda b: b"[" + b])
def test_a_damaged_copy_is_reported_and_never_stored(hosts, damage):
    hosts.spool_only(b"abc")
    copy = next(hosts.root.glob("uav/outgoing/*.file"))
    copy.write_bytes(damage(copy.read_bytes()))
    hosts.start_both(hosts)
    assert hosts.await_empty_spool()["failed"] == 1
    assert "is damaged" in wait_until(lambda: hosts.uav.warnings)[0]
    assert hosts.received() == {}


def test_the_limit_refuses_a_new_file_and_keeps_those_that_wait(hosts, capsys):
    uav = hosts.start_uav(hosts, limit_bytes=5)
    assert [hosts.send(each, "--no-wait") for each in (b"abc", b"def", b"gh")] == [0, 1, 0]
    assert "holds 3 bytes, and spool_limit_bytes is 5" in capsys.readouterr().err
    assert uav.status()["spool"]["bytes"] == 5


def test_a_spool_that_is_full_of_files_for_an_absent_node_stops_no_other_file(hosts):
    join(hosts, hosts.start_uav(hosts, limit_bytes=3).engine, hosts.start_ground(hosts).engine)
    assert hosts.send(b"abc", "--no-wait", "--to", "uav7", deadline=None) == 0
    assert (hosts.send(b"def"), hosts.received()) == (0, {"scan.bin": b"def"})


def test_files_for_an_absent_node_leave_room_in_the_spool_for_another_node_or_class(hosts):
    hosts.start_uav(hosts, limit_bytes=100)
    away = ("--no-wait", "--to", "uav7")
    assert [hosts.send(bytes(size), *away, deadline=None) for size in (96, 2)] == [0, 1]
    assert hosts.send(bytes(2), "--no-wait") == hosts.send(bytes(2), *away, "--class", "high") == 0


def test_a_receiver_at_its_limit_says_so(hosts):
    hosts.start_both(hosts, limit_bytes=2)
    assert hosts.send(b"abc", "--no-wait") == 0
    failure = wait_until(lambda: hosts.uav.status()["spooled"][0]["failure"])
    assert failure.endswith("its spool_limit_bytes is 2")


def test_a_file_leaves_the_spool_at_its_deadline(hosts, capsys):
    hosts.enter_context(hosts.start_uav(hosts).engine.running())
    assert hosts.send(b"abc", deadline="300ms") == 1
    assert "deadline passed" in capsys.readouterr().err
    assert list(hosts.root.glob("uav/outgoing/*")) == []


@pytest.mark.parametrize("obstacle", ["a file", "a later version", "another router"])
def test_without_a_usable_spool_a_file_still_goes_from_memory(hosts, obstacle, capsys):
    if obstacle == "a file":
        (hosts.root / "uav").touch()
    elif obstacle == "a later version":
        (hosts.root / "uav").mkdir()
        (hosts.root / "uav/version").write_text("3\n")
    else:
        hosts.enter_context(closing(SpoolFolder(hosts.root / "uav", 1))).open()
    hosts.start_both(hosts)
    assert (hosts.send(b"abc"), hosts.send(b"def", "--no-wait")) == (0, 1)
    assert "the spool cannot be used" in capsys.readouterr().err
    assert hosts.received() == {"scan.bin": b"abc"}
    assert "spool_unusable" in {each["cause"] for each in hosts.uav.status()["problems"]}


def test_no_wait_needs_a_spool(hosts, capsys):
    hosts.uav = Side(hosts)
    assert hosts.send(b"abc", "--no-wait") == 1
    assert "spool_folder" in capsys.readouterr().err


def test_the_sample_of_version_1_is_sent_and_remembers_what_was_stored(hosts):
    for name in ("uav", "ground"):
        shutil.copytree(SAMPLE, hosts.root / name)
    join(hosts, hosts.start_uav(hosts, id=4242).engine, hosts.start_ground(hosts).engine)
    wait_until(lambda: hosts.uav.status()["spool"]["sent"] == 2)
    assert hosts.received() == {"täck.csv": SAMPLE_CONTENT}
    assert list(hosts.root.glob("ground/incoming/*")) == []


def test_the_sample_of_version_2_has_its_deadlines_and_knows_what_was_stored(hosts):
    for name in ("uav", "ground"):
        shutil.copytree(SAMPLES / "spool-v2", hosts.root / name)
    uav = hosts.start_uav(hosts, id=4242)
    left_s = {e["name"]: e["time_left_s"] for e in wait_until(lambda: uav.status()["spooled"])}
    assert 3000 < left_s.pop("täck.csv") <= 3400
    assert left_s == {"seen.txt": None, "moved.txt": None}
    join(hosts, uav.engine, hosts.start_ground(hosts).engine)
    wait_until(lambda: uav.status()["spool"]["sent"] == 3)
    assert hosts.received() == {"täck.csv": SAMPLE_CONTENT}


@with_own_mounts
def test_a_spool_of_version_1_on_a_full_disk_is_sent(tmp_path):
    mount_disk(tmp_path / "uav", "size=64k")
    shutil.copytree(SAMPLE, tmp_path / "uav", dirs_exist_ok=True)
    with suppress(OSError):
        (tmp_path / "uav/ballast").write_bytes(bytes(2**16))
    with Hosts(tmp_path) as hosts:
        hosts.start_both(hosts)
        wait_until(lambda: hosts.uav.status()["spool"]["sent"] == 2)
        assert hosts.received() == {"täck.csv": SAMPLE_CONTENT, "seen.txt": b"abc"}


@with_own_mounts
def test_with_a_full_disk_at_the_sender_a_file_goes_from_memory_or_is_refused(tmp_path, capsys):
    mount_disk(tmp_path / "uav", "size=16k")
    with Hosts(tmp_path) as hosts:
        hosts.start_both(hosts)
        assert (hosts.send(bytes(20_000)), hosts.send(bytes(20_000), "--no-wait")) == (0, 1)
        assert "No space left" in capsys.readouterr().err
        assert hosts.received() == {"scan.bin": bytes(20_000)}
        assert os.listdir(tmp_path / "uav/outgoing") == []


@with_own_mounts
def test_a_sender_that_is_killed_at_any_step_sends_once_what_it_has_accepted(tmp_path):
    def life(name=""):
        with Hosts(tmp_path) as hosts:
            uav = hosts.start_uav(hosts, id=4242)
            if name:
                uav.outbox.add(Label(name, 0, 3, None, 3, zlib.crc32(b"abc")), memoryview(b"abc"))
                (tmp_path / f"{name}.accepted").touch()
            if uav.outbox.fate(0, 0) and uav.status()["spool"]["files"]:
                ground = Side(hosts, id=4243, role="ground")
                hosts.callback(Inbox(ground.dispatcher, tmp_path / "received").close)
                join(hosts, uav.engine, ground.engine)
                wait_until(lambda: not uav.status()["spool"]["files"])

    mount_disk(tmp_path)
    for step in count():
        was_killed = is_killed(step, lambda name=f"f{step}": life(name), "uav_router.spool.outbox")
        life()
        stored = [each.read_bytes() for each in tmp_path.glob(f"received/*/f{step}*")]
        assert stored == [b"abc"] or not (stored or (tmp_path / f"f{step}.accepted").exists())
        assert os.listdir(tmp_path / "uav/outgoing") == []
        if not was_killed:
            break
    assert step > 8


def test_only_a_file_that_was_given_a_deadline_expires_and_sleep_counts(hosts, monkeypatch):
    hosts.spool_only(b"abc", deadline=None)
    with monkeypatch.context() as patch, ExitStack() as stack:
        uav = hosts.start_uav(stack)
        stack.enter_context(uav.engine.running())
        assert hosts.send(b"late", "--no-wait", name="late.bin") == 0
        patch.setattr(clock, "now", lambda now=clock.now: now() + 7 * 86_400)
        assert hosts.await_empty_spool() == {"files": 1, "bytes": 3, "sent": 0, "failed": 1}
        assert "0 of 3 bytes, no deadline" in describe(uav.status())
    hosts.start_both(hosts)
    hosts.await_empty_spool()
    assert hosts.received() == {"scan.bin": b"abc"}


def test_the_time_left_goes_on_after_a_restart(hosts, monkeypatch):
    with ExitStack() as stack:
        hosts.start_uav(stack)
        assert hosts.send(b"abc", "--no-wait", deadline="1h") == 0
        monkeypatch.setattr(clock, "now", lambda now=clock.now: now() + 1000)
    uav = hosts.start_uav(hosts)
    assert 2000 < wait_until(lambda: uav.status()["spooled"])[0]["time_left_s"] <= 2600


def test_send_says_what_it_waits_for_and_ends_when_the_copy_is_deleted(hosts, capsys):
    hosts.start_both(hosts, limit_bytes=2)
    with ThreadPoolExecutor(1) as thread:
        status = thread.submit(hosts.send, b"abc", deadline=None)
        wait_until(lambda: "scan.bin waits: id" in capsys.readouterr().err)
        (hosts.root / f"uav/outgoing/{hosts.uav.status()['spooled'][0]['id']}.file").unlink()
        assert status.result() == 1
    assert "was deleted" in capsys.readouterr().err


def test_clients_that_wait_take_no_place_from_a_new_file(hosts, monkeypatch):
    monkeypatch.setattr(uploads, "MAX_FILES", 2), monkeypatch.setattr(uploads, "MAX_AWAITING", 1)
    uav, statuses = hosts.start_uav(hosts), []
    with ThreadPoolExecutor(5) as threads:
        for number in range(1, 6):
            statuses.append(threads.submit(hosts.send, b"abc", name=f"f{number}"))
            wait_until(lambda files=number: uav.status()["spool"]["files"] == files)
        join(hosts, uav.engine, hosts.start_ground(hosts).engine)
        assert [each.result() for each in statuses] == [0] * 5


def test_a_file_of_which_the_receiver_is_unsure_is_kept_for_its_user(hosts):
    hosts.spool_only(b"abc", deadline=None)
    file_id = next(hosts.root.glob("uav/outgoing/*.file")).stem
    (hosts.root / "ground/stored").mkdir(parents=True)
    (hosts.root / f"ground/stored/{hosts.uav.id}-{file_id}.unsure").touch()
    hosts.start_both(hosts)
    assert (hosts.await_empty_spool()["failed"], hosts.received()) == (1, {})
    (kept,) = hosts.root.glob("uav/outgoing/*")
    assert "cannot tell" in hosts.uav.warnings[0] and str(kept) in hosts.uav.warnings[0]
    assert kept.read_bytes().endswith(b"\nabc")


def test_a_piece_tells_its_receiver_when_the_file_is_dead(hosts):
    hosts.spool_only(b"abc")
    uav, ground, pieces = hosts.start_uav(hosts), hosts.start_ground(hosts), []
    ground.dispatcher.accept(Content.PIECE, pieces.append)
    join(hosts, uav.engine, ground.engine)
    assert 0 < wait_until(lambda: pieces)[0].envelope.timing.lifespan_ms <= 200_001


def test_ten_times_the_files_take_ten_times_the_calls_at_both_ends(tmp_path):
    def calls_for(files):
        def note(frame, event, _):
            if event in ("call", "c_call") and frame.f_globals["__name__"].startswith(parts):
                next(calls)

        calls, parts = count(), ("uav_router.spool.", "uav_router.traffic.files")
        labels = [Label(f"{n}.txt", 0, 3, 3600, 3, zlib.crc32(b"abc")) for n in range(files)]
        threading.setprofile(note)
        try:
            with Hosts(tmp_path / str(files)) as hosts, ThreadPoolExecutor(1) as thread:
                uav = hosts.start_uav(hosts)
                ids = [*thread.map(uav.outbox.add, labels, [memoryview(b"abc")] * files)]
                join(hosts, uav.engine, hosts.start_ground(hosts).engine)
                assert {uav.outbox.fate(each, 200) for each in ids} == {""}
                assert len(hosts.received()) == files
        finally:
            threading.setprofile(None)
        return next(calls)

    assert calls_for(300) < 13 * calls_for(30)

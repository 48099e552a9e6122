"""A UAV with a spool and a ground station, on real threads, sockets and disks."""

import os
import shutil
from contextlib import ExitStack, closing

import pytest

from tests.lab import wait_until
from tests.pair import Side, join
from tests.paths import SAMPLES
from uav_router.cli import main
from uav_router.control.display import describe
from uav_router.spool.folder import SpoolFolder
from uav_router.spool.inbox import Inbox
from uav_router.traffic.envelope import PIECE_BYTES
from uav_router.traffic.files import FileStore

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
        stack.callback(Inbox(spool, self.ground.dispatcher, self.root / "received").close)
        stack.callback(FileStore(self.ground.dispatcher, self.root / "received").close)
        return self.ground

    def start_both(self, stack, **ground):
        join(stack, self.start_uav(stack).engine, self.start_ground(stack, **ground).engine)

    def send(self, content, *words, name="scan.bin", deadline="200s"):
        (self.root / name).write_bytes(content)
        path, node = str(self.root / name), str(self.uav.id)
        return main(["send", path, "--id", node, "--deadline", deadline, *words])

    def spool_only(self, content):
        with ExitStack() as stack:
            self.start_uav(stack)
            assert self.send(content, "--no-wait") == 0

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
def test_a_file_is_stored_once_wherever_the_power_fails(hosts, cut_short):
    hosts.spool_only(b"abc")
    shutil.copytree(hosts.root / "uav", hosts.root / "before")
    with ExitStack() as stack:
        hosts.start_both(stack)
        hosts.await_empty_spool()
    shutil.copytree(hosts.root / "before", hosts.root / "uav", dirs_exist_ok=True)
    if cut_short != "before the receipt":
        pieces = hosts.root / "ground/incoming" / next(hosts.root.glob("ground/stored/*")).name
        pieces.mkdir()
        (pieces / "0").write_bytes(b"abc")
    if cut_short == "before storing":
        shutil.rmtree(hosts.root / "received")
    hosts.start_both(hosts)
    assert hosts.await_empty_spool()["sent"] == 1
    assert hosts.received() == {"scan.bin": b"abc"}


def test_the_same_content_sent_twice_is_two_files_even_if_the_spools_are_deleted_between(hosts):
    hosts.start_both(hosts)
    assert hosts.send(b"abc") == 0
    shutil.rmtree(hosts.root / "ground"), shutil.rmtree(hosts.root / "uav")
    assert hosts.send(b"abc") == 0
    assert hosts.received() == {"scan.bin": b"abc", "scan-2.bin": b"abc"}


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
        (hosts.root / "uav/version").write_text("2\n")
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

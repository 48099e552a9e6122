"""Folders, the watched outbox, and the files that wait, on real threads, sockets and disks."""

import json
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest

from tests.lab import wait_until
from tests.mesh import chain
from tests.pair import Pair, Side, join
from tests.uav_router.spool.test_spool import Hosts
from uav_router.cli import main
from uav_router.control import sending
from uav_router.control.client import ask_list
from uav_router.daemon.settings import NODE_SETTINGS, SETTINGS, read_all
from uav_router.errors import InputError
from uav_router.protocol.monitor.monitor import Monitor
from uav_router.protocol.wire.status import Holdings
from uav_router.spool import watched
from uav_router.spool.watched import WatchedFolder


@pytest.fixture
def hosts(tmp_path, monkeypatch):
    monkeypatch.setattr(watched, "QUIET_S", 0.3)
    with Hosts(tmp_path) as hosts:
        yield hosts


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def within(folder):
    return {str(k.relative_to(folder)): k.read_bytes() for k in folder.rglob("*") if k.is_file()}


def received(hosts):
    return within(hosts.root / "received" / f"uav{hosts.uav.id}")


def send(side, *words):
    return main(["send", "--id", str(side.id), *map(str, words)])


def watch(hosts, stack):
    folder = WatchedFolder(hosts.root / "out", hosts.uav.outbox, 1000, hosts.uav.warnings.append)
    return stack.enter_context(closing(folder))


@pytest.mark.parametrize("has_spool", [False, True])
def test_files_and_folders_arrive_and_a_second_send_stores_only_what_is_missing(hosts, has_spool):
    root = hosts.root
    write(root, {"a/1.jpg": b"one", "a/b/1.jpg": b"two", "a/.x": b"", "a/2.part": b"", "log": b""})
    if has_spool:
        hosts.start_both(hosts)
    else:
        hosts.uav = hosts.enter_context(Pair(root / "received")).uav
    whole = {"1.jpg": b"one", "1-2.jpg": b"two", "log": b""}
    for _ in range(2):
        assert send(hosts.uav, root / "a", root / "log") == 0
        assert sorted(received(hosts).items()) == sorted(whole.items())
    (root / "received" / f"uav{hosts.uav.id}" / "1.jpg").unlink()
    assert send(hosts.uav, root / "a") == 0
    assert received(hosts) == whole


def test_a_mistake_in_any_name_sends_nothing(hosts, capsys):
    write(hosts.root, {"a": b"a", "empty/.hidden": b""})
    hosts.start_uav(hosts)
    for wrong, complaint in (("b", "cannot read"), ("empty", "holds no files")):
        assert send(hosts.uav, hosts.root / "a", hosts.root / wrong, "--no-wait") == 2
        assert complaint in capsys.readouterr().err
    assert send(hosts.uav) == 2 and not ask_list(hosts.uav.id)


def test_what_waits_is_listed_once_and_what_is_cancelled_never_arrives(hosts, capsys):
    write(hosts.root / "in", {"keep": b"1", "drop": b"2", "by_id": b"3"})
    uav = hosts.start_uav(hosts)
    for _ in range(2):
        assert send(uav, hosts.root / "in", "--no-wait") == 0
    capsys.readouterr()
    assert send(uav, "--list", "--json") == 0
    ids = {each["id"]: each["name"] for each in json.loads(capsys.readouterr().out)}
    assert sorted(ids.values()) == ["by_id", "drop", "keep"]
    assert send(uav, "--cancel", "drop", next(k for k in ids if ids[k] == "by_id")) == 0
    assert send(uav, "--cancel", "drop") == 1
    join(hosts, uav.engine, hosts.start_ground(hosts).engine)
    wait_until(lambda: not len(uav.engine.router.endpoint.sender) and not ask_list(uav.id))
    assert received(hosts) == {"keep": b"1"}


def test_a_file_in_memory_shows_its_progress_and_can_be_cancelled(hosts, capsys, monkeypatch):
    monkeypatch.setattr(sending, "LOG_S", 0.05)
    write(hosts.root, {"big": bytes(2_000_000)})
    uav, said = Side(hosts), []
    hosts.enter_context(uav.engine.running())
    with ThreadPoolExecutor() as pool:
        status = pool.submit(send, uav, hosts.root / "big", "--deadline", "1h")
        wait_until(lambda: ask_list(uav.id))
        wait_until(lambda: said.append(capsys.readouterr().err) or "0.0 of 2.0 MB" in "".join(said))
        assert send(uav, "--cancel", "all") == 0
    assert status.result() == 1 and "it was cancelled" in capsys.readouterr().err


def test_the_outbox_sends_what_is_closed_or_renamed_and_moves_it_once_it_is_confirmed(hosts):
    out = hosts.root / "out"
    write(out, {"before": b"0"})
    hosts.start_uav(hosts)
    folder = watch(hosts, hosts)
    wait_until(lambda: folder.metrics()["outbox"]["spooled"] == 1)
    (out / "key").symlink_to(__file__)
    with (out / "open").open("wb", buffering=0) as file:
        file.write(b"first half")
        write(out, {"closed": b"1", "r.part": b"2", "DCIM/100/deep": b"3", "huge": bytes(1001)})
        (out / "r.part").rename(out / "renamed")
        wait_until(lambda: folder.metrics()["outbox"] == {"spooled": 4, "waiting": 0})
        assert not (out / "sent").exists()
        file.write(b", second half")
    join(hosts, hosts.uav.engine, hosts.start_ground(hosts).engine)
    sent = {"before": b"0", "closed": b"1", "renamed": b"2", "open": b"first half, second half"}
    wait_until(lambda: len(list((out / "sent").rglob("*"))) == 7)
    assert within(out / "sent") == sent | {"DCIM/100/deep": b"3"}
    assert received(hosts) == sent | {"deep": b"3"}
    assert sorted(os.listdir(out)) == ["DCIM", "key", "sent", "unsent"]


def test_a_file_that_was_confirmed_but_not_moved_is_not_stored_again(hosts, monkeypatch):
    """The ground has taken it away meanwhile. One that the user moves back is sent anew."""
    write(out := hosts.root / "out", {"photo": b"1"})
    hosts.start_both(hosts)
    with ExitStack() as stack, monkeypatch.context() as patch:
        patch.setattr(WatchedFolder, "_conclude", lambda *_: None)
        watch(hosts, stack)
        wait_until(lambda: hosts.uav.status()["spool"]["sent"])
    (hosts.root / "received" / f"uav{hosts.uav.id}" / "photo").unlink()
    watch(hosts, hosts)
    wait_until((out / "sent" / "photo").exists)
    assert received(hosts) == {}
    (out / "sent" / "photo").rename(out / "photo")
    wait_until(lambda: received(hosts) == {"photo": b"1"})


def test_files_wait_in_the_outbox_while_the_spool_is_full(hosts, monkeypatch):
    monkeypatch.setattr(watched, "_AGAIN_S", 0.2)
    write(hosts.root / "out", files := {str(n): bytes([n]) * 900 for n in range(5)})
    hosts.start_uav(hosts, limit_bytes=2000)
    folder = watch(hosts, hosts)
    wait_until(lambda: folder.metrics()["outbox"] == {"spooled": 2, "waiting": 3})
    assert "spool_limit_bytes" in wait_until(folder.problems)[0].text
    join(hosts, hosts.uav.engine, hosts.start_ground(hosts).engine)
    wait_until(lambda: not folder.backlog() and not ask_list(hosts.uav.id))
    assert received(hosts) == files


@pytest.mark.parametrize(
    ("values", "complaint"),
    [
        ({"role": "ground"}, "this is one"),
        ({"files_folder": "/out/in"}, "files_folder lies in"),
        ({"spool_folder": "/out/spool"}, "spool_folder lies in"),
    ],
)
def test_an_outbox_that_would_send_the_wrong_files_is_refused(values, complaint):
    given = {"id": 1, "insecure": True, "interfaces": "lo", "outbox_folder": "/out"}
    with pytest.raises(InputError, match=complaint):
        read_all((*NODE_SETTINGS, *SETTINGS), given | values)


def test_the_ground_knows_what_each_aircraft_holds_and_how_old_that_news_is():
    mesh, held = chain(3), [Holdings(7, 9000)]
    for node in mesh.nodes.values():
        node.monitor = Monitor(node.router)
    mesh[1].monitor.holdings.count = lambda: held[0]

    def known():
        (news,) = mesh[3].monitor.holdings.metrics(mesh[3].now)["files_held"]
        return news["id"], news["files"], round(news["age_s"] / 10)

    mesh.run(1)
    assert known() == (1, 7, 0)
    mesh.cut(1, 2)
    held[0] = Holdings(0, 0)
    mesh.run(40)
    assert known() == (1, 7, 4)
    mesh.link(1, 2)
    mesh.run(7)
    assert known() == (1, 0, 0)

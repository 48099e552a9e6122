import json
import os
import socket
import subprocess
from contextlib import ExitStack, contextmanager

import pytest

from tests.lab import PATIENCE_S, ROUTER, wait_until
from tests.pair import Pair, Side, unused_id
from uav_router.cli import main
from uav_router.control import channel, server, uploads
from uav_router.control.client import ask_status
from uav_router.errors import InputError
from uav_router.keyfile import new_key, read_keys, write_keys
from uav_router.protocol.wire.frame import Refused
from uav_router.traffic.envelope import Content

STRANGER, CREW = 60123, 60124


@pytest.fixture(autouse=True)
def patient_server(monkeypatch):
    monkeypatch.setattr(server, "REQUEST_TIMEOUT_S", PATIENCE_S)
    monkeypatch.setattr(uploads, "UPLOAD_TIMEOUT_S", PATIENCE_S)


@pytest.fixture
def pair(tmp_path):
    with Pair(tmp_path / "received", max_task_bytes=200_000, group_id=CREW) as pair:
        yield pair


@pytest.fixture
def photo(tmp_path):
    (tmp_path / "photo.jpg").write_bytes(os.urandom(100_000))
    return tmp_path / "photo.jpg"


def command(side, *words):
    return main([*map(str, words), "--id", str(side.id)])


def connect(stack, side):
    client = stack.enter_context(socket.socket(socket.AF_UNIX))
    client.connect(dict(channel.listening())[side.id])
    return client


def offer_file(client, size, **more):
    request = {"command": "send", "name": "a", "size_bytes": size, "deadline_s": 20, "class": 3}
    channel.write_line(client, {"version": channel.VERSION, **request, **more})
    return channel.read_line(client, 1000, 20)


def test_send_ends_with_0_once_the_file_is_stored(pair, photo):
    assert command(pair.uav, "send", photo, "--deadline", "20s") == 0
    assert (pair.folder / "photo.jpg").read_bytes() == photo.read_bytes()


def test_send_says_why_not(pair, photo, capsys):
    def why(side, *words):
        assert command(side, "send", *words) != 0
        (line,) = capsys.readouterr().err.splitlines()
        return line

    alone = Side(pair)
    pair.enter_context(alone.engine.running())
    assert "no route to the ground station" in why(alone, photo, "--deadline", "100ms")
    assert "name a node, as in --to uav2" in why(pair.ground, photo)
    assert "neither a regular file nor a folder" in why(pair.uav, "/dev/null")
    assert "No such file" in why(pair.uav, photo.parent / "absent")
    assert "send a copy" in why(pair.uav, "/proc/version")
    assert "--class is 'top'" in why(pair.uav, photo, "--class", "top")
    photo.write_bytes(bytes(200_001))
    assert "max_task_bytes is 200000" in why(pair.uav, photo)


def test_a_peers_text_reaches_the_terminal_without_control_codes(pair, photo, capsys):
    ground, refusal = pair.ground.dispatcher, Refused("write_failed", "\x1b[2J\x9b\r\u202e")
    ground.accept(Content.FILE, lambda letter: ground.answer(letter, refusal))
    assert command(pair.uav, "send", photo) == 1
    command(pair.uav, "status")
    for text in capsys.readouterr():
        assert r"\x1b[2J\x9b\r\u202e" in text
        assert text.replace("\n", "").isprintable()


def test_watch_prints_an_object_a_line(pair):
    words = [*ROUTER, "status", "--json", "--watch", "--id", str(pair.uav.id)]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as watch:
        # A router that the machine has starved loses its neighbour for a moment.
        heard = filter(None, (json.loads(line)["neighbours"] for line in watch.stdout))
        assert [next(heard)[0]["id"] for _ in range(2)] == [pair.ground.id] * 2
        watch.terminate()


def test_several_routers_need_an_id(pair):
    with pytest.raises(InputError, match="choose one with --id"):
        ask_status()
    with pytest.raises(InputError, match=f"--id is 65535, but .*{pair.uav.id}"):
        ask_status(65535)


def test_stalled_clients_are_bounded_and_dropped(pair, photo, monkeypatch):
    def is_full():
        """A client that has had its answer may free its place only now."""
        try:
            ask_status(pair.uav.id)
        except InputError as error:
            return "too many clients" in str(error)
        connect(stack, pair.uav)
        return False

    with ExitStack() as stack:
        for _ in range(uploads.MAX_FILES):
            assert offer_file(connect(stack, pair.uav), 10) == {"ready": True}
        assert "too many files" in offer_file(connect(stack, pair.uav), 10)["failure"]
        assert ask_status(pair.uav.id)["refused_clients"] == {"busy": 1}
        for other in ({"to": 7}, {"class": 0}):
            assert offer_file(connect(stack, pair.uav), 10, **other) == {"ready": True}
        for _ in range(server.MAX_CLIENTS):
            connect(stack, pair.uav)
        assert any(is_full() for _ in range(4))
    wait_until(lambda: command(pair.uav, "send", photo) == 0)
    assert os.listdir(pair.folder) == ["photo.jpg"]

    monkeypatch.setattr(server, "REQUEST_TIMEOUT_S", 0.1)
    assert "too long" in channel.read_line(connect(pair, pair.uav), 1000, 20)["failure"]


@pytest.mark.parametrize(
    "line", [b"[]\n", b"\xff\n", b"[" * 4000 + b"\n", b"x" * 4096, b'{"version": 2}\n']
)
def test_a_malformed_request_is_refused(pair, line):
    client = connect(pair, pair.uav)
    client.sendall(line)
    assert channel.read_line(client, 1000, 20) == {"failure": "the request is malformed"}


@contextmanager
def acting_as(user, groups):
    before = os.getgroups()
    os.setgroups(groups)
    os.setegid(user)
    os.seteuid(user)
    try:
        yield
    finally:
        os.seteuid(0)
        os.setegid(0)
        os.setgroups(before)


@pytest.mark.skipif(os.geteuid() != 0, reason="acting as another user needs root")
@pytest.mark.parametrize(("groups", "is_served"), [([], False), ([CREW], True)])
def test_another_user_is_served_only_in_the_control_group(pair, groups, is_served):
    with acting_as(STRANGER, groups):
        client = connect(pair, pair.uav)
    if is_served:
        assert offer_file(client, 0) == {"ready": True}
    else:
        assert "control_group" in channel.read_line(client, 1000, 20)["failure"]


@pytest.mark.skipif(os.geteuid() != 0, reason="acting as another user needs root")
def test_another_users_router_is_told_nothing_unless_that_user_is_named(photo, capsys):
    node = unused_id()
    with socket.socket(socket.AF_UNIX) as listener:
        with acting_as(STRANGER, []):
            listener.bind(channel.new_address(node))
            listener.listen()
        assert main(["send", str(photo), "--id", str(node)]) == 2
        assert f"add --user {STRANGER}" in capsys.readouterr().err
        with listener.accept()[0] as client:
            assert client.recv(1) == b""
    with ExitStack() as stack:
        with acting_as(STRANGER, []):
            side = Side(stack)
        assert command(side, "status") == 2
        assert command(side, "status", "--user", STRANGER) == 0


@pytest.mark.skipif(os.geteuid() != 0, reason="acting as another user needs root")
def test_another_users_key_is_not_taken_for_a_missing_one(tmp_path):
    write_keys(tmp_path / "key", [new_key()])
    with acting_as(STRANGER, []), pytest.raises(InputError, match="chown"):
        read_keys(tmp_path / "key")

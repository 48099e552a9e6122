"""Real routers are killed while a file crosses a slow link, or just as it appears."""

import os
import signal
import subprocess
from contextlib import suppress

import pytest

from tests.lab import ROUTER_WITHOUT_ROS, needs_root, new_lab, wait_until
from tests.uav_router.spool.mishaps import collect, contents
from uav_router.errors import InputError
from uav_router.traffic.envelope import PIECE_BYTES

pytestmark = needs_root
PIECES = 64
DIE_ONCE_IT_APPEARS = """
import os, sys
def watch(event, _):
    if event == "os.rename" and os.path.exists("received/uav1/scan.bin"):
        os.kill(os.getpid(), 9)
sys.addaudithook(watch)
"""


@pytest.mark.parametrize("victim", [1, 2], ids=["sender", "receiver"])
def test_a_file_resumes_and_send_waits_for_it(victim):
    with new_lab() as lab:
        lab.link(1, 2, rate="20mbit")
        content = os.urandom(PIECES * PIECE_BYTES)
        (lab.folder / "scan.bin").write_bytes(content)
        own = {1: {"spool_folder": "spool"}, 2: {"role": "ground"}}
        for host in own:
            lab.start_router(host, program=ROUTER_WITHOUT_ROS, **own[host])
        lab.await_path(1, 2)
        words = ("send", lab.folder / "scan.bin", "--deadline", "200s")
        send = lab.start(1, *ROUTER_WITHOUT_ROS, *words, stdout=subprocess.DEVNULL)

        def saved_pieces():
            with suppress(StopIteration):
                return int(next(lab.folder.glob("spool/*/*.progress")).read_text().split()[0])
            return 0

        wait_until(lambda: saved_pieces() >= PIECES // 4 or send.poll() is not None)
        lab.routers[victim].kill(), lab.routers[victim].wait()
        lab.start_router(victim, program=ROUTER_WITHOUT_ROS, **own[victim])
        assert send.wait(200) == 0
        assert os.listdir(lab.folder / "received/uav1") == ["scan.bin"]
        assert (lab.folder / "received/uav1/scan.bin").read_bytes() == content

        def pieces_since():
            with suppress(InputError):
                return lab.status(victim)["messages"]

        assert wait_until(pieces_since)["sent" if victim == 1 else "accepted"] <= 3 * PIECES // 4


@pytest.mark.parametrize("sender", [{}, {"spool_folder": "spool"}], ids=["memory", "spool"])
def test_a_file_that_is_collected_as_its_receiver_dies_does_not_come_again(sender):
    with new_lab() as lab:
        lab.link(1, 2)
        content = os.urandom(50_000)
        (lab.folder / "scan.bin").write_bytes(content)
        *python, program = ROUTER_WITHOUT_ROS
        lab.start_router(1, program=ROUTER_WITHOUT_ROS, **sender)
        lab.start_router(2, program=(*python, DIE_ONCE_IT_APPEARS + program), role="ground")
        lab.await_path(1, 2)
        words = ("send", lab.folder / "scan.bin", "--deadline", "200s")
        send = lab.start(1, *ROUTER_WITHOUT_ROS, *words, stdout=subprocess.DEVNULL)
        assert lab.routers[2].wait(200) == -signal.SIGKILL
        assert collect(lab.folder / "received") == [("scan.bin", content)]
        lab.start_router(2, program=ROUTER_WITHOUT_ROS, role="ground")
        assert send.wait(200) == 0
        assert contents(lab.folder / "received") == []

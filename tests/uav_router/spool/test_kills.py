"""Real routers are killed while a file crosses a slow link."""

import os
import subprocess
from contextlib import suppress

import pytest

from tests.lab import ROUTER_WITHOUT_ROS, needs_root, new_lab, wait_until
from uav_router.errors import InputError
from uav_router.traffic.envelope import PIECE_BYTES

pytestmark = needs_root
PIECES = 64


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

"""Sleep counts toward deadlines. A time namespace sets the two clocks apart, as sleep does."""

import json
import socket
import subprocess
import sys
from itertools import count

from sim_bridge.netns.namespaces import entered
from tests.lab import PATIENCE_S, ROUTER, ROUTER_WITHOUT_ROS, needs_root, new_lab, wait_until
from tests.uav_router.autopilot.messages import packed, position

pytestmark = needs_root


def test_what_fell_due_in_a_sleep_is_not_sent_on_waking():
    command = [sys.executable, "-m", "tests.sleeper"]
    fates = json.loads(subprocess.check_output(command, timeout=2 * PATIENCE_S))
    assert fates["obeyed"] == ["map"]
    confirmed, alarm, failure = fates["ended"]
    assert (confirmed, alarm) == ("", "alarm")
    assert failure.startswith("the deadline passed")


def test_routers_on_computers_that_have_slept_mix_no_clocks():
    with new_lab() as lab:
        lab.chain(2)
        slept = ("unshare", "--time", "--boottime", "100000")
        stream = {"position_mavlink": "udpin:127.0.0.1:14707", "spool_folder": "spool"}
        lab.start_router(1, slept, program=ROUTER, **stream)
        lab.start_router(2, slept, program=ROUTER_WITHOUT_ROS, role="ground", files_folder="files")
        lab.await_path(1, 2)
        with entered(lab.namespace(1)):
            autopilot = lab.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        times_s = count(1)

        def is_placed():
            autopilot.sendto(packed(position(next(times_s))), ("127.0.0.1", 14707))
            status = lab.status(1)
            causes = [problem["cause"] for problem in status["problems"]]
            return status["mavlink"]["state"] == "ok" and "no_position" not in causes

        wait_until(is_placed)
        (lab.folder / "photo").write_bytes(b"whole")
        lab.run(1, *ROUTER, "send", lab.folder / "photo", "--deadline", "100s")
        assert (lab.folder / "files/uav1/photo").read_bytes() == b"whole"

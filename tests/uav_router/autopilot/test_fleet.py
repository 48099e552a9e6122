"""The tutorial's MAVProxy command, on five aircraft with deployed routers."""

import subprocess
import sys
import time
from collections import defaultdict
from contextlib import closing
from pathlib import Path

import pytest

from tests.lab import PATIENCE_S, address, needs_root, new_lab, wait_until
from tests.test_tutorials import steps
from tests.uav_router.autopilot import messages
from tests.uav_router.autopilot.messages import dialect
from tests.uav_router.autopilot.simulated import PARAMETERS, Autopilot

MAVPROXY = Path(sys.executable).with_name("mavproxy.py")
GROUND, AIRCRAFT, ITEMS = 2, (1, 3, 4, 5, 6), 50
# Nothing is asked for twice here, so packets must outlast a stall of the machine.
CLASSES = ["udp:14550 urgent 60s", "default normal 0.5s"]


class GroundProgram:
    """One socket and one parser for all aircraft, as QGroundControl has."""

    def __init__(self, udp):
        self.parameters, self.accepted, self.placed = defaultdict(set), set(), set()
        self.damaged, self._udp, self._addresses = 0, udp, {}
        self._mav = dialect.MAVLink(self, 255, 190)
        self._mav.robust_parsing = True

    def write(self, data):
        for each in self._addresses.values():
            self._udp.sendto(data, each)

    def begin(self):
        self._mav.send(messages.heartbeat(dialect.MAV_AUTOPILOT_INVALID))
        for system in AIRCRAFT:
            self._mav.param_request_list_send(system, 1)
            self._mav.mission_count_send(system, 1, ITEMS)

    def serve_until(self, condition):
        give_up = time.monotonic() + PATIENCE_S
        while not condition():
            assert time.monotonic() < give_up
            data, sender = self._udp.recvfrom(4096)
            for message in self._mav.parse_buffer(data) or ():
                self._addresses[sender] = sender
                self._take(message, message.get_type(), message.get_srcSystem())

    def _take(self, message, kind, system):
        self.damaged += kind == "BAD_DATA"
        if kind == "GLOBAL_POSITION_INT":
            self.placed.add(system)
        elif kind == "PARAM_VALUE":
            self.parameters[system].add(message.param_index)
        elif kind == "MISSION_REQUEST_INT":
            place = system * 1000 + message.seq, 0, 50
            self._mav.mission_item_int_send(system, 1, message.seq, 6, 16, 0, 1, *[0] * 4, *place)
        elif kind == "MISSION_ACK":
            self.accepted.add(system)


@needs_root
@pytest.mark.skipif(not MAVPROXY.exists(), reason="MAVProxy is not installed")
def test_five_autopilots_share_one_ground_program_beside_video():
    (line,) = (command for command, _ in steps("first-deployment.md") if "mavproxy.py" in command)
    quiet = {"stdout": subprocess.DEVNULL, "stdin": subprocess.DEVNULL}
    with new_lab() as lab, lab.socket(GROUND) as udp:
        for a, b in ((1, GROUND), (3, GROUND), (4, 1), (5, 3), (6, 5)):
            lab.link(a, b)
        lab.run_router(GROUND, role="ground", traffic_classes=CLASSES)
        udp.bind(("", 14550)), udp.settimeout(PATIENCE_S)
        autopilots = {n: lab.enter_context(closing(Autopilot(n))) for n in AIRCRAFT}
        for n, autopilot in autopilots.items():
            lab.run_router(n, position_mavlink="udpin:127.0.0.1:14707", traffic_classes=CLASSES)
            words = line.replace("/dev/ttyAMA0", autopilot.device).split()[2:]
            lab.start(n, sys.executable, MAVPROXY, *words, cwd=lab.folder, **quiet)
        udp.setsockopt(1, 33, 4 << 20)  # SO_RCVBUFFORCE
        ground = GroundProgram(udp)
        ground.serve_until(lambda: len(ground.placed) == len(AIRCRAFT))
        assert not any(255 in each.heartbeats_from for each in autopilots.values())
        for n in (4, 6):
            lab.start(GROUND, "iperf3", "-s1", f"-p{5600 + n}", **quiet)
            wait_until(lambda n=n: f":{5600 + n}" in lab.run(GROUND, "ss", "-ltn").stdout)
            video = ("-u", "-b2M", "-l1200", "-t300", f"-p{5600 + n}", "-c", address(GROUND))
            lab.start(n, "iperf3", *video, **quiet)
            wait_until(lambda n=n: lab.status(n)["packets"]["originated"] > 400)
        ground.begin()
        ground.serve_until(
            lambda: (
                len(ground.accepted) == len(AIRCRAFT)
                and sum(map(len, ground.parameters.values())) == PARAMETERS * len(AIRCRAFT)
            )
        )
        assert ground.damaged == 0
        for n, autopilot in autopilots.items():
            assert autopilot.mission == {item: n * 1000 + item for item in range(ITEMS)}
            assert autopilot.damaged == 0 and 255 in autopilot.heartbeats_from
            wait_until(lambda n=n: lab.status(n)["mavlink"]["state"] == "ok")

"""Routers and their users as separate processes on two hosts, and each router killed in turn."""

import subprocess
import sys
from contextlib import suppress
from itertools import count

from tests.lab import Lab, needs_root, wait_until
from tests.uav_router.ros import crew
from uav_router.errors import InputError

UAV, GROUND = 1, 2
ROUTERS = {
    UAV: {"topics": ["count 100s"], "actions": ["survey 20s"], "tun": False},
    GROUND: {"topics": ["uav1/order urgent 1s"], "role": "ground", "tun": False},
}


class Crew:
    def __init__(self, lab, host, role):
        self._path = lab.folder / f"{role}.txt"
        output = lab.enter_context(self._path.open("w"))
        command = "env", "ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST", sys.executable, crew.__file__
        self._process = lab.start(
            host, *command, role, stdin=subprocess.PIPE, stdout=output, text=True
        )

    def do(self, *words):
        print(*words, file=self._process.stdin, flush=True)

    def heard(self, title):
        lines = map(str.split, self._path.read_text().splitlines())
        return [" ".join(rest) for first, *rest in lines if first == title]


def accepted(lab, host):
    with suppress(InputError):  # it is still starting
        return lab.status(host)["messages"]["accepted"]
    return 0


@needs_root
def test_orders_a_burst_and_a_goal_outlast_the_death_of_either_router(tmp_path):
    with Lab(tmp_path) as lab:
        lab.link(UAV, GROUND)
        aircraft, ground = Crew(lab, UAV, "aircraft"), Crew(lab, GROUND, "ground")
        for host, parameters in ROUTERS.items():
            lab.start_router(host, **parameters)
        numbers = count()

        def order_until_obeyed():
            first = next(numbers)
            wait_until(
                lambda: (
                    ground.do("order", next(numbers))
                    or any(int(each) > first for each in aircraft.heard("obeyed"))
                ),
                interval_s=0.3,
            )

        def restart(host):
            lab.routers[host].kill()
            lab.routers[host].wait()
            lab.start_router(host, **ROUTERS[host])

        order_until_obeyed()
        ground.do("survey")
        wait_until(lambda: aircraft.heard("surveying"))
        wait_until(lambda: "no_publisher" not in str(lab.status(UAV)["problems"]))
        order_until_obeyed()
        aircraft.do("burst")
        wait_until(lambda: len(ground.heard("count")) == 500)
        assert ground.heard("count") == list(map(str, range(500)))

        restart(UAV)
        wait_until(lambda: accepted(lab, UAV) >= 2)  # the last order, and the call for the result
        aircraft.do("join")
        wait_until(lambda: aircraft.heard("latched"))
        restart(GROUND)
        aircraft.do("finish")
        assert wait_until(lambda: ground.heard("result")) == ["5"]
        order_until_obeyed()
        obeyed = list(map(int, aircraft.heard("obeyed")))
        assert obeyed == sorted(set(obeyed))

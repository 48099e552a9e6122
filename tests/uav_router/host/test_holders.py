"""A shell under another name stands for each program. tests/radio has the real ones."""

import subprocess
import sys

from tests.lab import needs_root, new_lab

pytestmark = needs_root
ASK = (
    "from uav_router.host.holders import holders_of; found = holders_of('wlan0', 'managed'); "
    "print(*found.stubborn, '|', *found.suspects, sep='\\n')"
)


def start(lab, host, name, *arguments):
    if not (link := lab.folder / name).exists():
        link.symlink_to("/bin/sh")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    process = lab.start(host, link, "-c", "echo; read line", *arguments, **pipes)
    process.stdout.readline()
    return f"{name}, process {process.pid}"


def test_only_the_programs_of_this_radio_are_named_and_it_takes_no_right_to_see_them():
    with new_lab() as lab:
        holders = [
            start(lab, 1, "wpa_supplicant", *arguments)
            for arguments in (["-iwlan0"], ["-B", "-i", "wlan0"], ["-iwlan1", "-N", "-Biwlan0"])
        ]
        start(lab, 1, "wpa_supplicant", "-iwlan01")
        start(lab, 1, "wpa_supplicant", "-u")
        start(lab, 2, "wpa_supplicant", "-iwlan0")
        suspect = start(lab, 1, "iwd")
        said = lab.run(1, "setpriv", "--bounding-set=-all", sys.executable, "-c", ASK).stdout
        stubborn, suspects = (set(each.strip().splitlines()) for each in said.split("|"))
        assert (stubborn, suspects) == (set(holders), {suspect})

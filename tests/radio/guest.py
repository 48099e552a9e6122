"""The guest's simulated radios, and its own programs."""

import json
import shlex
import subprocess
from pathlib import Path

from tests.lab import wait_until

PATIENCE_S = 300


def shell(line, check=True):
    """Every fixture goes through here first, so none can act on a real host."""
    assert Path("/run/tests.sh").exists(), "run this with 'make test-radio'"
    done = subprocess.run(shlex.split(line), capture_output=True, text=True, timeout=PATIENCE_S)
    assert not (check and done.returncode), done.stdout + done.stderr
    return done


def tune(number, channels):
    """Radios hear each other if their `channels` share a bit."""
    Path(f"/sys/kernel/debug/ieee80211/phy{number}/hwsim/group").write_text(str(channels))


def hand_over(lab, host, number, channels):
    tune(number, channels)
    shell(f"iw phy phy{number} set netns name {lab.namespace(host)}")
    lab.interfaces[host].append(f"wlan{number}")


def set_country(code):
    shell("iw reg reload")  # the database was out of reach as the module was loaded
    shell(f"iw reg set {code}")
    wait_until(lambda: f"country {code}" in shell("iw reg get").stdout)


def faults(report):
    """The texts of what `doctor --json` found not to be ok."""
    return [each["text"] for each in json.loads(report)["findings"] if each["level"] != "ok"]

"""The tutorials' commands run, and print what the pages show, but for the numbers."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.lab import ROUTER_WITHOUT_ROS, needs_root, new_lab, wait_until
from tests.paths import ROOT
from tests.sim_bridge.wifi.conftest import ns3  # noqa: F401 (a fixture)
from uav_router.cli import main

INSTALLED = "/opt/uav_router/bin/uav-router"
# What these say depends on the result, or on the machine's speed.
VERDICTS = r"(?m)(^(  drops|There is no|The gain is|Next|Its best)| \(the machine could).*"


def files(page):
    return re.findall(r"```yaml\n# (\S+)\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def steps(page):
    """Each command, and the output below it."""
    blocks = re.findall(r"```console\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    return re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", "".join(blocks), re.MULTILINE)


def wording(output):
    return re.sub(r"\S*\d\S*|/\S+", "#", re.sub(VERDICTS, "", output)).split()


def run(command, folder):
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    environment = os.environ | {"PATH": path}
    done = subprocess.run(
        shlex.split(command), cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.timeout(600)
@pytest.mark.usefixtures("ns3")
@pytest.mark.parametrize("page", ["first-flight.md", "first-training.md"])
def test_a_tutorial_runs_as_written_but_shorter(page, tmp_path):
    for name, text in files(page):
        (tmp_path / name).write_text(text.replace("duration_s: 12", "duration_s: 2"))
    assert len(steps(page)) >= 3
    for command, shown in steps(page):
        short = command.replace("--episodes 72", "--episodes 2")
        assert wording(run(short, tmp_path)) == wording(shown)


@needs_root
def test_the_first_deployment_leads_to_a_ping(monkeypatch, capsys):
    """A cable stands for the radios, which `make test-radio` sets up."""
    commands = [
        (command.removeprefix("sudo ").split(), shown)
        for command, shown in steps("first-deployment.md")
    ]
    assert len(commands) <= 10
    keygen, _, *routers = [(words[1:], shown) for words, shown in commands if words[0] == INSTALLED]
    ((ping, answer),) = [each for each in commands if each[0][0] == "ping"]
    with new_lab() as lab:
        monkeypatch.chdir(lab.folder)
        lab.key_file.unlink()
        assert (main(keygen[0]), capsys.readouterr().out) == (0, keygen[1])
        pair = f"wlan0 type veth peer wlan0 netns {lab.namespace(2)}"
        lab.run(1, "ip", "link", "add", *pair.split())
        for host, (words, shown) in enumerate(routers, 1):
            lab.configure(host, "wlan0", f"10.78.0.{host}/16")
            router = lab.start(host, *ROUTER_WITHOUT_ROS, *words, stderr=subprocess.PIPE, text=True)
            assert all(line in router.stderr for line in shown.splitlines(keepends=True))
        printed = wait_until(
            lambda: re.match(r".*\n.* bytes from .*\n", lab.run(2, *ping, check=False).stdout)
        )
        assert wording(printed[0]) == wording(answer)

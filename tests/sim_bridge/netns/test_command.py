"""`uav-swarm run --netns` and `exec`, on real namespaces."""

import json
import os
import secrets
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from sim_bridge.cli import main
from tests.lab import needs_root, wait_until

SWARM = (sys.executable, "-m", "sim_bridge.cli")
# Only uav1 reaches the ground, so uav2's packets take two hops.
CHAIN = """
version: 1
duration_s: 1
drain_s: 1
traffic: {task_probability: 0.2, task_mb: [0.01, 0.02]}
mission:
  uavs:
    - {name: near, waypoints_m: [[600, 200, 150]]}
    - {name: far, waypoints_m: [[600, 900, 150]]}
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "chain.yaml").write_text(CHAIN)
    return [*SWARM, "run", "--netns", "--json", "--scenario", str(tmp_path / "chain.yaml")]


@pytest.fixture
def strangers_namespace():
    """Named like ours, but made by somebody else."""
    name = f"uav-swarm-{secrets.token_hex(4)}-uav1"
    subprocess.run(["ip", "netns", "add", name], check=True)
    yield Path("/run/netns", name)
    subprocess.run(["ip", "netns", "delete", name], check=True)


@contextmanager
def flying(run, **options):
    """An endless flight, its name, and its namespaces."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*run, "--duration", "0"], **pipes, **options) as swarm:
        try:
            starting = next(line for line in swarm.stderr if "namespaces of" in line)
            name = starting.partition("namespaces of ")[2].partition(";")[0]
            assert any("until Ctrl-C" in line for line in swarm.stderr)
            own = on(f"{name}/uav1", "ip", "netns", "identify").strip()
            yield swarm, name, list(Path("/run/netns").glob(own.replace("uav1", "*")))
        finally:
            swarm.terminate()


def on(node, *words):
    command = [*SWARM, "exec", node, "--", *words]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def inhabitants(namespaces):
    listings = (["ip", "netns", "pids", each.name] for each in namespaces)
    return [int(pid) for each in listings for pid in subprocess.check_output(each).split()]


def is_alive(pid):
    return Path(f"/proc/{pid}/ns/net").exists()


@needs_root
def test_a_rehearsal_keeps_what_arrived_and_gives_each_node_its_own_folders(run, tmp_path):
    silent = CHAIN.replace("task_probability: 0.2", "task_probability: 0")
    (tmp_path / "chain.yaml").write_text(silent)
    (tmp_path / "all.yaml").write_text(
        "/**: {ros__parameters: {spool_folder: spool, outbox_folder: outbox}}"
    )
    run = [*(word for word in run if word != "--json"), "--params-file", "all.yaml"]
    with flying(run, cwd=tmp_path) as (swarm, name, _):
        assert on(f"{name}/far", "printenv", "ROS_NAMESPACE") == "/swarm/uav2\n"
        (tmp_path / "outbox" / "uav2" / "photo.jpg").write_bytes(b"photo")
        wait_until((tmp_path / "outbox" / "uav2" / "sent" / "photo.jpg").exists)
        swarm.send_signal(signal.SIGINT)
        summary = swarm.stdout.read()
    (photo,) = tmp_path.glob("rehearsal-*/ground/received/uav2/*")
    assert photo.read_bytes() == b"photo" and str(photo.parents[3]) in summary
    assert "your traffic" in summary and "nothing arrived" not in summary
    assert sorted(os.listdir(tmp_path / "spool")) == ["ground", "uav1", "uav2"]


@needs_root
def test_programs_run_over_two_hops_until_ctrl_c_which_leaves_nothing(run):
    with flying(run) as (swarm, name, namespaces):
        assert " 3 received" in on(f"{name}/uav2", "ping", "-c3", "-i0.2", "-w20", "10.77.0.3")
        status = on(f"{name}/uav2", sys.executable, "-m", "uav_router.cli", "status", "--json")
        assert [each["id"] for each in json.loads(status)["neighbours"]] == [1]
        processes = inhabitants(namespaces)
        swarm.send_signal(signal.SIGSTOP)
        time.sleep(0.4)
        swarm.send_signal(signal.SIGCONT)
        time.sleep(0.2)
        swarm.send_signal(signal.SIGINT)
        result = json.loads(swarm.stdout.read())
        assert swarm.wait() == 1
    assert result["valid"] is False and result["lag_s"] > 0.3
    generated, *fates = result["packets"].values()
    assert generated == sum(fates) and result["packets"]["on_time"] > 0
    assert len(namespaces) == 3 and len(processes) == 5
    assert not any(map(Path.exists, namespaces)) and not any(map(is_alive, processes))


@needs_root
@pytest.mark.skipif(not shutil.which("babeld"), reason="babeld is not installed")
def test_babeld_carries_the_tasks_after_a_killed_run_is_cleared(run, strangers_namespace):
    run += ["--router", "babeld", "--hello", "0.05"]
    with flying(run) as (swarm, _, namespaces):
        processes = inhabitants(namespaces)
        swarm.kill()
    assert len(processes) == 3 and all(map(Path.exists, namespaces))
    result = json.loads(subprocess.run(run, capture_output=True, timeout=120).stdout)
    assert result["router"] == "babeld" and result["on_time"] > 0.9
    assert not any(map(Path.exists, namespaces)) and not any(map(is_alive, processes))
    assert strangers_namespace.exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["run", "--hello", "1"], "add --router babeld"),
        (["run", "--router", "babeld", "--hello", "nan"], "--hello is nan"),
        (["run", "--netns", "--fast"], "leave out --fast"),
        (["run", "--params-file", "a.yaml"], "needs --netns"),
        (["run", "--netns", "--params-file", "absent.yaml"], "absent.yaml"),
        (["exec", "uav1"], "COMMAND is missing"),
        (["exec", "uav1", "--", "no-such-program"], "sudo" if os.geteuid() else "no-such-program"),
    ],
)
def test_a_mistake_ends_in_one_line(words, cause, capfd):
    assert main(words) == 2
    (line,) = capfd.readouterr().err.splitlines()
    assert cause in line

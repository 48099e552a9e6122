"""`uav-swarm run` as a user runs it: real processes, nodes, sockets and models."""

import json
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from sim_bridge.cli import main
from sim_bridge.scenarios import load_scenario
from tests.lab import wait_until
from tests.sim_bridge.swarm.decisions import check_decisions
from training.learning.export import export_random_actor
from training.simulator.evaluate import evaluate, summarise
from uav_router.policy.catalog import load_policy
from uav_router.resources import shipped

COMMAND = [sys.executable, "-m", "sim_bridge.cli", "run", "--scenario", "corridor", "--seed", "1"]


def fly(*flags):
    command = [*COMMAND, "--duration", "3", "--fast", "--json", *flags]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def side_by_side():
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(lambda _: fly(), range(2)))


def test_every_packet_is_accounted_for_and_intact(side_by_side):
    result = side_by_side[0]
    generated, *fates = result["packets"].values()
    assert generated == sum(fates) > 1000
    assert not {"unaccounted", "corrupted"} & set(result["drops"])


def test_the_swarm_agrees_with_the_simulator(side_by_side):
    scenario = load_scenario("corridor", duration_s=3)
    simulated = summarise(evaluate(scenario, load_policy("ippo-dm"), [1]))
    assert side_by_side[0]["packets"]["generated"] == simulated["packets"]["generated"]
    assert side_by_side[0]["on_time"] == pytest.approx(simulated["on_time"], abs=0.02)


def test_two_swarms_that_compete_for_the_machine_deliver_the_same(side_by_side):
    first, second = (result | {"real_time_factor": None} for result in side_by_side)
    assert first == second


def test_every_decision_is_written_and_that_changes_nothing(side_by_side, tmp_path):
    result = fly("--decisions", tmp_path / "decisions.csv")
    check_decisions(Path(result.pop("decisions_file")), result, interface="radio")
    assert result["policy"] == "ippo-dm"
    assert result | {"real_time_factor": 0} == side_by_side[0] | {"real_time_factor": 0}


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--decisions notes.txt", "ends in .csv"),
        ("--decisions /nowhere/d.csv", "cannot be written"),
        ("--decisions d.csv --netns", "policy/decision"),
        ("--decisions d.csv --scenario wifi-chain --router olsr", "leave out --decisions"),
    ],
)
def test_decisions_that_cannot_be_written_are_refused_before_the_flight(flags, complaint, capsys):
    assert main(["run", *flags.split()]) == 2
    assert complaint in capsys.readouterr().err


def test_an_actor_with_random_weights_delivers_less(side_by_side, tmp_path):
    export_random_actor(tmp_path / "random.onnx", seed=4)  # some draws send nearly all at once
    result = fly("--policy", str(tmp_path / "random.onnx"))
    trained = side_by_side[0]
    assert result["on_time"] < trained["on_time"] - 0.01
    assert result["delay_s"]["p50"] > 3 * trained["delay_s"]["p50"]


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_no_process_or_key_outlives_the_command(stop, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    command = [*COMMAND, "--uavs", "3", "--duration", "600"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as swarm:
        assert any("packets on time" in line for line in swarm.stderr)
        children = Path(f"/proc/{swarm.pid}/task/{swarm.pid}/children").read_text().split()
        swarm.send_signal(stop)
        assert "Traceback" not in swarm.stderr.read()
    assert len(children) == 2
    wait_until(lambda: not any(map(is_running, children)))
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--policy", "absent.onnx"], "absent.onnx' not found"),
        (["--policy", "cut.onnx"], "cut.onnx"),
        (["--scenario", "bad.yaml"], "uavz"),
        (["--scenario", "huge.yaml"], "packet_bytes is 20000"),
        (["--scenario", "hopping"], "radio.assignment is hop"),
        (["--uavs", "0"], "uavs is 0"),
        (["--seed", "-1"], "seed is -1"),
        (["--report", "absent/flight.html"], "absent/flight.html, which cannot be written"),
        (["--report", "bad.yaml"], "ends in .html"),
        (["--router", "olsr"], "flies only on Wi-Fi"),
        (["--router", "olsr", "--policy", "fill"], "leave out --policy"),
        (["--router", "aodv", "--netns"], "leave out --netns"),
        (["--hello", "1"], "add --router"),
        (["--router", "olsr", "--hello", "0"], "--hello is 0"),
        (["--router", "aodv", "--hello", "nan"], "--hello is nan"),
        (["--positions", "/uav{n}/odom", "--fast"], "leave out --fast"),
        (["--positions", "/odom"], "35 UAVs need a topic each"),
        (["--positions", "/{n}/odom"], "'/1/odom' is no ROS topic name"),
        (["--positions", "/uav{n}/fix", "--origin", "-91", "0", "0"], "origin is [-91.0"),
        (["--origin", "47", "8", "400"], "give positions too"),
    ],
)
def test_a_mistake_ends_in_one_line(flags, cause, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    Path("cut.onnx").write_bytes(shipped("models", "ippo-dm.onnx").read_bytes()[:2000])
    Path("bad.yaml").write_text("version: 1\nuavz: 3\n")
    Path("huge.yaml").write_text("version: 1\npacket_bytes: 20000\n")
    assert main(["run", *flags]) == 2
    (line,) = capfd.readouterr().err.splitlines()
    assert cause in line

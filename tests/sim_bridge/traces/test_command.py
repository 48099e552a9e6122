"""`--trace` as a user gives it."""

import json
import os
import subprocess
import sys

import pytest

from tests.sim_bridge.traces.logs import dataflash, ulog
from uav_router.resources import shipped


def run(module, *words, **environment):
    script = f"import sys, {module}; sys.exit({module}.main())"
    command = [sys.executable, "-c", script, *map(str, words)]
    options = {"capture_output": True, "text": True, "cwd": shipped(), "timeout": 300}
    return subprocess.run(command, env=os.environ | environment, **options)


def test_the_swarm_and_the_simulator_fly_the_same_logs_and_mission(tmp_path):
    (tmp_path / "scout.ulg").write_bytes(ulog())
    (tmp_path / "carrier.bin").write_bytes(dataflash())
    (tmp_path / "mission.yaml").write_text(
        "version: 1\ntraffic: {task_probability: 0}\nmission:\n"
        "  streams: [{source: scout, rate_mbps: 1.2, deadline_s: 0.2}]\n"
        "  events: [{block: [scout, ground]}, {fail: carrier, at_s: 2}]\n"
    )
    flags = "--scenario", tmp_path / "mission.yaml", "--trace", tmp_path, "--json"
    for command in ("sim_bridge.cli", "run", "--fast"), ("training.cli", "evaluate", "--seeds", 0):
        done = run(*command, *flags)
        assert "UAVs     2: carrier, scout" in done.stderr
        result = json.loads(done.stdout)
        assert result["packets"]["generated"] == 3 * 1.2e6 / 12_000
        assert result["on_time"] == pytest.approx(2 / 3)


def test_a_name_is_printed_in_an_ascii_locale(tmp_path):
    (tmp_path / "one.yaml").write_text("version: 1\nname: Möwe\nuavs: 1", encoding="utf-8")
    flags = "--scenario", tmp_path / "one.yaml", "--seeds", 0, "--policy", "fill"
    assert "M\\xf6we" in run("training.cli", "evaluate", *flags, PYTHONIOENCODING="ascii").stdout


@pytest.mark.parametrize(
    ("module", "fault"),
    [("raise ModuleNotFoundError(name='pyulog')", "is missing"), ("", "is too old or broken")],
)
def test_a_log_without_its_library_names_the_extra(tmp_path, module, fault):
    (tmp_path / "pyulog.py").write_text(module)
    (tmp_path / "a.ulg").write_bytes(ulog())
    done = run("sim_bridge.cli", "run", "--trace", tmp_path / "a.ulg", PYTHONPATH=str(tmp_path))
    assert f"pyulog {fault}: install the 'logs' extra" in done.stderr
    assert done.returncode == 2

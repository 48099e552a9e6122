"""What holds for all three commands."""

import re
import subprocess
import sys
from importlib import import_module

import pytest

MODULES = {
    "uav-router": "uav_router.cli",
    "uav-swarm": "sim_bridge.cli",
    "uav-train": "training.cli",
}
SLOW_TO_IMPORT = {"matplotlib", "numba", "numpy", "onnxruntime", "pydantic", "rclpy", "torch"}


def help_of(program, capsys, *words):
    with pytest.raises(SystemExit) as ending:
        import_module(MODULES[program]).main([*words, "--help"])
    assert ending.value.code == 0
    return capsys.readouterr().out


@pytest.mark.parametrize("program", MODULES)
def test_every_help_has_an_example(program, capsys):
    overview = help_of(program, capsys)
    assert f"example:\n  {program} " in overview
    commands = re.findall(r"^    ([a-z]+)\b", overview, re.MULTILINE)
    assert len(commands) >= 3
    for command in commands:
        text = help_of(program, capsys, command)
        assert re.search(f"example:\n  (sudo )?{program} {command}", text)


@pytest.mark.parametrize("module", MODULES.values())
def test_help_loads_no_large_library(module):
    command = [sys.executable, "-X", "importtime", "-m", module, "--help"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stderr.split()
    assert "argparse" in loaded
    assert not SLOW_TO_IMPORT & set(loaded)


@pytest.mark.parametrize(
    ("program", "words", "absent", "extra"),
    [
        ("uav-router", ["decode", "any.pcap"], "scapy", "decode"),
        ("uav-swarm", ["run"], "pydantic", "sim"),
        ("uav-swarm", ["run"], "numba", "sim"),
        ("uav-train", ["fit"], "torch", "train"),
    ],
)
def test_a_missing_extra_is_named(program, words, absent, extra):
    script = (
        f"import sys; sys.modules[{absent!r}] = None\n"
        f"from {MODULES[program]} import main; sys.exit(main({words!r}))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2 and f"'{extra}' extra" in line

"""The compiled core runs only while it is that of the source, and changes no result."""

import json
import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from tests.paths import ROOT
from tests.sim_bridge.wifi.conftest import ns3  # noqa: F401 (a fixture)
from uav_router import WHY_UNCOMPILED
from uav_router.compiled import CHOICE

needs_core = pytest.mark.skipif(bool(WHY_UNCOMPILED), reason="the core is not compiled")
WHICH = (
    "import uav_router as u, uav_router.protocol.link.rate as r;"
    "print(r.__file__.endswith('.so'), r.QUEUE_S, u.WHY_UNCOMPILED)"
)


def python(*words, cwd=ROOT, **environment):
    environment = os.environ | {CHOICE: "", "PYTHONPATH": str(cwd)} | environment
    command = [sys.executable, *map(str, words)]
    return subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)


@pytest.fixture
def checkout(tmp_path):
    for name in ("uav_router", "resource"):
        shutil.copytree(ROOT / name, tmp_path / name)
    for name in ("setup.py", "package.xml", "Makefile"):
        shutil.copy(ROOT / name, tmp_path)
    return tmp_path


@needs_core
def test_an_edit_takes_effect_at_once_and_undoing_it_brings_the_compiled_core_back(checkout):
    path = checkout / "uav_router/protocol/link/rate.py"
    source = path.read_text()
    path.write_text(source.replace("QUEUE_S: Final = 0.02", "QUEUE_S: Final = 0.5"))
    assert python("-c", WHICH, cwd=checkout).stdout.startswith("False 0.5 its source has changed")
    refused = python("-c", WHICH, cwd=checkout, **{CHOICE: "compiled"})
    assert refused.returncode and "run 'make core'" in refused.stderr
    path.write_text(source)
    path.with_name(".#rate.py").symlink_to("an editor's lock")
    assert python("-c", WHICH, cwd=checkout).stdout.split() == ["True", "0.02"]


def test_without_a_compiler_the_package_is_built_and_runs_from_its_source(checkout):
    shutil.rmtree(checkout / "uav_router/_builds", ignore_errors=True)
    built = python("setup.py", "-q", "bdist_wheel", cwd=checkout, CC="no-such-compiler")
    assert built.returncode == 0 and "the core is not compiled" in built.stderr
    with zipfile.ZipFile(*(checkout / "dist").iterdir()) as wheel:
        wheel.extractall(checkout / "site")
    assert python("-c", WHICH, cwd=checkout / "site").stdout == "False 0.02 it was not compiled\n"
    insisting = {"CC": "no-such-compiler", CHOICE: "compiled"}
    assert python("setup.py", "-q", "bdist_wheel", cwd=checkout, **insisting).returncode


@needs_core
@pytest.mark.parametrize(
    "scenario",
    [
        {"uavs": 20, "duration_s": 2, "traffic": {"task_probability": 0.06}},
        {
            "uavs": 6,
            "settle_s": 4,
            "duration_s": 2,
            "radio": {"model": "wifi"},
            "airspace": {"size_m": [300, 600], "ground_station_m": [150, 0, 2]},
            "traffic": {"task_probability": 0, "datagram_mbps": 6, "pose_hz": 2},
        },
    ],
    ids=["paper", "wifi"],
)
def test_a_seeded_flight_gives_the_same_result_both_ways(scenario, tmp_path, request):
    if "radio" in scenario:
        request.getfixturevalue("ns3")
    (path := tmp_path / "short.yaml").write_text(json.dumps({"version": 1, **scenario}))
    flight = ("benchmarks/plain_flight.py", path, "ippo-dm", 1000)
    results = [json.loads(python(*flight, **{CHOICE: k}).stdout) for k in ("source", "compiled")]
    assert results[0] == results[1]
    assert results[0]["transmissions"] > 1000


@pytest.mark.parametrize("choice", ["source", pytest.param("compiled", marks=needs_core)])
def test_doctor_says_which_runs(choice):
    settings = ("-p", "id:=1", "-p", "interfaces:=[lo]", "-p", "insecure:=true")
    doctor = ("-m", "uav_router.cli", "doctor", "--json", "--ros-args", *settings)
    findings = json.loads(python(*doctor, **{CHOICE: choice}).stdout)["findings"]
    (core,) = [each for each in findings if each["check"] == "core"]
    assert core["level"] == ("ok" if choice == "compiled" else "warning")

import re
import shutil

import pytest

from sim_bridge.cli import main
from sim_bridge.compare.comparison import paired, table
from sim_bridge.swarm.summary import summary
from tests.sim_bridge.report.mission import uav_swarm, write_mission
from uav_router.resources import shipped

FLAGS = ("--scenario", "corridor", "--uavs", "4", "--duration", "2")


def runs(*ratios):
    return [{"on_time": ratio, "tasks_on_time": ratio, "loss": 1 - ratio} for ratio in ratios]


def text_of(policies, seeds):
    return table({"scenario": "s", "uavs": 2, "seeds": seeds, "policies": policies})


def test_the_interval_is_of_the_differences_and_not_of_the_seeds():
    """They are 1, 2 and 3 points, with a deviation of 1. Tables give t = 4.303 for three."""
    policies = paired({"a": runs(0.1, 0.5, 0.9), "b": runs(0.11, 0.52, 0.93)})
    half = 0.01 * 4.303 / 3**0.5
    interval = policies[1]["difference"]["on_time"]["interval"]
    assert interval == pytest.approx([0.02 - half, 0.02 + half], abs=1e-5)
    assert "52.0%            +2.0 [-0.5, +4.5]" in text_of(policies, [0, 1, 2])


def test_one_seed_gives_no_interval():
    policies = paired({"a": runs(0.5), "b": runs(0.6)})
    assert policies[1]["difference"]["on_time"]["interval"] is None
    assert "no interval" in text_of(policies, [0])


def test_a_seed_without_tasks_counts_in_no_mean_and_no_difference():
    flights = {"a": runs(0.5, 0.2, 0.4), "b": runs(0.5, 0.3, 0.5)}
    for each in flights.values():
        each[0]["tasks_on_time"] = None
    _, other = paired(flights)
    assert other["tasks_on_time"] == pytest.approx(0.4)
    assert other["difference"]["tasks_on_time"]["interval"] == pytest.approx([0.1, 0.1])


def test_flights_without_traffic_have_no_figure(browser, tmp_path):
    scenario, report = write_mission(tmp_path, mission={}), tmp_path / "compare.html"
    flags = ("--scenario", scenario, "--policy", "greedy", "fill", "--seeds", "1")
    policies = uav_swarm("compare", *FLAGS, *flags, "--duration", 0.2, "--report", report)[
        "policies"
    ]
    for each in (*policies, *policies[1]["runs"]):
        assert [each[key] for key in ("on_time", "tasks_on_time", "loss")] == [None] * 3
    assert policies[1]["difference"]["tasks_on_time"] == {"mean": None, "interval": None}
    assert not re.search(r"\d\.\d|tasks", text_of(policies, [1]))
    assert "%" not in summary(policies[0]["runs"][0])
    browser.open(report)
    assert [row["packets on time"] for row in browser.rows("#means")] == ["–", "–"]
    assert (browser.all("#tasks_on_time"), browser.errors()) == ([], [])


def test_policies_fly_the_same_seeds_and_the_page_shows_them(browser, tmp_path):
    model = str(shutil.copy(shipped("models", "ippo-dm.onnx"), tmp_path / "<img src=x>.onnx"))
    report = tmp_path / "compare.html"
    flags = ("--policy", "greedy", model, "--seeds", "1-2", "--report", report)
    overload = {"task_probability": 0.5, "task_mb": [0.04, 0.12], "deadline_base_s": 0.3}
    airspace = {"size_m": [300, 300]}
    scenario = write_mission(tmp_path, mission={}, traffic=overload, airspace=airspace)
    baseline, other = uav_swarm("compare", *FLAGS, "--scenario", scenario, *flags)["policies"]
    gain = other["difference"]["on_time"]["mean"]
    assert gain == pytest.approx(other["on_time"] - baseline["on_time"]) != 0
    made = [[run["packets"]["generated"] for run in each["runs"]] for each in (baseline, other)]
    assert made[0] == made[1] != made[0][::-1]
    assert [(run["policy"], run["seed"]) for run in other["runs"]] == [(model, 1), (model, 2)]

    browser.open(report)
    shown = [(row["policy"], row["packets on time"]) for row in browser.rows("#means")]
    assert [(policy, float(share.strip("%"))) for policy, share in shown] == [
        (each["policy"], pytest.approx(100 * each["on_time"], abs=0.1))  # never rounded up to 100
        for each in (baseline, other)
    ]
    assert len(browser.all("#on_time > svg .seed")) == 2
    assert (browser.all("img"), browser.errors(), browser.overflows()) == ([], [], False)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--policy", "greedy"], "give two or more"),
        (["--policy", "greedy", "absent.onnx"], "absent.onnx' not found"),
        (["--seeds", "5-2"], "--seeds is '5-2'"),
        (["--seeds", "0-99999999999"], "at most"),
        (["--report", "absent/page.html"], "cannot be written"),
    ],
)
def test_a_mistake_is_refused_before_the_first_flight(flags, cause, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    assert main(["compare", *FLAGS, *flags]) == 2
    (line,) = capfd.readouterr().err.splitlines()
    assert cause in line

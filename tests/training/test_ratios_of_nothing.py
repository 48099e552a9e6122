"""Without tasks there is no share of them on time: no 1, and no figure."""

import csv
import json
from dataclasses import fields, replace
from pathlib import Path

import pytest

from sim_bridge.wifi.scoreboard import Scoreboard
from tests.sim_bridge.wifi.conftest import ns3  # noqa: F401 (a fixture)
from training.cli import main
from training.learning.checkpoint import Run, load_checkpoint
from training.simulator.evaluate import describe, summarise
from training.simulator.outcome import Outcome, score
from training.study.tables import delivery

NOTHING = Outcome(**{each.name: 0 for each in fields(Outcome) if each.type is int})
DATAGRAMS = replace(NOTHING, generated=10, arrived_on_time=8, dropped=2)
TASKS = replace(NOTHING, generated=10, arrived_on_time=6, late=4, tasks=4, whole_tasks=1)


def test_episodes_without_tasks_have_no_figure_for_them():
    summary = summarise([DATAGRAMS] * 2)
    assert (summary["tasks_on_time"], summary["interval_95"]["tasks_on_time"]) == (None, None)
    assert "tasks" not in describe(summary)
    assert score([DATAGRAMS]) == "80.0"
    assert delivery([DATAGRAMS])["tasks_on_time"] is None


def test_an_episode_counts_only_in_the_means_of_what_it_has():
    summary = summarise([NOTHING, DATAGRAMS, TASKS])
    means = [summary[name] for name in ("on_time", "tasks_on_time", "loss")]
    assert means == pytest.approx([0.7, 0.25, 0.1])
    assert score([NOTHING, DATAGRAMS, TASKS]) == "70.0 / 25.0"
    assert "25.0%\n" in describe(summary)


def test_a_flight_on_wifi_without_traffic_has_no_ratios():
    result = Scoreboard(1200).result()
    assert [result[name] for name in ("on_time", "tasks_on_time", "loss")] == [None] * 3


def test_a_stored_run_without_tasks_loses_its_figure_and_keeps_its_best():
    run = load_checkpoint(Path(__file__).parents[1] / "samples/checkpoint-v2.safetensors").run
    stored = json.loads(run.model_dump_json())
    for scenario in stored["scenarios"]:
        scenario["traffic"]["task_probability"] = 0
    stored["curve"] = [
        {"episodes": n, "episode_return": None, "on_time": share, "tasks_on_time": 1, "loss": 0}
        for n, share in enumerate((0.5, 0.7, 0.6))
    ]
    best = Run.model_validate(stored).best
    assert (best.episodes, best.tasks_on_time, best.merit) == (1, None, 1.7)


@pytest.mark.usefixtures("ns3")
def test_training_without_tasks_prints_and_stores_no_figure_for_them(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("my.yaml").write_text(
        "version: 1\nuavs: 2\nduration_s: 0.5\nairspace: {size_m: [50, 50]}\n"
        "radio: {model: wifi}\ntraffic: {task_probability: 0, datagram_mbps: 0.1}\n"
    )
    Path("quick.yaml").write_text(
        "version: 2\nmodel: ippo-dm\nepisodes: 1\nimitation: {share: 1, steps: 5}\n"
        "held_out: {seeds: 1}\nwifi: {settle_s: 1, duration_s: 0.5}\n"
    )
    fit = ["fit", "--config", "quick.yaml", "--scenario", "my.yaml", "--device", "cpu"]
    assert main([*fit, "--out", "run"]) == 0
    assert "% of packets on time" in capsys.readouterr().out
    assert main(["export", "run", "--out", "my.onnx", "--seeds", "0"]) == 0
    with Path("my.curve.csv").open() as curve:
        assert {point["tasks_on_time"] for point in csv.DictReader(curve)} == {""}
    assert " / 100.0" not in Path("my.card.md").read_text()

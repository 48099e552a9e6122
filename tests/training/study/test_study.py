import csv

import pytest

from sim_bridge.scenarios import load_scenario
from sim_bridge.seeds import half_interval
from training.cli import main
from training.study import choice, comparison, experiments


def small_scenario(name, **_):
    return load_scenario(name, uavs=8, duration_s=0.5)


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_the_interval_is_students():
    assert half_interval([1, 2, 3]) == pytest.approx(4.303 / 3**0.5, abs=1e-3)


def test_the_papers_study_writes_every_figure_and_its_table(tmp_path, monkeypatch):
    monkeypatch.setattr(choice, "load_scenario", small_scenario)
    monkeypatch.setattr(experiments, "UAV_COUNTS", (5,))
    monkeypatch.setattr(experiments, "CANDIDATE_COUNTS", (2,))
    assert main(["study", "--seeds", "0-1", "--out", str(tmp_path)]) == 0
    for name in ("convergence", "trajectories", "arrivals", "loads", "uavs", "candidates"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert rows(tmp_path / f"{name}.csv")
    totals = {(row["scenario"], row["policy"]): row for row in rows(tmp_path / "loads.csv")}
    due = [row for row in rows(tmp_path / "arrivals.csv") if float(row["past_deadline_s"]) == 0]
    assert len(due) == 8
    for row in due:
        total = totals[row["scenario"], row["policy"]]
        assert (row["packets"], row["tasks"]) == (total["on_time"], total["tasks_on_time"])


def test_the_field_study_pairs_each_policy_with_backpressure(tmp_path, monkeypatch):
    monkeypatch.setattr(choice, "load_scenario", small_scenario)
    monkeypatch.setattr(comparison, "SCENARIOS", ("overload",))
    monkeypatch.setattr(comparison, "UAV_COUNTS", (5,))
    assert main(["study", "--rules", "field", "--seeds", "0-1", "--out", str(tmp_path)]) == 0
    rule, *_, model = rows(tmp_path / "ablation.csv")
    assert (rule["policy"], model["policy"]) == ("backpressure", "ippo-dm")
    gain = float(model["on_time"]) - float(rule["on_time"])
    assert float(model["on_time_gain"]) == pytest.approx(gain, abs=1e-4)
    assert "N = 12" in {row["scenario"] for row in rows(tmp_path / "fleets.csv")}

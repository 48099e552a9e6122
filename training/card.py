"""The card beside a model: what its file holds, how it learned, and its scores beside the rules."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path

import yaml
from tqdm import tqdm

from sim_bridge.ratios import percent
from sim_bridge.world.scenario import Scenario
from training.learning.checkpoint import Run
from training.learning.config import CONFIG_VERSION
from training.outputs import write_atomically
from training.simulator.evaluate import evaluate
from training.simulator.outcome import score
from uav_router.policy.catalog import load_policy
from uav_router.policy.model import read_model

_RIVALS = {"paper": ("greedy", "heuristic", "fill"), "field": ("airtime",)}
_CURVE = ("episodes", "episode_return", "on_time", "tasks_on_time", "loss")
_SEEDS, _WIFI_SEEDS = range(50), range(4)


def curve_path(model: Path) -> Path:
    return model.with_suffix(".curve.csv")


def write_card(model: Path, run: Run, seeds: Sequence[int] | None) -> Path:
    """Write NAME.card.md and NAME.curve.csv beside NAME.onnx. Returns the card's path."""
    curve = io.StringIO()
    rows = ([getattr(point, name) for name in _CURVE] for point in run.curve)
    rounded = ([k and round(k, 4) for k in row] for row in rows)
    csv.writer(curve, lineterminator="\n").writerows([_CURVE, *rounded])
    write_atomically(curve_path(model), curve.getvalue().encode())

    manifest = read_model(model).manifest
    # The sections `action` and `forwarding` of a stored run need not be what its file holds.
    held = {"action": asdict(manifest.execution), "forwarding": asdict(manifest.admission)}
    config = {"version": CONFIG_VERSION, **run.config.model_dump(mode="json"), **held}
    kept = "last" if run.config.held_out.keep == "last" else "best on held-out seeds"
    lines = [
        f"# {model.stem}\n",
        "Written by `uav-train export`, from the exported file and its run.\n",
        f"- Command: `{run.command}`",
        f"- Seed: {run.config.seed}",
        f"- Episodes: {run.episodes:,}, in {run.wall_s / 60:.1f} min. "
        f"This actor is the {kept}, after {run.kept.episodes:,}.",
        f"- Format: {manifest.version}, with the observation `{manifest.observation}`",
        *(f"- Input `{k}`: {', '.join(each)}" for k, each in manifest.features.items()),
        "\n## Scores\n",
        f"Per cent of packets / of whole tasks on time, under {manifest.rules} rules.\n",
        *_scores(model, run, seeds),
        "\n## What each stage gave\n",
        "Per cent on time on held-out seeds, with the short flights that training uses. "
        f"`{curve_path(model).name}` has the whole curve.\n",
        *_stages(run),
        "\n## Configuration\n",
        f"```yaml\n{yaml.safe_dump(config, sort_keys=False)}```\n",
    ]
    card = model.with_suffix(".card.md")
    write_atomically(card, "\n".join(lines).encode())
    return card


def _scores(model: Path, run: Run, given: Sequence[int] | None) -> list[str]:
    rules = run.config.rules
    policies = [load_policy(name) for name in (*_RIVALS[rules], str(model.resolve()))]

    def row(scenario: Scenario) -> list[str]:
        is_wifi = scenario.radio.is_wifi
        seeds = given or (_WIFI_SEEDS if is_wifi else _SEEDS)
        where = "Wi-Fi, ns-3" if is_wifi else "the paper's, simulated"
        scores = (score(evaluate(scenario, policy, seeds, rules)) for policy in policies)
        return [scenario.name, where, f"{len(seeds)}, from {min(seeds)}", *scores]

    scenarios = tqdm(dict.fromkeys(run.scenarios), "scores", disable=None, leave=False)
    return _table(
        ["scenario", "channel", "seeds", *(k.name for k in policies)], map(row, scenarios)
    )


def _stages(run: Run) -> list[str]:
    points = {f"teacher, `{run.config.imitation.teacher}`": run.teacher} if run.teacher else {}
    is_loaded = run.starts_trained and not run.imitation_episodes
    points["the starting model" if is_loaded else "random weights"] = run.curve[0]
    last = "best after paired flights" if run.config.wifi.paired else "best of PPO"
    for stage, title in (("imitation", "after imitation"), ("ppo", last)):
        if reached := [point for point in run.curve[1:] if point.stage == stage]:
            points[title] = max(reached, key=lambda point: point.merit)
    if run.config.held_out.keep == "last":
        points["the last"] = run.kept
    rows = [
        ["episodes", *(f"{each.episodes:,}" for each in points.values())],
        *(
            [k, *(each.by_scenario[k] for each in points.values())]
            for k in run.curve[0].by_scenario
        ),
        ["all, packets", *(percent(each.on_time, "") for each in points.values())],
    ]
    return _table(["", *points], rows)


def _table(header: list[str], rows: Iterable[list[str]]) -> list[str]:
    return [f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *rows)]

"""The card beside a model: what made it, how it learned, and its scores beside the rules."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

import yaml

from sim_bridge.world.scenario import Scenario
from training.learning.checkpoint import Point, Run, write_atomically
from training.learning.config import CONFIG_VERSION
from training.simulator.evaluate import evaluate
from training.simulator.outcome import Outcome, has_tasks, ratios
from uav_router.policy.catalog import load_policy

_RIVALS = {
    "paper": ("greedy", "heuristic", "fill"),
    "field": ("fill", "backpressure"),
    "wifi": ("airtime",),
}
_WHERE = {
    "paper": "under paper rules",
    "field": "under field rules",
    "wifi": "in the fast simulator of the Wi-Fi channel",
}
_CURVE_ROWS = 10


def curve_path(model: Path) -> Path:
    return model.with_suffix(".curve.csv")


def write_card(model: Path, run: Run, seeds: Sequence[int]) -> Path:
    """Write NAME.card.md and NAME.curve.csv beside NAME.onnx. Returns the card's path."""
    curve = io.StringIO()
    writer = csv.DictWriter(curve, list(Point.model_fields), lineterminator="\n")
    writer.writeheader()
    for point in run.curve:
        writer.writerow({name: value and round(value, 4) for name, value in point})
    write_atomically(curve_path(model), curve.getvalue().encode())

    config = {"version": CONFIG_VERSION, **run.config.model_dump(mode="json")}
    stride = -(-len(run.curve) // _CURVE_ROWS)
    shown = [*run.curve[:-1:stride], run.curve[-1]]
    lines = [
        f"# {model.stem}\n",
        "Written by `uav-train export`.\n",
        f"- Command: `{run.command}`",
        f"- Seed: {run.config.seed}",
        f"- Episodes: {run.episodes:,}. This actor is the best on held-out seeds, "
        f"after {run.best.episodes:,}.",
        f"- Time: {run.wall_s / 60:.1f} min on the clock, {run.cpu_s / 60:.1f} min of CPU "
        "in the first process\n",
        "## Scores\n",
        f"Per cent of packets / of whole tasks on time, {_WHERE[run.config.model]}, on "
        f"{len(seeds)} seeds from {min(seeds)} to {max(seeds)}.\n",
        *_scores(model, run, seeds),
        "\n## Learning curve\n",
        f"Per cent on time on held-out seeds. `{curve_path(model).name}` has every point.\n",
        "| episodes | packets | tasks |\n| --- | --- | --- |",
        *(f"| {p.episodes} | {100 * p.on_time:.1f} | {100 * p.tasks_on_time:.1f} |" for p in shown),
        "\n## Configuration\n",
        f"```yaml\n{yaml.safe_dump(config, sort_keys=False)}```\n",
    ]
    card = model.with_suffix(".card.md")
    write_atomically(card, "\n".join(lines).encode())
    return card


def _scores(model: Path, run: Run, seeds: Sequence[int]) -> list[str]:
    policies = [load_policy(name) for name in (*_RIVALS[run.config.model], str(model.resolve()))]

    def row(scenario: Scenario) -> list[str]:
        results = (evaluate(scenario, policy, seeds, run.config.rules) for policy in policies)
        return [scenario.name, *map(_score, results)]

    header = ["scenario", *(policy.name for policy in policies)]
    rows = [header, ["---"] * len(header), *map(row, dict.fromkeys(run.scenarios))]
    return [f"| {' | '.join(cells)} |" for cells in rows]


def _score(outcomes: Sequence[Outcome]) -> str:
    names = ("on_time", "tasks_on_time") if has_tasks(outcomes) else ("on_time",)
    return " / ".join(f"{100 * ratios(outcomes, name).mean():.1f}" for name in names)

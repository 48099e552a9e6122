"""`compare --sweep`: one comparison for each value of a setting or of a router's parameter."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import yaml

from sim_bridge.compare.comparison import aligned, title
from sim_bridge.ratios import margin_of, mean_of, percent
from uav_router.errors import InputError
from uav_router.printable import printable
from uav_router.text import compose_yaml

_SWEEP = re.compile(r"\s*(\w+(?:\.\w+)*)\s*(:?=)(.*)", re.DOTALL)
_MEASURES = ("on_time", "tasks_on_time", "worst_source_on_time", "poses_on_time", "delay_s")


class Sweep(NamedTuple):
    name: str
    is_parameter: bool
    values: list[str]

    @staticmethod
    def parse(text: str) -> "Sweep":
        if found := _SWEEP.fullmatch(text):
            listed = f"[{found[3]}]"
            node = compose_yaml(listed.encode(errors="replace"), f"--sweep {text}")
            if isinstance(node, yaml.SequenceNode) and node.value:
                values = [listed[k.start_mark.index : k.end_mark.index] for k in node.value]
                return Sweep(found[1], found[2] == ":=", [*dict.fromkeys(values)])
        raise InputError(
            f"--sweep is {text!r}; it must be like traffic.datagram_mbps=1,2,4 or candidates:=2,8"
        )

    def overrides(self, value: str) -> tuple[list[str], list[str]]:
        """What to add to `--set`, and to `-p`."""
        return (
            ([], [f"{self.name}:={value}"]) if self.is_parameter else ([f"{self.name}={value}"], [])
        )


def curves(sweep: Sweep, comparisons: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The object of `--json`. Each policy of each comparison gains its `estimates`."""
    for policy in (policy for each in comparisons for policy in each["policies"]):
        policy["estimates"] = {name: _estimate(policy["runs"], name) for name in _MEASURES}
    points = [{"value": k} | each for k, each in zip(sweep.values, comparisons, strict=True)]
    first = comparisons[0]
    about = {"scenario": first["scenario"], "seeds": first["seeds"], "sweep": sweep.name}
    return about | {"points": points}


def curves_table(swept: dict[str, Any]) -> str:
    points, seeds = swept["points"], len(swept["seeds"])
    lines = [f"{printable(swept['scenario'])}: {seeds} seed{'s' * (seeds > 1)}"]
    for name, what in (("on_time", "packets"), ("tasks_on_time", "tasks")):
        if any(k[name] is not None for point in points for k in point["policies"]):
            rows = [[swept["sweep"], *(printable(k["policy"]) for k in points[0]["policies"])]]
            for point in points:
                rows.append(
                    [printable(point["value"]), *(_cell(k, name) for k in point["policies"])]
                )
            lines += [
                f"Per cent of {what} on time{', with 95% intervals' * (seeds > 1)}:",
                *aligned(rows),
            ]
    runs = [run for point in points for each in point["policies"] for run in each["runs"]]
    if invalid := sum(not run.get("valid", True) for run in runs):
        lines.append(f"NOT VALID: in {invalid} flights the bridge fell behind the wall clock.")
    return "\n".join(lines)


def _estimate(runs: list[dict[str, Any]], name: str) -> dict[str, float | None]:
    values = [run["delay_s"]["p50"] if name == "delay_s" else run.get(name) for run in runs]
    return {"mean": mean_of(values), "margin": margin_of(values)}


def _cell(policy: dict[str, Any], name: str) -> str:
    estimate = policy["estimates"][name]
    margin = "" if estimate["margin"] is None else f" ± {percent(estimate['margin'], '')}"
    return title(percent(estimate["mean"], "") + margin, policy["runs"][0].get("hello_s"))

"""The `uav-train` command."""

import argparse
import json
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sim_bridge.flags import POLICY_HELP, add_override_flags
from training.outputs import check_file, check_folder, run_folder
from uav_router.command import Handler, Parser, add_command, dispatch
from uav_router.errors import InputError
from uav_router.printable import printable


def _evaluate(arguments: argparse.Namespace) -> None:
    from tqdm import tqdm

    from sim_bridge.ratios import mean_of
    from sim_bridge.scenarios import load_scenario
    from sim_bridge.seeds import parse_seeds
    from training.simulator import evaluate
    from uav_router.policy.catalog import load_policy

    scenario = load_scenario(
        arguments.scenario,
        uavs=arguments.uavs,
        duration_s=arguments.duration,
        trace=arguments.trace,
        changes=arguments.changes,
        parameters=arguments.parameters,
    )
    seeds = parse_seeds(arguments.seeds)
    if arguments.policy.lower() == "ceiling":
        from training.simulator.ceiling import ceiling

        if arguments.parameters:
            raise InputError("-p is for routers, and the ceiling has none: leave it out")
        counted = tqdm(seeds, disable=None, leave=False)
        bounds = [ceiling(scenario, seed, arguments.rules) for seed in counted]
        summary: dict[str, Any] = {"on_time": mean_of(bounds)}
        runs = [{"on_time": each} for each in bounds]
    else:
        outcomes = evaluate.stream(scenario, load_policy(arguments.policy), seeds, arguments.rules)
        done = list(tqdm(outcomes, total=len(seeds), disable=None, leave=False))
        summary, runs = evaluate.summarise(done), [evaluate.summarise([each]) for each in done]
    if arguments.json:
        about = {"scenario": scenario.name, "policy": arguments.policy, "rules": arguments.rules}
        about |= {"uavs": scenario.uavs, "duration_s": scenario.duration_s}
        about |= {"trace": arguments.trace and str(arguments.trace)}
        about |= {"set": arguments.changes, "parameters": arguments.parameters}
        runs = [{"seed": seed} | each for seed, each in zip(seeds, runs, strict=True)]
        print(json.dumps(about | {"seeds": seeds} | summary | {"runs": runs}))
        return
    print(
        f"{arguments.policy} on {scenario.name}, {arguments.rules} rules, seeds {arguments.seeds}"
    )
    print(evaluate.describe(summary))


def _fit(arguments: argparse.Namespace) -> None:
    resumed = arguments.resume and run_folder(arguments.resume)
    check_folder(resumed or arguments.out or Path("runs"))

    import torch

    from sim_bridge.ratios import percent
    from training.learning import ranks
    from training.learning.start import resume_run, start_run

    torch.set_num_threads(1)  # matrices this small gain more from ranks than from threads
    settings = ("config", "scenario", "trace", "seed", "finetune", "out", "bfloat16")
    with ranks.join(arguments.device) as joined:
        if arguments.resume:
            for name in settings:
                if getattr(arguments, name) is not None:
                    raise InputError(f"--{name} cannot change on --resume: leave it out")
            if arguments.changes or arguments.parameters:
                raise InputError("--set and -p cannot change on --resume: leave them out")
            trainer = resume_run(arguments.resume, arguments.episodes, joined, arguments.reward)
        else:
            names = *settings, "episodes", "reward", "changes", "parameters"
            given = {name: getattr(arguments, name) for name in names}
            trainer = start_run(arguments.command_line, joined, **given)
        verdict = trainer.train()
    if joined.rank == 0:
        run = trainer.run
        best, which = run.kept, run.config.held_out.keep.capitalize()
        advice = f"Next: uav-train export {shlex.quote(str(trainer.folder))} --out my.onnx"
        if run.best.stage == "start":
            advice = "Its best actor is its first, so there is nothing new to fly."
        tasks = f" and {percent(best.tasks_on_time)} of tasks" * (best.tasks_on_time is not None)
        print(
            f"{which} after {best.episodes} of {run.episodes} episodes: "
            f"{percent(best.on_time)} of packets{tasks} on time on held-out seeds.\n"
            + verdict
            + "\n" * bool(verdict)
            + advice
        )


def _export(arguments: argparse.Namespace) -> None:
    out = arguments.out or Path(f"{arguments.run.resolve().stem}.onnx")
    check_file(out)

    from sim_bridge.seeds import parse_seeds
    from training.card import write_card
    from training.learning.export import export_run

    seeds = parse_seeds(arguments.seeds) if arguments.seeds else None
    run = export_run(arguments.run, out)
    print(f"Wrote {out} and its card, {write_card(out, run, seeds)}")


def _study(arguments: argparse.Namespace) -> None:
    check_folder(arguments.out)

    from training.study.choice import study

    names = "out", "policy", "rules", "scenario", "seeds", "changes", "parameters"
    flown = study(*(getattr(arguments, name) for name in names))
    print(printable(f"Wrote the study to {arguments.out}. It flew {flown}."))


def _parser() -> Parser:
    parser = Parser(
        prog="uav-train",
        description="Score, train and export routing policies.",
        epilog="example:\n  uav-train evaluate --scenario overload --policy backpressure",
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, handler: Handler, summary: str, example: str) -> argparse.ArgumentParser:
        added = add_command(commands, name, handler, summary, f"uav-train {name} {example}")
        if name != "export":  # which flies what its run did
            add_override_flags(added)
        return added

    flag = command(
        "evaluate", _evaluate, "score a policy", "--scenario high --policy fill --rules paper"
    ).add_argument
    flag("--scenario", default="paper", help="a shipped name or a YAML file (default: paper)")
    flag("--policy", default="ippo-dm", help=f"{POLICY_HELP}; or ceiling (default: ippo-dm)")
    flag("--rules", choices=("field", "paper"), default="field", help="default: field")
    flag("--seeds", default="0-49", help="such as 7, 0-49 or 3,7,10-12 (default: 0-49)")
    flag("--uavs", type=int, help="instead of the scenario's number")
    flag("--duration", type=float, help="seconds of traffic, instead of the scenario's")
    flag("--trace", type=Path, help="recorded flights to fly: a file, or a folder of one a UAV")
    flag("--json", action="store_true", help="print one JSON object")

    flag = command(
        "fit", _fit, "train a model", "--scenario my.yaml --finetune ippo-dm --out runs/my"
    ).add_argument
    flag(
        "--config",
        help="a shipped name or a YAML file (default: ippo-dm; for a Wi-Fi scenario, "
        "ippo-dm-wifi-tune, from the shipped model)",
    )
    flag("--scenario", action="append", help="instead of the configuration's; may be repeated")
    flag("--trace", type=Path, help="train on excerpts of recorded flights: a file or a folder")
    flag("--episodes", type=int, help="instead of the configuration's total")
    flag("--seed", type=int, help="instead of the configuration's")
    flag("--finetune", nargs="?", const="ippo-dm", metavar="MODEL", help="start from this model")
    flag("--reward", metavar="MODULE:NAME", help="your own; --resume needs it again")
    flag("--out", type=Path, help="the run's folder (default: runs/ and the scenario or config)")
    flag("--resume", type=Path, metavar="RUN", help="go on from this folder's checkpoint")
    flag(
        "--bfloat16",
        action="store_const",
        const=True,
        help="set ppo.bfloat16: faster on a processor that has it, far slower on others",
    )
    flag("--device", default="auto", help="cpu, cuda, cuda:N, or auto: a GPU if there is one")

    flag = command(
        "export", _export, "write a run's actor as ONNX, with a card", "runs/my --out my.onnx"
    ).add_argument
    flag("run", type=Path, help="the folder that fit wrote")
    flag("--out", type=Path, help="the ONNX file (default: the run's name, here)")
    flag("--seeds", help="for the scores on the card (default: 0-49, or 0-3 on Wi-Fi)")

    flag = command(
        "study", _study, "redraw the experiments, as figures and CSV", "--out study"
    ).add_argument
    flag(
        "--rules",
        choices=("paper", "field"),
        help="paper: the paper's experiments; field: a model against backpressure "
        "(default: those that the model was trained under)",
    )
    flag("--policy", help="the model (default: ippo-dm-paper, or ippo-dm under field rules)")
    flag(
        "--scenario",
        action="append",
        help="fly this beside airtime and ippo-dm instead; may be repeated",
    )
    flag("--seeds", help="default: 0-49; 0-199 under field rules, and 0-9 on Wi-Fi")
    flag("--out", type=Path, default=Path("study"), help="the folder to write (default: study)")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    parser.set_defaults(command_line=shlex.join([parser.prog, *(argv or sys.argv[1:])]))
    return dispatch(parser, argv)

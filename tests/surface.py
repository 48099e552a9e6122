"""Prints the public names of the checkout in the current folder, one a line.

It runs on any release. To hold a new one, save its output as tests/samples/surface-COMMIT.txt:

PYTHONPATH=. python path/to/tests/surface.py
"""

import argparse
import ast
import inspect
import json
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from dataclasses import fields
from importlib import import_module
from pathlib import Path
from typing import get_args

COMMANDS = {"uav-router": "uav_router", "uav-swarm": "sim_bridge", "uav-train": "training"}
SMALL = ("--scenario", "paper", "--uavs", "4", "--duration", "1", "--json")
# These map reasons to counts, and list only the reasons that occurred.
BY_REASON = ("drops", "frames_lost", "refused_", "failed_messages")


def command(program, *words):
    module = f"{COMMANDS[program]}.cli"
    return [sys.executable, "-c", f"import sys, {module}; sys.exit({module}.main())", *words]


def flags():
    parsers = []

    def keep(parser, argv):
        parsers.append(parser)

    for package in COMMANDS.values():
        cli = import_module(f"{package}.cli")
        cli.dispatch = keep
        cli.main(["--help"])
    for parser in parsers:
        (commands,) = (a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
        for name, each in commands.choices.items():
            for action in each._actions:
                for flag in action.option_strings:
                    yield f"flag {parser.prog} {name} {flag}"
                    yield from (
                        f"choice {parser.prog} {name} {flag} {c}" for c in action.choices or ()
                    )


def parameters_and_launch_arguments():
    for module in ("uav_router.daemon.settings", "uav_router.ros.deployed", "uav_router.ros.node"):
        with suppress(ModuleNotFoundError):
            known = vars(import_module(module))
            for settings in (*known.get("SETTINGS", ()), *known.get("NODE_SETTINGS", ())):
                yield from (f"parameter {each.name}" for each in fields(settings))
    for path in (*Path("launch").glob("*.py"), Path("uav_router/ros/launching.py")):
        yield from [f"launch {path.name}"] * (path.parent.name == "launch")
        for node in ast.parse(path.read_text()).body:
            if isinstance(node, ast.Assign) and "ARGUMENTS" in ast.unparse(node.targets[0]):
                yield from (f"launch {path.stem} {key.value}" for key in node.value.keys)


def shipped_names():
    yield from (f"policy {name}" for name in import_module("uav_router.policy.rules").RULES)
    yield from (f"policy {path.stem}" for path in Path("models").glob("*.onnx"))
    yield from (f"{path.parent.name} {path.stem}" for path in Path("config").glob("*/*.yaml"))


def scenario_settings(model=None, prefix="setting "):
    model = model or import_module("sim_bridge.world.scenario").Scenario
    for name, field in model.model_fields.items():
        yield prefix + name
        for kind in (field.annotation, *get_args(field.annotation)):
            if hasattr(kind, "model_fields"):
                yield from scenario_settings(kind, f"{prefix}{name}.")


def python_names():
    yield f"python {import_module('uav_router.errors').InputError.__name__}"
    view, layers = map(import_module, ("uav_router.policy.view", "uav_router.capture.layers"))
    for columns in (view.Own, view.Peer):
        yield from (f"python {columns.__name__}.{each.name} {each.value}" for each in columns)
    for place in ("", "format1", "format2"):
        for name, value in vars(getattr(layers, place, layers)).items():
            is_own = getattr(value, "__module__", "").startswith("uav_router.capture")
            if name[0] != "_" and is_own and (not place or value.__module__.endswith(place)):
                yield (whole := ".".join(filter(None, ("python layers", place, name))))
                yield from (f"{whole}.{each.name}" for each in getattr(value, "fields_desc", ()))
    environment = import_module("training.environment").RoutingEnv
    for name, method in inspect.getmembers(environment, inspect.isfunction):
        if name == "__init__" or name[0] != "_":
            arguments = enumerate(inspect.signature(method).parameters)
            yield from (f"python RoutingEnv.{name} {place} {each}" for place, each in arguments)


def keys(prefix, value):
    if isinstance(value, list):
        yield from (key for each in value for key in keys(prefix, each))
    elif isinstance(value, dict):
        for key, inner in value.items():
            yield f"{prefix} {key}"
            if not key.startswith(BY_REASON):
                yield from keys(f"{prefix} {key}", inner)


def json_keys():
    for program, name, *words in (
        ("uav-swarm", "run", "--fast", "--policy", "backpressure"),
        ("uav-swarm", "compare", "--policy", "backpressure", "greedy", "--seeds", "0-1"),
        ("uav-train", "evaluate", "--policy", "backpressure", "--seeds", "0-1"),
    ):
        with tempfile.TemporaryDirectory() as folder:
            printed = subprocess.check_output(command(program, name, *words, *SMALL), cwd=folder)
        yield from keys(f"json {name}", json.loads(printed))


if __name__ == "__main__":
    os.environ["PYTHONPATH"] = os.getcwd()
    parts = flags, parameters_and_launch_arguments, shipped_names, scenario_settings
    parts += python_names, json_keys
    print("\n".join(sorted({name for part in parts for name in part()})))

"""Imports point one way. docs/architecture.md draws it."""

import ast
from collections import defaultdict
from graphlib import TopologicalSorter

import pytest

from tests.paths import ROOT

PACKAGES = ("uav_router", "sim_bridge", "training")


def imported_by(path):
    """Whole dotted names, wherever in the file they are imported."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


IMPORTS = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): set(imported_by(path))
    for package in PACKAGES
    for path in (ROOT / package).rglob("*.py")
}


def within(name, *prefixes):
    return any(f"{name}.".startswith(f"{prefix}.") for prefix in prefixes)


@pytest.mark.parametrize(
    ("part", "forbidden"),
    [
        ("uav_router", "sim_bridge training torch numba matplotlib scipy pydantic"),
        ("sim_bridge", "training torch"),
        ("training", "rclpy uav_router.ros"),
        ("uav_router.protocol", "os pathlib socket select selectors time threading logging rclpy"),
        ("uav_router.net", "rclpy"),
        ("uav_router.traffic", "rclpy"),
        ("uav_router.autopilot", "rclpy uav_router.ros"),
        ("uav_router.daemon", "rclpy uav_router.ros"),
        ("sim_bridge.world", "rclpy socket"),
        *((package, "tests benchmarks") for package in PACKAGES),
    ],
)
def test_a_part_imports_nothing_from_above_it(part, forbidden):
    modules = {module: names for module, names in IMPORTS.items() if within(module, part)}
    assert modules
    found = [(m, n) for m, names in modules.items() for n in names if within(n, *forbidden.split())]
    assert found == []


@pytest.mark.parametrize("depth", [2, 3], ids=["sub-packages", "modules"])
def test_imports_form_no_circle(depth):
    graph = defaultdict(set)
    for module, names in IMPORTS.items():
        own, *others = (tuple(name.split(".")[:depth]) for name in (module, *names))
        graph[own] |= {other[:2] if ".".join(other[:2]) in IMPORTS else other for other in others}
        graph[own].discard(own)
    assert len(list(TopologicalSorter(graph).static_order())) > len(PACKAGES)


LAYERS = ("wire", "security", "link", "rekeying", "routing", "forwarding", "transport")


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_of_the_protocol_uses_only_those_below_it(layer):
    above = [*LAYERS[LAYERS.index(layer) + 1 :], "clearance", "reporter", "router", "status"]
    forbidden = " ".join(f"uav_router.protocol.{name}" for name in above)
    test_a_part_imports_nothing_from_above_it(f"uav_router.protocol.{layer}", forbidden)


def test_only_the_link_layer_knows_whether_a_link_is_slotted():
    files = (path for path in (ROOT / "uav_router").rglob("*.py") if path.parent.name != "link")
    assert [path.name for path in files if "slotted" in path.read_text().lower()] == []


def test_the_tests_mirror_the_packages():
    for package in PACKAGES:
        folders = {path.parent for path in (ROOT / "tests" / package).rglob("test_*.py")}
        assert folders
        assert [f for f in folders if not (ROOT / f.relative_to(ROOT / "tests")).is_dir()] == []

from importlib import import_module

import numpy as np

from benchmarks.__main__ import PARTS
from benchmarks.versus_babeld import HALF_SPEED
from sim_bridge.scenarios import load_scenario
from sim_bridge.world.world import World
from tests.paths import ROOT


def test_every_benchmark_imports():
    folder = ROOT / "benchmarks"
    modules = {path.stem: import_module(f"benchmarks.{path.stem}") for path in folder.glob("*.py")}
    assert all(hasattr(modules[part], "rows") for part in PARTS)


def test_the_corridor_at_half_speed_has_the_same_slots():
    usual, slow = load_scenario("corridor"), load_scenario(str(HALF_SPEED))
    assert (slow.slot_s, slow.total_slots) == (2 * usual.slot_s, usual.total_slots)
    first, second = (World(each, 1000).advance(each.total_slots) for each in (usual, slow))
    for name in ("capacity", "task_packets", "task_deadline_slots"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))

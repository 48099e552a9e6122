"""`module:name` as a policy."""

import pickle
import sys
from itertools import count

import numpy as np
import pytest

from sim_bridge.scenarios import load_scenario
from training.simulator.evaluate import evaluate
from uav_router.daemon.agent import Agent
from uav_router.daemon.settings import NODE_SETTINGS, read_all
from uav_router.errors import InputError
from uav_router.policy.catalog import load_policy

SMALL = load_scenario("high", uavs=8, duration_s=1)
CODE = """
import numpy as np
from uav_router.policy.base import Admission, Answer
from uav_router.policy.rules import RULES

open("imported", "a").write("!")
rule = RULES["fill"]

def function(view):
    return 7 * rule.split(view, rule.initial_state(len(view.own)), None).shares

def with_rng(view, rng):
    view.own[:] = rng.random()
    return np.ones((len(view.own), 1 + view.peers.shape[1]))

class Counting:
    def initial_state(self, uavs):
        return np.zeros((uavs, 1), np.float32)

    def split(self, view, state, rng):
        return Answer(function(view), function(view), state + 1)

def raising(view):
    return view.own[:, 999]

class Widening(Counting):
    def initial_state(self, uavs):
        return None

narrow = lambda view: np.ones((len(view.own), 2))
negative = lambda view: -function(view)
nothing = lambda view: None
number = 3
"""
_NUMBERS = count()


@pytest.fixture
def module(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    name = f"users_policy{next(_NUMBERS)}"
    (tmp_path / f"{name}.py").write_text(CODE)
    return name


@pytest.mark.parametrize("form", ["{}:function", "{}:rule", "{}:Counting", "./{}.py:function"])
def test_a_function_an_object_and_a_class_fly_as_the_rule_that_they_copy(module, form):
    policy = pickle.loads(pickle.dumps(load_policy(form.format(module))))
    (own,), (rule,) = (evaluate(SMALL, each, [1001]) for each in (policy, load_policy("fill")))
    assert policy.name == form.format(module)
    assert (own.arrived_on_time, own.transmissions) == (rule.arrived_on_time, rule.transmissions)
    assert own.transmissions > 0


def test_a_function_may_draw_and_cannot_spoil_the_view(module):
    (outcome,) = evaluate(SMALL, load_policy(f"{module}:with_rng"), [1001])
    assert outcome.transmissions > 0 and np.isfinite(outcome.on_time)


@pytest.mark.parametrize(
    ("name", "complaint"),
    [
        ("absent:x", "there is no module absent"),
        ("{}:absent", "has no absent"),
        ("{}:number", "must be a function of the view"),
        ("{}:raising", r"raised IndexError: .*users_policy\d+.py, line 24\)"),
        ("{}:narrow", r"its shape is \[\d+, 2\]"),
        ("{}:Widening", "a state is an array"),
        ("{}:nothing", "its shape is"),
        ("{}:negative", "a weight is negative"),
        ("json.py:dumps", "rename your file"),
        ("broken:x", r"cannot be imported: ModuleNotFoundError: No module named 'lacking' \(.*1\)"),
    ],
)
def test_a_mistake_is_named(module, tmp_path, name, complaint):
    (tmp_path / "broken.py").write_text("import lacking")
    with pytest.raises(InputError, match=complaint):
        evaluate(SMALL, load_policy(name.format(module)), [1001])


def agent(policy):
    return Agent(read_all(NODE_SETTINGS, {"id": 1, "insecure": True, "policy": policy}))


def test_a_parameter_that_is_set_in_flight_loads_no_code(module, tmp_path):
    running = agent("airtime")
    for name in (f"{module}:function", f"{tmp_path}/{module}.py:function"):
        with pytest.raises(InputError, match="only when the router starts"):
            running.change({"policy": name})
    assert running.status()["policy"] == "airtime" and not (tmp_path / "imported").exists()


def test_the_code_of_the_start_can_be_left_and_taken_up_again(module, tmp_path):
    running = agent(f"{module}:function")
    for name in ("airtime", f"{module}:function"):
        running.change({"policy": name})
        assert running.status()["policy"] == name
    with pytest.raises(InputError, match="only when the router starts"):
        running.change({"policy": f"{module}:rule"})
    assert (tmp_path / "imported").read_text() == "!"

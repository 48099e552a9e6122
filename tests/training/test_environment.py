import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

from sim_bridge.scenarios import load_scenario
from training.environment import RoutingEnv
from training.simulator.evaluate import evaluate
from uav_router.policy.rules import RULES
from uav_router.policy.view import View

SMALL = load_scenario("paper", uavs=8, duration_s=1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rules", ["field", "paper"])
def test_it_passes_pettingzoos_own_tests(rules):
    parallel_api_test(RoutingEnv(SMALL, rules), num_cycles=200)
    parallel_seed_test(lambda: RoutingEnv(SMALL, rules))


def test_a_rule_delivers_through_it_what_it_does_in_the_simulator():
    environment, rule, earned = RoutingEnv(SMALL), RULES["fill"], 0
    observations, infos = environment.reset(seed=1001)
    while environment.agents:
        assert observations["uav_0"] in environment.observation_space("uav_0")
        own, peers = (np.stack([o[key] for o in observations.values()]) for key in ("own", "peers"))
        shares = rule.split(
            View(own, peers, SMALL.slot_s), rule.initial_state(len(own)), None
        ).shares
        actions = dict(zip(environment.agents, shares, strict=True))
        observations, rewards, _, _, infos = environment.step(actions)
        earned += sum(map(abs, rewards.values()))
    (expected,) = evaluate(SMALL, rule, [1001])
    assert infos["uav_0"]["transmissions"] == expected.transmissions > 0
    assert infos["uav_0"]["on_time"] == expected.on_time
    assert earned > 0


def test_a_wrong_action_is_refused():
    environment = RoutingEnv(SMALL)
    environment.reset(seed=1001)
    with pytest.raises(ValueError, match="9 weights"):
        while True:
            environment.step(dict.fromkeys(environment.agents, -np.ones(9)))

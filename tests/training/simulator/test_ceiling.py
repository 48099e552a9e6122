import numpy as np
import pytest

from sim_bridge.scenarios import load_scenario
from training.simulator.ceiling import ceiling, deliverable_packets
from training.simulator.evaluate import evaluate
from uav_router.policy.catalog import SHIPPED_MODELS, load_policy
from uav_router.policy.rules import RULES


def deliverable(tasks, buffers=(1000, 1000), ground_from_slot=0):
    """UAV 1 reaches UAV 0 at 100 packets a slot, and UAV 0 the ground at 60."""
    capacity = np.zeros((30, 3, 3), np.int32)
    capacity[:, 1, 0], capacity[ground_from_slot:, 0, 2] = 100, 60
    packets, deadlines = np.zeros((2, 30, 2), np.int32)
    for uav, size, deadline in tasks:
        packets[0, uav], deadlines[0, uav] = size, deadline
    return deliverable_packets(capacity, np.array(buffers), packets, deadlines)


def test_the_bound_is_the_narrowest_cut_before_the_deadline():
    assert deliverable([(1, 500, 1)]) == 0
    assert deliverable([(1, 500, 4)]) == 3 * 60
    assert deliverable([(1, 500, 30)]) == 500
    assert deliverable([(1, 500, 4)], buffers=(25, 1000)) == 3 * 25
    assert deliverable([(1, 500, 30)], buffers=(1000, 200)) == 200


def test_packets_may_wait_for_a_link_and_tasks_share_it():
    assert deliverable([(1, 500, 22)], ground_from_slot=20) == 2 * 60
    assert deliverable([(0, 500, 30), (1, 500, 30)], ground_from_slot=20) == 10 * 60


@pytest.mark.parametrize(("name", "uavs"), [("overload", 12), ("corridor", 10), ("sparse", 6)])
def test_no_policy_exceeds_the_ceiling(name, uavs):
    scenario, seeds = load_scenario(name, uavs=uavs, duration_s=3), range(6)
    bounds = {r: np.array([ceiling(scenario, s, r) for s in seeds]) for r in ("field", "paper")}
    assert bounds["paper"].min() < 0.95
    for policy in map(load_policy, (*RULES, *SHIPPED_MODELS)):
        for rules in ("field",) if policy.needs_beacons else ("field", "paper"):
            on_time = [outcome.on_time for outcome in evaluate(scenario, policy, seeds, rules)]
            assert (on_time <= bounds[rules]).all(), (policy.name, rules)


def test_one_way_links_count_under_paper_rules_alone():
    scenario = load_scenario("paper", uavs=12, duration_s=2).changed(radio={"subchannels": 6})
    field, paper = (
        np.array([ceiling(scenario, seed, rules) for seed in range(4)])
        for rules in ("field", "paper")
    )
    assert (field <= paper).all()
    assert field.mean() < paper.mean() - 0.02
    flown = evaluate(scenario, RULES["backpressure"], range(4))
    assert ([outcome.on_time for outcome in flown] <= field).all()

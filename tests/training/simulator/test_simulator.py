from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sim_bridge.scenarios import load_scenario
from sim_bridge.world.scenario import Scenario
from tests.uav_router.policy.views import view_of
from training.simulator import field_rules, queues, records
from training.simulator.evaluate import evaluate, run_batch, summarise
from training.simulator.simulator import Episode
from uav_router.errors import InputError
from uav_router.policy.base import Admission
from uav_router.policy.rules import RULES
from uav_router.policy.view import Own

seeded = settings(max_examples=40, deadline=None, derandomize=True)


def settled(view, slots=30):
    for _ in range(slots):
        field_rules.advertise(view.own, view.peers)
    return view.own[0, [Own.COST, Own.DELAY_SLOTS]]


def test_the_cost_takes_seven_tenths_of_the_new_value():
    assert settled(view_of({"cost": 0}, cost=12), 1)[0] == pytest.approx(0.3 * 12 + 0.7)


def test_a_ground_link_is_one_hop_and_its_queue_is_the_delay():
    assert settled(view_of({"cost": 0}, {"cost": 1}, backlog=1000)) == pytest.approx([1, 3])


def test_the_delay_adds_up_over_downhill_links_only():
    peers = (
        {"cost": 1, "delay_slots": 2},
        {"cost": 1, "delay_slots": 4},
        {"cost": 2, "delay_slots": 50},
    )
    assert settled(view_of(*peers, backlog=2000)) == pytest.approx([2, 1 + 3 + 2])


@pytest.mark.parametrize("peers", [(), ({"cost": 12},)])
def test_without_a_way_down_both_values_stop_at_their_caps(peers):
    assert settled(view_of(*peers)) == pytest.approx([12, 100])


@seeded
@given(st.lists(st.tuples(st.booleans(), st.integers(0, 7), st.integers(1, 9)), max_size=40))
def test_a_queue_of_runs_behaves_like_a_sorted_list_of_packets(operations):
    uav, queue = np.zeros(1, records.UAV)[0], np.zeros(8, records.RUN)
    transfers, packets = np.zeros(8, records.TRANSFER), []

    def spread(runs):
        return [(run["last_slot"], run["task"]) for run in runs for _ in range(run["packets"])]

    for arriving, number, count in operations:
        if arriving:
            queues.push(uav, queue, number, number % 3, count)
            packets = sorted(packets + [(number % 3, number)] * count)
        else:
            taken = packets[number : number + count]
            del packets[number : number + count]
            assert (
                spread(transfers[: queues.take(uav, queue, number, len(taken), 0, transfers, 0)])
                == taken
            )
        assert spread(queue[: uav["runs"]][::-1]) == packets
        assert (uav["backlog"], uav["runs"]) == (len(packets), len(set(packets)))


@seeded
@given(
    uavs=st.integers(1, 20),
    candidates=st.integers(1, 10),
    probability=st.sampled_from([0, 0.05, 1]),
    buffer=st.sampled_from([1, 700, 50_000]),
    rule=st.sampled_from(list(RULES)),
    field=st.booleans(),
    admission=st.builds(Admission, st.booleans(), *[st.sampled_from([0.0, 0.5])] * 2),
)
def test_every_packet_is_accounted_for(
    uavs, candidates, probability, buffer, rule, field, admission
):
    scenario = Scenario(uavs=uavs, candidates=candidates, duration_s=2).changed(
        buffer_packets=(buffer, buffer), traffic={"task_probability": probability}
    )
    rules = "field" if field or RULES[rule].needs_beacons else "paper"
    for outcome in evaluate(scenario, replace(RULES[rule], admission=admission), [0, 1], rules):
        arrived = outcome.arrived_on_time + outcome.late
        assert outcome.generated == arrived + outcome.lost + outcome.queued
        assert outcome.packet_arrivals.sum() == arrived
        assert outcome.task_arrivals[: scenario.total_slots + 1].sum() == outcome.whole_tasks
        assert (outcome.late + outcome.dropped if rules == "field" else outcome.expired) == 0


@pytest.mark.parametrize(("rules", "rule"), [("field", "backpressure"), ("paper", "fill")])
def test_an_episode_does_not_depend_on_its_batch(rules, rule):
    episodes = [
        Episode(load_scenario("lossy"), 1),
        Episode(load_scenario("corridor").changed(candidates=3), 2, unlocated=0.5),
        Episode(load_scenario("overload", uavs=60), 3),
    ]
    together = run_batch(episodes, RULES[rule], rules)
    for episode, outcome in zip(episodes, together, strict=True):
        assert summarise(run_batch([episode], RULES[rule], rules)) == summarise([outcome])


@pytest.mark.parametrize(
    ("scenario", "rule", "on_time", "tolerance"),
    [
        ("paper", "greedy", 0.492, 0.03),
        ("paper", "heuristic", 0.656, 0.03),
        ("paper", "fill", 0.860, 0.03),
        ("sparse", "heuristic", 0.871, 0.05),
    ],
)
def test_paper_rules_agree_with_an_independent_implementation(scenario, rule, on_time, tolerance):
    outcomes = evaluate(load_scenario(scenario), RULES[rule], range(200), "paper")
    assert summarise(outcomes)["on_time"] == pytest.approx(on_time, abs=tolerance)


def test_what_cannot_work_is_refused():
    with pytest.raises(InputError, match="--rules paper"):
        evaluate(load_scenario("hopping"), RULES["fill"], [0], "field")
    with pytest.raises(InputError, match="--rules field"):
        evaluate(Scenario(), RULES["backpressure"], [0], "paper")
    broken = replace(RULES["fill"], shares=lambda view, _: np.full((len(view.own), 10), np.nan))
    with pytest.raises(InputError, match="not finite"):
        evaluate(Scenario(), broken, [0])

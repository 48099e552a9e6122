"""Both sets of rules on links and tasks that are written out, so each count can be derived."""

import numpy as np
import pytest

from sim_bridge.world.scenario import Scenario
from sim_bridge.world.world import Stretch, World
from training.simulator.simulator import Episode, Simulator
from uav_router.policy.base import Admission
from uav_router.policy.rules import RULES
from uav_router.policy.view import Own, Peer

GROUND, SLOTS = 3, 80
CHAIN = {(0, GROUND): 100, (1, 0): 100, (2, 1): 100}


@pytest.fixture
def fly(monkeypatch):
    """UAV n hovers 100 (n + 1) m from the ground station, with a buffer of 1,000 packets.

    Tasks are (slot, UAV, packets, deadline in slots). `cut` is (slot, from, to): that direction
    of a link ends then. Returns the outcome, and the view of every slot.
    """

    def fly(links, tasks, rules="field", rule="fill", cut=None, radio=None, **admission):
        capacity = np.zeros((SLOTS, 4, 4), np.int32)
        for (one, other), rate in links.items():
            capacity[:, one, other] = capacity[:, other, one] = rate
        if cut:
            capacity[cut[0] :, cut[1], cut[2]] = 0
        packets, deadlines = np.zeros((2, SLOTS, 3), np.int32)
        for slot, uav, size, deadline in tasks:
            packets[slot, uav], deadlines[slot, uav] = size, deadline
        position = np.tile([(600.0, 0, 100), (600, 0, 200), (600, 0, 300)], (SLOTS, 1, 1))
        stretch = Stretch(0, position, 0 * position, capacity, packets, deadlines)
        monkeypatch.setattr(World, "advance", lambda *_: stretch)
        scenario = Scenario(uavs=3, duration_s=1, buffer_packets=(1000, 1000))
        episode = Episode(scenario.changed(radio=radio or {}), 0)
        simulator, views = Simulator([episode], rules, Admission(**admission)), []
        while not simulator.done:
            views.append(simulator.view.select(np.arange(3)))
            rows, view = simulator.deciding()
            state, rng = RULES[rule].initial_state(len(rows)), np.random.default_rng(0)
            simulator.step(rows, view, RULES[rule].split(view, state, rng).shares)
        return simulator.outcomes()[0], views

    return fly


@pytest.mark.parametrize("rules", ["field", "paper"])
@pytest.mark.parametrize(("deadline", "on_time"), [(2, 0), (3, 100), (4, 200), (5, 250)])
def test_a_packet_moves_one_hop_a_slot(fly, rules, deadline, on_time):
    outcome, _ = fly(CHAIN, [(0, 2, 250, deadline)], rules)
    assert (outcome.arrived_on_time, outcome.whole_tasks) == (on_time, on_time == 250)
    assert (outcome.expired if rules == "field" else outcome.late) == 250 - on_time


def test_paper_rules_drop_what_a_link_cannot_take_and_field_rules_keep_it(fly):
    assert fly(CHAIN, [(0, 1, 250, 20)], "paper", "greedy")[0].dropped == 150
    assert fly(CHAIN, [(0, 1, 250, 20)], "field", "greedy")[0].arrived_on_time == 250


def test_paper_rules_serve_only_the_most_urgent_subqueue(fly):
    tasks = [(0, 0, 130, 40), (1, 0, 20, 10)]
    assert fly(CHAIN, tasks, "paper")[1][2].own[0, Own.BACKLOG] == 30
    assert fly(CHAIN, tasks, "field")[1][2].own[0, Own.BACKLOG] == 0


def test_only_field_rules_pass_on_what_the_ground_link_cannot_take(fly):
    links, tasks = CHAIN | {(1, GROUND): 10}, [(0, 1, 110, 2)]
    assert fly(links, tasks, "field")[0].arrived_on_time == 110
    assert fly(links, tasks, "paper")[0].arrived_on_time == 20


@pytest.mark.parametrize("rules", ["field", "paper"])
def test_senders_together_cannot_overfill_a_buffer(fly, rules):
    outcome, views = fly(
        {(1, 0): 800, (2, 0): 800, (0, GROUND): 1}, [(0, 1, 800, 20), (0, 2, 800, 20)], rules
    )
    assert views[1].own[0, Own.BACKLOG] == 1000
    assert outcome.dropped == (600 if rules == "paper" else 0)


def test_admission_keeps_tasks_waiting_and_keeps_the_reserve(fly):
    """Of a buffer of 1,000 packets, a source leaves an eighth to its neighbours."""
    tasks = [(0, 1, 700, 20), (1, 1, 200, 20), (2, 1, 200, 20)]
    for settings, held in (({}, 875), ({"whole_tasks": True, "fill": 0.8}, 700)):
        outcome, views = fly({}, tasks, **settings)
        assert (views[2].own[1, Own.BACKLOG], outcome.expired) == (held, 1100)
    _, views = fly({(1, 0): 800, (0, GROUND): 1}, tasks[:1], reserve=0.75)
    assert views[1].own[:2, Own.BACKLOG].tolist() == [250, 450]


def test_costs_have_settled_by_the_first_slot_and_beacons_are_a_slot_old(fly):
    _, views = fly(CHAIN, [(5, 0, 40, 20)])
    assert views[0].own[:, Own.COST] == pytest.approx([1, 2, 3], abs=1e-4)
    assert views[0].peers[1, :, Peer.PRESENT].sum() == 1  # the farther neighbour is no candidate
    assert [view.peers[1, 0, Peer.BACKLOG] for view in views[5:8]] == [0, 40, 0]


def test_a_silent_neighbour_is_used_for_three_slots(fly):
    _, views = fly(CHAIN, [], cut=(10, 1, 2))
    ages = [view.peers[2, 0, [Peer.PRESENT, Peer.AGE_SLOTS]].tolist() for view in views[10:14]]
    assert ages == [[1, 0], [1, 1], [1, 2], [0, 0]]


def test_a_link_that_leaves_data_unanswered_is_dropped_at_once(fly):
    outcome, views = fly(CHAIN, [(10, 2, 50, 20)], cut=(10, 1, 2))
    assert views[11].own[2, Own.BACKLOG] == outcome.transmissions == 50
    assert not views[11].peers[2].any()


def test_lost_beacons_age_what_a_uav_knows(fly):
    _, views = fly(CHAIN, [], radio={"beacon_loss": 0.3})
    peers = np.array([view.peers for view in views])
    fresh = (peers[..., Peer.PRESENT] > 0) & (peers[..., Peer.AGE_SLOTS] == 0)
    assert fresh.sum() / (3 * SLOTS) == pytest.approx(0.7, abs=0.07)


def test_uavs_that_are_cut_off_hold_their_packets_while_their_costs_count_up(fly):
    ring = CHAIN | {(2, 0): 100}
    _, views = fly(ring, [(10, 2, 1000, 60)], rule="backpressure", cut=(10, GROUND, 0))
    costs = np.array([view.own[:, Own.COST] for view in views])
    rising = np.diff(costs, axis=0) > 0.3
    held = 0
    for slot in range(4, SLOTS):
        for uav in np.flatnonzero(rising[slot - 4 : slot].all(0)):
            assert not views[slot].has_choice()[uav]
            held += views[slot].own[uav, Own.BACKLOG]
    assert held > 0
    assert not views[-20].peers.any()  # nobody has a route


def test_lost_frames_are_sent_again_and_the_link_stays_in_use(fly):
    outcome, views = fly(CHAIN, [(0, 0, 1000, 40)], radio={"frame_loss": 0.5})
    assert outcome.arrived_on_time == 1000
    assert outcome.transmissions == pytest.approx(2000, rel=0.07)
    assert all(view.own[0, Own.GROUND_RATE] == 100 for view in views)


def test_senders_on_one_channel_share_the_slot(fly):
    links, tasks = {(0, GROUND): 100, (1, GROUND): 100}, [(0, 0, 900, 4), (0, 1, 900, 4)]
    assert fly(links, tasks)[0].arrived_on_time == 800
    assert fly(links, tasks, radio={"assignment": "shared"})[0].arrived_on_time == 400


def test_a_task_that_does_not_fit_displaces_packets_that_are_unlikely_to_arrive(fly):
    """A UAV without links advertises the longest delay, 100 slots."""
    tasks = [(0, 1, 700, 20), (1, 1, 700, 40)]
    assert fly({}, tasks, whole_tasks=True, shed=0.15)[0].shed == 0
    outcome, views = fly({}, tasks, whole_tasks=True, shed=0.25)
    assert (outcome.shed, views[1].own[1, Own.TIME_LEFT_S]) == (700, 2)


def test_a_task_that_is_larger_than_the_buffer_arrives_whole(fly):
    assert fly(CHAIN, [(0, 0, 1200, 20)], whole_tasks=True, fill=0.5)[0].arrived_on_time == 1200


@pytest.mark.parametrize(("slots", "held"), [(90, 700), (110, 875)])
def test_part_of_a_task_goes_in_while_the_advertised_delay_is_short(fly, slots, held):
    tasks = [(0, 1, 700, 20), (1, 1, 700, 20)]
    _, views = fly({}, tasks, whole_tasks=True, partial_below_slots=slots)
    assert views[1].own[1, Own.BACKLOG] == held

import pytest

from tests.chaos.storm import LIMITS, Storm
from tests.chaos.strain import FAULTS, Strain
from tests.chaos.upheaval import Upheaval

OF_NEIGHBOURS = {"MAX_SESSIONS", "MAX_LINKS", "MAX_DESTINATIONS"}
OF_SOURCES = {"MAX_OUTGOING_FLOWS", "MAX_MESSAGES", "MAX_SOURCES"}


@pytest.mark.parametrize("seed", range(10))
def test_the_invariants_hold_under_random_faults(seed):
    Storm(seed).run()


@pytest.mark.parametrize(
    "limits",
    [OF_NEIGHBOURS, OF_SOURCES, set(LIMITS) - OF_NEIGHBOURS - OF_SOURCES],
    ids=["neighbours", "sources", "the rest"],
)
def test_every_table_fills_and_none_overflows(limits):
    unfilled, seeds = set(limits), iter(range(100, 130))
    while unfilled and (seed := next(seeds, None)):
        storm = Storm(seed)
        storm.lowered = sorted(unfilled)
        storm.planned_faults += ["lossy and small", "lossy and small", "flood"]
        storm.run()
        unfilled -= storm.filled
    assert not unfilled


def test_a_beacon_does_not_take_a_full_replay_window_past_its_limit():
    storm = Storm(5484)
    storm.run()
    assert "MAX_COUNTER_RANGES" in storm.filled


def test_a_next_hop_whose_path_has_grown_is_judged_anew():
    Storm(3212).run()


@pytest.mark.parametrize("seed", [13302, 18027, 13479])
def test_a_restart_of_a_destination_or_a_relay_closes_no_loop(seed):
    Storm(seed).run()


# Nodes, links and beacon intervals come from the seed. Each case names the rest.
@pytest.mark.parametrize(
    ("seed", "load", "fault"),
    [
        *((seed, "file", "none") for seed in (19, 33)),
        *((seed, "images", "none") for seed in (32, 1223)),
        (15, "datagrams", "none"),
        (1274, "datagrams", "partition"),
        *zip((12, 21, 23, 17, 6), ["file"] * 5, FAULTS[2:], strict=True),
    ],
)
def test_light_traffic_arrives_beside_heavy(seed, load, fault):
    strain = Strain(seed)
    strain.load, strain.fault = load, fault
    strain.run()


@pytest.mark.parametrize("seed", [0, 1, 2, 1240, 2141, 2372])
def test_revocation_holds_and_stragglers_catch_up_under_random_faults(seed):
    Upheaval(seed).run()


def test_a_seed_repeats_exactly():
    assert Storm(40).run() == Storm(40).run() != Storm(41).run()


@pytest.mark.parametrize("seed", [17060, 17253, 18046, 18506, 18700])
def test_routes_find_the_living_boot_after_a_twin_leaves_or_two_quick_restarts(seed):
    Storm(seed).run()

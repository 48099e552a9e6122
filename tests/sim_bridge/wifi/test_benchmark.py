import numpy as np
import pytest

from benchmarks.wifi import misses_row, on_time
from benchmarks.wifi_flights import Job, scaled
from sim_bridge.scenarios import load_scenario
from sim_bridge.wifi.calibration import range_m
from sim_bridge.wifi.course import Course

SURVEY = load_scenario("wifi-survey")


@pytest.mark.parametrize("factor", [0.5, 2])
def test_a_scaled_field_has_its_range_and_its_distances_scaled_alike(factor):
    field = scaled(SURVEY, factor)
    assert range_m(field.radio) == pytest.approx(factor * range_m(SURVEY.radio), rel=1e-3)
    usual, other = (Course(each, 1000).advance().position_m for each in (SURVEY, field))
    np.testing.assert_allclose(other, factor * usual)
    assert Job(field, "informed", 0).path != Job(SURVEY, "informed", 0).path


@pytest.mark.parametrize(
    ("ours", "aodv", "is_met"),
    [(0.81, 0.6, True), (0.79, 0.6, False), (0.92, 0.95, False), (0.96, 0.95, True)],
)
def test_misses_count_beyond_informed_and_against_the_best_peer(ours, aodv, is_met):
    assert misses_row("", ours, 0.9, {"olsr": 0.3, "aodv": aodv}).met == is_met


def test_images_count_only_whole():
    assert on_time([{"on_time": 0.9, "tasks_on_time": 0.5, "tasks": {"generated": 2}}]) == 0.5

"""Any flight, written in any format that is read, comes back the same."""

import numpy as np
import pytest

from tests.sim_bridge.traces.writers import HOME, WRITERS, random_flight


@pytest.mark.parametrize("form", WRITERS)
def test_a_flight_comes_back_the_same(form, paths):
    for seed in range(1000, 1006):
        rng = np.random.default_rng(seed)
        uavs = 1 if form in ("plan", "waypoints") else int(rng.integers(1, 4))
        flight = random_flight(rng, uavs, int(rng.integers(5, 40)))
        found = paths(WRITERS[form](flight), origin=HOME)
        assert len(found) == uavs
        for rows, path in zip(flight.values(), map(np.array, found.values()), strict=True):
            assert path[-1, 0] == pytest.approx(rows[-1, 0], abs=0.01), seed
            places = [np.interp(rows[:, 0], path[:, 0], path[:, axis]) for axis in (1, 2, 3)]
            assert np.transpose(places) == pytest.approx(rows[:, 1:], abs=0.05), seed

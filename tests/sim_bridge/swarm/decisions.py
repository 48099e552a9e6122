"""What a file of `--decisions` must hold, on either channel."""

import csv
from itertools import groupby

import pytest


def check_decisions(path, result, interface):
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file))
    decisions = [[*each] for _, each in groupby(rows, lambda row: (row["node"], row["decision"]))]
    assert len(decisions) == result["decisions"] > 20
    times_s = [float(row["time_s"]) for row in rows]
    assert times_s == sorted(times_s) and 0 <= times_s[0] < 1
    for held, *links in decisions:
        assert (held["choice"], held["policy"], held["reach"]) == ("hold", result["policy"], "")
        assert {link["interface"] for link in links} == {interface}
        assert all((k["choice"] == k["destination"]) == (float(k["direct"]) == 1) for k in links)
        for column in ("raw", "executed"):
            assert sum(float(row[column]) for row in (held, *links)) == pytest.approx(1, abs=1e-3)

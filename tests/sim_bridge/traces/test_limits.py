"""Past a limit a file is refused in one line that names it. benchmarks.traces times that."""

import pytest

from benchmarks.traces import OVERSIZED
from sim_bridge.scenarios import load_scenario
from tests.sim_bridge.traces.fuzz import READERS, fuzz
from tests.sim_bridge.traces.test_cases import CASES
from tests.sim_bridge.traces.test_command import run
from uav_router.errors import InputError


@pytest.mark.parametrize("name", OVERSIZED)
def test_past_a_limit(name, tmp_path):
    write, complaint = OVERSIZED[name]
    write(path := tmp_path / name)
    with pytest.raises(InputError, match=complaint):
        load_scenario(path) if path.suffix == ".yaml" else load_scenario("paper", trace=path)


@pytest.mark.parametrize(
    ("name", "cause"), [("aliases_scenario.yaml", "aliases"), ("long_duration.yaml", "duration_s")]
)
def test_a_command_refuses_in_one_line(name, cause):
    done = run("training.cli", "evaluate", "--scenario", CASES / name)
    assert done.returncode == 2 and cause in done.stderr and done.stderr.count("\n") == 1


@pytest.mark.parametrize("words", [("fit",), ("study",), ("export", "runs/none")])
def test_an_output_that_cannot_be_written_is_refused_first(words, tmp_path):
    (tmp_path / "file").touch()
    done = run("training.cli", *words, "--out", tmp_path / "file/out")
    assert done.returncode == 2 and "cannot be written: Not a directory" in done.stderr


@pytest.mark.parametrize("form", READERS)
def test_a_damaged_file_is_read_or_refused(form):
    outcomes = fuzz(form, range(1000, 1060))
    assert outcomes["refused"] and outcomes.total() == 60

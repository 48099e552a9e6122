import json

import pytest

from sim_bridge.scenarios import load_scenario


@pytest.fixture
def load(tmp_path):
    """Load a trace under the given `trace` settings. A dictionary of files makes a folder."""

    def load(content, name="flight.csv", scenario=(), options=(), **trace):
        is_folder = isinstance(content, dict)
        folder = tmp_path / f"trace{len([*tmp_path.iterdir()])}"
        folder.mkdir()
        for file, data in (content if is_folder else {name: content}).items():
            (folder / file).write_bytes(data.encode() if isinstance(data, str) else data)
        settings = folder.with_suffix(".yaml")
        settings.write_text(json.dumps({"version": 1, "trace": trace, **dict(scenario)}))
        return load_scenario(
            settings, trace=folder if is_folder else folder / name, **dict(options)
        )

    return load


@pytest.fixture
def paths(load):
    """Each UAV's rows of time, x, y and z."""

    def paths(*arguments, **settings):
        recording = load(*arguments, **settings).recording
        return dict(zip(recording.names, (p.tolist() for p in recording.unpacked()), strict=True))

    return paths

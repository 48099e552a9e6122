"""From a name or a file, the command line's overrides and a trace, to one `Scenario`."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sim_bridge.overrides import with_changes
from sim_bridge.world.mission import Mission
from sim_bridge.world.scenario import Scenario
from sim_bridge.world.settings import Settings, locate, read_settings, validate
from uav_router.errors import InputError
from uav_router.resources import shipped

SCENARIO_VERSION = 1


class _MissionAlone(Settings):
    mission: Mission = Mission()


def load_scenario(
    name_or_path: str | Path,
    *,
    uavs: int | None = None,
    duration_s: float | None = None,
    trace: str | Path | None = None,
    excerpts: bool = False,
    changes: Sequence[str] = (),
    parameters: Sequence[str] = (),
) -> Scenario:
    """A shipped scenario or a YAML file, with the command line's overrides.

    A `trace` is flown to its end, unless the caller or the user's own file sets a duration, and
    its account goes to standard error. With `excerpts` an episode keeps the scenario's length,
    and each seed draws where it starts. `changes` are those of `--set`, and `parameters` of `-p`.
    """
    path = locate("scenario", "scenarios", name_or_path)
    values = with_changes({"name": path.stem} | read_settings(path, SCENARIO_VERSION), changes)
    source = f"{path}{', with --set' * bool(changes)}"
    if "recording" in values:
        raise InputError(f"{source}: unknown setting recording: give recorded flights with --trace")
    if "parameters" in values:
        raise InputError(f"{source}: unknown setting parameters: give a router's with -p")
    values["parameters"] = parameters
    overrides = {"uavs": uavs, "duration_s": duration_s}
    given = {key: value for key, value in overrides.items() if value is not None}
    for name in given.keys() & with_changes({}, changes).keys():
        raise InputError(f"{name} is given twice: leave out --{name.removesuffix('_s')}")
    # What the mission and the backup say about nodes can be checked only once all are known.
    section = {"mission": values.pop("mission")} if "mission" in values else {}
    mission, backup = validate(_MissionAlone, section, source).mission, values.pop("backup", None)
    plain = validate(Scenario, values, source).changed(**given)
    if trace is None:
        settled = plain.model_dump() | {"mission": mission, "backup": backup}
        if mission.uavs and "uavs" not in values | given:
            settled["uavs"] = len(mission.uavs) + len(mission.fixed)
        return validate(Scenario, settled, source)

    from sim_bridge.traces.loading import with_trace

    if not str(trace).strip():
        raise InputError("trace is empty: name a file or a folder")
    if excerpts and "start_s" not in values.get("trace", ()):
        plain = plain.changed(trace={"start_s": "random"})
    own_file = path.parent != shipped("config", "scenarios")
    users: dict[str, Any] = (values if own_file else with_changes({}, changes)) | given
    timed = excerpts or "duration_s" in users
    keeps_ground = own_file or bool(section) or "ground_station_m" in users.get("airspace", ())
    scenario, account = with_trace(
        Path(os.path.expanduser(trace)), plain, mission, uavs, not timed, keeps_ground
    )
    if "datagram_sources" not in users.get("traffic", ()):
        scenario = scenario.changed(traffic={"datagram_sources": scenario.flying})
    print(account, file=sys.stderr)
    return scenario if backup is None else scenario.changed(backup=backup)

"""From a name or a file, the command line's overrides and a trace, to one `Scenario`."""

import os
import sys
from pathlib import Path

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
) -> Scenario:
    """A shipped scenario or a YAML file, with the command line's overrides.

    A `trace` is flown to its end, unless the caller or the user's own file sets a duration, and
    its account goes to standard error. With `excerpts` an episode keeps the scenario's length,
    and each seed draws where it starts.
    """
    path = locate("scenario", "scenarios", name_or_path)
    values = {"name": path.stem} | read_settings(path, SCENARIO_VERSION)
    if "recording" in values:
        raise InputError(f"{path}: unknown setting recording: give recorded flights with --trace")
    overrides = {"uavs": uavs, "duration_s": duration_s}
    given = {key: value for key, value in overrides.items() if value is not None}
    # What the mission and the backup say about nodes can be checked only once all are known.
    section = {"mission": values.pop("mission")} if "mission" in values else {}
    mission, backup = validate(_MissionAlone, section, path).mission, values.pop("backup", None)
    plain = validate(Scenario, values, path).changed(**given)
    if trace is None:
        settled = plain.model_dump() | {"mission": mission, "backup": backup}
        if mission.uavs and "uavs" not in values | given:
            settled["uavs"] = len(mission.uavs) + len(mission.fixed)
        return validate(Scenario, settled, path)

    from sim_bridge.traces.loading import with_trace

    if not str(trace).strip():
        raise InputError("trace is empty: name a file or a folder")
    if excerpts and "start_s" not in values.get("trace", ()):
        plain = plain.changed(trace={"start_s": "random"})
    own_file = path.parent != shipped("config", "scenarios")
    timed = excerpts or "duration_s" in given or (own_file and "duration_s" in values)
    scenario, account = with_trace(
        Path(os.path.expanduser(trace)), plain, mission, uavs, not timed, own_file or bool(section)
    )
    print(account, file=sys.stderr)
    return scenario if backup is None else scenario.changed(backup=backup)

"""Where the routers of a rehearsal keep their files: each node has a place of its own.

All nodes share one disk, so a place that `--params-file` gives to several gets the node's name
added. What is stored outlasts the flight.
"""

import os
import shutil
import tempfile
from collections import Counter
from pathlib import Path

from sim_bridge.netns.namespaces import ros_namespace
from sim_bridge.swarm.plan import Plan
from uav_router.daemon.arguments import read_overrides
from uav_router.errors import InputError
from uav_router.traffic.files import absolute

_OF_ONE_NODE = ("spool_folder", "outbox_folder", "record_file")


class Folders:
    def __init__(self, plan: Plan, params_file: Path | None) -> None:
        self._plan = plan
        nodes = range(plan.ground + 1)
        self._given = [_given(params_file, plan.name(node)) for node in nodes]
        self._uses = Counter((k, str(each.get(k))) for each in self._given for k in _OF_ONE_NODE)
        try:
            self.path = Path(tempfile.mkdtemp(prefix="rehearsal-", dir=Path.cwd()))
            self.path.chmod(0o755)
        except OSError as error:
            raise InputError(
                f"cannot make a folder here for the files that nodes receive ({error.strerror}): "
                "run it in another folder"
            ) from None

    def close(self) -> None:
        if not self.has_files():
            shutil.rmtree(self.path, ignore_errors=True)

    def has_files(self) -> bool:
        """Those of the hidden spools do not count."""
        return any(files for top in self.path.glob("*/received") for _, _, files in os.walk(top))

    def received(self, node: int) -> Path:
        given = self._given[node].get("files_folder")
        return absolute(str(given)) if given else self.path / self._plan.name(node) / "received"

    def parameters(self, node: int) -> dict[str, str]:
        values, name = {"files_folder": str(self.received(node))}, self._plan.name(node)
        for key in _OF_ONE_NODE:
            if (given := self._given[node].get(key)) and self._uses[key, str(given)] > 1:
                path = absolute(str(given))
                own = path.with_stem(f"{path.stem}-{name}") if key == "record_file" else path / name
                is_pointless = key == "outbox_folder" and node in self._plan.scenario.stations
                values[key] = "" if is_pointless else str(own)
        return values


def _given(params_file: Path | None, name: str) -> dict[str, object]:
    if params_file is None:
        return {}
    return read_overrides(["-r", f"__ns:={ros_namespace(name)}", "--params-file", str(params_file)])

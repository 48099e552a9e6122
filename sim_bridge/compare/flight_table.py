"""`compare --csv`: a row for each flight, written as it ends, from which a comparison resumes.

The last columns are for that: a digest of all that the flight depends on, and its whole result.
"""

import csv
import hashlib
import io
import json
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from sim_bridge.spreadsheets import as_text
from sim_bridge.wifi.names import OURS
from sim_bridge.world.scenario import Scenario
from uav_router.compiled import ROOT
from uav_router.errors import InputError
from uav_router.policy.catalog import model_path, policy_name
from uav_router.policy.rules import RULES
from uav_router.user_code import is_code, source_files

Result = dict[str, Any]

TABLE_VERSION = "1"
_FOR_RESUMING = ("version", "digest", "result")
_FIGURES = (
    *("uavs", "on_time", "tasks_on_time", "worst_source_on_time", "poses_on_time", "loss"),
    *(f"packets.{name}" for name in ("generated", "on_time", "late", "lost", "queued")),
    *("tasks.generated", "tasks.on_time", "delay_s.p50", "delay_s.p90", "delay_s.p99"),
    *("transmissions", "air.total", "valid"),
)


class Job(NamedTuple):
    scenario: Scenario
    value: str  # of the sweep, as it was given
    router: str
    policy: str  # another router ignores it
    hello_s: float | None
    seed: int

    def digest(self) -> str:
        """It begins with a letter, so that no spreadsheet takes it for a number."""
        is_ours = self.router == OURS
        left_out = set() if is_ours else {"parameters"}
        values = self.scenario.model_dump_json(exclude_defaults=True, exclude=left_out)
        code = _policy_digest(self.policy) if is_ours else ""
        return (
            "x" + hashlib.sha256(f"{values} {code} {_package_digest()}".encode()).hexdigest()[:12]
        )


class FlightTable:
    def __init__(self, path: Path, swept: str, changes: str) -> None:
        """`swept` names the column of the sweep, if any. `changes` are the other overrides."""
        self._path, self._swept, self._changes = path, swept, changes
        self._labels = ["scenario", "changes", *[swept] * bool(swept), "router", "policy"]
        self._labels += ["hello_s", "seed"]
        figures = [name for name in _FIGURES if name != swept]
        self._columns = [*self._labels, *(k.replace(".", "_") for k in figures), *_FOR_RESUMING]
        self._figures = figures
        self._flown: dict[tuple[str, ...], tuple[str, Result]] = {}
        try:
            self._read()
        except OSError as error:
            raise InputError(f"--csv is {path}, which cannot be used: {error.strerror}") from None

    def result(self, job: Job) -> Result | None:
        digest, result = self._flown.get(self._key(job), (None, None))
        if result and digest != job.digest():
            raise InputError(
                f"{self._path} has this comparison's flights, but the scenario, the policy or the "
                "router has changed since: give --csv a new file"
            )
        return result

    def add(self, job: Job, result: Result) -> None:
        figures = (_figure(result, name) for name in self._figures)
        self._append([*self._key(job), *figures, TABLE_VERSION, job.digest(), json.dumps(result)])

    def _key(self, job: Job) -> tuple[str, ...]:
        named = job.scenario.name, self._changes, *[job.value] * bool(self._swept), job.router
        hello = "" if job.hello_s is None else f"{job.hello_s:g}"
        return *map(as_text, (*named, job.policy * (job.router == OURS))), hello, str(job.seed)

    def _read(self) -> None:
        content = self._path.read_bytes() if self._path.exists() else b""
        if not content.strip():
            self._path.write_bytes(b"")
            self._append(self._columns)
            return
        lines = content.decode("utf-8-sig", "replace").splitlines(keepends=True)
        header, *rows = csv.reader(lines)
        if header != self._columns:
            raise InputError(
                f"{self._path} has other columns than this comparison writes, or was saved with "
                "another separator or encoding: give --csv a new file"
            )
        for number, row in enumerate(rows, 2):
            try:
                if any(row):
                    *cells, version, digest, result = row
                    if len(row) == len(header) and version != TABLE_VERSION:
                        raise InputError(
                            f"{self._path} has version {version}; this release reads 1"
                        )
                    self._flown[tuple(cells[: len(self._labels)])] = digest, json.loads(result)
            except ValueError:
                if number <= len(rows) or content.endswith(b"\n"):
                    raise InputError(f"{self._path}, row {number}, is damaged: delete it") from None
                self._path.write_bytes(content[: content.rindex(b"\n") + 1])  # cut off by a kill
                return
        if not content.endswith(b"\n"):
            self._append([])

    def _append(self, cells: list[Any]) -> None:
        line = io.StringIO()
        csv.writer(line, lineterminator="\n").writerow(cells)
        try:
            with self._path.open("a", encoding="utf-8", errors="replace") as file:
                file.write(line.getvalue())
        except OSError as error:
            raise InputError(f"{self._path} cannot be written: {error.strerror}") from None


def _figure(result: Result, name: str) -> Any:
    section, _, key = name.rpartition(".")
    return (result.get(section, {}) if section else result).get(key)


@cache
def _package_digest() -> str:
    """Of the router and the emulator."""
    patterns = (
        *("uav_router/policy/*.py", "uav_router/protocol/**/*.py"),
        *("sim_bridge/world/*.py", "sim_bridge/swarm/*.py", "sim_bridge/wifi/*.[pch]*"),
    )
    return _digest(path for pattern in patterns for path in sorted(ROOT.glob(pattern)))


@cache
def _policy_digest(policy: str) -> str:
    if is_code(policy):
        return _digest(source_files(policy, "policy"))
    return "" if policy_name(policy) in RULES else _digest([model_path(policy)])


def _digest(files: Iterable[Path]) -> str:
    return hashlib.sha256(b"\0".join(path.read_bytes() for path in files)).hexdigest()

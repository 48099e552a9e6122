"""Flies many Wi-Fi flights in parallel processes, and keeps each result under runs/wifi.

A peer's result is kept for as long as the scenario's values stay the same. Our router's is kept
only until the source changes.
"""

import hashlib
import json
import math
import os
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from tqdm import tqdm

from benchmarks.measuring import ROOT
from sim_bridge.wifi.drivers import NO_DRIVER
from sim_bridge.wifi.flight import run_flight
from sim_bridge.wifi.names import BABELD, PEERS
from sim_bridge.wifi.peers import Peers
from sim_bridge.world.scenario import Scenario
from uav_router.policy.catalog import model_path
from uav_router.policy.rules import RULES

FOLDER = ROOT / "runs" / "wifi"

_SOURCES = (
    *("uav_router/protocol/**/*.py", "uav_router/policy/*.py", "uav_router/net/moderation.py"),
    *("uav_router/traffic/envelope.py", "sim_bridge/wifi/*.*", "sim_bridge/world/*.py"),
)

Result = dict[str, Any]


class Job(NamedTuple):
    scenario: Scenario
    router: str  # a peer, or a policy of our router
    seed: int
    hello_s: float | None = None
    predict: bool = True
    driver: str = NO_DRIVER

    @property
    def path(self) -> Path:
        values = self.scenario.model_dump_json(exclude_defaults=True, exclude={"name"})
        digest = hashlib.sha256(f"{values} {self.router} {self.hello_s}".encode())
        if self.router not in (*PEERS, BABELD):
            digest.update(source_digest(self.router) + bytes([self.predict]) + self.driver.encode())
        name = f"{self.scenario.name}-{Path(self.router).stem}-{self.seed}"
        return FOLDER / f"{name}-{digest.hexdigest()[:12]}.json"


class Flights:
    def __init__(self, processes: int, fresh: bool) -> None:
        """With `fresh`, results of earlier commands are not used."""
        self._processes = processes
        self._fresh = fresh
        self._flown: set[Path] = set()

    def results(self, jobs: Iterable[Job]) -> list[Result]:
        jobs = list(jobs)
        due = [job for job in jobs if not self._is_kept(job.path)]
        if due:
            FOLDER.mkdir(parents=True, exist_ok=True)
            with ProcessPoolExecutor(self._processes) as pool:
                about = f"{due[0].scenario.name}, {due[0].router}"
                flown = tqdm(pool.map(_fly, due), about, len(due), leave=False, disable=None)
                self._flown.update(flown)
        return [json.loads(job.path.read_text()) for job in jobs]

    def _is_kept(self, path: Path) -> bool:
        return path in self._flown or (not self._fresh and path.exists())


def _fly(job: Job) -> Path:
    if job.router in PEERS:
        result = run_flight(job.scenario, job.seed, Peers(job.router, job.hello_s))
    else:
        from sim_bridge.wifi.routers import plain_routers

        routers = plain_routers(job.scenario, job.seed, job.router, job.driver, predict=job.predict)
        result = run_flight(job.scenario, job.seed, routers)
    draft = job.path.with_suffix(f".{os.getpid()}")
    draft.write_text(json.dumps(result))
    return draft.rename(job.path)


@cache
def source_digest(policy: str) -> bytes:
    paths = sorted(path for pattern in _SOURCES for path in ROOT.glob(pattern))
    paths += [] if policy in RULES else [model_path(policy)]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths if path.is_file())).digest()


def scaled(scenario: Scenario, factor: float) -> Scenario:
    """The same field with every length and the radio's range multiplied, by transmit power."""
    airspace, radio = scenario.airspace, scenario.radio
    gain_db = 10 * radio.path_loss_exponent * math.log10(factor)
    return scenario.changed(
        airspace={key: [factor * each for each in lengths_m] for key, lengths_m in airspace},
        radio={"power_dbm": round(radio.power_dbm + gain_db, 3)},
    )

"""The protocol core, with the key, the policy and the status of a running router.

Whoever touches `router` from one of several threads holds `lock`.
"""

import math
import os
import secrets
import threading
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from uav_router import clock
from uav_router.autopilot.settings import PositionSettings
from uav_router.daemon.settings import NodeSettings
from uav_router.errors import InputError
from uav_router.keyfile import read_key_file
from uav_router.policy.base import Policy
from uav_router.policy.catalog import load_policy, load_stored_policy
from uav_router.protocol.monitor.monitor import Monitor
from uav_router.protocol.monitor.outlook import Outlook
from uav_router.protocol.position import Fix
from uav_router.protocol.router import Router
from uav_router.protocol.security.keyring import Keyring
from uav_router.protocol.security.keys import Key, NoKey
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.status import Problem, status
from uav_router.user_code import is_code


class Agent:
    def __init__(
        self,
        settings: dict[type, Any],
        clock: Callable[[], float] = clock.now,
        entropy: int | None = None,
    ) -> None:
        """`settings` maps each class to its values."""
        own = settings[NodeSettings]
        self.settings = settings
        self.now = clock
        self.lock = threading.RLock()
        self.problem_sources: list[Callable[[], list[Problem]]] = []
        self.metric_sources: list[Callable[[], dict[str, Any]]] = []
        self.changeable = ["policy"] + ["key_file"] * (not own.insecure)
        self.key_file, node = _path(own.key_file), settings[RouterSettings].id
        keys = [NoKey()] if own.insecure else read_own_keys(self.key_file, node)
        self._first_policy = _load_policy(own.policy, load_policy)
        self.router = Router(
            settings[RouterSettings],
            self._first_policy,
            keys,
            secrets.randbits(256) if entropy is None else entropy,
        )
        self.monitor = Monitor(self.router, self._more_problems)
        if settings[PositionSettings].fixed_position:
            self.set_fix(settings[PositionSettings].fixed())

    def status(self) -> dict[str, Any]:
        with self.lock:
            metrics = status(self.router, self.now(), self._more_problems())
            metrics["link"] = None if self.router.settings.is_ground else _link(self.outlook())
            for source in self.metric_sources:
                metrics |= source()
            return metrics

    def outlook(self) -> Outlook:
        with self.lock:
            return self.monitor.forecaster.outlook(self.now())

    def set_fix(self, fix: Fix) -> None:
        with self.lock:
            self.router.set_position(fix)

    def change(self, values: Mapping[str, Any]) -> None:
        """Load everything before using anything, so that a refusal leaves the router as it was."""
        if "key_file" in values and "key_file" not in self.changeable:
            raise InputError("this router was started insecure; restart it to use a key")
        path = _path(values["key_file"]) if "key_file" in values else None
        keys = read_own_keys(path, self.router.settings.id) if path else None
        policy = self._later_policy(values["policy"]) if "policy" in values else None
        with self.lock:
            if path and keys:
                self.key_file = path
                self._use_keys(keys)
            if policy:
                self.router.use_policy(policy)

    def _later_policy(self, name: str) -> Policy:
        """Whoever can set a parameter must not be able to run code."""
        if not is_code(name):
            return _load_policy(name, load_stored_policy)
        if name != self.settings[NodeSettings].policy:
            raise InputError(f"policy {name} is code, which is loaded only when the router starts")
        return self._first_policy

    def _use_keys(self, keys: Sequence[Key] | Keyring) -> None:
        """A file of the same fleet may be behind the router, and must not take it back."""
        rekeyer = self.router.rekeyer
        if rekeyer and isinstance(keys, Keyring) and keys.own.fleet == rekeyer.keyring.own.fleet:
            rekeyer.keyring = keys.merged_with(rekeyer.keyring)
        else:
            self.router.use_keys(keys)

    def _more_problems(self) -> list[Problem]:
        return [problem for source in self.problem_sources for problem in source()]


def _link(outlook: Outlook) -> dict[str, float | None]:
    left_s = round(outlook.time_to_loss_s, 1) if math.isfinite(outlook.time_to_loss_s) else None
    return {"rate_bps": round(outlook.rate_bps), "time_to_loss_s": left_s}


def read_own_keys(key_file: Path, node: int) -> Sequence[Key] | Keyring:
    keys = read_key_file(key_file)
    if isinstance(keys, Keyring) and keys.own.node != node:
        raise InputError(
            f"key_file {key_file} is that of id {keys.own.node}, but id is {node}: "
            "give each node its own"
        )
    return keys


def _path(key_file: object) -> Path:
    return Path(os.path.expanduser(str(key_file)))


def _load_policy(name: str, load: Callable[[str], Policy]) -> Policy:
    try:
        return load(name)
    except (OSError, RuntimeError) as error:  # a closed folder, a long name, an unknown ~user
        raise InputError(f"policy {name!r} cannot be read: {error}") from None

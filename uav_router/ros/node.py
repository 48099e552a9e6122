"""The router node: the protocol core with its parameters, position and diagnostics.

The link under the node drives the core: sockets on an aircraft, the bridge in an emulated swarm.
Whoever touches `router` from one of several threads holds `lock`.
"""

import os
import secrets
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.timer import Timer

from uav_router.errors import InputError
from uav_router.keyfile import read_keys
from uav_router.policy.base import Policy
from uav_router.policy.catalog import load_policy
from uav_router.printable import printable
from uav_router.protocol.position import Fix
from uav_router.protocol.router import Router
from uav_router.protocol.security.keys import Key, NoKey
from uav_router.protocol.settings import RouterSettings, setting
from uav_router.protocol.status import Problem, status
from uav_router.ros.diagnostics import diagnostic_status
from uav_router.ros.parameters import declare, read_overrides, read_settings
from uav_router.ros.position import PositionFeed, PositionSettings


@dataclass(frozen=True)
class NodeSettings:
    policy: str = setting(
        "airtime", "A shipped model, a rule or an ONNX file. It can be set in flight."
    )
    key_file: str = setting(
        "", "The swarm key, from 'uav-router keygen'. Setting it in flight reads it again."
    )
    insecure: bool = setting(False, "Run without a key: anyone in range can read and send.")

    def __post_init__(self) -> None:
        if self.key_file and self.insecure:
            raise InputError("key_file and insecure are both set; give one of them")
        if not self.key_file and not self.insecure:
            raise InputError(
                "key_file is not set: make a key with 'uav-router keygen FILE' and pass "
                "-p key_file:=FILE, or accept an open mesh with -p insecure:=true"
            )


NODE_SETTINGS = (RouterSettings, NodeSettings, PositionSettings)


class RouterNode(Node):
    def __init__(
        self,
        *,
        more_settings: Sequence[type] = (),
        adapt: Callable[[dict[str, Any]], None] | None = None,
        check_name: Callable[[str], None] | None = None,
        clock: Callable[[], float] = time.monotonic,
        entropy: int | None = None,
        **node_options: Any,
    ) -> None:
        """`more_settings` are classes to declare too; `settings` maps each class to its values.

        `adapt` may add to the values that the user gave, before they are read.
        `check_name` may refuse the node's full name.
        """
        super().__init__(
            "uav_router", automatically_declare_parameters_from_overrides=True, **node_options
        )
        if check_name:
            check_name(self.get_fully_qualified_name())
        classes = (*NODE_SETTINGS, *more_settings)
        given = read_overrides(self, classes)
        if "id" not in given:
            raise InputError("id is not set: give each node its own number, as in -p id:=4")
        if adapt:
            adapt(given)
        self.settings: dict[type, Any] = {each: read_settings(each, given) for each in classes}
        for checked in self.settings.values():
            declare(self, checked, changeable=("policy", "key_file"))
        own = self.settings[NodeSettings]

        self.now = clock
        self.lock = threading.RLock()
        self.problem_sources: list[Callable[[], list[Problem]]] = []
        self.figure_sources: list[Callable[[], dict[str, Any]]] = []
        keys: Sequence[Key] = [NoKey()] if own.insecure else _read_keys(own.key_file)
        self.router = Router(
            self.settings[RouterSettings],
            _load_policy(own.policy),
            keys,
            secrets.randbits(256) if entropy is None else entropy,
        )
        self.position = PositionFeed(self, self.settings[PositionSettings], clock, self._set_fix)
        self.add_on_set_parameters_callback(self._change)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.every(1.0, self._publish_diagnostics)

    def every(self, interval_s: float, callback: Callable[[], None]) -> Timer:
        """A timer that neither simulated time nor a step of the wall clock disturbs."""
        clock = Clock(clock_type=ClockType.STEADY_TIME)
        return self.create_timer(interval_s, callback, clock=clock)

    def status(self) -> dict[str, Any]:
        with self.lock:
            more = [problem for source in self.problem_sources for problem in source()]
            figures = status(self.router, self.now(), more)
            for source in self.figure_sources:
                figures |= source()
            return figures

    def reload(self) -> None:
        """Read the files behind `policy` and `key_file` again."""
        names = ["policy"] + ["key_file"] * (not self.settings[NodeSettings].insecure)
        results = self.set_parameters(self.get_parameters(names))
        if all(result.successful for result in results):
            self.get_logger().info(f"reloaded {' and '.join(names)}")

    def report_fault(self, error: Exception) -> None:
        text = printable(f"{type(error).__name__}: {error}")
        with self.lock:
            self.router.counters.note("internal_error", self.now(), text)
        self.get_logger().error(f"a fault in a ROS callback: {text}", throttle_duration_sec=10.0)

    def _set_fix(self, fix: Fix) -> None:
        with self.lock:
            self.router.set_position(fix)

    def _change(self, parameters: list[Parameter]) -> SetParametersResult:
        """Load everything before using anything, so that a refusal leaves the router as it was."""
        values = {parameter.name: parameter.value for parameter in parameters}
        try:
            if "key_file" in values and self.settings[NodeSettings].insecure:
                raise InputError("this router was started insecure; restart it to use a key")
            keys = _read_keys(values["key_file"]) if "key_file" in values else None
            policy = _load_policy(values["policy"]) if "policy" in values else None
        except InputError as error:
            self.get_logger().error(f"refused, and nothing changed: {error}")
            return SetParametersResult(successful=False, reason=str(error))
        with self.lock:
            if keys:
                self.router.use_keys(keys)
            if policy:
                self.router.use_policy(policy)
        return SetParametersResult(successful=True)

    def _publish_diagnostics(self) -> None:
        if self._diagnostics.get_subscription_count():
            message = DiagnosticArray()
            message.header.stamp = self.get_clock().now().to_msg()
            message.status = [diagnostic_status(self.get_fully_qualified_name(), self.status())]
            self._diagnostics.publish(message)


def _read_keys(key_file: object) -> Sequence[Key]:
    return read_keys(Path(os.path.expanduser(str(key_file))))


def _load_policy(name: str) -> Policy:
    try:
        return load_policy(name)
    except (OSError, RuntimeError) as error:  # a closed folder, a long name, an unknown ~user
        raise InputError(f"policy {name!r} cannot be read: {error}") from None

"""Starts and stops rclpy, the same way on Humble and on later releases."""

import os
import signal
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.logging import get_logger
from rclpy.signals import SignalHandlerOptions
from rclpy.utilities import get_rmw_implementation_identifier

from uav_router.errors import InputError
from uav_router.interrupts import interrupting_once
from uav_router.printable import printable
from uav_router.resources import shipped

_NO_LOG_FILE = "--disable-external-lib-logs"
_PROFILE_VARIABLES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")


def confine_discovery() -> None:
    """Keep DDS on this host. ROS's own setup scripts open it to the subnet, which is the mesh."""
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    elif os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE") != "OFF":
        os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"


def use_loopback_udp() -> bool:
    """Keep Fast DDS on this host by config/fastdds.xml, unless the user has other wishes.

    It takes the place of `confine_discovery`, whose variables would bring shared memory back.
    """
    if (
        "fastrtps" not in get_rmw_implementation_identifier()
        or any(map(os.environ.get, _PROFILE_VARIABLES))
        or os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE") == "OFF"
        or not shipped("config", "fastdds.xml").is_file()
    ):
        return False
    # Fast DDS 3 renamed its library and this variable, and warns of the old name.
    is_renamed = b"/libfastdds" in Path("/proc/self/maps").read_bytes()
    for name in _PROFILE_VARIABLES[: 1 if is_renamed else 2]:
        os.environ[name] = str(shipped("config", "fastdds.xml"))
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "SYSTEM_DEFAULT"
    os.environ.pop("ROS_LOCALHOST_ONLY", None)
    return True


@contextmanager
def running_ros(
    arguments: Sequence[str] = (), *, local: bool = True, many_nodes: bool = True
) -> Iterator[Any]:
    """Yield an executor. Ctrl-C and SIGTERM both arrive as one `KeyboardInterrupt`."""
    if local:
        confine_discovery()
    folder = _log_folder()
    must_not_log = _NO_LOG_FILE not in arguments and not _is_writable(folder)
    arguments = ["uav_router", *arguments, *("--ros-args", _NO_LOG_FILE) * must_not_log]
    try:
        rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    except Exception as error:  # rclpy's argument errors share no public base class
        cause = str(error).split(", at ")[0]
        if "logging" in cause:
            cause += "; set ROS_LOG_DIR to a folder that this user can write to"
        elif type(error).__name__ == "UnknownROSArgsError":
            cause = f"it does not know {cause}; a parameter is given as -p NAME:=VALUE"
        raise InputError(f"ROS would not start: {cause}") from None
    if must_not_log:
        text = f"ROS keeps no log file, as {folder} takes none: free the disk, or set ROS_LOG_DIR"
        get_logger("uav_router").warning(printable(text))
    executor = _executor() if many_nodes else SingleThreadedExecutor()
    with interrupting_once((signal.SIGINT, signal.SIGTERM)):
        try:
            yield executor
        finally:
            for node in executor.get_nodes():
                executor.remove_node(node)
                node.destroy_node()
            executor.shutdown()
            rclpy.try_shutdown()


def _log_folder() -> Path:
    home = os.environ.get("ROS_HOME") or "~/.ros"
    return Path(os.path.expanduser(os.environ.get("ROS_LOG_DIR") or f"{home}/log"))


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            file.write(b"\n")
    except OSError:
        return False
    return True


def _executor() -> Any:
    """The default executor rebuilds its wait set for every callback, which many nodes feel.

    The events executor does not, but it serves no guard conditions.
    """
    if find_spec("rclpy.experimental"):
        from rclpy.experimental import EventsExecutor

        return EventsExecutor()
    return SingleThreadedExecutor()

"""What router.launch.py and ground_station.launch.py share. Only `ros2 launch` imports this."""

import json
import sys
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction
from launch.launch_description import LaunchDescription

from uav_router.daemon.settings import NODE_SETTINGS, SETTINGS
from uav_router.errors import InputError
from uav_router.ros.launch_namespace import namespace_of

_PARAMETERS = {
    each.name: each
    for settings in (*NODE_SETTINGS, *SETTINGS)
    for each in fields(settings)
    if each.name != "role"
}
_OWN_ARGUMENTS = {
    "params_file": "A parameter file. The other arguments override it.",
    "namespace": "The node's namespace.",
}


def router_launch(role: str, launch_file: str) -> LaunchDescription:
    """An argument that is left empty leaves its parameter to the file, or to its default."""
    meanings = _OWN_ARGUMENTS | {name: f.metadata["meaning"] for name, f in _PARAMETERS.items()}
    arguments = [
        DeclareLaunchArgument(name, default_value="", description=meaning)
        for name, meaning in meanings.items()
    ]
    start = partial(_start, role, Path(launch_file).name)
    return LaunchDescription([*arguments, OpaqueFunction(function=start)])


def _start(role: str, launch_file: str, context: Any) -> list[Any]:
    given = {name: value for name, value in context.launch_configurations.items() if value}
    names = [name for name in _PARAMETERS if name in given]
    # Under another launch file, an unknown argument may be that file's. Here it is a mistake,
    # which the router names.
    if launch_file in (Path(word).name for word in sys.argv):
        typed = (word.partition(":=")[0] for word in context.argv)
        names += [name for name in typed if name in given and name not in (*names, *_OWN_ARGUMENTS)]
    if "role" in names and given["role"].lower() != role:
        raise InputError(f"role is {given['role']!r}, but {launch_file} starts the role {role}")
    command = [sys.executable, "-m", "uav_router.cli", "run", "--ros-args"]
    if "params_file" in given:
        command += "--params-file", given["params_file"]
    if namespace := namespace_of(given):
        command += "-r", f"__ns:={namespace}"
    for name in names:
        is_text = name in _PARAMETERS and _PARAMETERS[name].type is str
        value = json.dumps(given[name], ensure_ascii=False) if is_text else given[name]
        command += "-p", f"{name}:={value}"
    command += "-p", f"role:={role}"
    return [ExecuteProcess(name="uav_router", cmd=command, output="screen", on_exit=_check_exit)]


def _check_exit(event: Any, context: Any) -> None:
    """Without this, `ros2 launch` ends with status 0 after a router that failed."""
    if event.returncode and not context.is_shutdown:
        raise InputError(f"the router ended with status {event.returncode}; its reason is above")

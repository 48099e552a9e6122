"""Declares the fields of a settings class as ROS parameters, and reads them once."""

import re
from collections.abc import Collection
from dataclasses import Field, fields
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node

from uav_router.daemon.parameter_files import PADDED
from uav_router.daemon.settings import ROS_OWN

_LIST = re.compile(r"(.+?:=)\s*\[([-+.,\d\s]*)\]\s*")
_WHOLE_NUMBER = re.compile(r"(?<![.\d])\d+(?![.\d])")


def spell_for_ros(argument: str) -> str:
    """ROS cannot type an empty list on a command line, nor one such as [47.4, 8.5, 535]."""
    name, _, value = argument.partition(":=")
    if PADDED.fullmatch(value.strip()):
        return f'{name}:="{value.strip()}"'
    match = _LIST.fullmatch(argument)
    if match is None:
        return argument
    ending = ".0" * ("." in match[2])
    items = _WHOLE_NUMBER.sub(lambda number: (number[0].lstrip("0") or "0") + ending, match[2])
    return match[1] + (f"[{items}]" if items.strip() else '[""]')


def take_overrides(node: Node) -> dict[str, Any]:
    """What the user set, on a node that declares its overrides."""
    given = {}
    for name, parameter in node.get_parameters_by_prefix("").items():
        if not name.startswith(ROS_OWN):
            if parameter.value is not None:
                given[name] = parameter.value
            node.undeclare_parameter(name)
    return given


def declare(node: Node, checked: Any, changeable: Collection[str]) -> None:
    for each in fields(checked):
        value = getattr(checked, each.name)
        if isinstance(value, tuple):
            value = list(value) or None  # an empty list has no type in ROS
        descriptor = _describe(each, value, read_only=each.name not in changeable)
        node.declare_parameter(each.name, value, descriptor, ignore_override=True)


def _describe(member: Field, value: Any, *, read_only: bool) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(
        description=member.metadata["meaning"], read_only=read_only, dynamic_typing=value is None
    )
    if among := member.metadata["among"]:
        descriptor.additional_constraints = f"One of {', '.join(among)}."
    if between := member.metadata["between"]:
        low, high = between
        if member.type is int:
            descriptor.integer_range = [IntegerRange(from_value=low, to_value=high, step=1)]
        else:
            limits = FloatingPointRange(from_value=float(low), to_value=float(high))
            descriptor.floating_point_range = [limits]
    return descriptor

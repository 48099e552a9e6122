"""`--set`, which changes a scenario, and `-p`, which changes its routers' parameters."""

import re
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from sim_bridge.world.scenario import Scenario
from sim_bridge.world.settings import plain_values
from uav_router.daemon.arguments import read_overrides
from uav_router.daemon.settings import NODE_SETTINGS, SETTINGS, read_all
from uav_router.errors import InputError
from uav_router.protocol.settings import RouterSettings
from uav_router.text import compose_yaml

_CHANGE = re.compile(r"\s*(\w+(?:\.\w+)*)\s*=(.*)", re.DOTALL)
_PARAMETER = re.compile(r"\w+:=.*\S.*", re.DOTALL)
_OF_THE_SWARM = ("id", "role", "key_file", "insecure", "interfaces")
_ON_THE_PAPERS_CHANNEL = {
    "slot_s": "slot_s",
    "beacon_interval_s": "slot_s",
    "candidates": "candidates",
    "payload_bytes": "packet_bytes",
    "buffer_packets": "buffer_packets",
}


def with_changes(values: dict[str, Any], changes: Sequence[str]) -> dict[str, Any]:
    """A scenario file's values, as if it had these lines such as `traffic.datagram_mbps=4`."""
    for change in changes:
        found, where = _CHANGE.fullmatch(change), f"--set {change}"
        if found is None:
            raise InputError(f"{where}: it must be NAME=VALUE, such as traffic.datagram_mbps=4")
        node = compose_yaml(found[2].encode(errors="replace"), where)
        values = _with(values, found[1].split("."), node and plain_values(node, where), where)
    return values


def router_parameters(scenario: Scenario, *, deployed: bool = False) -> dict[str, Any]:
    """Those of `-p`, checked and typed. Only the deployed program has more than the core's."""
    for each in scenario.parameters:
        if not _PARAMETER.fullmatch(each):
            raise InputError(f"-p has {each!r}; it must be NAME:=VALUE, such as candidates:=4")
    given = read_overrides([word for each in scenario.parameters for word in ("-p", each)])
    core = [each.name for each in fields(RouterSettings)]
    for name in given:
        if name == "policy":
            raise InputError("-p policy is not for a swarm: give --policy")
        if name in _OF_THE_SWARM:
            raise InputError(f"-p {name} cannot be given: the swarm sets it for each node")
        if name in _ON_THE_PAPERS_CHANNEL and not scenario.radio.is_wifi:
            setting = _ON_THE_PAPERS_CHANNEL[name]
            raise InputError(
                f"on the paper's channel the scenario sets {name}: use --set {setting}"
            )
    fixed = {"id": 1, "role": "ground", "insecure": True, "interfaces": ["lo"]}
    checked = read_all((*NODE_SETTINGS, *SETTINGS), given | fixed)[RouterSettings]
    if not deployed and (others := [name for name in given if name not in core]):
        raise InputError(
            f"-p {others[0]} is only for the deployed program: use uav-swarm run --netns"
        )
    return given | {name: getattr(checked, name) for name in given if name in core}


def _with(values: Any, path: list[str], value: Any, where: str) -> dict[str, Any]:
    if not isinstance(values, dict):
        raise InputError(f"{where}: {path[0]} is in no section, so set what holds it as a whole")
    first, *rest = path
    return values | {first: _with(values.get(first) or {}, rest, value, where) if rest else value}

"""All the settings of a router, and how the values that a user gave become them."""

import difflib
from collections.abc import Collection, Mapping
from dataclasses import Field, dataclass, fields
from typing import Any, TypeVar, get_args, get_origin

from uav_router.autopilot.settings import PositionSettings
from uav_router.control.server import ControlSettings
from uav_router.daemon.parameter_files import PADDED
from uav_router.errors import InputError
from uav_router.live.settings import WatchSettings
from uav_router.net.settings import RadioSettings
from uav_router.policy.names import DEFAULT_POLICY
from uav_router.protocol.settings import RouterSettings, setting
from uav_router.spool.folder import SpoolSettings
from uav_router.traffic.addresses import IpSettings
from uav_router.traffic.files import FileSettings
from uav_router.traffic.topics import TopicSettings

Settings = TypeVar("Settings")

CONFIG_VERSION = 1
ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides.")
_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


@dataclass(frozen=True)
class NodeSettings:
    policy: str = setting(
        DEFAULT_POLICY,
        "A shipped model, a rule or an ONNX file, also in flight. At the start, also module:name.",
    )
    key_file: str = setting(
        "", "A fleet's node.key, or a file from 'keygen'. Setting it in flight reads it again."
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


@dataclass(frozen=True)
class ConfigSettings:
    config_version: int = setting(CONFIG_VERSION, "The version of a parameter file's format.")

    def __post_init__(self) -> None:
        if self.config_version != CONFIG_VERSION:
            raise InputError(
                f"config_version is {self.config_version}; this release reads {CONFIG_VERSION}"
            )


SETTINGS = (
    RadioSettings,
    IpSettings,
    TopicSettings,
    FileSettings,
    SpoolSettings,
    WatchSettings,
    ControlSettings,
    ConfigSettings,
)


def read_all(classes: Collection[Any], given: Mapping[str, Any]) -> dict[type, Any]:
    """Each class with its values. Unknown names are refused."""
    known = [each.name for settings in classes for each in fields(settings)]
    for name in given:
        if name not in known:
            close = difflib.get_close_matches(name.lower(), known, n=1)
            advice = f"did you mean {close[0]}?" if close else f"there are {', '.join(known)}"
            raise InputError(f"there is no parameter {name}: {advice}")
    if "id" not in given:
        raise InputError("id is not set: give each node its own number, as in -p id:=4")
    if RadioSettings in classes:  # unless it is set, a packet is what one frame carries
        fitting = _read(RadioSettings, given).largest_payload_bytes()
        given = {"payload_bytes": min(RouterSettings.payload_bytes, fitting), **given}
    found = {each: _read(each, given) for each in classes}
    if {SpoolSettings, FileSettings, RouterSettings} <= found.keys():
        found[SpoolSettings].check_outbox(
            found[FileSettings].folder, found[RouterSettings].is_ground
        )
    return found


def _read(settings: type[Settings], given: Mapping[str, Any]) -> Settings:
    members = fields(settings)  # type: ignore[arg-type]
    return settings(**{m.name: _convert(m, given[m.name]) for m in members if m.name in given})


def _convert(member: Field, value: Any) -> Any:
    """ROS types a value by its spelling, so `1` must do for 1.0, and `wlan0` for [wlan0]."""
    if get_origin(member.type) is tuple:
        items = [value] if isinstance(value, str | int | float) else value
        kind = get_args(member.type)[0]
        return tuple(_convert_one(member.name, kind, item) for item in items if item != "")
    if isinstance(value, str):
        value = {each.lower(): each for each in member.metadata["among"] or ()}.get(
            value.lower(), value
        )
    return _convert_one(member.name, member.type, value)


def _convert_one(name: str, kind: Any, value: Any) -> Any:
    if type(value) is str and kind in (int, float) and PADDED.fullmatch(value):
        value = int(value)
    if type(value) is str and kind is bool:
        value = _TRUTHS.get(value.lower(), value)
    if type(value) is kind or (type(value) is int and kind in (float, str)):
        return kind(value)
    if type(value) is float and kind is int and value.is_integer():
        return int(value)
    quotes = ", in quotes" if kind is str else ", without quotes" * (type(value) is str)
    raise InputError(f"{name} is {value!r}; it must be {_KINDS[kind]}{quotes}")

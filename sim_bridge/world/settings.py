"""YAML files of settings, read into frozen objects. Every mistake becomes one line."""

import difflib
import os
from collections.abc import Mapping
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

import yaml
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator

from uav_router.errors import InputError
from uav_router.resources import shipped
from uav_router.text import MAX_YAML_BYTES, compose_yaml


class Settings(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True
    )

    @model_validator(mode="before")
    @classmethod
    def _choices_in_any_case(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        return {
            key: _as_spelt(cls.model_fields[key].annotation, value) or value
            if isinstance(value, str) and key in cls.model_fields
            else value
            for key, value in values.items()
        }


def _as_spelt(annotation: Any, text: str) -> str | None:
    """The choice of a `Literal` that this text is, but for its letter case."""
    if get_origin(annotation) is Literal:
        return text.lower() if text.lower() in get_args(annotation) else None
    return next(filter(None, (_as_spelt(each, text) for each in get_args(annotation))), None)


SettingsT = TypeVar("SettingsT", bound=Settings)
T = TypeVar("T")


def _rising(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise ValueError("should be [lowest, highest]")
    return bounds


Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=1)]
Range = Annotated[tuple[T, T], AfterValidator(_rising)]


def locate(kind: str, folder: str, name_or_path: str | Path) -> Path:
    """The shipped `config/<folder>` file of that name, or else the user's own file."""
    known = {path.stem: path for path in sorted(shipped("config", folder).glob("*.yaml"))}
    path = known.get(str(name_or_path), Path(os.path.expanduser(name_or_path)))
    if not os.path.isfile(path):
        path = known.get(str(name_or_path).lower(), path)
    if not os.path.isfile(path):
        raise InputError(
            f"{kind} '{name_or_path}' not found: give a YAML file or one of {', '.join(known)}"
        )
    return path


def read_settings(path: Path, version: int) -> dict[str, Any]:
    return read_versioned(path, range(version, version + 1))[1]


def read_versioned(path: Path, versions: range) -> tuple[int, dict[str, Any]]:
    """The file's `version`, which must be one of these, and the rest of its mapping.

    Scalars stay text until `validate` gives them their setting's type, so YAML's own guesses
    (010 is eight, 1:30 is ninety, 2e6 is a word) never apply.
    """
    version = versions[-1]
    try:
        with path.open("rb") as file:
            root = compose_yaml(file.read(MAX_YAML_BYTES + 1), path)
        values = plain_values(root, path) if root else None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if not isinstance(values, dict):
        raise InputError(f"{path}: should hold 'key: value' lines, first 'version: {version}'")
    found = values.pop("version", None)
    if found is None:
        raise InputError(f"{path}: version is missing: add the line 'version: {version}'")
    if found not in map(str, versions):
        raise InputError(f"{path}: version is {found}, but this release reads version {version}")
    return int(found), values


def validate(model: type[SettingsT], values: Mapping[str, Any], source: object) -> SettingsT:
    """Build `model`, or name the first wrong setting, its value and what would be right."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise InputError(f"{source}: {_explain(model, error.errors()[0])}") from None


def setting_names(model: type[BaseModel], prefix: str = "") -> list[str]:
    """Every setting's dotted name."""
    names = []
    for name, field in model.model_fields.items():
        if isinstance(field.default, BaseModel):
            names += setting_names(type(field.default), f"{prefix}{name}.")
        elif field.repr:
            names.append(prefix + name)
    return names


def plain_values(node: yaml.Node, path: str | Path) -> Any:
    if isinstance(node, yaml.SequenceNode):
        return [plain_values(item, path) for item in node.value]
    if isinstance(node, yaml.ScalarNode):
        return None if node.tag.endswith(":null") else node.value
    values = {}
    for key, value in node.value:
        name = str(plain_values(key, path))
        if name in values:
            line = key.start_mark.line + 1
            raise InputError(f"{path}, line {line}: {name} is set twice: keep one")
        values[name] = plain_values(value, path)
    return values


def _explain(model: type[Settings], error: Mapping[str, Any]) -> str:
    name, section = _place(model, error["loc"])
    if error["type"] == "extra_forbidden":
        outer = name.rpartition(".")[0]
        is_listed = "[" in name or outer in setting_names(model)  # its own settings are not
        return f"unknown setting {name}: {_suggest(section if is_listed else model, name)}"
    if error["type"] == "missing" and isinstance(error["loc"][-1], str):
        return f"{name} is missing: add it"
    advice = {
        "model_type": "should be a section of indented 'key: value' lines",
        "tuple_type": "should be a list in square brackets",
        "missing": "is too short a list",
    }.get(error["type"], error["msg"].removeprefix("Value error, ").removeprefix("Input "))
    if isinstance(error["input"], dict) and error["type"] == "value_error":
        return f"{name}.{advice}" if name else advice
    value = "empty" if error["input"] is None else str(error["input"]).replace("'", "")
    return f"{name} is {value}: {advice.replace('Tuple should', 'the list should')}"


def _place(model: type[Settings], loc: tuple[str | int, ...]) -> tuple[str, type[Settings]]:
    """A setting's name, with the sections in a list counted from 1, and the section it is in."""
    name = ""
    held: Any = model
    for part in loc:
        if isinstance(part, int):
            item = next(iter(get_args(held)), None)
            if _is_section(item):
                name, held = f"{name}[{part + 1}]", item
        elif _is_section(held):
            field = held.model_fields.get(part)
            name, model, held = f"{name}.{part}", held, field and field.annotation
            if get_origin(held) is UnionType:  # a section that may be left out
                held = get_args(held)[0]
    return name.removeprefix("."), model


def _is_section(annotation: Any) -> bool:
    return hasattr(annotation, "model_fields")


def _suggest(model: type[Settings], name: str) -> str:
    names = setting_names(model)
    section, _, key = name.rpartition(".")
    own_section_last = sorted(names, key=lambda known: known.rpartition(".")[0] == section)
    by_last_part = {known.rpartition(".")[2]: known for known in own_section_last}
    close = difflib.get_close_matches(key.lower(), [*by_last_part, *model.model_fields], 1)
    if close:
        return f"did you mean {by_last_part.get(close[0], close[0])}?"
    siblings = [known for known in names if known.startswith(f"{section}.")]
    return f"use one of {', '.join(siblings or model.model_fields)}"

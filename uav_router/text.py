"""Text files as people save them."""

import io
import json
import re

import yaml

from uav_router.errors import InputError

MAX_YAML_BYTES = 8_000_000
MAX_NESTING = 64
MAX_ALIASED_VALUES = 100_000

_UNREADABLE = "\ufffd"
_HARD_SPACE_IN_LAYOUT = re.compile(
    r"(?:^|[:,\[{-])[ \xa0]+|(?<![ \xa0])[ \xa0]+(?:#|$)", re.MULTILINE
)


def text_of(raw: bytes, errors: str = "replace", encoding: str | None = None) -> str:
    """With one kind of line end. By default it is UTF-8, 16 or 32, with or without a mark."""
    return io.TextIOWrapper(io.BytesIO(raw), encoding or json.detect_encoding(raw), errors).read()


def compose_yaml(raw: bytes, path: object) -> yaml.Node | None:
    """The file's tree of nodes. A legacy code page may spoil its comments, but nothing else."""
    if len(raw) > MAX_YAML_BYTES:
        raise InputError(f"{path}: is over the limit of {MAX_YAML_BYTES // 10**6} MB for settings")
    text = _HARD_SPACE_IN_LAYOUT.sub(lambda found: found[0].replace("\xa0", " "), text_of(raw))
    _check_limits(text, path)
    try:
        for token in yaml.scan(text, yaml.SafeLoader) if _UNREADABLE in text else ():
            if isinstance(token, yaml.ScalarToken) and _UNREADABLE in token.value:
                line = token.start_mark.line + 1
                raise InputError(f"{path}, line {line}: unknown encoding: save it as UTF-8")
        return yaml.compose(text, yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        cause = "use spaces, not tabs" if "'\\t'" in str(error.problem) else error.problem
        raise InputError(f"{path}, line {line}: not valid YAML: {cause}") from None
    except (yaml.YAMLError, RecursionError):
        raise InputError(f"{path}: not YAML text: save it as UTF-8") from None


def _check_limits(text: str, path: object) -> None:
    """A few lines of aliases can stand for billions of values. Faults of syntax are named later."""
    too_deep = InputError(f"{path}: is nested deeper than the limit of {MAX_NESTING}")
    values = aliased = 0
    sizes: dict[str | None, int] = {}  # of what each anchor stands for
    opened: list[tuple[str | None, int]] = []  # each section's anchor, and the values before it
    try:
        for event in yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
            values += 1
            if isinstance(event, yaml.CollectionStartEvent):
                opened.append((event.anchor, values))
            elif isinstance(event, yaml.CollectionEndEvent):
                anchor, before = opened.pop()
                sizes[anchor] = values - before
            elif isinstance(event, yaml.AliasEvent):
                if event.anchor in dict(opened):
                    raise InputError(f"{path}: a section holds itself: remove the alias")
                values += sizes.get(event.anchor, 0)
                aliased += sizes.get(event.anchor, 1)
            if len(opened) > MAX_NESTING:
                raise too_deep
            if aliased > MAX_ALIASED_VALUES:
                raise InputError(
                    f"{path}: its aliases stand for over the limit of {MAX_ALIASED_VALUES:,} values"
                )
    except yaml.YAMLError as error:
        if "nesting depth" in str(error):  # libyaml looks ahead, and has a limit of its own
            raise too_deep from None

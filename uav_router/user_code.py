"""Imports a user's own function or object, which `module:name` names.

Only a command line, or a file that it names, may lead here. Text from a stored model, a checkpoint
or a parameter that is set in flight never does.
"""

import importlib
import operator
import os
import re
import sys
import traceback
from pathlib import Path
from typing import Any

from uav_router.errors import InputError

_REFERENCE = re.compile(r"(?:(.*/)?(\w+)\.py|(\w+(?:\.\w+)*)):(\w+(?:\.\w+)*)")
_PYTHONS = (sys.prefix + os.sep, sys.base_prefix + os.sep)

_imported: dict[str, list[Path]] = {}  # by reference


def is_code(text: object) -> bool:
    """A file of that very name is a file."""
    return isinstance(text, str) and bool(_REFERENCE.fullmatch(text)) and not os.path.isfile(text)


def load_code(text: str, what: str) -> Any:
    """The module is looked for where Python looks, and then in the current folder."""
    found = _REFERENCE.fullmatch(text)
    if found is None:
        raise InputError(f"{what} is {text!r}; it must be module:name, such as mine:{what}")
    folder, name = os.path.abspath(os.path.expanduser(found[1] or ".")), found[2] or found[3]
    if folder not in sys.path:
        sys.path.append(folder)
    importlib.invalidate_caches()
    before = set(sys.modules)
    try:
        module = importlib.import_module(name)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}."):
            raise InputError(
                f"{what} {text}: there is no module {name}, in {folder} or on Python's path"
            ) from None
        raise InputError(f"{what} {text} cannot be imported: {explained(error)}") from None
    files = (
        getattr(sys.modules[each], "__file__", None) or "" for each in sys.modules.keys() - before
    )
    users = (Path(each) for each in files if each.endswith(".py") and not each.startswith(_PYTHONS))
    _imported.setdefault(text, [*users])
    place = getattr(module, "__file__", None) or "Python's own"
    if found[2] and not os.path.samefile(os.path.dirname(place) or "/", folder):
        raise InputError(f"{what} {text}: the module {name} is {place}, so rename your file")
    try:
        return operator.attrgetter(found[4])(module)
    except AttributeError:
        raise InputError(f"{what} {text}: {place} has no {found[4]}") from None


def source_files(text: str, what: str) -> list[Path]:
    """The named module's file, and those of the user's own modules that it has imported."""
    load_code(text, what)
    found = _REFERENCE.fullmatch(text)
    assert found
    own = getattr(sys.modules[found[2] or found[3]], "__file__", None)
    return sorted({Path(own), *_imported.get(text, ())}) if own else []


def explained(error: BaseException) -> str:
    """One line, with the place in the user's code."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [k for k in frames if "importlib" not in k.filename][:1]
    places = [k for k in frames if own and k.filename == own[0].filename][-1:]
    return f"{type(error).__name__}: {error}" + "".join(
        f" ({each.filename}, line {each.lineno})" for each in places
    )

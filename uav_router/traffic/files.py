"""Where the files that reach this node go, and what they are called there."""

import os
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from uav_router.errors import InputError
from uav_router.protocol.settings import setting

_MAX_NAME_BYTES = 230  # leaves room for a number within the 255 of most file systems
_PAST_A_GAP = 16


@dataclass(frozen=True)
class FileSettings:
    files_folder: str = setting(
        "received", "Where files from other nodes are stored, in a folder for each sender."
    )

    def __post_init__(self) -> None:
        if not self.files_folder:
            raise InputError("files_folder is empty; it must name a folder, such as received")

    @property
    def folder(self) -> Path:
        return absolute(self.files_folder)


def obstacle(name: str, folder: Path) -> str:
    """Why nothing can be stored in the folder of that setting; empty if nothing is in the way."""
    nearest = next(each for each in (folder, *folder.parents) if os.path.lexists(each))
    if os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK):
        return ""
    return f"{name} is {folder}, but {nearest} is no folder that this user can write to"


def absolute(folder: str) -> Path:
    return Path(os.path.abspath(os.path.expanduser(folder)))


def is_unfinished(name: str) -> bool:
    """Whether it is hidden, or named as programs name what they are still writing."""
    return name.startswith(".") or name.lower().endswith(("~", ".tmp", ".part", ".partial"))


def harmless(name: str) -> str:
    """A name that is no path, is not hidden, and means nothing to a shell or a terminal."""
    last = name.replace("\\", "/").rpartition("/")[2].strip()
    last = "".join(c if _is_plain(c) else "_" for c in last)
    last = last.encode()[-_MAX_NAME_BYTES:].decode(errors="ignore")
    return f"_{last}" if last[:1] in ".- " else last


def _is_plain(character: str) -> bool:
    """Letters and numbers of any script, with their accents and vowel signs."""
    return unicodedata.category(character)[0] in "LMN" or character in " ._-+,=@"


def free_name(name: str, is_taken: Callable[[str], bool]) -> str:
    """The name, or else the name with a number."""
    return _numbered(name, _free_number(name, is_taken))


def names_taken(name: str, is_taken: Callable[[str], bool], most: int) -> list[str]:
    """Those that `free_name` may have given, the latest first. Some may have been freed since."""
    numbers = range(_free_number(name, is_taken) + _PAST_A_GAP, 0, -1)
    return [_numbered(name, number) for number in dict.fromkeys([*numbers[:most], 1])]


def _numbered(name: str, number: int) -> str:
    stem, dot, extension = name.partition(".")
    return f"{stem}-{number}{dot}{extension}" if number > 1 else name


def _free_number(name: str, is_taken: Callable[[str], bool]) -> int:
    """The search is binary, since thousands may exist."""
    taken, free = 0, 1
    while is_taken(_numbered(name, free)):
        taken, free = free, 2 * free
    while free - taken > 1:
        middle = (taken + free) // 2
        taken, free = (middle, free) if is_taken(_numbered(name, middle)) else (taken, middle)
    return free

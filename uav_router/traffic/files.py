"""Where the files that reach this node go, and what they are called there."""

import os
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from uav_router.errors import InputError
from uav_router.protocol.settings import setting

_MAX_NAME_BYTES = 230  # leaves room for a number within the 255 of most file systems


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
    """The name, or else the name with a number. The search is binary, since thousands may exist."""
    stem, dot, extension = name.partition(".")

    def numbered(number: int) -> str:
        return f"{stem}-{number}{dot}{extension}" if number > 1 else name

    taken, free = 0, 1
    while is_taken(numbered(free)):
        taken, free = free, 2 * free
    while free - taken > 1:
        middle = (taken + free) // 2
        taken, free = (middle, free) if is_taken(numbered(middle)) else (taken, middle)
    return numbered(free)

"""Stores the files that reach this node.

A file appears under its name whole or not at all, in its sender's folder, and replaces nothing.
"""

import errno
import os
import secrets
import unicodedata
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from uav_router.errors import InputError
from uav_router.protocol.settings import setting
from uav_router.protocol.wire.frame import Refused
from uav_router.traffic.dispatcher import Message, MessageDispatcher
from uav_router.traffic.envelope import Content

_MAX_NAME_BYTES = 230  # leaves room for a number within the 255 of most file systems
_NUMBERED_NAMES = 1000
_NEW_FILE = os.O_WRONLY | os.O_CREAT | os.O_EXCL
_NO_HARD_LINKS = (errno.EPERM, errno.EOPNOTSUPP, errno.ENOSYS)
_FULL = (errno.ENOSPC, errno.EDQUOT)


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


class DiskWriter:
    """Writes the messages of one kind in a thread, so that a slow disk never delays routing."""

    def __init__(
        self, dispatcher: MessageDispatcher, content: Content, write: Callable[[Message], object]
    ) -> None:
        self._thread = ThreadPoolExecutor(1, content.name.lower())
        dispatcher.accept(
            content, lambda each: self._thread.submit(_answer_after, write, dispatcher, each)
        )

    def close(self) -> None:
        """Finish what has arrived."""
        self._thread.shutdown()


class FileStore(DiskWriter):
    def __init__(self, dispatcher: MessageDispatcher, folder: Path) -> None:
        self._folder = folder
        super().__init__(dispatcher, Content.FILE, self._store)

    def _store(self, message: Message) -> None:
        store(self._folder / message.sender, message.envelope.name, message.content)


def _answer_after(
    write: Callable[[Message], object], dispatcher: MessageDispatcher, message: Message
) -> None:
    """Confirm a message once it is on disk, or tell its source why it is not."""
    refusal = None
    try:
        write(message)
    except Refused as refused:
        refusal = refused
    except OSError as error:
        where = "files_folder" if message.envelope.content == Content.FILE else "its folders"
        refusal = Refused("write_failed", f"it cannot write to {where}: {error.strerror}")
        if error.errno in _FULL:
            refusal = Refused("disk_full", "its disk is full")
    except UnicodeError:
        refusal = Refused("write_failed", "its locale cannot spell the name")
    dispatcher.answer(message, refusal)


def is_stored(folder: Path, name: str, content: bytes | memoryview) -> bool:
    """Whether `store` has put this content in the folder, under that name or a numbered one."""
    stem = harmless(name).partition(".")[0]
    return folder.is_dir() and any(
        each.name.startswith(stem)
        and each.is_file()
        and each.stat().st_size == len(content)
        and each.read_bytes() == content
        for each in folder.iterdir()
    )


def store(folder: Path, name: str, content: bytes | memoryview) -> Path:
    """Write a file to last through a power cut, and return where it is."""
    folder.mkdir(parents=True, exist_ok=True)
    draft = f".{secrets.token_hex(8)}.part"
    with ExitStack() as stack:
        within = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
        stack.callback(os.close, within)
        try:
            with open(os.open(draft, _NEW_FILE, 0o644, dir_fd=within), "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            taken = next(each for each in _names(harmless(name)) if _claim(draft, each, within))
        finally:
            with suppress(FileNotFoundError):
                os.unlink(draft, dir_fd=within)
        os.fsync(within)
    return folder / taken


def harmless(name: str) -> str:
    """A name that is no path, is not hidden, and means nothing to a shell or a terminal."""
    last = name.replace("\\", "/").rpartition("/")[2].strip()
    last = "".join(c if _is_plain(c) else "_" for c in last)
    last = last.encode()[-_MAX_NAME_BYTES:].decode(errors="ignore")
    return f"_{last}" if last[:1] in ".- " else last


def _is_plain(character: str) -> bool:
    """Letters and numbers of any script, with their accents and vowel signs."""
    return unicodedata.category(character)[0] in "LMN" or character in " ._-+,=@"


def _names(name: str) -> Iterator[str]:
    yield name
    stem, dot, extension = name.partition(".")
    for number in range(2, _NUMBERED_NAMES):
        yield f"{stem}-{number}{dot}{extension}"
    while True:
        yield f"{stem}-{secrets.token_hex(8)}{dot}{extension}"


def _claim(draft: str, name: str, within: int) -> bool:
    """Give the draft that name, unless something has it."""
    try:
        try:
            os.link(draft, name, src_dir_fd=within, dst_dir_fd=within)
        except OSError as error:
            if error.errno not in _NO_HARD_LINKS:
                raise
            # FAT has no links. There the name stands for an empty file for a moment.
            os.close(os.open(name, _NEW_FILE, 0o644, dir_fd=within))
            os.rename(draft, name, src_dir_fd=within, dst_dir_fd=within)
    except FileExistsError:
        return False
    return True

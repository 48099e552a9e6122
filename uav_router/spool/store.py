"""Puts a whole file in its sender's folder, once, whenever the router is killed.

Each file has a key, which is the same however often it is sent. The order of writes is this, and
each is on disk before the next:

1. The content is written to a file without a name, and gets the name `storing/KEY` in the spool.
2. The note `storing/KEY.moved` is made.
3. One rename takes the file from the spool to the sender's folder. From here on it is stored.
4. The note becomes the mark `stored/KEY`.
5. Its pieces are deleted, and its sender is told.

So a file is stored if it has a mark, or a note and nothing left to move. That is read from the
spool alone, and holds whatever users do with what has arrived. An attempt that failed is undone
from the note backward, so losing any whole folder of the spool can never feign a success.

No rename crosses file systems. If the spool is on another, the note is `storing/KEY.copied`. It
says which name the file is about to get, and when its folder last changed. The file is stored if
it is there, and is not if the folder has not changed. Otherwise nobody can know, and its sender is
told so.
"""

import errno
import json
import os
import stat
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from uav_router.spool.disk import (
    is_one_mount,
    make_durably,
    remove,
    rename_to_new,
    sync_folder,
    write_durably,
)
from uav_router.spool.folder import STORED, STORING
from uav_router.spool.marks import Marks
from uav_router.traffic.files import free_name, harmless, names_taken

_MOVED, _COPIED = ".moved", ".copied"
_UNNAMED = os.O_TMPFILE | os.O_WRONLY
_NAMED = os.O_CREAT | os.O_EXCL | os.O_WRONLY
_NO_UNNAMED_FILES = (errno.EOPNOTSUPP, errno.EISDIR)
_TRIES = 5
_MOST_COMPARED = 1000

Namer = Callable[[str], object]


class Store:
    def __init__(self, spool: Path, files: Path, node: int) -> None:
        """The spool must be open. Everything here raises `OSError` if a disk fails."""
        self.marks = Marks(spool / STORED)
        self._storing, self._files = spool / STORING, files
        self._part = f".{node}.part"
        self.settle()  # first, since to remove a part is to change its folder
        for leftover in files.glob(f"*/{self._part}"):
            remove(leftover)

    def put(self, key: str, sender: str, name: str, content: bytes | memoryview) -> None:
        """A file that its folder holds by that name or with a number, gets only a mark."""
        if _holds(self._files / sender, harmless(name), content):
            make_durably(self._storing)
            (note := self._storing / f"{key}{_MOVED}").touch()
            self.marks.add(key, note)
            return
        for tries_left in reversed(range(_TRIES)):
            try:
                self._put(key, self._files / sender, harmless(name), content)
            except OSError as error:
                self.settle()
                if key in self.marks:
                    return
                # A user may remove the folder, or take the name, at this very moment.
                if not (tries_left and error.errno in (errno.ENOENT, errno.EEXIST)):
                    raise
            else:
                return

    def settle(self) -> None:
        """Finish or undo whatever was cut short."""
        for note in self._storing.glob(f"*{_MOVED}"):
            if note.with_suffix("").exists():
                self._withdraw(note)
            else:
                self.marks.add(note.stem, note)
        for note in self._storing.glob(f"*{_COPIED}"):
            if (is_stored := self._was_copied(note)) is False:
                self._withdraw(note)
            else:
                self.marks.add(note.stem, note, is_sure=bool(is_stored))
        for leftover in self._storing.glob("*"):
            if leftover.suffix not in (_MOVED, _COPIED):
                remove(leftover)

    def _put(self, key: str, folder: Path, name: str, content: bytes | memoryview) -> None:
        make_durably(self._storing)
        make_durably(folder)
        is_near = is_one_mount(self._storing, folder)
        with ExitStack() as stack:
            within = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
            stack.callback(os.close, within)
            part = (self._storing if is_near else folder) / self._part
            give_name = stack.enter_context(_written(content, within, part))
            name, draft = free_name(name, partial(_exists, within)), self._storing / key
            if is_near and _can_name(give_name, draft):
                sync_folder(self._storing)
                note = draft.with_suffix(_MOVED)
                note.touch()
                sync_folder(self._storing)
                give_name = partial(rename_to_new, draft, within=within)
            else:
                note, changed_ns = draft.with_suffix(_COPIED), os.fstat(within).st_ctime_ns
                facts = [folder.name, name, len(content), zlib.crc32(content), changed_ns]
                write_durably(note, json.dumps(facts).encode())
            try:
                give_name(name)
            except OSError:
                self._withdraw(note)
                raise
            try:
                os.fsync(within)
            except OSError:  # the name may or may not last
                self.marks.add(key, note, is_sure=False)
            else:
                self.marks.add(key, note)

    def _withdraw(self, note: Path) -> None:
        note.unlink()
        sync_folder(self._storing)

    def _was_copied(self, note: Path) -> bool | None:
        with suppress(OSError, ValueError, TypeError):
            sender, name, size_bytes, crc32, changed_ns = json.loads(note.read_bytes())
            path = self._files / sender / name
            if path.is_file() and path.stat().st_size == size_bytes:
                sync_folder(path.parent)
                return zlib.crc32(path.read_bytes()) == crc32 or None
            if path.parent.stat().st_ctime_ns == changed_ns:
                return False
        return None


def _holds(folder: Path, name: str, content: bytes | memoryview) -> bool:
    taken = names_taken(name, lambda each: os.path.lexists(folder / each), _MOST_COMPARED)
    for path in (folder / each for each in taken):
        with suppress(OSError):
            about = path.lstat()
            is_alike = stat.S_ISREG(about.st_mode) and about.st_size == len(content)
            if is_alike and _begins_with(path, content[:4096]) and _begins_with(path, content):
                return True
    return False


def _begins_with(path: Path, content: bytes | memoryview) -> bool:
    with path.open("rb") as file:
        return file.read(len(content)) == content


@contextmanager
def _written(content: bytes | memoryview, within: int, part: Path) -> Iterator[Namer]:
    """A new file of that folder, and a function that gives it a name, unless the name is taken.

    Where no file can be without a name, as on FAT and NFS, it is called `part` until then.
    """
    with ExitStack() as stack:
        give_name: Namer
        try:
            handle = os.open(".", _UNNAMED, 0o644, dir_fd=within)
            give_name = partial(os.link, f"/proc/self/fd/{handle}", dst_dir_fd=within)
        except OSError as error:
            if error.errno not in _NO_UNNAMED_FILES:
                raise
            handle = os.open(part, _NAMED, 0o644)
            stack.callback(remove, part)
            give_name = partial(rename_to_new, part, within=within)
        file = stack.enter_context(open(handle, "wb"))
        file.write(content)
        file.flush()
        os.fsync(handle)
        yield give_name


def _can_name(give_name: Namer, path: Path) -> bool:
    """Even within one mount, no link crosses into another subvolume or project quota."""
    try:
        give_name(str(path))
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        return False
    return True


def _exists(within: int, name: str) -> bool:
    try:
        os.lstat(name, dir_fd=within)
    except FileNotFoundError:
        return False
    return True

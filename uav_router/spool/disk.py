"""Writes that last through a power cut, and that leave nothing behind if they fail."""

import ctypes
import errno
import math
import os
from contextlib import suppress
from pathlib import Path

DRAFT = ".draft"
FULL = (errno.ENOSPC, errno.EDQUOT)

_RENAME_NOREPLACE = 1
_libc = ctypes.CDLL(None, use_errno=True)


def write_durably(path: Path, *parts: bytes | memoryview) -> None:
    """Afterwards the file is there whole. If this is cut short, it is whole or as it was."""
    draft = path.with_name(path.name + DRAFT)
    try:
        with draft.open("wb") as file:
            file.writelines(parts)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError:
        remove(draft)
        raise
    sync_folder(path.parent)


def make_durably(folder: Path, mode: int = 0o777) -> None:
    if not folder.is_dir():
        make_durably(folder.parent)
        folder.mkdir(mode, exist_ok=True)
        sync_folder(folder.parent)


def sync_folder(folder: Path) -> None:
    with suppress(PermissionError):  # a parent that may be passed through, but not read
        handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def rename_to_new(source: Path, name: str, within: int) -> None:
    """Move `source`, which is absolute, into an open folder. Raises `FileExistsError`."""
    if _libc.renameat2(within, bytes(source), within, os.fsencode(name), _RENAME_NOREPLACE):
        code = ctypes.get_errno()
        if code not in (errno.EINVAL, errno.ENOSYS):
            raise OSError(code, os.strerror(code))
        os.rename(source, name, dst_dir_fd=within)  # NFS lacks the flag, so the caller looks first


def is_one_mount(first: Path, second: Path) -> bool:
    """Linux refuses a rename between mounts before it looks at the names, and `.` never moves."""
    try:
        os.rename(f"{first}/.", f"{second}/.")
    except OSError as error:
        return error.errno != errno.EXDEV
    return True


def free_bytes(folder: Path) -> float:
    disk = os.statvfs(folder)
    return disk.f_bavail * disk.f_frsize if disk.f_blocks else math.inf  # some tell no size


def remove(path: Path) -> None:
    """For a file that does no harm if a read-only disk keeps it."""
    with suppress(OSError):
        path.unlink()

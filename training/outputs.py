"""Training is long, so its outputs are checked before it starts, and written atomically."""

import os
import tempfile
from pathlib import Path

from uav_router.errors import InputError


def check_folder(folder: Path) -> None:
    """Refuse a folder in which no file could be made. The folder need not exist yet."""
    try:
        nearest = next(p for p in (folder, *folder.absolute().parents) if p.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}") from None


def check_file(path: Path) -> None:
    check_folder(path.parent)
    if path.is_dir():
        raise InputError(f"{path} cannot be written: it is a folder")


def write_atomically(path: Path, content: bytes) -> None:
    """Whenever the process dies, `path` holds either the old content or the new."""
    partial = path.with_name(f"{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None


def run_folder(given: Path) -> Path:
    """A run may be named by its folder, or by its checkpoint."""
    return given.parent if given.is_file() else given

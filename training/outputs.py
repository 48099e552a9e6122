"""Training is long, so its outputs are checked before it starts."""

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


def run_folder(given: Path) -> Path:
    """A run may be named by its folder, or by its checkpoint."""
    return given.parent if given.is_file() else given

"""Writes files that hold secrets."""

import os
import secrets
from pathlib import Path

from uav_router.errors import InputError
from uav_router.spool.disk import sync_folder


def write_private(
    path: Path, content: bytes, *, replace: bool = False, owner: tuple[int, int] | None = None
) -> None:
    """Whole or not at all, readable by its owner alone, and on the disk when this returns.

    A file that root replaces keeps its user and group, unless `owner` gives others.
    """
    draft = path.parent / f".{path.name}.{secrets.token_hex(4)}"
    try:
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
            if replace and os.geteuid() == 0:
                os.fchown(file.fileno(), *owner or (path.stat().st_uid, path.stat().st_gid))
        (os.replace if replace else os.link)(draft, path)
        sync_folder(path.parent)
    except FileExistsError:
        raise InputError(
            f"{path} exists, and a key is never overwritten: name a new file"
        ) from None
    except OSError as error:
        raise InputError(f"cannot write the key file {path}: {error.strerror}") from None
    finally:
        if os.path.lexists(draft):
            draft.unlink()

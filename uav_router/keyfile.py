"""The key file: a version line, then one or two keys in hex. The first key seals.

No message from here quotes the file's contents.
"""

import os
import secrets
import stat
from collections.abc import Sequence
from pathlib import Path

from uav_router.errors import InputError
from uav_router.protocol.security.keys import KEY_BYTES, SwarmKey

KEY_FILE_VERSION = 1
MAX_KEYS = 2
_MAX_FILE_BYTES = 4096
_TITLE = "uav_router keys"


def new_key(beside: Sequence[SwarmKey] = ()) -> SwarmKey:
    while True:
        key = SwarmKey(secrets.token_bytes(KEY_BYTES))
        if all(key.id != other.id for other in beside):
            return key


def write_keys(path: Path, keys: Sequence[SwarmKey], *, replace: bool = False) -> None:
    """Write the file whole or not at all, readable by its owner alone."""
    lines = [f"{_TITLE} {KEY_FILE_VERSION}", *(key.secret.hex() for key in keys)]
    draft = path.parent / f".{path.name}.{secrets.token_hex(4)}"
    try:
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write("\n".join(lines) + "\n")
            file.flush()
            os.fsync(file.fileno())
            if replace and os.geteuid() == 0:
                os.fchown(file.fileno(), path.stat().st_uid, path.stat().st_gid)
        (os.replace if replace else os.link)(draft, path)
    except FileExistsError:
        raise InputError(
            f"{path} exists, and a key is never overwritten: name a new file"
        ) from None
    except OSError as error:
        raise InputError(f"cannot write the key file {path}: {error.strerror}") from None
    finally:
        if os.path.lexists(draft):
            draft.unlink()


def read_keys(path: Path) -> list[SwarmKey]:
    try:
        mode = path.stat().st_mode
        is_small_file = stat.S_ISREG(mode) and path.stat().st_size <= _MAX_FILE_BYTES
        content = path.read_bytes() if is_small_file else b""
    except PermissionError:
        raise InputError(
            f"key_file {path} is closed to this user: give it to the router's user with chown, "
            "in a folder which that user can enter"
        ) from None
    except OSError as error:
        raise InputError(
            f"key_file {path}: {error.strerror}; 'uav-router keygen FILE' makes one"
        ) from None
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    title, *lines = content.decode(encoding, "replace").strip().splitlines() or [""]
    name, _, version = title.strip().rpartition(" ")
    if name != _TITLE or not version.isdecimal():
        raise InputError(f"key_file {path} is not a key file; 'uav-router keygen FILE' makes one")
    if version != str(KEY_FILE_VERSION):
        raise InputError(f"key_file {path} has version {version}; this release reads version 1")
    if mode & (stat.S_IRWXG | stat.S_IRWXO):
        raise InputError(f"key_file {path} is open to other users: run chmod 600 on it")
    try:
        keys = [SwarmKey(bytes.fromhex(line)) for line in lines if line.strip()]
    except ValueError:
        keys = []
    if not 1 <= len(keys) <= MAX_KEYS or any(len(key.secret) != KEY_BYTES for key in keys):
        raise InputError(f"key_file {path} is damaged: it must hold 1 or 2 keys of 64 hex digits")
    return keys


def rotate(path: Path, step: str) -> None:
    """One of `add`, `switch` and `retire`. Routers one step apart still understand each other."""
    keys = read_keys(path)
    if step == "add" and len(keys) == MAX_KEYS:
        raise InputError(f"{path} holds two keys already: go on with --rotate switch, or retire")
    if step != "add" and len(keys) < MAX_KEYS:
        raise InputError(f"{path} holds one key: begin with --rotate add")
    steps = {"add": [*keys, new_key(keys)], "switch": keys[::-1], "retire": keys[:1]}
    write_keys(path, steps[step], replace=True)

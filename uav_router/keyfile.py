"""Key files: a version line, then values in hex.

Version 1 is a swarm's: one or two keys, of which the first seals. Version 2 is that of one node of
a fleet. Beside it the router keeps the grants that it has learned, which are signed and no secret.
No message from here quotes a file's contents.
"""

import hashlib
import secrets
import stat
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

from uav_router.errors import InputError
from uav_router.private_files import write_private
from uav_router.protocol.security.keyring import Keyring
from uav_router.protocol.security.keys import KEY_BYTES, SwarmKey
from uav_router.protocol.security.membership import Credentials
from uav_router.protocol.wire.frame import Refused
from uav_router.protocol.wire.grants import Grant, decode_grants, encode_grants
from uav_router.spool.disk import write_durably
from uav_router.text import text_of

MAX_KEYS = 2
FLEET_FORMAT = "uav_router fleet"
_MAX_FILE_BYTES = 1 << 20
_TITLE = "uav_router keys"
_GRANTS_TITLE = "uav_router grants 1"


def new_key(unlike_ids: Collection[int] = ()) -> SwarmKey:
    while (key := SwarmKey(secrets.token_bytes(KEY_BYTES))).id in unlike_ids:
        pass
    return key


def write_keys(path: Path, keys: Sequence[SwarmKey], *, replace: bool = False) -> None:
    lines = [f"{_TITLE} 1", *(key.secret.hex() for key in keys)]
    write_private(path, "\n".join((*lines, "")).encode(), replace=replace)


def write_credentials(path: Path, own: Credentials) -> None:
    values = [
        ("fleet", own.fleet),
        ("node", own.node.to_bytes(2, "big")),
        ("private", own.private_key),
        ("serial", own.serial.to_bytes(8, "big")),
        ("key", own.key.secret),
        *(("grant", encode_grants([each])) for each in own.grants),
    ]
    lines = [f"{name} {value.hex()}" for name, value in (*values, ("check", _check(values)))]
    write_private(path, "\n".join((f"{_TITLE} 2", *lines, "")).encode())


def read_key_file(path: Path) -> list[SwarmKey] | Keyring:
    """A fleet's keyring has what its router had learned."""
    version, lines = _read_lines(path)
    if version == "2":
        keyring = Keyring(_credentials(lines, path))
        _take_learned(keyring, grants_path(path))
        return keyring
    try:
        keys = [SwarmKey(bytes.fromhex(line)) for line in lines]
    except ValueError:
        keys = []
    if not 1 <= len(keys) <= MAX_KEYS or any(len(key.secret) != KEY_BYTES for key in keys):
        raise InputError(f"key_file {path} is damaged: it must hold 1 or 2 keys of 64 hex digits")
    return keys


def read_keys(path: Path) -> list[SwarmKey]:
    """Of a node of a fleet, the newest key and the one that it joined with."""
    keys = read_key_file(path)
    return [*dict.fromkeys((keys.key, keys.own.key))] if isinstance(keys, Keyring) else keys


def grants_path(key_file: Path) -> Path:
    return key_file.with_name(f"{key_file.name}.grants")


def write_grants(key_file: Path, grants: Sequence[Grant]) -> None:
    lines = [_GRANTS_TITLE, *(encode_grants([each]).hex() for each in grants), ""]
    write_durably(grants_path(key_file), "\n".join(lines).encode())


def rotate(path: Path, step: str) -> None:
    """One of `add`, `switch` and `retire`. Routers one step apart still understand each other."""
    keys = read_key_file(path)
    if isinstance(keys, Keyring):
        raise InputError(f"{path} is of a fleet: change its key with 'uav-router fleet rotate'")
    if step == "add" and len(keys) == MAX_KEYS:
        raise InputError(f"{path} holds two keys already: go on with --rotate switch, or retire")
    if step != "add" and len(keys) < MAX_KEYS:
        raise InputError(f"{path} holds one key: begin with --rotate add")
    added = new_key([key.id for key in keys])
    steps = {"add": [*keys, added], "switch": keys[::-1], "retire": keys[:1]}
    write_keys(path, steps[step], replace=True)


def _read_lines(path: Path) -> tuple[str, list[str]]:
    """The version, and the other lines that are not blank."""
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
    title, *lines = text_of(content).strip().splitlines() or [""]
    name, _, version = title.strip().rpartition(" ")
    if name == FLEET_FORMAT:
        raise InputError(
            f"key_file {path} signs for the whole fleet, and must not go on a node: "
            "give the node.key of this node's folder"
        )
    if name != _TITLE or not version.isdecimal():
        raise InputError(f"key_file {path} is not a key file; 'uav-router keygen FILE' makes one")
    if version not in ("1", "2"):
        raise InputError(f"key_file {path} has version {version}; this release reads 1 and 2")
    if mode & (stat.S_IRWXG | stat.S_IRWXO):
        raise InputError(f"key_file {path} is open to other users: run chmod 600 on it")
    return version, [line for line in lines if line.strip()]


def _credentials(lines: list[str], path: Path) -> Credentials:
    with suppress(ValueError, KeyError, Refused):
        *values, last = [(name, bytes.fromhex(text)) for name, text in map(str.split, lines)]
        if last == ("check", _check(values)):
            named = dict(values)
            node, serial = (int.from_bytes(named[name], "big") for name in ("node", "serial"))
            grants = decode_grants(b"".join(value for name, value in values if name == "grant"))
            key = SwarmKey(named["key"])
            return Credentials(named["fleet"], node, named["private"], serial, key, grants)
    raise InputError(f"key_file {path} is damaged: copy it again from the fleet's folder")


def _check(values: list[tuple[str, bytes]]) -> bytes:
    """A wrong digit in the private key would not show until the next change of key."""
    return hashlib.sha256(b"".join(name.encode() + value for name, value in values)).digest()[:8]


def _take_learned(keyring: Keyring, path: Path) -> None:
    """What is damaged is passed over: a neighbour has it too, and the aircraft must fly."""
    with suppress(OSError):
        for line in path.read_text(errors="replace").splitlines()[1:]:
            with suppress(ValueError, Refused):
                keyring.take(decode_grants(bytes.fromhex(line)))

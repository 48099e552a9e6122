"""A fleet's folder: `fleet.key`, which holds the register, and a folder for each node."""

import fcntl
import json
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

from uav_router.errors import InputError
from uav_router.fleet.register import Member, Register
from uav_router.keyfile import FLEET_FORMAT, write_credentials
from uav_router.private_files import write_private
from uav_router.protocol.security.keys import KEY_BYTES, SwarmKey
from uav_router.protocol.security.membership import Credentials
from uav_router.protocol.wire.frame import Refused
from uav_router.protocol.wire.grants import decode_grants, encode_grants
from uav_router.resources import shipped
from uav_router.text import text_of

FLEET_VERSION = 1
REGISTER_NAME = "fleet.key"
KEY_NAME = "node.key"
PARAMETERS_NAME = "router.yaml"
RADIO_NAME = "radio"
UNITS = ("uav-router.service", "uav-radio@.service")


@contextmanager
def opened(folder: Path) -> Iterator[Register]:
    """One command at a time has it."""
    try:
        handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise InputError(f"cannot open the fleet's folder {folder}: {error.strerror}") from None
    try:
        fcntl.flock(handle, fcntl.LOCK_EX)
        yield read_register(folder / REGISTER_NAME)
    finally:
        os.close(handle)


def read_register(path: Path) -> Register:
    try:
        title, _, body = text_of(path.read_bytes()).partition("\n")
    except FileNotFoundError:
        raise InputError(
            f"{path.parent} has no {path.name}: give the folder that 'uav-router fleet new' made"
        ) from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    name, _, version = title.strip().rpartition(" ")
    if name == FLEET_FORMAT and version != str(FLEET_VERSION):
        raise InputError(f"{path} has version {version}; this release reads {FLEET_VERSION}")
    try:
        fields = json.loads(body)
        members = [Member(**k | {"public_key": _key(k["public_key"])}) for k in fields["members"]]
        register = Register(
            _key(fields["signing_key"]),
            int(fields["serial"]),
            SwarmKey(_key(fields["key"])),
            fields["key_ids"],
            decode_grants(bytes.fromhex("".join(fields["grants"]))),
            {each.id: each for each in members},
        )
        if register.key.id == register.key_ids[-1] and register.fleet == _key(fields["fleet"]):
            return register
    except (ValueError, LookupError, TypeError, Refused):
        pass
    raise InputError(f"{path} is damaged: restore it from a backup")


def save_register(folder: Path, register: Register) -> None:
    members = [asdict(k) | {"public_key": k.public_key.hex()} for k in register.members.values()]
    fields = {
        "fleet": register.fleet.hex(),
        "signing_key": register.signing_key.hex(),
        "serial": register.serial,
        "key": register.key.secret.hex(),
        "key_ids": register.key_ids,
        "members": members,
        "grants": [encode_grants([each]).hex() for each in register.grants],
    }
    text, path = json.dumps(fields, indent=1), folder / REGISTER_NAME
    write_private(path, f"{FLEET_FORMAT} {FLEET_VERSION}\n{text}\n".encode(), replace=path.exists())


def make_folder(folder: Path) -> None:
    """An empty one may exist. It holds secrets, so only its owner may enter it."""
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        if any(folder.iterdir()):
            raise InputError(f"{folder} is not empty, and a key is never overwritten: name another")
        folder.chmod(0o700)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None


def write_node(folder: Path, own: Credentials, interface: str, *, is_ground: bool) -> None:
    make_folder(folder)
    write_credentials(folder / KEY_NAME, own)
    try:
        (folder / PARAMETERS_NAME).write_text(_parameters(own.node, interface, is_ground))
        (folder / RADIO_NAME).write_text(
            f'# The flags of `uav-router radio`, for {UNITS[1]}.\nOPTIONS="--id {own.node}"\n'
        )
        for unit in UNITS:
            shutil.copyfile(shipped("config", unit), folder / unit)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None


def _parameters(node: int, interface: str, is_ground: bool) -> str:
    """The shipped file, with all its hints."""
    text = shipped("config", PARAMETERS_NAME).read_text()
    head = "# One node's parameters. docs/settings.md lists them all.\n\n"
    values = {
        "id": f"{node}  # its {KEY_NAME} is for this id alone",
        "role": "ground" if is_ground else "uav",
        "interfaces": json.dumps([interface], ensure_ascii=False),
        "key_file": f"{KEY_NAME}  # in the folder where the router starts",
    }
    lines = re.compile(rf"^    ({'|'.join(values)}):.*", re.MULTILINE)
    return head + lines.sub(lambda k: f"    {k[1]}: {values[k[1]]}", text[text.index("/**:") :])


def _key(text: str) -> bytes:
    if len(key := bytes.fromhex(text)) != KEY_BYTES:
        raise ValueError
    return key

"""Asks the router on this host for its status, or to send a file."""

import math
import os
import pwd
import socket
import stat
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from uav_router import clock
from uav_router.control import channel
from uav_router.errors import InputError
from uav_router.protocol.wire.frame import GROUND

SERVICE_USER = "uav-router"
_FROM_MEMORY_S = 60.0
_PATIENCE_S = 10.0
_DISK_PATIENCE_S = 60.0
_ASK_AGAIN_S = 0.5
_MAX_ANSWER_BYTES = 1 << 25


def ask_status(node: int | None = None, user: str | None = None) -> dict[str, Any]:
    return ask(node, user, "status")


def ask_trace(to: int, node: int | None = None, user: str | None = None) -> dict[str, Any]:
    return ask(node, user, "trace", to=to)


def ask_list(node: int | None = None, user: str | None = None) -> list[dict[str, Any]]:
    return ask(node, user, "list")


def cancel_file(file_id: str, node: int | None = None, user: str | None = None) -> bool:
    return ask(node, user, "cancel", id=file_id)


def ask(node: int | None, user: str | None, command: str, **more: Any) -> Any:
    with _asking(node, user, _PATIENCE_S, command=command, **more) as (_, answer):
        if command not in answer:
            raise InputError(answer["failure"])
        return answer[command]


def send_file(
    path: Path,
    deadline_s: float | None,
    traffic_class: int,
    node: int | None = None,
    user: str | None = None,
    to: int = GROUND,
    wait: bool = True,
    on_hindrance: Callable[[str], object] = lambda text: None,
) -> str:
    """Return why the node `to` does not have the file; nothing if it has.

    Without `wait`, it is enough that the file is in the spool. Without a deadline, a spooled file
    has none, and any other has a minute. `on_hindrance` hears why a spooled file has to wait.
    """
    fate = hand_over(path, deadline_s, traffic_class, node, user, to, wait)
    if isinstance(fate, str):
        return fate
    return await_spooled(node, user, fate, deadline_s, on_hindrance) if wait else ""


def hand_over(
    path: Path,
    deadline_s: float | None,
    traffic_class: int,
    node: int | None,
    user: str | None,
    to: int,
    wait: bool,
) -> int | str:
    """The file's id in the spool. Otherwise its failure, which is empty if it has arrived."""
    try:
        about = path.stat()
        if not stat.S_ISREG(about.st_mode):
            raise InputError(f"{path} is neither a regular file nor a folder")
        if not about.st_size and _has_content(path):
            raise InputError(f"{path} does not tell its size, as in /proc; send a copy of it")
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    size = about.st_size
    request: dict[str, Any] = {
        "name": path.name,
        "size_bytes": size,
        "class": traffic_class,
        "to": to,
    }
    first_s = _FROM_MEMORY_S if deadline_s is None else deadline_s
    request |= {"deadline_s": first_s, "spool_keeps": deadline_s is None, "spool": not wait}
    asking = _asking(node, user, _PATIENCE_S, command="send", **request)
    with file, asking as (router, answer):
        if "failure" in answer:
            return answer["failure"]
        if size and router.sendfile(file, count=size) < size:
            return "it shrank while it was read"
        answer = channel.read_line(router, _MAX_ANSWER_BYTES, first_s + _DISK_PATIENCE_S)
    return answer["failure"] if "failure" in answer else answer["spooled"]


def await_spooled(
    node: int | None,
    user: str | None,
    file_id: int,
    deadline_s: float | None,
    on_hindrance: Callable[[str], object],
) -> str:
    patience_s = math.inf if deadline_s is None else deadline_s + _DISK_PATIENCE_S
    give_up, known = clock.now() + patience_s, ""
    while (left_s := min(give_up - clock.now(), _DISK_PATIENCE_S)) > 0:
        request: dict[str, Any] = {"command": "await", "spooled": file_id, "hindrance": known}
        with (
            suppress(InputError),  # the router may be restarting
            _asking(node, user, left_s, **request) as (_, answer),
        ):
            if answer.get("failure", channel.BUSY) != channel.BUSY:
                return answer["failure"]
            if answer.get("hindrance", known) != known:
                on_hindrance(known := answer["hindrance"])
        time.sleep(_ASK_AGAIN_S)
    return "it is still in the spool, and is sent when the router runs"


def _has_content(path: Path) -> bool:
    with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0) as file:
        return file.read(1) != b""


@contextmanager
def _asking(
    node: int | None, user: str | None, patience_s: float = _PATIENCE_S, **request: Any
) -> Iterator[tuple[socket.socket, dict[str, Any]]]:
    address = _find(node)
    with socket.socket(socket.AF_UNIX, socket.SOCK_STREAM) as router:
        try:
            router.settimeout(_PATIENCE_S)
            router.connect(address)
            _check_owner(router, user)
            with suppress(BrokenPipeError):  # it has turned us away, and its answer says why
                channel.write_line(router, {"version": channel.VERSION, **request})
            yield router, channel.read_line(router, _MAX_ANSWER_BYTES, patience_s)
        except (TimeoutError, BlockingIOError):
            raise InputError("the router does not answer: is its process paused?") from None
        except (OSError, KeyError, ValueError):
            raise InputError("the router stopped before it had answered: see its log") from None


def _check_owner(router: socket.socket, user: str | None) -> None:
    owner, _ = channel.peer(router)
    try:
        name = pwd.getpwuid(owner).pw_name
    except KeyError:
        name = str(owner)
    if owner not in (0, os.geteuid()) and name != SERVICE_USER and user not in (name, str(owner)):
        raise InputError(
            f"the router on this host is run by the user {name}: to trust it, add --user {name}"
        )


def _find(node: int | None) -> str:
    routers = channel.listening()
    chosen = [address for each, address in routers if node in (None, each)]
    ids = ", ".join(str(each) for each, _ in routers)
    if len(chosen) == 1:
        return chosen[0]
    if not routers:
        raise InputError("no router runs on this host: start one with 'uav-router run'")
    if not chosen:
        raise InputError(f"--id is {node}, but the routers on this host have the ids {ids}")
    advice = "choose one with --id" if node is None else "stop one of the twins"
    raise InputError(f"routers with the ids {ids} run on this host: {advice}")

"""`uav-router send`: many files, with their progress, and the list of those that wait."""

import argparse
import json
import os
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from uav_router import clock
from uav_router.control.client import ask_list, await_spooled, cancel_file, hand_over
from uav_router.control.display import describe_waiting
from uav_router.durations import parse_deadline_s
from uav_router.errors import InputError
from uav_router.printable import printable
from uav_router.traffic.classes import traffic_class
from uav_router.traffic.files import is_unfinished
from uav_router.traffic.names import parse_node

TERMINAL_S, LOG_S = 0.5, 10.0  # between reports of progress
_CLEAR_LINE = "\r\x1b[K"


def send_command(arguments: argparse.Namespace) -> int:
    router = arguments.id, arguments.user
    if sum(map(bool, (arguments.files, arguments.list, arguments.cancel))) != 1:
        raise InputError("give files or folders to send, or else --list, or else --cancel")
    if arguments.json and not arguments.list:
        raise InputError("--json goes with --list")
    if arguments.list:
        waiting = ask_list(*router)
        print(json.dumps(waiting) if arguments.json else describe_waiting(waiting))
        return 0
    return _cancel(arguments.cancel, *router) if arguments.cancel else _send(arguments)


def _cancel(wanted: Sequence[str], node: int | None, user: str | None) -> int:
    waiting, status = ask_list(node, user), 0
    for word in wanted:
        chosen = [each for each in waiting if word in (each["id"], each["name"], "all")]
        cancelled = [each for each in chosen if cancel_file(each["id"], node, user)]
        for each in cancelled:
            print(printable(f"cancelled {each['name']}"))
        if not (cancelled or word == "all"):
            _say(f"no file with the name or id {word} waits: see send --list")
            status = 1
    return status


def _send(arguments: argparse.Namespace) -> int:
    """With a spool, all files enter it before any is waited for."""
    given, wait = arguments.deadline, not arguments.no_wait
    deadline_s = None if given is None else parse_deadline_s(given, "--deadline")
    urgency = traffic_class(arguments.traffic_class, "--class")
    to, router = parse_node(arguments.to, "--to"), (arguments.id, arguments.user)
    receiver = "the spool" if not wait else f"id {to}" if to else "the ground station"
    paths, began, failures = _files(arguments.files), clock.now(), []
    left, spooled = dict(paths), {}

    def conclude(path: Path, failure: str) -> None:
        del left[path]
        if failure:
            failures.append(path)
            _say(f"could not send {path}: {failure}")
        else:
            print(_CLEAR_LINE * sys.stderr.isatty(), end="", file=sys.stderr, flush=True)
            print(
                printable(f"{receiver} has {path}, after {clock.now() - began:.2f} s"), flush=True
            )

    with _progress(paths, left, *router):
        for path in paths:
            fate = hand_over(path, deadline_s, urgency, *router, to, wait)
            if isinstance(fate, int) and wait:
                spooled[path] = fate
            else:
                conclude(path, fate if isinstance(fate, str) else "")
        for path, file_id in spooled.items():
            explain = partial(_explain, path)
            conclude(path, await_spooled(*router, file_id, deadline_s, explain))
    if failures and len(paths) > 1:
        _say(f"{len(failures)} of {len(paths)} files were not sent")
    return 1 if failures else 0


def _files(given: Sequence[Path]) -> dict[Path, int]:
    """With their sizes. A mistake in any stops the command before the first is sent."""
    found: dict[Path, int] = {}
    try:
        for path in given:
            paths = list(_within(path)) if path.is_dir() else [path]
            if not paths:
                raise InputError(f"{path} holds no files, or only hidden and unfinished ones")
            for each in paths:
                found[each] = each.stat().st_size
                if not each.is_file():
                    raise InputError(f"{each} is neither a regular file nor a folder")
                each.open("rb").close()
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
    return found


def _within(folder: Path) -> Iterator[Path]:
    for entry in sorted(os.scandir(folder), key=lambda each: each.name):
        if is_unfinished(entry.name):
            continue
        if entry.is_dir(follow_symlinks=False):
            yield from _within(Path(entry.path))
        elif entry.is_file():
            yield Path(entry.path)


@contextmanager
def _progress(
    paths: dict[Path, int], left: dict[Path, int], node: int | None, user: str | None
) -> Iterator[None]:
    """On a terminal it is one line that changes."""
    is_over, is_terminal, total = threading.Event(), sys.stderr.isatty(), sum(paths.values())

    def report() -> None:
        while not is_over.wait(TERMINAL_S if is_terminal else LOG_S):
            with suppress(InputError):  # the router may be restarting
                waiting, sizes = ask_list(node, user), dict(left)
                own = {(path.name, size_bytes) for path, size_bytes in sizes.items()}
                done = total - sum(sizes.values())
                done += sum(
                    k["confirmed_bytes"] for k in waiting if (k["name"], k["size_bytes"]) in own
                )
                text = f"{min(done, total) / 1e6:.1f} of {total / 1e6:.1f} MB"
                text += f", {len(paths) - len(sizes)} of {len(paths)} files" * (len(paths) > 1)
                line = _CLEAR_LINE + text if is_terminal else f"{text}\n"
                print(line, end="", file=sys.stderr, flush=True)

    threading.Thread(target=report, daemon=True).start()
    try:
        yield
    finally:
        is_over.set()


def _explain(path: Path, hindrance: str) -> None:
    _say(f"{path} waits: {hindrance}")


def _say(text: str) -> None:
    print(_CLEAR_LINE * sys.stderr.isatty() + printable(f"uav-router: {text}"), file=sys.stderr)

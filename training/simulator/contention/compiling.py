"""Compiles the simulator, and with it the router's own definitions of cost, window and drops."""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit
from numba.core import event
from numba.extending import register_jitable

import uav_router
from uav_router.policy import wifi
from uav_router.protocol import position
from uav_router.protocol.forwarding import forwarder, lost_messages
from uav_router.protocol.link import (
    air,
    beacon_timer,
    cost,
    link,
    radio_range,
    rate,
    recovery,
    window,
)
from uav_router.protocol.security import authenticator
from uav_router.protocol.transport import sender
from uav_router.protocol.wire import packet

Function = TypeVar("Function", bound=Callable[..., Any])

# Nothing in here allocates, and counting references would take most of the time.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
_INTERNAL: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}

for _shared in (
    air.full_level,
    air.smoothed,
    air.usual_level,
    authenticator.fresh_for_s,
    beacon_timer.interval_s,
    cost.airtime_at,
    cost.contradicts,
    cost.fading,
    cost.link_cost_s,
    forwarder.most_datagrams,
    link.is_silence,
    link.most_in_flight,
    lost_messages.is_hopeless,
    packet.ack_delay_s,
    position.time_to_part_s,
    radio_range.delivery_at,
    rate.lowered,
    recovery.one_way_s,
    sender.waits_too_long,
    wifi.is_contended,
    window.busy_rate_pps,
    window.grown,
    window.should_shrink,
    window.shrunk,
):
    register_jitable(**_OPTIONS)(_shared)


def compiled(function: Function) -> Function:
    """For compiled callers only. Python runs its `py_func`."""
    return cast(Function, njit(**_OPTIONS, **_INTERNAL)(function))


def kept(function: Function) -> Function:
    """Compiled once, and kept on disk. Its closure must hold `source_digest()`."""
    return cast(Function, njit(cache=True, **_OPTIONS)(function))


class _Announcer(event.Listener):
    def on_start(self, started: event.Event) -> None:
        if started.data["dispatcher"].py_func.__qualname__.startswith("advancer."):
            print("compiling the Wi-Fi simulator; this takes a minute, once", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())


def source_digest() -> str:
    """numba notices a change only in the file of the function that it keeps, or in its closure."""
    router = Path(uav_router.__file__).parent
    folders = (Path(__file__).parent, router / "protocol", router / "policy")
    paths = sorted(path for folder in folders for path in folder.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()

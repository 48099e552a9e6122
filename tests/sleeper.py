"""A router whose computer sleeps for an hour with messages queued. Prints what becomes of them.

In the child of a fork into a time namespace, CLOCK_BOOTTIME has leapt and CLOCK_MONOTONIC has not,
just as on waking.
"""

import ctypes
import json
import os
import queue
import sys
from contextlib import ExitStack, closing
from pathlib import Path

from tests.lab import PATIENCE_S
from tests.mesh import KEY
from tests.pair import join
from uav_router import clock
from uav_router.net.engine import Engine
from uav_router.policy.rules import RULES
from uav_router.protocol.router import Router
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.wire.packet import TrafficClass
from uav_router.traffic.dispatcher import MessageDispatcher
from uav_router.traffic.envelope import Content, Envelope, encode_envelope

SLEEP_S = 3600
_CLONE_NEWTIME = 0x80


def sleep():
    libc = ctypes.CDLL(None, use_errno=True)
    assert libc.unshare(_CLONE_NEWTIME) == 0, os.strerror(ctypes.get_errno())
    offsets = Path("/proc/self/timens_offsets")
    offsets.write_text(f"boottime {int(offsets.read_text().split()[-2]) + SLEEP_S} 0")
    if os.fork():
        sys.exit(os.waitstatus_to_exitcode(os.wait()[1]))


def main():
    with ExitStack() as stack:
        routers = [Router(RouterSettings(id=n), RULES["backpressure"], [KEY], n) for n in (1, 2)]
        engines = [stack.enter_context(closing(Engine(router))) for router in routers]
        laptop, uav = map(MessageDispatcher, engines)
        obeyed, events = [], queue.SimpleQueue()
        uav.accept(
            Content.TOPIC, lambda each: (obeyed.append(each.envelope.name), uav.answer(each))
        )
        for name, deadline_s in (("land", SLEEP_S / 2), ("map", 2 * SLEEP_S)):
            data = encode_envelope(Envelope(Content.TOPIC, name))
            laptop.send(data, deadline_s, 2, TrafficClass.URGENT, events.put)
        engines[0].call_at(clock.now() + SLEEP_S / 2, lambda now: events.put("alarm"))
        routers[0].poll(clock.now())
        sleep()
        join(stack, *engines)
        ended = sorted(events.get(timeout=PATIENCE_S) for _ in range(3))
        print(json.dumps({"obeyed": obeyed, "ended": ended}))


if __name__ == "__main__":
    main()

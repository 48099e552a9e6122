"""A UAV and a ground station in this process, joined by UDP on the loopback interface."""

import secrets
import socket
from contextlib import ExitStack, closing, suppress
from functools import partial

from tests.lab import wait_until
from tests.mesh import KEY
from uav_router.control.server import ControlServer
from uav_router.net.engine import Engine
from uav_router.policy.catalog import load_policy
from uav_router.protocol.router import Router
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.status import status
from uav_router.spool.inbox import Inbox
from uav_router.spool.outbox import Outbox
from uav_router.traffic.dispatcher import MessageDispatcher


def unused_id():
    """Other routers on this machine have small ids."""
    return 1000 + secrets.randbelow(60_000)


def join(stack, *engines):
    """Link two engines, run them, and wait until each hears the other."""
    ends = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in engines]
    for end in ends:
        end.bind(("127.0.0.1", 0))
    plugs = [End(end, other) for end, other in zip(ends, reversed(ends), strict=True)]
    for engine, plug in zip(engines, plugs, strict=True):
        plug.hand_to(stack, engine)
    wait_until(lambda: all(each.router.routes.destinations for each in engines))
    return plugs


class End:
    def __init__(self, own, other):
        self._socket, self._target, self._engine = own, other.getsockname(), None

    def hand_to(self, stack, engine):
        if self._engine:
            with self._engine.locked():
                self._engine.unwatch(self._socket)
                self._engine.senders.clear()
        self._engine = engine
        engine.router.attach("lo", 1472)
        engine.senders["lo"] = partial(_send, self._socket, self._target)
        engine.watch(self._socket, partial(_receive, engine, self._socket))
        stack.enter_context(engine.running())


def _send(end, target, burst, now):
    for start in range(0, len(burst.data), burst.frame_bytes):
        end.sendto(burst.data[start : start + burst.frame_bytes], target)


def _receive(engine, end, now):
    with suppress(BlockingIOError):
        while True:
            engine.router.receive("lo", "peer", end.recv(2**16, socket.MSG_DONTWAIT), now)


class Side:
    def __init__(self, stack, group_id=None, node=None, spool=None, **settings):
        self.id = settings.pop("id", None) or node or unused_id()
        settings = RouterSettings(id=self.id, **settings)
        router = Router(settings, load_policy("backpressure"), [KEY], secrets.randbits(128))
        self.engine = stack.enter_context(closing(Engine(router)))
        self.dispatcher = MessageDispatcher(self.engine)
        self.warnings = []
        self.outbox = spool and Outbox(spool, self.dispatcher, self.warnings.append)
        if spool:
            stack.callback(self.outbox.close)
        self.server = ControlServer(settings, group_id, self.status, self.dispatcher, self.outbox)
        stack.callback(self.server.close)

    def status(self):
        with self.engine.locked() as now:
            problems, metrics = self.dispatcher.problems(now), {}
            if self.outbox:
                problems, metrics = problems + self.outbox.problems(), self.outbox.metrics()
            metrics |= status(self.engine.router, now, problems)
            return metrics | self.dispatcher.metrics() | self.server.metrics()


class Pair(ExitStack):
    """Without ROS: files and the local interface only."""

    def __init__(self, folder, **uav_settings):
        super().__init__()
        self.uav, self.ground = Side(self, **uav_settings), Side(self, role="ground")
        self.folder = folder / f"uav{self.uav.id}"
        self.callback(Inbox(self.ground.dispatcher, folder).close)
        join(self, self.uav.engine, self.ground.engine)

"""The loop that runs a router on `clock.now`, in one thread.

Callbacks run in that thread, with the lock held, and must not block. Another thread that uses
the router does so inside `with engine.locked()`.

The kernel's timeouts stand still while the computer sleeps. None here outlasts a second, and the
time is read anew after each, so a sleep is to the router what any other pause is.
"""

import logging
import os
import select
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Final, TypeVar

from uav_router import clock
from uav_router.net.moderation import WakeupModerator
from uav_router.protocol.events import Event
from uav_router.protocol.router import Router
from uav_router.protocol.security.builder import Burst

CHECK_INTERVAL_S: Final = 0.19  # checks ride on the next wake-up: with slots of 50 ms, every fourth
_MOST_READY: Final = 16

AnEvent = TypeVar("AnEvent", bound=Event)
Callback = Callable[[float], object]

_log = logging.getLogger(__name__)


class Engine:
    def __init__(self, router: Router, lock: "threading.RLock | None" = None) -> None:
        self.router = router
        self.senders: dict[str, Callable[[Burst, float], None]] = {}  # by interface
        self._lock = lock or threading.RLock()
        self._epoll = select.epoll()
        self._readers: dict[int, Callback] = {}  # by descriptor
        self._handlers: defaultdict[type, list[Callable[[Any, float], None]]] = defaultdict(list)
        self._checks: list[Callback] = [self._notice_clock_step]
        self._wall_offset_s = time.time() - clock.now()
        self._next_check = 0.0
        self._preparations: list[Callback] = []
        self._alarms: dict[Callback, float] = {}
        self._faults: set[str] = set()
        self._stopping = False
        self._wakeup_fd = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)
        self.watch(self._wakeup_fd, self._clear_wakeup)

    def watch(self, file: Any, on_readable: Callback) -> None:
        self._epoll.register(file, select.EPOLLIN)
        self._readers[file if isinstance(file, int) else file.fileno()] = on_readable

    def unwatch(self, file: Any) -> None:
        self._epoll.unregister(file)
        del self._readers[file.fileno()]

    def on(self, kind: type[AnEvent], handler: Callable[[AnEvent, float], None]) -> None:
        self._handlers[kind].append(handler)

    def every_check(self, check: Callback) -> None:
        self._checks.append(check)

    def call_at(self, time_s: float, callback: Callback) -> None:
        """Once, in place of any earlier request for that callback."""
        self._alarms[callback] = time_s

    def when_beacons_are_needed(self, prepare: Callback) -> None:
        self._preparations.append(prepare)

    @contextmanager
    def locked(self) -> Iterator[float]:
        """Lend the router to another thread, with the time; the loop then acts on what it did."""
        with self._lock:
            yield clock.now()
            if not self._stopping:
                os.eventfd_write(self._wakeup_fd, 1)

    @contextmanager
    def running(self) -> Iterator[None]:
        thread = threading.Thread(target=self._run, name="engine", daemon=True)
        thread.start()
        try:
            yield
        finally:
            with self._lock:
                self._stopping = True
                os.eventfd_write(self._wakeup_fd, 1)
            thread.join()

    def close(self) -> None:
        self._epoll.close()
        os.close(self._wakeup_fd)

    def _run(self) -> None:
        wake_at, moderator, counters = 0.0, WakeupModerator(), self.router.counters
        while not self._stopping:
            ready = self._epoll.poll(max(0.0, wake_at - clock.now()), _MOST_READY)
            with self._lock:
                for descriptor, _ in ready:
                    if reader := self._readers.get(descriptor):
                        self._guarded(reader, clock.now())
                now = clock.now()
                wake_at = self._turn(now)
                pause_s = moderator.pause_s(counters.originated + counters.received, now)
                pauses = pause_s and not self.router.is_short_of_air()
            if pauses:  # timers wait too
                select.select((), (), (), max(0.0, now + pause_s - clock.now()))

    def _turn(self, now: float) -> float:
        """Do what is due, and return when the next thing is."""
        if now >= self._next_check:
            self._next_check = now + CHECK_INTERVAL_S
            for check in self._checks:
                self._guarded(check, now)
        if self.router.needs_beacons(now):
            for prepare in self._preparations:
                self._guarded(prepare, now)
        if self._alarms:
            for due in [each for each, at in self._alarms.items() if at <= now]:
                del self._alarms[due]
                self._guarded(due, now)
        try:
            self._serve(now)
            wake_at = self.router.next_poll()
        except Exception as error:
            self._outlive(error)
            wake_at = now + self.router.settings.slot_s
        for at in self._alarms.values():
            wake_at = min(wake_at, at)
        return wake_at

    def _serve(self, now: float) -> None:
        """Handlers may queue packets, and polling may raise events, so go on until both rest."""
        self._dispatch(now)
        while True:
            for burst in self.router.poll(now):
                if send := self.senders.get(burst.interface):
                    send(burst, now)
            if not self._dispatch(now):
                return

    def _dispatch(self, now: float) -> bool:
        handled = False
        for event in self.router.take_events():
            for handler in self._handlers[type(event)]:
                try:
                    handler(event, now)
                    handled = True
                except Exception as error:
                    self._outlive(error)
        return handled

    def _guarded(self, callback: Callback, now: float) -> None:
        try:
            callback(now)
        except Exception as error:
            self._outlive(error)

    def _outlive(self, error: Exception) -> None:
        """In flight nobody can restart the process, so a fault is reported, and no more."""
        kind = type(error).__name__
        self.router.counters.note("internal_error", clock.now(), f"{kind}: {error}")
        if kind not in self._faults:
            self._faults.add(kind)
            text = "a fault in the router; later ones of this kind are not logged"
            _log.error(text, exc_info=error)

    def _notice_clock_step(self, now: float) -> None:
        """Routing ignores the wall clock, but a step explains odd stamps in logs and topics."""
        before, self._wall_offset_s = self._wall_offset_s, time.time() - clock.now()
        if abs(step_s := self._wall_offset_s - before) > 1:
            self.router.counters.note("clock_step", now, f"{step_s:+.0f} s")

    def _clear_wakeup(self, now: float) -> None:
        os.eventfd_read(self._wakeup_fd)

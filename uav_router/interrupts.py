"""Turns the signals that stop a process into exactly one `KeyboardInterrupt`."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

_RETRY_S = 0.05


@contextmanager
def interrupting_once(numbers: Sequence[int]) -> Iterator[None]:
    """After the first, the signals stay ignored, so that no later one breaks the clean-up.

    Python discards an exception that is raised in a finaliser, or in a callback from C such as
    numba's compiler makes. An interrupt that ends so is sent again.
    """
    main_thread, former_hook = threading.get_ident(), sys.unraisablehook

    def handle_with(handler: Any) -> list[Any]:
        return [signal.signal(number, handler) for number in numbers]

    def interrupt(*_: object) -> None:
        handle_with(signal.SIG_IGN)
        raise KeyboardInterrupt

    def notice_discarded(discarded: Any) -> None:
        if discarded.exc_type is KeyboardInterrupt:
            handle_with(interrupt)
            threading.Timer(_RETRY_S, signal.pthread_kill, (main_thread, numbers[0])).start()
        else:
            former_hook(discarded)

    former = handle_with(interrupt)
    sys.unraisablehook = notice_discarded
    try:
        yield
    finally:
        sys.unraisablehook = former_hook
        for number, handler in zip(numbers, former, strict=True):
            if signal.getsignal(number) is interrupt:
                signal.signal(number, handler)


@contextmanager
def stop_requests(numbers: Sequence[int]) -> Iterator[list[int]]:
    """Signals only join a list, so that work can end at a point of its own choice."""
    requests: list[int] = []
    former = {n: signal.signal(n, lambda each, _: requests.append(each)) for n in numbers}
    try:
        yield requests
    finally:
        for number, handler in former.items():
            signal.signal(number, handler)


@contextmanager
def waking_on_signals(wake: Callable[[], object]) -> Iterator[None]:
    """Python handles a signal only once the main thread stops waiting. `wake` ends the wait."""
    readable, writable = os.pipe()
    os.set_blocking(writable, False)

    def relay() -> None:
        while os.read(readable, 64):
            wake()

    thread = threading.Thread(target=relay, name="signals", daemon=True)
    thread.start()
    former = signal.set_wakeup_fd(writable)
    try:
        yield
    finally:
        signal.set_wakeup_fd(former)
        os.close(writable)
        thread.join()
        os.close(readable)

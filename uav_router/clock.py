"""The time of a running router."""

import time


def now() -> float:
    """Seconds that never step back, and that go on while the computer sleeps, as deadlines do."""
    return time.clock_gettime(time.CLOCK_BOOTTIME)

"""Keeps Python's collector of cycles out of the way of routers, which make few."""

import gc

_ALLOCATIONS = 20_000  # that outlive their use, between collections; the default is 700


def collect_rarely() -> None:
    gc.set_threshold(_ALLOCATIONS)


def keep_what_exists() -> None:
    """For a process that has started. A collection through all its modules would stall packets."""
    collect_rarely()
    gc.freeze()

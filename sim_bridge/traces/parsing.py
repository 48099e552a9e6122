"""Runs a log library, which prints what it dislikes and raises whatever a damaged file causes."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout

from sim_bridge.traces.track import Reading
from uav_router.errors import InputError

DAMAGED = "is damaged in places: the rest was read"


@contextmanager
def parsing(reading: Reading) -> Iterator[None]:
    printed = io.StringIO()
    try:
        with redirect_stdout(printed), redirect_stderr(printed):
            yield
    except InputError:
        raise
    except Exception as error:
        cause = str(error)[:100] or type(error).__name__
        raise InputError(f"is a damaged {reading.understood}: {cause}") from None
    if complaint := printed.getvalue().strip():
        reading.notes.append(f"its reader says: {complaint.splitlines()[0][:100]}")

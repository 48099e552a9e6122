"""`--decisions`: each process writes its routers' decisions, and the parts become one table."""

import csv
import heapq
import os
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from sim_bridge.spreadsheets import as_text
from uav_router.errors import InputError
from uav_router.policy.decision import COLUMNS, Decision
from uav_router.protocol.router import Router

_PARTS = "decisions-*.csv"


class DecisionLog:
    def __init__(self, folder: Path, routers: Iterable[Router], traffic_starts_s: float) -> None:
        self._file = (folder / _PARTS.replace("*", str(os.getpid()))).open("w", newline="")
        self._table = csv.writer(self._file)
        self._starts_s = traffic_starts_s
        for router in routers:
            router.decider.listeners.append(self._write)

    def close(self) -> None:
        self._file.close()

    def _write(self, decision: Decision) -> None:
        policy = as_text(decision.policy)  # a model is named for its file
        shown = decision._replace(time_s=decision.time_s - self._starts_s, policy=policy)
        self._table.writerows(row + ("",) * (len(COLUMNS) - len(row)) for row in shown.rows())


def join_parts(folder: Path, path: Path) -> None:
    """In the order of time, and then of nodes."""
    try:
        with ExitStack() as stack:
            parts = [
                csv.reader(stack.enter_context(k.open(newline=""))) for k in folder.glob(_PARTS)
            ]
            table = csv.writer(stack.enter_context(path.open("w", newline="")), lineterminator="\n")
            table.writerow(COLUMNS)
            table.writerows(heapq.merge(*parts, key=lambda row: (float(row[0]), int(row[1]))))
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None

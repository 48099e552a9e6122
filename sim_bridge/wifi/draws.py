"""The random streams of a flight. Each has one use, so that a change to one moves no other."""

from enum import IntEnum

import numpy as np


class Draw(IntEnum):
    FLIGHT = 1
    TRACE_START = 2
    DATAGRAMS = 3
    TASKS = 4
    PAYLOADS = 5
    FIXES = 6
    STARTS = 7
    POSES = 8
    READINGS = 9
    PLANS = 10


def generator(seed: int, draw: Draw, node: int = 0) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(draw, node)))

"""Random fields that a link moves through: shadowing, and whether the ground is in sight."""

import numpy as np

from sim_bridge.world.flight import Reals


class ShadowingProcess:
    """A standard normal value for each link, the same both ways.

    Its correlation falls as exp(−d / correlation_m), d being the metres that both ends have flown
    (Gudmundson's model). So it persists for as long as they hover.
    """

    def __init__(self, correlation_m: float, rng: np.random.Generator) -> None:
        self._correlation_m = correlation_m
        self._rng = rng
        self._value: Reals | float = 0.0
        self._position_m: Reals | None = None

    def advance(self, position_m: Reals) -> Reals:
        """[slots, nodes, nodes], from positions of [slots, nodes, 3]."""
        slots, nodes, _ = position_m.shape
        values = np.empty((slots, nodes, nodes))
        for slot, now_m in enumerate(position_m):
            kept = np.zeros(nodes)
            if self._position_m is not None:
                flown_m = np.linalg.norm(now_m - self._position_m, axis=1)
                kept = np.exp(-flown_m / self._correlation_m)
            memory = np.outer(kept, kept)
            noise = self._rng.standard_normal((nodes, nodes))
            self._value = memory * self._value + np.sqrt(1 - memory**2) * noise
            values[slot], self._position_m = self._value, now_m
        return (values + values.transpose(0, 2, 1)) / np.sqrt(2)

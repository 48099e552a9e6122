"""Where the air went: the time that radios spent sending, by what they sent."""

import operator
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Use(IntEnum):
    """A sender names `DATA`, `ROUTER_ACKS` or `CONTROL`. The MAC adds the other two."""

    DATA = 0
    RETRIES = 1  # every transmission of a frame after its first
    MAC_ACKS = 2
    ROUTER_ACKS = 3
    CONTROL = 4


class Air(NamedTuple):
    """Totals over `span_s` seconds."""

    span_s: float
    sending_s: NDArray[np.float64]  # [nodes, uses]
    frames: NDArray[np.float64]  # [nodes, uses]
    busy_s: NDArray[np.float64]  # [nodes]: each was sending, receiving or sensing a carrier

    def since(self, earlier: "Air") -> "Air":
        return Air._make(map(operator.sub, self, earlier))

    def result(self) -> dict[str, Any]:
        """Shares of the time. Distant nodes send at once, so `total` may pass 1."""
        names, span_s = [use.name.lower() for use in Use], self.span_s or np.inf
        shares, busy = self.sending_s.sum(0) / span_s, self.busy_s / span_s
        return {
            **dict(zip(names, shares.tolist(), strict=True)),
            "total": float(shares.sum()),
            "busy_mean": float(busy.mean()),
            "busy_max": float(busy.max()),
            "frames": dict(zip(names, map(int, self.frames.sum(0)), strict=True)),
        }

"""The settings of one router. Each is also a ROS parameter of the same name."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

from uav_router.errors import InputError
from uav_router.protocol.wire.frame import MAX_NODE_ID
from uav_router.protocol.wire.packet import DATA_OVERHEAD_BYTES, MAX_PAYLOAD_BYTES


def setting(
    default: Any,
    meaning: str,
    *,
    between: tuple[float, float] | None = None,
    among: tuple[str, ...] | None = None,
) -> Any:
    """A dataclass field that carries its description and its limits."""
    return field(default=default, metadata={"meaning": meaning, "between": between, "among": among})


def check_limits(settings: Any) -> None:
    """Refuse, by name, a value outside the limits that `setting` gave it."""
    for each in fields(settings):
        value = getattr(settings, each.name)
        low, high = each.metadata["between"] or (None, None)
        if low is not None and not (math.isfinite(value) and low <= value <= high):
            raise InputError(f"{each.name} is {value}; it must be from {low} to {high}")
        among = each.metadata["among"]
        if among and value not in among:
            raise InputError(f"{each.name} is {value!r}; it must be one of {', '.join(among)}")


@dataclass(frozen=True)
class RouterSettings:
    id: int = setting(0, "This node's number, unique in the swarm.", between=(1, MAX_NODE_ID))
    role: str = setting("uav", "A swarm may have several ground stations.", among=("uav", "ground"))
    ground_id: int = setting(
        0,
        "The ground station for a UAV's topics and files. 0: the first that it finds.",
        between=(0, MAX_NODE_ID),
    )
    slot_s: float = setting(0.05, "How often the policy sets the split.", between=(0.005, 1.0))
    beacon_interval_s: float = setting(
        0.05, "The shortest time between beacons. A crowd lengthens it.", between=(0.005, 1.0)
    )
    broadcast_rate_bps: float = setting(
        1e6,
        "The rate at which broadcasts are sent, for the budgets of beacons and multicast.",
        between=(1e3, 1e11),
    )
    multicast_share: float = setting(
        0.33,
        "The share of that rate that all nodes' broadcast and multicast packets may take.",
        between=(0.001, 1.0),
    )
    candidates: int = setting(
        8,
        "The relays that a split may use (N), beside each further interface's best.",
        between=(1, 64),
    )
    buffer_packets: int = setting(4000, "The size of the queue.", between=(1, 1_000_000))
    payload_bytes: int = setting(
        1400,
        "One packet's payload, and the TUN's MTU. Unset, it shrinks to fit the interfaces.",
        between=(64, MAX_PAYLOAD_BYTES),
    )
    hop_limit: int = setting(64, "The hops that a packet may take.", between=(1, 255))
    link_rate_bps: float = setting(
        10e6, "The rate assumed of a link until it is measured.", between=(1e4, 1e11)
    )
    reorder_wait_s: float = setting(
        0.12, "How long an IP flow waits for a missing packet.", between=(0.0, 5.0)
    )
    max_task_bytes: int = setting(
        128_000_000, "The largest file or topic message.", between=(1, 2**32 - 1)
    )
    position_timeout_s: float = setting(
        2.0, "The age at which a position counts as unknown.", between=(0.1, 3600.0)
    )
    predict: bool = setting(True, "Whether velocities are used to foresee that a link will break.")

    def __post_init__(self) -> None:
        check_limits(self)
        if self.ground_id == self.id and not self.is_ground:
            raise InputError(f"ground_id is {self.id}, this UAV's own id: name a ground station")

    @property
    def is_ground(self) -> bool:
        return self.role == "ground"

    @property
    def frame_bytes(self) -> int:
        """The size of a full data frame."""
        return self.payload_bytes + DATA_OVERHEAD_BYTES

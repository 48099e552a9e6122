"""Carries what a topic's publishers offer to the publisher at the far end."""

from collections.abc import Sequence

from rclpy.duration import Duration
from rclpy.qos import DurabilityPolicy, LivelinessPolicy, QoSProfile, ReliabilityPolicy

from uav_router.traffic.envelope import Timing

_LONGEST_MS = 2**31  # DDS spells "no limit" as a duration of decades


def topic_qos(
    *, reliable: bool, latched: bool, depth: int, timing: Timing | None = None
) -> QoSProfile:
    profile = QoSProfile(
        depth=depth,
        reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
    )
    if timing and any(timing):
        durations = (Duration(nanoseconds=milliseconds * 10**6) for milliseconds in timing[:3])
        profile.deadline, profile.lifespan, profile.liveliness_lease_duration = durations
        if timing.is_asserted:
            profile.liveliness = LivelinessPolicy.MANUAL_BY_TOPIC
    return profile


def is_reliable(profile: QoSProfile) -> bool:
    return profile.reliability == ReliabilityPolicy.RELIABLE


def is_latched(profile: QoSProfile) -> bool:
    return profile.durability == DurabilityPolicy.TRANSIENT_LOCAL


def timing_of(profiles: Sequence[QoSProfile]) -> Timing:
    """What all of them promise."""
    return Timing(
        _longest_ms([each.deadline for each in profiles]),
        _longest_ms([each.lifespan for each in profiles]),
        _longest_ms([each.liveliness_lease_duration for each in profiles]),
        all(each.liveliness == LivelinessPolicy.MANUAL_BY_TOPIC for each in profiles),
    )


def _longest_ms(durations: Sequence[Duration]) -> int:
    """Rounded down, since a subscriber that asks for the same must still match."""
    times_ms = [each.nanoseconds / 1e6 for each in durations]
    return max(1, int(max(times_ms))) if all(0 < each < _LONGEST_MS for each in times_ms) else 0

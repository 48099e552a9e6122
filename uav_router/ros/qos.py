"""What a topic's publishers offer, as the router asks it of them and offers it at the far end."""

from typing import NamedTuple

from rclpy.duration import Duration
from rclpy.qos import (
    DurabilityPolicy,
    HistoryPolicy,
    LivelinessPolicy,
    QoSProfile,
    ReliabilityPolicy,
)

from uav_router.traffic.envelope import Timing
from uav_router.traffic.roster import MAX_DEPTH, UNKNOWN_DEPTH, Form

_FOR_EVER_NS = 2**31 * 10**6  # DDS spells "no limit" as a duration of decades


class Terms(NamedTuple):
    """The policies by which DDS matches a subscriber with a publisher."""

    reliable: bool
    latched: bool = False
    deadline_ns: int = _FOR_EVER_NS
    lease_ns: int = _FOR_EVER_NS
    is_asserted: bool = False

    @property
    def has_lease(self) -> bool:
        return self.lease_ns < _FOR_EVER_NS

    def meet(self, asked: "Terms") -> bool:
        return (
            self.reliable >= asked.reliable
            and self.latched >= asked.latched
            and self.deadline_ns <= asked.deadline_ns
            and self.lease_ns <= asked.lease_ns
            and self.is_asserted >= asked.is_asserted
        )


def terms_of(profile: QoSProfile) -> Terms:
    return Terms(
        profile.reliability == ReliabilityPolicy.RELIABLE,
        profile.durability == DurabilityPolicy.TRANSIENT_LOCAL,
        _nanoseconds(profile.deadline),
        _nanoseconds(profile.liveliness_lease_duration),
        profile.liveliness == LivelinessPolicy.MANUAL_BY_TOPIC,
    )


def form_of(profile: QoSProfile) -> Form:
    """Durations are rounded down, since a subscriber that asks for the same must still match."""
    terms = terms_of(profile)
    deadline_ms, lifespan_ms, lease_ms = (
        max(1, each // 10**6) if each < _FOR_EVER_NS else 0
        for each in (terms.deadline_ns, _nanoseconds(profile.lifespan), terms.lease_ns)
    )
    timing = Timing(deadline_ms, lifespan_ms, lease_ms, terms.is_asserted)
    return Form(terms.latched, _depth(profile, terms), timing)


def reader_qos(terms: Terms) -> QoSProfile:
    """It keeps all, since DDS counts nothing that a reader overwrites."""
    profile = _profile(terms)
    profile.history = HistoryPolicy.KEEP_ALL
    return profile


def writer_qos(form: Form, depth: int) -> QoSProfile:
    """The far publisher is always reliable, which suits best-effort subscribers too."""
    deadline_ns, lifespan_ns, lease_ns = (10**6 * each for each in form.timing[:3])
    profile = _profile(Terms(True, form.latched, deadline_ns, lease_ns, form.timing.is_asserted))
    profile.depth, profile.lifespan = depth, _duration(lifespan_ns)
    return profile


def _profile(terms: Terms) -> QoSProfile:
    reliability, durability, liveliness = ReliabilityPolicy, DurabilityPolicy, LivelinessPolicy
    return QoSProfile(
        depth=1,
        reliability=reliability.RELIABLE if terms.reliable else reliability.BEST_EFFORT,
        durability=durability.TRANSIENT_LOCAL if terms.latched else durability.VOLATILE,
        deadline=_duration(terms.deadline_ns),
        liveliness=liveliness.MANUAL_BY_TOPIC if terms.is_asserted else liveliness.AUTOMATIC,
        liveliness_lease_duration=_duration(terms.lease_ns),
    )


def _depth(profile: QoSProfile, terms: Terms) -> int:
    """Fast DDS tells it only within a process. A best-effort publisher cannot be asked for it."""
    if profile.history == HistoryPolicy.KEEP_ALL:
        return MAX_DEPTH
    if profile.history == HistoryPolicy.KEEP_LAST and profile.depth:
        return min(profile.depth, MAX_DEPTH)
    return UNKNOWN_DEPTH if terms.reliable and terms.latched else 1


def _nanoseconds(duration: Duration) -> int:
    return min(duration.nanoseconds or _FOR_EVER_NS, _FOR_EVER_NS)


def _duration(nanoseconds: int) -> Duration:
    return Duration(nanoseconds=nanoseconds if nanoseconds < _FOR_EVER_NS else 0)

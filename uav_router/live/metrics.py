"""A router's status in Prometheus's format. The names are public: docs/watching.md lists them."""

from collections.abc import Iterator, Mapping
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

CONTENT_TYPE = CONTENT_TYPE_LATEST

_COUNTS = {
    "packets": ("packets", "event", "Packets, by what happened to them here."),
    "drops": ("dropped_packets", "reason", "Packets that this router dropped."),
    "refused_frames": ("refused_frames", "reason", "Frames that were not acted on."),
    "multicast": ("multicast_packets", "event", "Packets for every node."),
    "messages": ("messages", "event", "Files and ROS messages."),
    "failed_messages": ("failed_messages", "reason", "Messages from here that failed."),
}
_OF_NEIGHBOURS = {
    "airtime_s": ("airtime_seconds", "The expected airtime of a full frame."),
    "rtt_s": ("rtt_seconds", "The round trip."),
    "rate_bps": ("rate_bits_per_second", "The rate that the link is paced at."),
    "share": ("share_ratio", "Its share of the last busy slot's packets."),
}


def exposition(status: Mapping[str, Any]) -> bytes:
    registry = CollectorRegistry()
    registry.register(_StatusCollector(status))
    return generate_latest(registry)


class _StatusCollector(Collector):
    def __init__(self, status: Mapping[str, Any]) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status = self._status
        about = tuple(str(status[key]) for key in ("id", "role", "policy"))
        yield _gauge("info", "Which router this is.", {about: 1}, "id", "role", "policy")
        for key, (name, label, meaning) in _COUNTS.items():
            family = CounterMetricFamily(f"uav_router_{name}", meaning, labels=[label])
            for value, count in status.get(key, {}).items():
                family.add_metric([value], count)
            yield family
        yield CounterMetricFamily("uav_router_decisions", "Of the policy.", status["decisions"])
        yield from self._of_the_node()
        yield from self._of_neighbours()

    def _of_the_node(self) -> Iterator[Metric]:
        status, queue = self._status, dict(self._status["queue"])
        yield _gauge("reachable_nodes", "Nodes that have a route.", {(): len(status["reachable"])})
        yield _gauge("queue_size_packets", "The size of the queue.", {(): queue.pop("size")})
        yield _gauge("held_packets", "Packets queued or unacknowledged.", {(): queue.pop("held")})
        by_class = {(name,): packets for name, packets in queue.items()}
        yield _gauge("queued_packets", "Packets that wait.", by_class, "class")
        problems = {(each["level"], each["cause"]): 1 for each in status["problems"]}
        yield _gauge("problem", "What is wrong now.", problems, "level", "cause")
        if link := status["link"]:
            left_s = float("inf") if link["time_to_loss_s"] is None else link["time_to_loss_s"]
            rate = {(): link["rate_bps"]}
            yield _gauge("link_rate_bits_per_second", "What it can send to the ground.", rate)
            yield _gauge("link_time_to_loss_seconds", "Until its last path ends.", {(): left_s})

    def _of_neighbours(self) -> Iterator[Metric]:
        """A neighbour that has restarted is listed twice for a while, and its live link counts."""
        ranked = sorted(self._status["neighbours"], key=lambda each: each["state"] != "silent")
        links, labels = {(str(k["id"]), k["interface"]): k for k in ranked}, ("id", "interface")
        is_up = {key: each["state"] == "up" for key, each in links.items()}
        yield _gauge("neighbour_up", "Whether the link carries data.", is_up, *labels)
        for field, (name, meaning) in _OF_NEIGHBOURS.items():
            values = {key: each[field] for key, each in links.items()}
            yield _gauge(f"neighbour_{name}", meaning, values, *labels)
        signals = {key: (each["driver"] or {}).get("signal_dbm") for key, each in links.items()}
        known = {key: signal for key, signal in signals.items() if signal is not None}
        yield _gauge("neighbour_signal_dbm", "As the driver reports it.", known, *labels)


def _gauge(name: str, meaning: str, values: Mapping[Any, float], *labels: str) -> Metric:
    family = GaugeMetricFamily(f"uav_router_{name}", meaning, labels=labels)
    for key, value in values.items():
        family.add_metric(key, value)
    return family

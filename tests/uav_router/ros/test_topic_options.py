"""Topics between any two nodes. All routers share one ROS graph, each in its own namespace."""

import pytest
from rclpy.duration import Duration
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import Int32, String

from tests.uav_router.ros.test_topics import LATCHED, causes, failure, inject, linked, listen, speak
from uav_router.ros import topics_in, writers
from uav_router.ros.interfaces import type_hash


def two_uavs(graph, topics):
    first, second = graph.router("/one", id=1, topics=topics), graph.router("/two", id=2)
    graph.link(first, second)
    graph.spin_until(lambda: first.status()["reachable"] and second.status()["reachable"])
    return first, second


@pytest.mark.parametrize(("to", "counted"), [("uav2", "confirmed"), ("all", "flooded")])
def test_a_topic_appears_at_another_uav_under_its_senders_name(graph, to, counted):
    first, _ = two_uavs(graph, [f"pose 20s to:{to}"])
    heard = listen(graph, "two/uav1/pose")
    speak(graph, "one/pose", [1, 2, 3])
    graph.spin_until(lambda: len(heard) == first.status()["messages"][counted] == 3)
    assert heard == [1, 2, 3]


def test_a_message_for_all_that_is_too_large_to_flood_goes_to_each(graph):
    first, _ = two_uavs(graph, ["map 20s to:all"])
    heard = listen(graph, "two/uav1/map", String)
    speak(graph, "one/map", ["x" * 5000], String)
    graph.spin_until(lambda: heard and first.status()["messages"]["confirmed"])
    assert heard == ["x" * 5000]


def test_a_ground_station_is_named_only_when_its_entry_has_a_receiver(graph):
    linked(graph, down=["wind 20s to:uav7"])
    heard = listen(graph, f"air/ground{graph.routers[-1].router.settings.id}/wind")
    speak(graph, "wind", [4])
    assert graph.spin_until(lambda: heard) == [4]


def test_a_topic_named_for_another_uav_still_goes_to_the_ground_with_advice(graph):
    uav, _ = linked(graph, up=["uav2/order 20s"])
    heard = listen(graph, "uav7/uav2/order")
    speak(graph, "air/uav2/order", [1])
    assert graph.spin_until(lambda: heard) == [1]
    assert "to:uav2" in causes(uav)["misaddressed_topic"]


def test_only_the_latest_message_waits_for_a_link(graph):
    first, _ = two_uavs(graph, ["pose 60s to:uav2 latest"])
    heard = listen(graph, "two/uav1/pose")
    with first.post.locked():
        first.router.detach("lo")
    graph.spin_until(lambda: not first.status()["reachable"])
    speak(graph, "one/pose", range(10))
    graph.spin_until(lambda: first.status()["messages"]["superseded"] == 9)
    with first.post.locked():
        first.router.attach("lo", 1472)
    graph.spin_until(lambda: heard and first.status()["messages"]["confirmed"])
    assert heard == [9]


@pytest.mark.parametrize(
    "options",
    [
        {"reliability": ReliabilityPolicy.BEST_EFFORT, "durability": LATCHED.durability},  # PX4's
        {"deadline": Duration(seconds=30), "liveliness_lease_duration": Duration(seconds=60)},
    ],
)
def test_a_subscriber_that_suits_the_near_publisher_suits_the_far_one(graph, options):
    linked(graph, up=["odometry 20s"])
    qos = QoSProfile(depth=1, **options)
    heard, publisher = (
        listen(graph, "uav7/odometry", qos=qos),
        speak(graph, "air/odometry", [], qos=qos),
    )
    graph.spin_until(lambda: publisher.publish(Int32(data=1)) or heard)
    assert heard[0] == 1


def test_a_type_with_other_fields_is_named_and_never_counted_as_delivered(graph, monkeypatch):
    monkeypatch.setattr(topics_in, "type_hash", lambda kind: type_hash(String))
    uav, ground = linked(graph, up=["range 20s"])
    speak(graph, "air/range", [1])
    graph.spin_until(lambda: uav.status()["failed_messages"])
    assert "std_msgs/msg/Int32" in causes(ground)["type_mismatch"]
    assert uav.status()["messages"]["confirmed"] == ground.status()["messages"]["accepted"] == 0


def test_a_subscriber_of_another_type_is_named(graph):
    uav, _ = linked(graph)
    listen(graph, "uav7/a", String)
    complaint = failure(graph, inject(uav, "a"))
    assert "std_msgs/msg/Int32" in complaint and "std_msgs/msg/String" in complaint


@pytest.mark.parametrize("is_awaited", [False, True])
def test_the_first_message_waits_only_until_its_subscribers_are_met(graph, monkeypatch, is_awaited):
    monkeypatch.setattr(writers, "_MEET_S", 1e6)
    uav, _ = linked(graph)
    heard = listen(graph, "uav7/a") if is_awaited else [0]
    assert failure(graph, inject(uav, "a")) == ""
    assert graph.spin_until(lambda: heard) == [0]

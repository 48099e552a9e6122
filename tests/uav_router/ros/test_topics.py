"""Both routers share one ROS graph here, as on a developer's machine."""

import queue

import pytest
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from rclpy.serialization import serialize_message
from std_msgs.msg import Int32, String

from uav_router.protocol.wire.frame import GROUND
from uav_router.protocol.wire.packet import TrafficClass
from uav_router.ros import topics_in
from uav_router.ros.interfaces import message_class
from uav_router.traffic.envelope import Content, Envelope, encode_envelope

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def linked(graph, up=(), down=(), uav_namespace="/air"):
    uav = graph.router(uav_namespace, id=7, topics=[*up, ""])
    ground = graph.router(role="ground", topics=[*down, ""])
    graph.link(uav, ground)
    return uav, ground


def listen(graph, topic, kind=Int32, qos=100):
    heard = []
    graph.user.create_subscription(kind, topic, lambda message: heard.append(message.data), qos)
    return heard


def speak(graph, topic, values, kind=Int32, qos=100, listeners=1):
    publisher = graph.user.create_publisher(kind, topic, qos)
    graph.spin_until(lambda: publisher.get_subscription_count() >= listeners)
    for value in values:
        publisher.publish(kind(data=value))
    return publisher


def inject(uav, name, sequence=0, type_name="std_msgs/msg/Int32"):
    """Send as another implementation might. The queue gets the failure, empty for none."""
    ended = queue.SimpleQueue()
    envelope = encode_envelope(Envelope(Content.TOPIC, name, type_name, sequence))
    message = envelope + serialize_message(Int32(data=sequence))
    uav.post.send(message, 20, GROUND, TrafficClass.NORMAL, ended.put)
    return ended


def failure(graph, ended):
    graph.spin_until(lambda: not ended.empty())
    return ended.get()


def causes(node):
    return {problem["cause"]: problem["text"] for problem in node.status()["problems"]}


@pytest.mark.parametrize("qos", [100, qos_profile_sensor_data], ids=["reliable", "best_effort"])
def test_a_late_publisher_is_heard_at_the_ground_from_its_first_message(graph, qos):
    uav, _ = linked(graph, up=["count 20s"])
    heard = listen(graph, "uav7/count")
    graph.spin_until(lambda: "no_publisher" in causes(uav))
    speak(graph, "air/count", range(5), qos=qos)
    graph.spin_until(lambda: uav.status()["messages"]["confirmed"] == len(heard) == 5)
    assert heard == [0, 1, 2, 3, 4]
    assert "no_publisher" not in causes(uav)


def test_a_best_effort_publisher_that_joins_a_reliable_one_is_heard(graph):
    linked(graph, up=["count 20s"])
    heard = listen(graph, "uav7/count")
    speak(graph, "air/count", [1])
    graph.spin_until(lambda: heard)
    speak(graph, "air/count", [2], qos=qos_profile_sensor_data)
    graph.spin_until(lambda: heard == [1, 2])


def test_ground_topics_go_to_one_uav_or_to_all(graph):
    _, ground = linked(graph, down=["uav7/order urgent 20s", "uav8/order 20s", "news 20s"])
    orders, news = listen(graph, "air/order"), listen(graph, "air/news", String)
    graph.spin_until(lambda: ground.status()["reachable"] == [7])
    speak(graph, "uav8/order", [8])
    speak(graph, "uav7/order", [7])
    speak(graph, "news", ["wind"], String)
    graph.spin_until(lambda: orders and news)
    assert (orders, news) == ([7], ["wind"])


def test_a_latched_topic_reaches_a_subscriber_that_comes_later(graph):
    speak(graph, "air/home", [5], qos=LATCHED, listeners=0)
    uav, _ = linked(graph, up=["home 20s"])
    graph.spin_until(lambda: uav.status()["messages"]["confirmed"])
    heard = listen(graph, "uav7/home", qos=LATCHED)
    assert graph.spin_until(lambda: heard) == [5]


def test_a_latched_message_is_published_once_by_each_start_of_the_far_router(graph):
    heard = listen(graph, "uav7/home", qos=QoSProfile(depth=9, durability=LATCHED.durability))
    speak(graph, "air/home", [5], qos=LATCHED, listeners=0)
    uav, ground = linked(graph, up=["home 20s"])
    graph.spin_until(lambda: heard and uav.status()["messages"]["confirmed"])
    graph.restart(ground)
    graph.spin_until(lambda: heard == [5, 5])


@pytest.mark.parametrize(
    ("namespace", "down"), [("/uav7", []), ("/air", ["uav7/count 20s"])], ids=["same", "both_ways"]
)
def test_a_message_never_echoes(graph, namespace, down):
    uav, ground = linked(graph, ["count 20s"], down, namespace)
    heard = listen(graph, f"{namespace[1:]}/count")
    speak(graph, f"{namespace[1:]}/count", [1], listeners=2)
    graph.spin_until(lambda: heard and uav.status()["failed_messages"])
    assert ground.status()["refused_messages"] == {"would_echo": 1}
    assert (heard, uav.status()["messages"]["sent"]) == ([1], 1)


def test_a_type_that_the_ground_lacks_is_reported_at_both_ends(graph):
    uav, ground = linked(graph)
    assert "lacks the type" in failure(graph, inject(uav, "a", type_name="far_msgs/msg/Fix"))
    assert "far_msgs/msg/Fix" in causes(ground)["unknown_type"]
    assert "far_msgs/msg/Fix" in causes(uav)["message_failed"]


def test_a_types_name_imports_only_ros_interfaces(tmp_path, monkeypatch):
    (tmp_path / "trap").mkdir()
    (tmp_path / "trap" / "__init__.py").write_text("raise SystemExit")
    monkeypatch.syspath_prepend(tmp_path)
    assert message_class("std_msgs/msg/Int32") is Int32
    for name in ("trap/msg/Any", "std_msgs/msg/Absent", "rcl_interfaces/srv/GetParameters", "a.b"):
        assert message_class(name) is None


def test_names_stay_in_the_uavs_namespace_and_publishers_are_bounded(graph, monkeypatch):
    monkeypatch.setattr(topics_in, "MAX_TOPICS", 1)
    uav, ground = linked(graph)
    for name in ("/rosout", "../uav8/a", "~/a", "{node}", ""):
        assert "not a topic's name" in failure(graph, inject(uav, name))
    assert failure(graph, inject(uav, "a")) == ""
    assert "no room" in failure(graph, inject(uav, "b"))
    assert ground.status()["refused_messages"] == {"malformed": 5, "too_many_topics": 1}


def test_without_places_order_is_restored_within_a_bounded_wait(graph):
    uav, ground = linked(graph)
    now = [ground.now()]
    ground.now = lambda: now[0]
    heard = listen(graph, "uav7/a")
    ended = [inject(uav, "a", sequence) for sequence in (0, 2, 1, 5)]
    graph.spin_until(lambda: len(heard) == 3 and ground.status()["packets"]["delivered"] == 4)

    def all_ended_after_another_while():
        now[0] += 0.01
        return not any(each.empty() for each in ended)

    graph.spin_until(all_ended_after_another_while)
    for sequence in (7, 6, 3):
        ended.append(inject(uav, "a", sequence))
    graph.spin_until(lambda: len(heard) == 7)
    assert heard[:4] == [0, 1, 2, 5]
    assert [each for each in heard[4:] if each != 3] == [6, 7]


def test_a_topic_may_change_its_type(graph):
    uav, _ = linked(graph)
    assert failure(graph, inject(uav, "a")) == ""
    assert failure(graph, inject(uav, "a", 1, "std_msgs/msg/UInt32")) == ""
    types = graph.user.get_publishers_info_by_topic(f"{graph.root}/uav7/a")
    assert [each.topic_type for each in types] == ["std_msgs/msg/UInt32"]


def test_what_waited_in_dds_through_a_pause_gets_no_new_deadline(graph):
    uav, _ = linked(graph, up=["order 20s"])
    heard = listen(graph, "uav7/order")
    publisher = speak(graph, "air/order", [1, 2])
    resumed_at = uav.now() + 30
    uav.now = lambda: resumed_at
    graph.spin_until(lambda: heard or uav.status()["failed_messages"] == {"paused": 2})
    uav.now = lambda: resumed_at + 0.9
    publisher.publish(Int32(data=3))
    assert graph.spin_until(lambda: heard) == [3]

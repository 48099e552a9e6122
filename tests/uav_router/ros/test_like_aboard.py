"""Each subscriber has a twin across the mesh, and both must see the same.

The UAV's nodes are under `air`, and their topics appear at the ground under `uav7`.
"""

import os
import subprocess
import sys

import pytest
from rclpy.duration import Duration
from rclpy.node import SubscriptionEventCallbacks
from rclpy.qos import (
    DurabilityPolicy,
    HistoryPolicy,
    LivelinessPolicy,
    QoSProfile,
    ReliabilityPolicy,
)
from std_msgs.msg import Int32

from tests.uav_router.ros.test_topics import causes, linked
from uav_router.clock import now
from uav_router.ros import reader, writers

LATCHED = {"durability": DurabilityPolicy.TRANSIENT_LOCAL}
BEST_EFFORT = {"reliability": ReliabilityPolicy.BEST_EFFORT}
KEEP_ALL = {"history": HistoryPolicy.KEEP_ALL}
MANUAL = {"liveliness": LivelinessPolicy.MANUAL_BY_TOPIC}
NEAR, FAR = "air/t", "uav7/t"

# What each release of ROS, or another DDS, tells of a message.
TELLS = {
    "kilted": lambda taken: taken,
    "humble": lambda taken: taken._replace(gid=b"", number=None),
    "cyclone": lambda taken: taken._replace(gid=taken.gid[::-1], number=None),
}


@pytest.fixture
def tells(request, monkeypatch):
    real = reader.described
    monkeypatch.setattr(reader, "described", lambda *found: TELLS[request.param](real(*found)))


def under(*names):
    return lambda test: pytest.mark.usefixtures("tells")(
        pytest.mark.parametrize("tells", names, indirect=True)(test)
    )


class Twins:
    def __init__(self, graph, **qos):
        self.near, self.far = [], []
        self.alive = {NEAR: 0, FAR: 0}
        self._graph = graph
        self._subscriptions = [
            graph.user.create_subscription(
                Int32,
                name,
                self._hearing(heard),
                QoSProfile(**{"depth": 1000, **qos}),
                event_callbacks=SubscriptionEventCallbacks(
                    liveliness=self._counting(name), use_default_callbacks=False
                ),
            )
            for name, heard in ((NEAR, self.near), (FAR, self.far))
        ]

    def close(self):
        for subscription in self._subscriptions:
            self._graph.user.destroy_subscription(subscription)

    def hear(self, expected, order=list):
        self._graph.spin_until(lambda: min(len(self.near), len(self.far)) >= len(expected))
        assert order(self.near) == order(self.far) == list(expected)

    def _hearing(self, heard):
        return lambda message: heard.append(message.data)

    def _counting(self, name):
        return lambda event: self.alive.update({name: event.alive_count})


def publisher(graph, values=(), depth=10, **qos):
    made = graph.user.create_publisher(Int32, NEAR, QoSProfile(depth=depth, **qos))
    say(made, *values)
    return made


def say(made, *values):
    for value in values:
        made.publish(Int32(data=value))


def rest(graph, seconds):
    until = now() + seconds
    graph.spin_until(lambda: now() > until)


def far_publishers(graph, count):
    graph.spin_until(lambda: graph.user.count_publishers(f"{graph.root}/{FAR}") == count)


def ready(graph, publishers=1, subscribers=1):
    """Until the ground's router has met the far subscribers, and the UAV's the publishers."""
    far_publishers(graph, publishers)
    graph.spin_until(
        lambda: graph.routers[-1].count_subscribers(f"{graph.root}/{FAR}") >= subscribers
    )
    rest(graph, 0.3)


def late_joiners_come_to_get(graph, expected, order=list):
    """The far end may take a while to shed what the real publishers have dropped."""

    def joins():
        twins = Twins(graph, **LATCHED)
        graph.spin_until(lambda: min(len(twins.near), len(twins.far)) >= len(expected))
        rest(graph, 0.2)
        twins.close()
        assert order(twins.near) == expected
        if order(twins.far) != expected:
            rest(graph, 0.6)
        return order(twins.far) == expected

    graph.spin_until(joins)


@under("kilted", "humble")
def test_a_subscriber_hears_those_of_mixed_publishers_that_suit_it(apart):
    minute = Duration(seconds=60)
    offers = [{}, BEST_EFFORT, LATCHED, {"deadline": minute}]
    offers.append({"liveliness_lease_duration": minute, **MANUAL})
    suits = [[0, 1, 2, 3, 4], [0, 1, 2, 3, 4], [2], [3], [4]]
    subscribers = [Twins(apart, **each) for each in offers]
    linked(apart, up=["t 20s"])
    publishers = [publisher(apart, **each) for each in offers]
    ready(apart, 5, 5)
    for value, made in enumerate(publishers):
        say(made, value)
    subscribers[0].near.append(1)  # the far publisher is always reliable
    for twins, expected in zip(subscribers, suits, strict=True):
        twins.hear(expected, sorted)
    late_joiners_come_to_get(apart, [2])


def test_a_burst_arrives_whole_and_in_order(apart):
    twins = Twins(apart, **KEEP_ALL)
    uav, _ = linked(apart, up=["t 100s"])
    made = publisher(apart, **KEEP_ALL)
    ready(apart)
    say(made, *range(500))
    twins.hear(range(500))
    assert uav.status()["failed_messages"] == {}


@under("kilted", "humble")
def test_what_dds_drops_is_counted(apart):
    twins = Twins(apart, depth=10_000, **BEST_EFFORT)
    uav, _ = linked(apart, up=["t 100s rate:1"])
    made = publisher(apart, **BEST_EFFORT)
    ready(apart)
    twins.close()
    say(made, *range(6000))  # while the router takes none, and its reader has room for 5,000
    apart.spin_until(lambda: uav.status()["messages"]["thinned"] > 4900)
    rest(apart, 0.3)
    say(made, 0)
    apart.spin_until(lambda: sum(map(uav.status()["messages"].get, ("sent", "thinned"))) == 6001)
    assert uav.status()["failed_messages"]["lost_in_dds"] > 0


@pytest.mark.parametrize(("depth", "count"), [(1, 2), (5, 5), (3, 8)])
def test_a_history_reaches_those_present_once_and_late_joiners_in_order(apart, depth, count):
    present = [Twins(apart, **LATCHED), Twins(apart)]
    linked(apart, up=["t 20s"])
    made = publisher(apart, depth=depth, **LATCHED)
    ready(apart, 1, 2)
    for value in range(count):
        say(made, value)
        for twins in present:
            twins.hear(range(value + 1))
    if count > depth > 1:
        present.pop(0).close()
    late_joiners_come_to_get(apart, list(range(count))[-depth:])
    for twins in present:
        twins.hear(range(count))


@under("kilted", "cyclone")
def test_a_late_joiner_gets_what_each_publisher_holds_until_it_goes(apart):
    publishers = [publisher(apart, [n], depth=1, **LATCHED) for n in (1, 2, 3)]
    present = Twins(apart, **LATCHED)
    linked(apart, up=["t 20s"])
    present.hear([1, 2, 3], sorted)
    apart.user.destroy_publisher(publishers[0])
    say(publishers[1], 20)
    late_joiners_come_to_get(apart, [3, 20], sorted)
    present.hear([1, 2, 3, 20], sorted)
    for made in publishers[1:]:
        apart.user.destroy_publisher(made)
    far_publishers(apart, 0)


@under("kilted", "humble")
def test_a_message_is_not_latched_beyond_its_lifespan(apart):
    linked(apart, up=["t 100s"])
    brief = publisher(apart, lifespan=Duration(seconds=0.5), **LATCHED)
    lasting = publisher(apart, **LATCHED)
    ready(apart, 2, 0)
    with apart.outage():
        say(brief, 1)
        say(lasting, 2)
        rest(apart, 0.6)
    late_joiners_come_to_get(apart, [2])


def test_a_publisher_is_alive_while_it_says_so_and_its_node_is_in_reach(apart):
    qos = {"liveliness_lease_duration": Duration(seconds=0.5), **MANUAL}
    twins = Twins(apart, **qos)
    linked(apart, up=["t 20s"])
    made = publisher(apart, **qos)
    timer = apart.user.create_timer(0.05, made.assert_liveliness)
    apart.spin_until(lambda: twins.alive == {NEAR: 1, FAR: 1})
    with apart.outage():
        apart.spin_until(lambda: twins.alive == {NEAR: 1, FAR: 0})
    apart.spin_until(lambda: twins.alive == {NEAR: 1, FAR: 1})
    timer.cancel()
    apart.spin_until(lambda: twins.alive == {NEAR: 0, FAR: 0})
    far_publishers(apart, 1)


_LEASED = """
import sys, rclpy, rclpy.duration, rclpy.qos, std_msgs.msg
rclpy.init()
qos = rclpy.qos.QoSProfile(depth=1, liveliness_lease_duration=rclpy.duration.Duration(seconds=1))
node = rclpy.create_node("doomed")
node.create_publisher(std_msgs.msg.Int32, sys.argv[1], qos)
input()
"""


def test_a_publisher_that_is_killed_is_not_alive(apart):
    twins = Twins(apart, liveliness_lease_duration=Duration(seconds=1))
    linked(apart, up=["t 20s"])
    environment = os.environ | {"ROS_DOMAIN_ID": str(apart.user.context.get_domain_id())}
    command = sys.executable, "-c", _LEASED, f"{apart.root}/{NEAR}"
    with subprocess.Popen(command, stdin=subprocess.PIPE, env=environment) as process:
        apart.spin_until(lambda: twins.alive == {NEAR: 1, FAR: 1})
        process.kill()
    apart.spin_until(lambda: twins.alive == {NEAR: 0, FAR: 0})


def test_a_publisher_that_dds_gave_up_for_a_while_is_latched_again(apart):
    volatile = Twins(apart)
    uav, _ = linked(apart, up=["t 100s"])
    made = publisher(apart, **LATCHED)
    ready(apart)
    say(made, 1)
    volatile.hear([1])
    uav.get_publishers_info_by_topic = lambda name: []
    far_publishers(apart, 0)
    del uav.get_publishers_info_by_topic
    late_joiners_come_to_get(apart, [1])
    volatile.hear([1])


def test_an_old_message_that_cannot_be_kept_from_volatile_subscribers_is_withheld(
    apart, monkeypatch
):
    monkeypatch.setattr(writers, "MAX_NEWCOMERS", 0)
    volatile, latched = Twins(apart), Twins(apart, **LATCHED)
    publisher(apart, [1], **LATCHED)
    rest(apart, 0.1)
    _, ground = linked(apart, up=["t 20s"])
    apart.spin_until(lambda: "latched_withheld" in causes(ground))
    assert volatile.far == latched.far == []
    volatile.close()
    latched.hear([1])


def test_a_message_that_the_last_boot_may_have_published_is_refused(apart):
    twins = Twins(apart)
    _, ground = linked(apart, up=["t 100s"])
    made = publisher(apart)
    ready(apart)
    ground.post.answer = lambda *_: None  # its receipts die with it
    say(made, 1)
    twins.hear([1])
    ground = apart.restart(ground)
    apart.spin_until(lambda: ground.status()["refused_messages"] == {"restarted": 1})
    say(made, 2)
    twins.hear([1, 2])


def test_a_publisher_that_died_while_its_router_was_down_goes(apart, monkeypatch):
    monkeypatch.setattr("uav_router.ros.outlet.RESTART_S", 0.5)
    uav, _ = linked(apart, up=["t 20s"])
    made = publisher(apart, [1], **LATCHED)
    far_publishers(apart, 1)
    apart.restart(uav, meanwhile=lambda: (apart.user.destroy_publisher(made), rest(apart, 0.3)))
    far_publishers(apart, 0)


@pytest.mark.parametrize(
    ("reliability", "depth"), [(BEST_EFFORT, 1), ({}, 10)], ids=["as_px4_does", "with_a_history"]
)
def test_a_command_is_obeyed_once_and_never_late(apart, reliability, depth):
    """Commands follow each other until one is in time, so that a busy machine does no harm."""
    obeying = Twins(apart, **reliability)
    uav, ground = linked(apart, up=["t 1s"])
    made, said = publisher(apart, depth=depth, **LATCHED, **reliability), []
    ready(apart)

    def command():
        said.append(len(said))
        say(made, said[-1])
        rest(apart, 0.1)
        apart.spin_until(lambda: said[-1] in obeying.near)

    def command_until_obeyed():
        first = len(said)
        apart.spin_until(lambda: command() or max(obeying.far, default=-1) >= first)

    def is_latched():
        late = Twins(apart, **LATCHED)
        apart.spin_until(lambda: said[-1] in late.far)
        assert late.far == said[-len(late.far) :] and len(late.far) >= min(depth, len(said))
        late.close()

    command_until_obeyed()
    ground = apart.restart(ground)
    is_latched()
    uav = apart.restart(uav)
    ready(apart)
    command_until_obeyed()
    with apart.outage():
        failed = uav.status()["failed_messages"].get("late", 0)
        command()
        apart.spin_until(lambda: uav.status()["failed_messages"].get("late", 0) > failed)
    too_late = said[-1]
    is_latched()
    command_until_obeyed()
    assert too_late not in obeying.far
    assert obeying.far == sorted(set(obeying.far))


@pytest.mark.parametrize(("depth", "restarts"), [(1, False), (5, False), (5, True)])
def test_a_latched_subscriber_misses_and_repeats_nothing(apart, depth, restarts):
    """The volatile one beside it gets nothing from the time without a link or a router."""
    latched, volatile = Twins(apart, **LATCHED), Twins(apart)
    uav, _ = linked(apart, up=["t 1s"])
    made = publisher(apart, depth=depth, **LATCHED)
    ready(apart, 1, 2)
    say(made, 0)
    latched.hear([0])
    if restarts:
        apart.restart(uav, meanwhile=lambda: say(made, 1))
    else:
        with apart.outage():
            failed = dict(uav.status()["failed_messages"])
            say(made, 1)
            apart.spin_until(lambda: uav.status()["failed_messages"] != failed)
    latched.hear([0, 1])
    say(made, 2)
    latched.hear([0, 1, 2])
    assert 1 not in volatile.far

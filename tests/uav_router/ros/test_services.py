"""Both routers share one ROS graph here. The UAV's own nodes are under `air`."""

import queue
from contextlib import contextmanager
from functools import partial

import pytest
from action_msgs.msg import GoalStatus
from rclpy.action import ActionClient, ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.serialization import serialize_message
from rclpy.task import Future
from test_msgs.action import Fibonacci
from test_msgs.srv import BasicTypes

from tests.uav_router.ros.test_like_aboard import rest
from tests.uav_router.ros.test_topics import causes, failure
from uav_router.ros import services_in, services_out
from uav_router.ros.interfaces import type_hash
from uav_router.traffic.envelope import Content, Envelope, encode_envelope


def linked(graph, **lists):
    uav, ground = graph.router("/air", id=7, **lists), graph.router(role="ground")
    graph.link(uav, ground)
    return uav, ground


def serve(graph, name):
    """A service that doubles a number, and the list of its calls."""
    calls = []

    def double(request, response):
        calls.append(request.int32_value)
        response.int32_value = 2 * request.int32_value
        return response

    return graph.user.create_service(BasicTypes, name, double), calls


def connected(graph, name):
    client = graph.user.create_client(BasicTypes, name)
    graph.spin_until(client.service_is_ready)
    return client


def answer(graph, future):
    graph.spin_until(future.done)
    return future.result()


def inject(graph, caller, callee, name, **changes):
    """Call as another implementation might. Returns the failure, empty for none."""
    envelope = Envelope(Content.CALL, name, type_hash=type_hash(BasicTypes))
    envelope = envelope._replace(**{"boot": callee.router.boot % 2**32, **changes})
    message, ended = encode_envelope(envelope), queue.SimpleQueue()
    caller.post.send(message + serialize_message(BasicTypes.Request()), 20, 7, 2, ended.put)
    return failure(graph, ended)


def test_a_listed_service_is_called_under_its_nodes_name_once_for_each_call(graph):
    uav, _ = linked(graph, services=["double 20s"])
    graph.spin_until(lambda: "no_server" in causes(uav))
    service, calls = serve(graph, "air/double")
    client = connected(graph, "uav7/double")
    futures = [client.call_async(BasicTypes.Request(int32_value=n)) for n in (1, 2, 3)]
    assert [answer(graph, each).int32_value for each in futures] == [2, 4, 6]
    assert calls == [1, 2, 3]
    graph.user.destroy_service(service)
    graph.spin_until(lambda: not client.service_is_ready())


def test_only_what_is_listed_for_the_caller_and_meant_for_this_boot_is_called(graph):
    uav, ground = linked(graph, services=["double 20s to:ground", "private 20s to:uav8"])
    calls = [serve(graph, f"air/{name}")[1] for name in ("double", "private", "unlisted")]
    connected(graph, "uav7/double")
    for name in ("unlisted", "private", "doubled", "double/_action/send_goal"):
        assert "does not list" in inject(graph, ground, uav, name)
    assert "restarted" in inject(graph, ground, uav, "double", boot=1)
    assert "other fields" in inject(graph, ground, uav, "double", type_hash=b"else")
    assert inject(graph, ground, uav, "double") == ""
    graph.spin_until(lambda: calls[0])
    assert calls == [[0], [], []]
    assert not graph.user.create_client(BasicTypes, "uav7/private").service_is_ready()


def test_a_service_of_another_type_is_reported_and_not_served(graph, monkeypatch):
    monkeypatch.setattr(services_out, "type_hash", lambda kind: b"else")
    _, ground = linked(graph, services=["double 20s"])
    serve(graph, "air/double")
    graph.spin_until(lambda: "type_mismatch" in causes(ground))
    assert "test_msgs/srv/BasicTypes" in causes(ground)["type_mismatch"]


def test_a_service_never_gains_a_second_server_in_its_own_graph(graph):
    uav = graph.router("/uav7", id=7, services=["double 20s"])
    ground = graph.router(role="ground")
    graph.link(uav, ground)
    serve(graph, "uav7/double")
    graph.spin_until(lambda: "would_echo" in causes(ground))


def test_a_full_table_of_calls_refuses_and_counts(graph, monkeypatch):
    uav, ground = linked(graph, services=["double 20s"])
    _, calls = serve(graph, "air/double")
    connected(graph, "uav7/double")
    monkeypatch.setattr(services_in, "MAX_CALLS", 0)
    assert "await their reply" in inject(graph, ground, uav, "double")
    assert (calls, uav.status()["refused_messages"]) == ([], {"too_many_calls": 1})


def test_a_call_that_waited_past_its_deadline_is_not_run(graph):
    uav, ground = linked(graph, services=["double 20s"])
    _, calls = serve(graph, "air/double")
    client, real_now = connected(graph, "uav7/double"), uav.now
    uav.now = lambda: real_now() + 30
    assert "by its deadline" in inject(graph, ground, uav, "double")
    uav.now, ground.now = real_now, lambda: real_now() + 30
    client.call_async(BasicTypes.Request())
    graph.spin_until(lambda: "paused" in ground.status()["failed_messages"])
    assert calls == []


@pytest.fixture
def action(graph):
    with counting(graph) as parts:
        yield parts


@contextmanager
def counting(graph):
    """An action that reports twice, and ends once its goal's future is set."""
    uav, ground = linked(graph, actions=["count 20s"])
    goals = []

    async def execute(goal):
        goals.append((goal, Future(executor=graph.user.executor)))
        for step in (1, 2):
            goal.publish_feedback(Fibonacci.Feedback(sequence=[step]))
        await goals[-1][1]
        goal.canceled() if goal.is_cancel_requested else goal.succeed()
        return Fibonacci.Result(sequence=[goal.request.order])

    options = {"callback_group": ReentrantCallbackGroup()}
    options["cancel_callback"] = lambda _: CancelResponse.ACCEPT
    server = ActionServer(graph.user, Fibonacci, "air/count", execute, **options)
    client = ActionClient(graph.user, Fibonacci, "uav7/count")
    graph.spin_until(client.server_is_ready)
    yield client, goals, uav, ground
    client.destroy(), server.destroy()


@pytest.mark.parametrize("status", [GoalStatus.STATUS_SUCCEEDED, GoalStatus.STATUS_CANCELED])
def test_an_action_has_feedback_a_status_and_a_result_and_can_be_cancelled(graph, action, status):
    client, goals, *_ = action
    steps = []
    sent = client.send_goal_async(
        Fibonacci.Goal(order=5), lambda m: steps.extend(m.feedback.sequence)
    )
    goal = answer(graph, sent)
    result = goal.get_result_async()
    graph.spin_until(lambda: steps == [1, 2])
    if status == GoalStatus.STATUS_CANCELED:
        assert len(answer(graph, goal.cancel_goal_async()).goals_canceling) == 1
        graph.spin_until(lambda: goal.status == GoalStatus.STATUS_CANCELING)
    goals[0][1].set_result(None)
    ended = answer(graph, result)
    assert (ended.status, list(ended.result.sequence), len(goals)) == (status, [5], 1)


def test_a_result_waits_for_an_aircraft_that_its_goal_took_out_of_reach(graph, action, monkeypatch):
    monkeypatch.setattr(services_out, "ABSENCE_S", 0.0)
    client, goals, uav, ground = action
    goal = answer(graph, client.send_goal_async(Fibonacci.Goal(order=5)))
    received = uav.status()["messages"]["accepted"]
    result = goal.get_result_async()
    graph.spin_until(lambda: goals and uav.status()["messages"]["accepted"] > received)
    with uav.post.locked():
        uav.router.detach("lo")
    graph.spin_until(lambda: not ground.status()["reachable"])
    send = uav.post.send
    uav.post.send = lambda data, deadline_s, *rest: send(data, 0.01, *rest)
    goals[0][1].set_result(None)
    graph.spin_until(lambda: uav.status()["failed_messages"])
    uav.post.send = send
    with uav.post.locked():
        uav.router.attach("lo", 1472)
    assert list(answer(graph, result).result.sequence) == [5]


@pytest.mark.parametrize(
    ("restarts", "ends_meanwhile"),
    [(["uav"], True), (["ground"], True), (["ground", "uav", "ground"], False)],
    ids=str,
)
def test_a_goal_outlasts_restarts_of_either_router(apart, restarts, ends_meanwhile):
    with counting(apart) as (client, goals, uav, ground):
        routers, steps = {"uav": uav, "ground": ground}, []
        sent = client.send_goal_async(
            Fibonacci.Goal(order=5), lambda m: steps.extend(m.feedback.sequence)
        )
        result = answer(apart, sent).get_result_async()
        apart.spin_until(lambda: goals and uav.status()["messages"]["accepted"] >= 2)

        def end():
            goals[0][1].set_result(None)
            apart.spin_until(lambda: not goals[0][0].is_active)

        def reports(step):
            goals[0][0].publish_feedback(Fibonacci.Feedback(sequence=[step]))
            rest(apart, 0.05)
            return step in steps

        for step, name in enumerate(restarts, 10):
            routers[name] = apart.restart(routers[name], *[end] * ends_meanwhile)
            if not ends_meanwhile:
                apart.spin_until(partial(reports, step))
                rest(apart, 1)
        if not ends_meanwhile:
            end()
        ended = answer(apart, result)
    assert (ended.status, list(ended.result.sequence)) == (GoalStatus.STATUS_SUCCEEDED, [5])
    assert len(goals) == 1

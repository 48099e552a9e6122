"""A user's program, for either end. It obeys words on its input, and prints what it hears."""

import select
import sys
from contextlib import suppress

import rclpy
from rclpy.action import ActionClient, ActionServer
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import ExternalShutdownException
from rclpy.qos import DurabilityPolicy, HistoryPolicy, QoSProfile, ReliabilityPolicy
from rclpy.task import Future
from std_msgs.msg import Int32, String
from test_msgs.action import Fibonacci

LATCHED = {"depth": 1, "durability": DurabilityPolicy.TRANSIENT_LOCAL}
BEST_EFFORT = {"depth": 1, "reliability": ReliabilityPolicy.BEST_EFFORT}
KEEP_ALL = QoSProfile(history=HistoryPolicy.KEEP_ALL)


def tell(*words):
    print(*words, flush=True)


def aircraft(node):
    def listen(title, qos):
        node.create_subscription(String, "order", lambda m: tell(title, m.data), QoSProfile(**qos))

    async def survey(goal):
        tell("surveying")
        await surveyed
        goal.succeed()
        return Fibonacci.Result(sequence=[goal.request.order])

    listen("obeyed", BEST_EFFORT)
    counts, surveyed = (
        node.create_publisher(Int32, "count", KEEP_ALL),
        Future(executor=node.executor),
    )
    ActionServer(node, Fibonacci, "survey", survey, callback_group=ReentrantCallbackGroup())
    return {
        "join": lambda: listen("latched", LATCHED),
        "burst": lambda: [counts.publish(Int32(data=n)) for n in range(500)],
        "finish": lambda: surveyed.set_result(None),
    }


def ground(node):
    def send_goal():
        client.wait_for_server()
        client.send_goal_async(Fibonacci.Goal(order=5)).add_done_callback(ask_result)

    def ask_result(accepted):
        result = accepted.result().get_result_async()
        result.add_done_callback(lambda done: tell("result", *done.result().result.sequence))

    orders = node.create_publisher(String, "uav1/order", QoSProfile(**LATCHED | BEST_EFFORT))
    node.create_subscription(Int32, "uav1/count", lambda m: tell("count", m.data), KEEP_ALL)
    client = ActionClient(node, Fibonacci, "uav1/survey")
    return {"order": lambda text: orders.publish(String(data=text)), "survey": send_goal}


if __name__ == "__main__":
    rclpy.init()
    executor, own = rclpy.get_global_executor(), rclpy.create_node("crew")
    executor.add_node(own)
    commands = {"aircraft": aircraft, "ground": ground}[sys.argv[1]](own)
    with suppress(ExternalShutdownException), open(0, "rb", buffering=0) as lines:
        while True:
            executor.spin_once(0.02)
            if select.select([lines], [], [], 0)[0]:
                command, *arguments = lines.readline().decode().split()
                commands[command](*arguments)

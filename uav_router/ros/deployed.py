"""The router node as it is deployed: on real interfaces, with topics, services and actions."""

import signal
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress

from uav_router.daemon.deployment import attach, start, watch
from uav_router.daemon.files import carry_files
from uav_router.daemon.parameter_files import ParameterFiles
from uav_router.daemon.settings import SETTINGS
from uav_router.interrupts import waking_on_signals
from uav_router.net.engine import Engine
from uav_router.ros.buffers import widen_buffers
from uav_router.ros.node import RouterNode
from uav_router.ros.parameters import spell_for_ros
from uav_router.ros.runtime import running_ros, use_loopback_udp
from uav_router.ros.services_in import ServiceHost
from uav_router.ros.services_out import ServiceProxies
from uav_router.ros.topics_in import TopicPublishers
from uav_router.ros.topics_out import ListedTopics
from uav_router.traffic.dispatcher import MessageDispatcher
from uav_router.traffic.topics import TopicSettings


def run_deployed(ros_arguments: Sequence[str], *, local_discovery: bool = True) -> None:
    """Route until Ctrl-C or SIGTERM. SIGHUP reads the key and the model again."""
    hangups: list[int] = []
    signal.signal(signal.SIGHUP, lambda number, _: hangups.append(number))
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        with ParameterFiles([*map(spell_for_ros, ros_arguments)]) as files:
            confine = local_discovery and not use_loopback_udp()
            executor = stack.enter_context(
                running_ros(files.arguments, local=confine, many_nodes=False)
            )
        node = RouterNode(more_settings=SETTINGS, check_name=files.check_addressed_to)
        executor.add_node(node)
        widen_buffers()
        engine = attach(node.agent, stack, node.get_logger())
        dispatcher = carry_messages(node, engine, stack)
        watch(node.agent, engine, dispatcher, stack, node.get_logger())
        start(node.agent, engine, stack, node.get_logger())
        signalled = node.create_guard_condition(lambda: None)  # it ends `spin_once`
        stack.enter_context(waking_on_signals(signalled.trigger))
        while True:
            try:
                if hangups:
                    hangups.clear()
                    node.reload()
                executor.spin_once()
            except Exception as error:  # in flight, nobody can restart the process
                node.report_fault(error)
                time.sleep(0.05)  # a lasting fault must not take the engine's processor


def carry_messages(node: RouterNode, engine: Engine, stack: ExitStack) -> MessageDispatcher:
    """Topics, services, actions and files."""
    dispatcher, lists = MessageDispatcher(engine), node.settings[TopicSettings]
    ListedTopics(node, dispatcher, lists.topics)
    stack.enter_context(closing(TopicPublishers(node, dispatcher)))
    ServiceHost(node, dispatcher, lists)
    ServiceProxies(node, dispatcher)
    carry_files(node.agent, dispatcher, stack, node.get_logger())
    return dispatcher

"""The router node as it is deployed: on real interfaces, with the ways in that are switched on."""

import signal
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from uav_router.control.server import ControlServer, ControlSettings
from uav_router.errors import InputError
from uav_router.net.engine import Engine
from uav_router.net.radio import Radio, RadioSettings
from uav_router.protocol.events import GroundChanged
from uav_router.protocol.settings import RouterSettings, setting
from uav_router.ros.node import RouterNode
from uav_router.ros.parameter_files import ParameterFiles
from uav_router.ros.parameters import read_settings, spell_for_ros
from uav_router.ros.runtime import running_ros, use_loopback_udp
from uav_router.ros.services_in import ServiceHost
from uav_router.ros.services_out import ServiceProxies
from uav_router.ros.topics_in import TopicPublishers
from uav_router.ros.topics_out import send_topics
from uav_router.traffic.addresses import IpSettings
from uav_router.traffic.dispatcher import MessageDispatcher
from uav_router.traffic.files import FileSettings, FileStore
from uav_router.traffic.ip import IpGateway
from uav_router.traffic.topics import TopicSettings

CONFIG_VERSION = 1


@dataclass(frozen=True)
class ConfigSettings:
    config_version: int = setting(CONFIG_VERSION, "The version of a parameter file's format.")

    def __post_init__(self) -> None:
        if self.config_version != CONFIG_VERSION:
            raise InputError(
                f"config_version is {self.config_version}; this release reads {CONFIG_VERSION}"
            )


SETTINGS = (RadioSettings, IpSettings, TopicSettings, FileSettings, ControlSettings, ConfigSettings)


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
        node = RouterNode(
            more_settings=SETTINGS,
            adapt=_fit_payload,
            check_name=files.check_addressed_to,
        )
        executor.add_node(node)
        engine = stack.enter_context(closing(Engine(node.router, node.lock)))
        radios, ip = node.settings[RadioSettings], node.settings[IpSettings]
        if ip.tun:
            ip.check_apart_from(radios.interfaces)
            gateway = stack.enter_context(closing(IpGateway(engine, ip)))
            node.problem_sources.append(gateway.subnets.problems)
            node.figure_sources.append(gateway.figures)
        for name in radios.interfaces:
            radio = Radio(engine, name, radios.port, node.get_logger().error)
            node.problem_sources.append(stack.enter_context(closing(radio)).problems)
        carry_messages(node, engine, stack)
        engine.on(GroundChanged, partial(_log_change, node))
        stack.enter_context(engine.running())
        own = node.router.settings
        node.get_logger().info(f"routing as {own.role} {own.id} on {', '.join(radios.interfaces)}")
        while True:
            try:
                if hangups:
                    hangups.clear()
                    node.reload()
                executor.spin_once(timeout_sec=0.5)
            except Exception as error:  # in flight, nobody can restart the process
                node.report_fault(error)
                time.sleep(0.05)  # a lasting fault must not take the engine's processor


def carry_messages(node: RouterNode, engine: Engine, stack: ExitStack) -> MessageDispatcher:
    """Topics, services, actions, files, and the local interface through which files come."""
    dispatcher = MessageDispatcher(engine)
    node.problem_sources.append(lambda: dispatcher.problems(node.now()))
    lists, files = node.settings[TopicSettings], node.settings[FileSettings]
    send_topics(node, dispatcher, lists.topics)
    TopicPublishers(node, dispatcher)
    ServiceHost(node, dispatcher, lists)
    ServiceProxies(node, dispatcher)
    if node.router.settings.is_ground:  # a UAV that can store no file must still fly
        files.check_writable()
    stack.enter_context(closing(FileStore(dispatcher, files.folder)))
    group_id = node.settings[ControlSettings].group_id()
    control = ControlServer(node.router.settings, group_id, node.status, dispatcher)
    node.figure_sources += dispatcher.figures, stack.enter_context(closing(control)).figures
    return dispatcher


def _log_change(node: RouterNode, change: GroundChanged, now: float) -> None:
    instead = f", instead of {change.before}" * bool(change.before)
    node.get_logger().info(f"topics and files go to ground station {change.after}{instead}")


def _fit_payload(given: dict[str, Any]) -> None:
    """Unless it was set, a packet is no larger than the interfaces carry in one frame."""
    fitting = read_settings(RadioSettings, given).largest_payload_bytes()
    given.setdefault("payload_bytes", min(RouterSettings.payload_bytes, fitting))

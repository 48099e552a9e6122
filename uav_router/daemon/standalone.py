"""The router on a computer without ROS. It carries IP and files, and relays everything."""

import logging
import signal
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress

from uav_router.autopilot.settings import PositionSettings
from uav_router.daemon.agent import Agent
from uav_router.daemon.arguments import read_overrides
from uav_router.daemon.deployment import attach, start, watch
from uav_router.daemon.files import carry_files
from uav_router.daemon.settings import NODE_SETTINGS, SETTINGS, NodeSettings, read_all
from uav_router.errors import InputError
from uav_router.interrupts import interrupting_once
from uav_router.traffic.dispatcher import MessageDispatcher
from uav_router.traffic.envelope import Content
from uav_router.traffic.topics import TopicSettings

_log = logging.getLogger("uav_router")


def run_standalone(ros_arguments: Sequence[str]) -> None:
    """Route until Ctrl-C or SIGTERM. SIGHUP reads the key and the model again."""
    hangups: list[int] = []
    signal.signal(signal.SIGHUP, lambda number, _: hangups.append(number))
    logging.basicConfig(level=logging.INFO, format="[%(levelname)s] [%(name)s]: %(message)s")
    stops = (signal.SIGINT, signal.SIGTERM)
    with interrupting_once(stops), ExitStack() as stack, suppress(KeyboardInterrupt):
        settings = read_all((*NODE_SETTINGS, *SETTINGS), read_overrides(ros_arguments))
        for name, entries in vars(settings[TopicSettings]).items():
            if entries:
                raise InputError(
                    f"{name} need ROS 2, and this Python has no rclpy: source the setup.bash of "
                    f"your ROS, or leave {name} out"
                )
        agent = Agent(settings)
        if settings[PositionSettings].position_topic != PositionSettings.position_topic:
            _log.warning("position_topic is not read, since this Python has no rclpy")
        engine = attach(agent, stack, _log)
        dispatcher = MessageDispatcher(engine)
        dispatcher.accept(Content.OFFER, dispatcher.answer)  # or its sender would repeat it
        carry_files(agent, dispatcher, stack, _log)
        watch(agent, engine, dispatcher, stack, _log)
        start(agent, engine, stack, _log)
        while True:
            time.sleep(0.5)
            if hangups:
                hangups.clear()
                _reload(agent)


def _reload(agent: Agent) -> None:
    own = agent.settings[NodeSettings]
    try:
        agent.change({name: getattr(own, name) for name in agent.changeable})
    except InputError as error:
        _log.error("refused, and nothing changed: %s", error)
    else:
        _log.info("reloaded %s", " and ".join(agent.changeable))

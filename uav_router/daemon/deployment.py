"""Joins an agent to real interfaces, and to the ways in that need no ROS."""

from contextlib import ExitStack, closing
from typing import Protocol

from uav_router.autopilot.mavlink import MavlinkFeed
from uav_router.autopilot.settings import PositionSettings
from uav_router.daemon.agent import Agent
from uav_router.daemon.key_store import KeyStore
from uav_router.daemon.watchdog import Watchdog
from uav_router.garbage import keep_what_exists
from uav_router.live.settings import WatchSettings
from uav_router.live.watcher import Watcher
from uav_router.net.engine import Engine
from uav_router.net.guard import Guard
from uav_router.net.radio import Radio
from uav_router.net.settings import RadioSettings
from uav_router.printable import printable
from uav_router.protocol.events import Dropped, GroundChanged, StatusPacket
from uav_router.traffic.addresses import IpSettings
from uav_router.traffic.dispatcher import MessageDispatcher
from uav_router.traffic.files import FileSettings, absolute, obstacle
from uav_router.traffic.ip import IpGateway


class Log(Protocol):
    def info(self, text: str, /) -> object: ...

    def error(self, text: str, /) -> object: ...


def attach(agent: Agent, stack: ExitStack, log: Log) -> Engine:
    """The radios, the firewall, the TUN and the autopilot. They last as long as `stack`."""
    engine = stack.enter_context(closing(Engine(agent.router, agent.lock)))
    radios, ip = agent.settings[RadioSettings], agent.settings[IpSettings]
    if ip.tun:
        ip.check_apart_from(radios.in_use)
    for name in radios.in_use:
        radio = Radio(engine, name, radios, log.error)
        agent.problem_sources.append(stack.enter_context(closing(radio)).problems)
    guard = stack.enter_context(closing(Guard(radios, log.info, log.error)))
    agent.problem_sources.append(guard.problems)
    agent.metric_sources.append(guard.metrics)
    if ip.tun:
        gateway = stack.enter_context(closing(IpGateway(engine, ip, guard)))
        agent.problem_sources.append(gateway.problems)
        agent.metric_sources.append(gateway.metrics)
    if agent.settings[PositionSettings].position_mavlink:
        feed = MavlinkFeed(agent.settings[PositionSettings], agent.router.settings, agent.set_fix)
        agent.problem_sources.append(stack.enter_context(closing(feed)).problems)
        agent.metric_sources.append(feed.metrics)
    guard.announce()

    def log_change(change: GroundChanged, now: float) -> None:
        instead = f", instead of {change.before}" * bool(change.before)
        log.info(f"topics and files go to ground station {change.after}{instead}")

    engine.on(GroundChanged, log_change)
    engine.on(StatusPacket, agent.monitor.receive)
    engine.every_check(agent.monitor.poll)
    return engine


def watch(
    agent: Agent, engine: Engine, dispatcher: MessageDispatcher, stack: ExitStack, log: Log
) -> None:
    """The live page and the flight record, if they are asked for."""
    settings, recorder = agent.settings[WatchSettings], None
    if settings.record_file:
        from uav_router.record.recorder import Recorder

        path, limit_bytes = absolute(settings.record_file), settings.record_limit_bytes
        recorder = Recorder(path, limit_bytes, agent.router, agent.now(), log.error)
        agent.problem_sources.append(stack.enter_context(closing(recorder)).problems)
        agent.metric_sources.append(recorder.metrics)
        dispatcher.on_news = recorder.note_message
        engine.on(Dropped, recorder.note_drop)
    if recorder or settings.http_port:
        watcher = stack.enter_context(Watcher(settings, agent.monitor, agent.status, recorder))
        engine.every_check(watcher.poll)


def start(agent: Agent, engine: Engine, stack: ExitStack, log: Log) -> None:
    engine.every_check(Watchdog().feed)
    keys = stack.enter_context(closing(KeyStore(agent)))
    agent.problem_sources.append(keys.problems)
    engine.every_check(keys.poll)
    keep_what_exists()
    stack.enter_context(engine.running())
    own, interfaces = agent.router.settings, agent.settings[RadioSettings].in_use
    if own.is_ground and (text := obstacle("files_folder", agent.settings[FileSettings].folder)):
        log.error(printable(f"{text}: files are refused until that changes"))
    log.info(f"routing as {own.role} {own.id} on {', '.join(interfaces)}")

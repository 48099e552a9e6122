"""Joins an agent to the store of files, the spool, and the local interface that feeds them."""

from contextlib import ExitStack, closing

from uav_router.control.server import ControlServer, ControlSettings
from uav_router.daemon.agent import Agent
from uav_router.daemon.deployment import Log
from uav_router.spool.folder import SpoolFolder, SpoolSettings
from uav_router.spool.inbox import Inbox
from uav_router.spool.outbox import Outbox
from uav_router.traffic.dispatcher import MessageDispatcher
from uav_router.traffic.files import FileSettings, absolute


def carry_files(agent: Agent, dispatcher: MessageDispatcher, stack: ExitStack, log: Log) -> None:
    agent.problem_sources.append(lambda: dispatcher.problems(agent.now()))
    spooling, spool, outbox = agent.settings[SpoolSettings], None, None
    limit_bytes = spooling.spool_limit_bytes
    if spooling.spool_folder:
        path = absolute(spooling.spool_folder)
        spool = stack.enter_context(closing(SpoolFolder(path, limit_bytes)))
        outbox = stack.enter_context(closing(Outbox(spool, dispatcher, log.error)))
        agent.problem_sources.append(outbox.problems)
        agent.metric_sources.append(outbox.metrics)
    files = agent.settings[FileSettings].folder
    stack.enter_context(closing(Inbox(dispatcher, files, spool, limit_bytes)))
    group_id = agent.settings[ControlSettings].group_id()
    control = ControlServer(
        agent.router.settings, group_id, agent.status, dispatcher, outbox, agent.monitor
    )
    agent.metric_sources += dispatcher.metrics, stack.enter_context(closing(control)).metrics

"""Joins an agent to the store of files, the spool, and the local interface that feeds them."""

from contextlib import ExitStack, closing

from uav_router.control.server import ControlServer, ControlSettings
from uav_router.daemon.agent import Agent
from uav_router.daemon.deployment import Log
from uav_router.protocol.wire.status import Holdings
from uav_router.spool.folder import SpoolFolder, SpoolSettings
from uav_router.spool.inbox import Inbox
from uav_router.spool.outbox import Outbox
from uav_router.spool.watched import WatchedFolder
from uav_router.traffic.dispatcher import MessageDispatcher
from uav_router.traffic.files import FileSettings, absolute


def carry_files(agent: Agent, dispatcher: MessageDispatcher, stack: ExitStack, log: Log) -> None:
    agent.problem_sources.append(lambda: dispatcher.problems(agent.now()))
    spooling, spool, outbox, watched = agent.settings[SpoolSettings], None, None, None
    limit_bytes = spooling.spool_limit_bytes
    if path := spooling.place:
        spool = stack.enter_context(closing(SpoolFolder(path, limit_bytes)))
        outbox = stack.enter_context(closing(Outbox(spool, dispatcher, log.error)))
        agent.problem_sources.append(outbox.problems)
        agent.metric_sources.append(outbox.metrics)
    if outbox and spooling.outbox_folder:
        folder, largest_bytes = absolute(spooling.outbox_folder), dispatcher.settings.max_task_bytes
        watched = WatchedFolder(folder, outbox, largest_bytes, log.error)
        agent.problem_sources.append(stack.enter_context(closing(watched)).problems)
        agent.metric_sources.append(watched.metrics)
    files = agent.settings[FileSettings].folder
    stack.enter_context(closing(Inbox(dispatcher, files, spool, limit_bytes)))
    group_id = agent.settings[ControlSettings].group_id()
    control = ControlServer(
        agent.router.settings, group_id, agent.status, dispatcher, outbox, agent.monitor
    )
    agent.metric_sources += dispatcher.metrics, stack.enter_context(closing(control)).metrics

    def held() -> Holdings:
        files, size_bytes = control.uploads.held()
        return Holdings(files + (watched.backlog() if watched else 0), size_bytes)

    with agent.lock:
        agent.monitor.holdings.count = held
    agent.metric_sources.append(lambda: agent.monitor.holdings.metrics(agent.now()))

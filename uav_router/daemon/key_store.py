"""Keeps what a router learns of its fleet's keys on the disk, without holding routing up."""

import math
from concurrent.futures import Future, ThreadPoolExecutor

from uav_router.daemon.agent import Agent
from uav_router.keyfile import grants_path, write_grants
from uav_router.protocol.security.keyring import Keyring
from uav_router.protocol.status import ERROR, Problem

_RETRY_S = 5.0


class KeyStore:
    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        self._writer = ThreadPoolExecutor(1, "keys")
        self._writing: Future[None] | None = None
        self._stored: tuple[Keyring, int] | None = None  # with its revision
        self._failure = ""
        self._retry_at = -math.inf

    def poll(self, now: float) -> None:
        if self._writing and self._writing.done():
            error, self._writing = self._writing.exception(), None
            self._failure = str(getattr(error, "strerror", error)) if error else ""
            if error:
                self._stored, self._retry_at = None, now + _RETRY_S
        if not self._writing and now >= self._retry_at:
            self._write_news()

    def problems(self) -> list[Problem]:
        if not self._failure:
            return []
        path = grants_path(self._agent.key_file)
        text = f"cannot write {path} ({self._failure}): a restart would bring an old key back"
        return [Problem(ERROR, "key_not_stored", text)]

    def close(self) -> None:
        self._write_news()
        self._writer.shutdown()

    def _write_news(self) -> None:
        """It also writes at the start, so that a read-only disk shows before the flight."""
        rekeyer = self._agent.router.rekeyer
        if rekeyer and self._stored != (state := (rekeyer.keyring, rekeyer.keyring.revision)):
            self._stored, grants = state, rekeyer.keyring.learned()
            self._writing = self._writer.submit(write_grants, self._agent.key_file, grants)

"""Hands arriving files to the receiver in a thread, so that a slow disk never delays routing."""

import logging
import queue
import threading
from contextlib import suppress
from pathlib import Path

from uav_router import clock
from uav_router.protocol.wire.frame import Refused
from uav_router.spool.folder import SpoolFolder, SpoolSettings
from uav_router.spool.receiver import Receiver
from uav_router.traffic.dispatcher import Message, MessageDispatcher
from uav_router.traffic.envelope import Content

_LONGEST_REST_S = 60.0  # a timeout stands still while the computer sleeps

_log = logging.getLogger(__name__)


class Inbox:
    def __init__(
        self,
        dispatcher: MessageDispatcher,
        files: Path,
        spool: SpoolFolder | None = None,
        limit_bytes: int = SpoolSettings.spool_limit_bytes,
    ) -> None:
        self._dispatcher = dispatcher
        self._receiver = Receiver(dispatcher.settings, files, spool, limit_bytes)
        self._messages: queue.SimpleQueue[Message | None] = queue.SimpleQueue()
        for content in (Content.FILE, Content.PIECE):
            dispatcher.accept(content, self._messages.put)
        self._thread = threading.Thread(target=self._run, name="files", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Finish what has arrived."""
        self._messages.put(None)
        self._thread.join()
        self._receiver.close()

    def _run(self) -> None:
        while True:
            rest_s = min(max(self._receiver.tidy() - clock.now(), 0.0), _LONGEST_REST_S)
            with suppress(queue.Empty):
                if (message := self._messages.get(timeout=rest_s)) is None:
                    return
                self._dispatcher.answer(message, self._refusal(message))

    def _refusal(self, message: Message) -> Refused | None:
        try:
            self._receiver.take(message)
        except Refused as refusal:
            return refusal
        except Exception as error:  # in flight, nobody can restart the thread
            _log.exception("a fault in storing a file")
            return Refused("write_failed", f"it had a fault: {type(error).__name__}")
        return None

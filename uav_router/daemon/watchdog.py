"""Tells systemd that the router is ready, and then that its loop still turns: sd_notify(3)."""

import os
import socket
from contextlib import suppress

_INTERVAL_S = 1.0


class Watchdog:
    def __init__(self) -> None:
        """It does nothing unless systemd has named a socket."""
        name = os.environ.get("NOTIFY_SOCKET", "")
        self._address = f"\0{name[1:]}" if name.startswith("@") else name
        self._due_at = 0.0

    def feed(self, now: float) -> None:
        if self._address and now >= self._due_at:
            self._due_at = now + _INTERVAL_S
            kind = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
            with suppress(OSError), socket.socket(socket.AF_UNIX, kind) as sender:
                sender.sendto(b"READY=1\nWATCHDOG=1", self._address)

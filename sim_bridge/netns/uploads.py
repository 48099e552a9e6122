"""Images as files: each is given to its UAV's router as `uav-router send` gives one, and has
arrived when its destination's router has stored it. Nothing here ever blocks the bridge.
"""

import json
import socket
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from sim_bridge.netns.folders import Folders
from sim_bridge.netns.namespaces import entered
from sim_bridge.netns.station import Station
from sim_bridge.wifi.flight import Flight
from sim_bridge.wifi.offers import Offer
from uav_router.control import channel
from uav_router.traffic.classes import traffic_class
from uav_router.traffic.names import node_name

_TICK_S = 0.004
_STRAGGLE_S = 5.0  # how long after its deadline a file is still looked for
_CLASS = traffic_class("normal", "an image's class")


@dataclass
class _Upload:
    offer: Offer
    stored: Path
    unsent: memoryview
    router: socket.socket | None  # until it has given its last answer
    is_ready: bool = False  # for the content


class Uploads:
    def __init__(self, folders: Folders, flight: Flight, stations: Sequence[Station]) -> None:
        self._folders = folders
        self._unseen: set[Path] = set()  # where images that were given up may yet appear
        self._flight = flight
        self._stations = stations
        self._addresses: dict[int, str] = {}  # of the routers, by id
        self._running: list[_Upload] = []
        self._next_tick_s = 0.0

    def close(self) -> None:
        for upload in self._running:
            _hang_up(upload)
        for path in self._unseen:
            path.unlink(missing_ok=True)

    def add(self, offer: Offer, content: bytes) -> None:
        name = f"{self._folders.path.name}-{offer.number}.jpg"  # unlike any of the user's
        request = {"command": "send", "name": name, "size_bytes": len(content), "class": _CLASS}
        is_ground = offer.source in self._flight.scenario.stations
        sender = node_name(offer.source + 1, is_ground=is_ground)
        self._unseen.add(stored := self._folders.received(offer.destination) / sender / name)
        with entered(self._stations[offer.source].namespace):
            router = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
            if offer.source + 1 not in self._addresses:
                self._addresses.update(channel.listening())
        try:
            router.connect(self._addresses[offer.source + 1])
            more = {
                "version": channel.VERSION,
                "deadline_s": offer.deadline_s,
                "to": offer.destination + 1,
            }
            channel.write_line(router, request | more)
        except (KeyError, OSError):
            router.close()
            self._flight.scoreboard.dropped(offer.number, "refused")
        else:
            self._running.append(_Upload(offer, stored, memoryview(content), router))

    def poll(self) -> None:
        now_s = self._flight.traffic_s
        if self._running and now_s >= self._next_tick_s:
            self._next_tick_s = now_s + _TICK_S
            self._running = [each for each in self._running if self._goes_on(each, now_s)]

    def _goes_on(self, upload: _Upload, now_s: float) -> bool:
        offer = upload.offer
        try:
            with suppress(BlockingIOError):
                self._converse(upload)
        except (OSError, ValueError):
            _hang_up(upload)
        with suppress(FileNotFoundError):
            self._flight.deliver(offer.number, upload.stored.read_bytes())
            upload.stored.unlink()
            self._unseen.discard(upload.stored)
            _hang_up(upload)
            return False
        if now_s > offer.at_s + offer.deadline_s + _STRAGGLE_S:
            _hang_up(upload)
            return False
        return True

    def _converse(self, upload: _Upload) -> None:
        """The router writes each line at once, and the second only when it has the content."""
        if upload.router and not upload.is_ready:
            upload.is_ready = "ready" in json.loads(upload.router.recv(2**16))
            if not upload.is_ready:
                self._flight.scoreboard.dropped(upload.offer.number, "refused")
                _hang_up(upload)
        while upload.router and upload.unsent:
            upload.unsent = upload.unsent[upload.router.send(upload.unsent) :]
        if upload.router and upload.router.recv(2**16) is not None:
            _hang_up(upload)


def _hang_up(upload: _Upload) -> None:
    if upload.router:
        upload.router.close()
        upload.router = None

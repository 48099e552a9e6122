"""The programs that a user would run on Wi-Fi: they offer the traffic, and take it at its end.

Datagrams are plain UDP, and poses are broadcast. Our router is given an image as a file; any other
gets it by the transfer with end-to-end retransmission. Times are the channel's.
"""

from collections.abc import Sequence

from sim_bridge.netns.folders import Folders
from sim_bridge.netns.ports import Ports
from sim_bridge.netns.station import Station
from sim_bridge.netns.uploads import Uploads
from sim_bridge.wifi.flight import Flight
from sim_bridge.wifi.offers import HEAD, Offer
from sim_bridge.wifi.plain_ip import PlainIp
from sim_bridge.wifi.poses import is_pose
from sim_bridge.wifi.transfer import TRANSFER_TICK_S

# The bridge sees no router's queue. This is the fate of a packet that nothing else explains.
_UNEXPLAINED = "in_routers"


class Applications:
    def __init__(
        self, folders: Folders, flight: Flight, stations: Sequence[Station], sends_files: bool
    ) -> None:
        self._flight = flight
        self.ports = Ports([each.socket for each in stations])
        self._uploads = Uploads(folders, flight, stations) if sends_files else None
        self._ends = PlainIp(flight, self._send, self.ports.send)
        self._next_tick_s = 0.0

    def close(self) -> None:
        if self._uploads:
            self._uploads.close()

    def offer(self, offer: Offer, payload: bytes) -> None:
        if self._uploads and not offer.is_datagram:
            self._flight.scoreboard.dropped(offer.number, "expired")
            self._uploads.add(offer, payload)
        else:
            self._ends.offer(offer, payload)

    def hear(self, node: int) -> None:
        for payload, source in self.ports.waiting(node):
            if not is_pose(payload):
                self._ends.hear(node, payload)
            elif source != node:  # the kernel gives a broadcast to its sender too
                self._flight.poses.arrived(node, payload, self._flight.traffic_s)

    def poll(self) -> None:
        now = self._flight.channel.now
        if self._uploads:
            self._uploads.poll()
        elif now >= self._next_tick_s:
            self._next_tick_s = now + TRANSFER_TICK_S
            self._ends.tick()

    def _send(self, source: int, destination: int, payload: bytes) -> bool:
        number, place = HEAD.unpack_from(payload)
        is_taken = self.ports.send(source, destination, payload)
        self._flight.scoreboard.dropped(number, _UNEXPLAINED if is_taken else "no_route", place, 1)
        return is_taken

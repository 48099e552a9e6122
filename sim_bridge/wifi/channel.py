"""802.11 radios, on a channel for each kind, played by ns-3 in virtual time.

ns-3 has one simulator per process: close a channel before opening the next, and use it from one
thread. Nodes are numbered from 0, and so are the radios of a node. ns-3 numbers all radios in
one row: every node's first, then every node's second.
"""

import ctypes
from collections import Counter
from collections.abc import Iterable, Sequence
from ctypes import c_char_p, c_double, c_int, c_int32, c_int64, c_uint64, c_void_p
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sim_bridge.wifi.air import Air, Use
from sim_bridge.wifi.build import library
from sim_bridge.wifi.names import PROTOCOLS
from sim_bridge.world.radio import Radio

EVERYONE = -1
IPV4 = 0x0800
MTU_BYTES = 1500
IP_AND_UDP_BYTES = 28
NETWORK_CONTROL_DSCP = 48

_LARGEST_FRAME_BYTES = 2296
_LOSSES = ("mac_queue_full", "mac_queue_expired", "retry_limit", "no_route", "hop_limit")
_HAPPENINGS = ("received", "sent", "heard", *_LOSSES)


class Frame(NamedTuple):
    """A reception. Under OLSR or AODV it is a UDP payload, and `sender` is its source."""

    sender: int
    receiver: int
    payload: bytes
    ethertype: int
    broadcast: bool
    label: int
    radio: int


class Sighting(NamedTuple):
    """What became of a frame with a label at one node."""

    label: int
    node: int
    next_hop: int
    happening: str  # `sent` for the first time, `heard`, or why it was lost
    at_s: float


class _Setup(ctypes.Structure):
    _fields_ = (
        *((name, c_int32) for name in ("nodes", "routing", "bandwidth_mhz", "five_ghz")),
        *((name, c_int32) for name in ("streams", "rts_cts", "aggregation", "mcs")),
        ("seed", c_uint64),
        *((name, c_double) for name in ("hello_s", "power_dbm", "preamble_dbm")),
        *((name, c_double) for name in ("noise_figure_db", "loss_at_1m_db", "exponent")),
        ("nakagami_m", c_double),
        ("broadcast_mode", c_char_p),
    )


class _Notice(ctypes.Structure):
    _fields_ = (
        *((name, c_int32) for name in ("happening", "sender", "receiver")),
        *((name, c_int32) for name in ("broadcast", "ethertype", "size")),
        ("label", c_int64),
        ("at_s", c_double),
    )


class WifiChannel:
    _is_open = False

    def __init__(
        self,
        radios: Sequence[Radio],
        nodes: int,
        seed: int,
        protocol: str | None = None,
        hello_s: float = 0.5,
    ) -> None:
        """With one of `PROTOCOLS`, ns-3 routes, and `send_routed` takes the place of `send`."""
        if WifiChannel._is_open:
            raise RuntimeError("ns-3 plays one channel in a process: close the other one first")
        self.nodes = nodes
        self.radios = len(radios)
        self.now = 0.0
        self.lost: Counter[str] = Counter()  # frames, by reason
        self._ns3 = _load()
        self._blocked: set[tuple[int, int]] = set()
        self._sightings: list[Sighting] = []
        self._notice, self._waiting = _Notice(), c_int32()
        self._payload = ctypes.create_string_buffer(2**16)
        self._notice_at, self._waiting_at = map(ctypes.addressof, (self._notice, self._waiting))
        for number, radio in enumerate(radios):
            setup = _setup(radio, nodes, seed, protocol, hello_s)
            (self._ns3.wifi_add_channel if number else self._ns3.wifi_open)(ctypes.addressof(setup))
        WifiChannel._is_open = True

    def close(self) -> None:
        if self.nodes:
            self._ns3.wifi_close()
            self.nodes, WifiChannel._is_open = 0, False

    def move(self, position_m: ArrayLike, velocity_mps: ArrayLike = 0.0) -> None:
        """Place all nodes, [nodes, 3]. Each keeps its velocity until the next call."""
        state = np.empty((2, self.radios, self.nodes, 3))
        state[0], state[1] = position_m, velocity_mps
        self._ns3.wifi_move(state[0].ctypes.data, state[1].ctypes.data)

    def cut(self, failed: Iterable[int] = (), blocked: Iterable[tuple[int, int]] = ()) -> None:
        """From now on no signal reaches or leaves these nodes, or passes between these pairs."""
        pairs = [*blocked, *((node, other) for node in failed for other in range(self.nodes))]
        wanted = {(min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]}
        for pair in sorted(wanted ^ self._blocked):
            self._check(*pair)
            for first in range(0, self.radios * self.nodes, self.nodes):
                self._ns3.wifi_block(first + pair[0], first + pair[1], pair in wanted)
        self._blocked = wanted

    def send(
        self,
        sender: int,
        receiver: int,
        payload: bytes,
        use: Use,
        dscp: int = 0,
        ethertype: int = IPV4,
        label: int = 0,
        radio: int = 0,
    ) -> None:
        """Queue an Ethernet payload for a node or for `EVERYONE`. A label brings sightings."""
        self._check(sender, sender if receiver == EVERYONE else receiver, radio)
        if len(payload) > _LARGEST_FRAME_BYTES:
            self.lost["oversized"] += 1
        else:
            first = radio * self.nodes
            ends = first + sender, receiver if receiver == EVERYONE else first + receiver
            self._ns3.wifi_send(*ends, payload, len(payload), ethertype, dscp & 63, use, label)

    def send_routed(
        self, source: int, destination: int, payload: bytes, use: Use, label: int = 0
    ) -> bool:
        """Send a UDP payload by ns-3's own routing. False: the source has no route."""
        self._check(source, destination)
        size = len(payload)
        return bool(self._ns3.wifi_send_routed(source, destination, payload, size, use, label))

    def run(self, until_s: float) -> list[Frame]:
        """Play until that time or the next reception, whichever is first, and advance `now`."""
        self._check(0, 0)
        ns3, notice, frames = self._ns3, self._notice, []
        self.now = max(self.now, ns3.wifi_run(until_s, self._waiting_at))
        for _ in range(self._waiting.value):
            ns3.wifi_take(self._notice_at, self._payload)
            radio, sender = divmod(notice.sender, self.nodes)
            ends = sender, max(notice.receiver - radio * self.nodes, EVERYONE)
            happening = _HAPPENINGS[notice.happening]
            if happening == "received":
                payload, broadcast = ctypes.string_at(self._payload, notice.size), notice.broadcast
                about = notice.ethertype, broadcast > 0, notice.label, radio
                frames.append(Frame(*ends, payload, *about))
                continue
            if happening in _LOSSES:
                self.lost[happening] += 1
            if notice.label:
                self._sightings.append(Sighting(notice.label, *ends, happening, notice.at_s))
        return frames

    def discard(self, frame: Frame, reason: str) -> None:
        """Count a frame that its receiver could not pass on."""
        self.lost[reason] += 1
        if frame.label:
            sighting = Sighting(frame.label, frame.receiver, EVERYONE, reason, self.now)
            self._sightings.append(sighting)

    def take_sightings(self) -> list[Sighting]:
        sightings, self._sightings = self._sightings, []
        return sightings

    def queued(self, node: int) -> int:
        """The frames in a node's MAC queues."""
        self._check(node, node)
        return sum(self._ns3.wifi_queued(node + k * self.nodes) for k in range(self.radios))

    def air(self) -> Air:
        """The totals since the start, with a row for each radio of each node."""
        self._check(0, 0)
        rows = np.empty((self.radios * self.nodes, 2 * len(Use) + 1))
        self._ns3.wifi_air(rows.ctypes.data)
        return Air(self.now, rows[:, : len(Use)], rows[:, len(Use) : -1], rows[:, -1])

    def follow_signals(self) -> None:
        self._check(0, 0)
        self._ns3.wifi_follow_signals()

    def readings(self) -> NDArray[np.float64]:
        """[radios, nodes, nodes, 4]: the signal in dBm, the last rate, and frames and retries."""
        self._check(0, 0)
        readings = np.empty((self.radios, self.nodes, self.radios, self.nodes, 4))
        self._ns3.wifi_readings(readings.ctypes.data)
        return readings[range(self.radios), :, range(self.radios)]

    def _check(self, one: int, other: int, radio: int = 0) -> None:
        """ns-3 would not raise, but crash."""
        if not (0 <= one < self.nodes and 0 <= other < self.nodes and 0 <= radio < self.radios):
            raise IndexError(
                f"nodes {one} and {other}, radio {radio}: there are {self.nodes} nodes"
            )


def _setup(radio: Radio, nodes: int, seed: int, protocol: str | None, hello_s: float) -> _Setup:
    return _Setup(
        nodes=nodes,
        routing=PROTOCOLS.index(protocol) + 1 if protocol else 0,
        bandwidth_mhz=int(radio.bandwidth_mhz),
        five_ghz=radio.is_five_ghz,
        streams=radio.spatial_streams,
        rts_cts=radio.rts_cts,
        aggregation=radio.aggregation,
        mcs=-1 if radio.mcs is None else radio.mcs,
        seed=seed % 2**48 + 1,
        hello_s=hello_s,
        power_dbm=radio.power_dbm,
        preamble_dbm=radio.preamble_dbm,
        noise_figure_db=radio.noise_figure_db,
        loss_at_1m_db=-radio.gain_at_1m_db,
        exponent=radio.path_loss_exponent,
        nakagami_m=radio.nakagami_m or 0,
        broadcast_mode=_broadcast_mode(radio).encode(),
    )


def _broadcast_mode(radio: Radio) -> str:
    rate = f"{radio.broadcast_mbps:g}".replace(".", "_")
    if radio.broadcast_mbps in (1, 2, 5.5, 11):
        return f"DsssRate{rate}Mbps"
    return f"OfdmRate{rate}Mbps" if radio.is_five_ghz else f"ErpOfdmRate{rate}Mbps"


@cache
def _load() -> ctypes.CDLL:
    ns3 = ctypes.CDLL(str(library()))
    for name, result, arguments in (
        ("open", None, [c_void_p]),
        ("add_channel", None, [c_void_p]),
        ("close", None, []),
        ("move", None, [c_void_p, c_void_p]),
        ("block", None, [c_int, c_int, c_int]),
        ("send", None, [c_int, c_int, c_char_p, c_int, c_int, c_int, c_int, c_int64]),
        ("send_routed", c_int, [c_int, c_int, c_char_p, c_int, c_int, c_int64]),
        ("run", c_double, [c_double, c_void_p]),
        ("take", None, [c_void_p, c_void_p]),
        ("queued", c_int, [c_int]),
        ("air", None, [c_void_p]),
        ("follow_signals", None, []),
        ("readings", None, [c_void_p]),
    ):
        function = getattr(ns3, f"wifi_{name}")
        function.restype, function.argtypes = result, arguments
    return ns3

import select
import socket
from contextlib import closing

import pytest

from tests.lab import wait_until
from uav_router.net.udp import UdpSocket
from uav_router.protocol.security.builder import Burst
from uav_router.protocol.wire.frame import Kind


@pytest.mark.parametrize("offload", [True, False])
def test_a_burst_arrives_as_the_same_frames_with_or_without_offload(offload):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    sent = [bytes([n]) * 1000 for n in range(40)]
    frames, reads = [], []
    with closing(UdpSocket("lo", port, offload=offload)) as udp:
        udp.send(Burst("lo", "127.0.0.1", b"".join(sent), 1000, False))

        def all_arrived():
            for data, frame_bytes, _ in udp.receive():
                reads.append(data)
                size = frame_bytes or len(data)
                frames.extend(data[at : at + size] for at in range(0, len(data), size))
            return len(frames) == len(sent)

        wait_until(all_arrived)
        assert len(reads) == (1 if udp.segments else 40)
    assert frames == sent


@pytest.mark.parametrize(("is_control", "dscp", "ecn"), [(False, 0, 0b10), (True, 48, 0)])
def test_codel_may_mark_data_and_control_goes_first(is_control, dscp, ecn):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as listener:
        listener.setsockopt(socket.IPPROTO_IP, socket.IP_RECVTOS, 1)
        listener.bind(("127.0.0.2", 0))
        with closing(UdpSocket("lo", listener.getsockname()[1], "127.0.0.1")) as udp:
            udp.send(Burst("lo", "127.0.0.2", bytes(200), 100, is_control))
        ((_, _, (tos,)),) = listener.recvmsg(200, 32)[1]
    assert divmod(tos, 4) == (dscp, ecn)


def test_floods_and_other_broadcasts_reach_a_socket_each():
    frames = [bytes([2, kind, 9]) for kind in (Kind.BEACON, Kind.FLOOD, Kind.FRAGMENT, 77)] + [b"x"]
    with closing(UdpSocket("lo", 0, "127.255.255.255", takes_floods=False)) as rest:
        port = rest._socket.getsockname()[1]
        with closing(UdpSocket("lo", port, "127.255.255.255", takes_floods=True)) as floods:
            for frame in frames:
                floods.send(Burst("lo", "127.255.255.255", frame, len(frame), False))
            for udp, wanted in ((floods, frames[1:3]), (rest, [frames[0], *frames[3:]])):
                arrived = []
                while len(arrived) < len(wanted) and select.select([udp], [], [], 60)[0]:
                    arrived += [data for data, _, _ in udp.receive()]
                assert arrived == wanted

import os
import random
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from sim_bridge.swarm.frame_store import FrameReader, FrameWriter
from sim_bridge.swarm.ipc_channel import LOOPBACK, Frames, IpcChannel


def test_far_more_than_a_socket_buffer_reaches_a_slow_reader_and_a_stranger_is_ignored():
    data = random.Random(0).randbytes(30_000_000)
    with (
        closing(IpcChannel(os.getppid())) as bridge,
        closing(IpcChannel(os.getppid())) as host,
        socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as stranger,
        ThreadPoolExecutor(1) as other_end,
    ):
        stranger.sendto(b"let me in", (LOOPBACK, bridge.port))
        other_end.submit(host.dial, bridge.port, "password")
        bridge.answer("password")
        other_end.submit(
            host.send, {"turn": 1}, [Frames(1, 2, 1500, False, 0.0, range(7, 99), data)]
        )
        time.sleep(0.2)
        note, (frames,) = bridge.receive()
    assert note == {"turn": 1}
    assert (frames.data, bytes(frames.hearers)) == (range(7, 99), data)


def test_the_frames_of_one_turn_can_be_read_while_those_of_the_next_are_written():
    writer = FrameWriter()
    reader, before = FrameReader(writer.path), []
    for turn in range(4):
        writer.begin_turn()
        written = [(writer.write(data), data) for data in (bytes([turn]) * 9000, b"end")]
        assert all(reader.read(place) == data for place, data in before + written)
        before = written

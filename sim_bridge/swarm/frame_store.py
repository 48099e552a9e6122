"""The bytes of frames, in memory that the processes of routers share.

The bridge passes on only where they lie, so its work does not grow with the traffic. A process
writes to its two halves in turn: the others read one turn's frames while it writes the next's.
"""

import mmap
import os

_HALF_BYTES = 2**31  # only what is written takes memory


class FrameWriter:
    def __init__(self) -> None:
        descriptor = os.memfd_create("frames")
        os.ftruncate(descriptor, 2 * _HALF_BYTES)
        self.path = f"/proc/{os.getpid()}/fd/{descriptor}"
        self._memory = mmap.mmap(descriptor, 0)

    def begin_turn(self) -> None:
        self._memory.seek(0 if self._memory.tell() >= _HALF_BYTES else _HALF_BYTES)

    def write(self, data: bytes) -> range:
        start = self._memory.tell()
        return range(start, start + self._memory.write(data))


class FrameReader:
    def __init__(self, path: str) -> None:
        with open(path, "rb") as file:
            self._memory = mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)

    def read(self, place: range) -> bytes:
        return self._memory[place.start : place.stop]

"""A node's radio: a TAP device, whose Ethernet frames the bridge reads and writes."""

import fcntl
import os
import struct
from pathlib import Path

from sim_bridge.wifi import backup
from uav_router.errors import InputError
from uav_router.net.interface import request, transmit_drops

RADIOS = ("radio0", "radio1", backup.INTERFACE)
BACKUP = RADIOS.index(backup.INTERFACE)

_SET_INTERFACE = 0x400454CA
_TAP_WITHOUT_PACKET_INFO = 0x1002
_READ_FRAMES = 64
_LARGEST_FRAME = 2**16


def hardware_address(node: int, radio: int = 0) -> bytes:
    """Locally administered, and ending in the router's id."""
    return bytes([2, 0, 0, radio]) + (node + 1).to_bytes(2, "big")


class Tap:
    """It is made in the caller's namespace, and lasts until it is closed."""

    def __init__(self, name: str) -> None:
        self._name = name
        try:
            self._fd = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
            flags = struct.pack("H", _TAP_WITHOUT_PACKET_INFO)
            fcntl.ioctl(self._fd, _SET_INTERFACE, request(name, flags))
        except OSError as error:
            raise InputError(
                f"cannot make a TAP device ({error.strerror}): /dev/net/tun must exist; "
                "try 'modprobe tun'"
            ) from None
        self._counters = Path("/proc/thread-self/net/dev").open()  # noqa: SIM115

    def fileno(self) -> int:
        return self._fd

    def close(self) -> None:
        self._counters.close()
        os.close(self._fd)

    def read(self) -> list[bytes]:
        frames: list[bytes] = []
        try:
            while len(frames) < _READ_FRAMES:
                frames.append(os.read(self._fd, _LARGEST_FRAME))
        except BlockingIOError:
            pass
        except OSError:
            raise InputError(f"a node's {self._name} was deleted: set it down instead") from None
        return frames

    def write(self, frame: bytes) -> bool:
        """False if the interface is down."""
        try:
            os.write(self._fd, frame)
        except OSError:
            return False
        return True

    def unread_frames(self) -> int:
        """How many the kernel has dropped, because the bridge did not read them in time."""
        self._counters.seek(0)
        return transmit_drops(self._counters.read(), self._name)

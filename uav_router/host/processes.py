"""The processes that share this network namespace, and so its radios and its DDS."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from typing import NamedTuple


class Process(NamedTuple):
    folder: Path  # in /proc
    name: str  # Linux keeps its first 15 bytes

    def __str__(self) -> str:
        return f"{self.name}, process {self.folder.name}"

    def read(self, file: str) -> str:
        """Raises `OSError` if the process has ended, or keeps that file from this user."""
        return (self.folder / file).read_text(errors="replace")

    def open_files(self) -> Iterator[str]:
        """Raises `OSError` as `read` does."""
        for descriptor in (self.folder / "fd").iterdir():
            with suppress(FileNotFoundError):  # it was closed just now
                yield os.readlink(descriptor)


def processes() -> Iterator[Process]:
    """Each namespace has files of its own under `net`. Unlike `ns/net`, anyone may look at them."""
    own = Path("/proc/self/net/dev")
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if own.samefile(folder / "net/dev"):
                yield Process(folder, (folder / "comm").read_text(errors="replace").strip())


def udp_ports(addresses: Iterable[str]) -> dict[str, int]:
    """Of the sockets bound to one of the addresses, by their names among a process's files."""
    wanted, ports = set(map(as_in_proc, addresses)), {}
    for table in Path("/proc/self/net").glob("udp*"):
        for row in map(str.split, table.read_text().splitlines()[1:]):
            address, _, port = row[1].partition(":")
            if address in wanted:
                ports[f"socket:[{row[9]}]"] = int(port, 16)
    return ports


def as_in_proc(address: str) -> str:
    packed = ip_address(address).packed
    words = (packed[start : start + 4] for start in range(0, len(packed), 4))
    return "".join(f"{int.from_bytes(word, sys.byteorder):08X}" for word in words)

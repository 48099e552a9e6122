"""Finds the programs that hold a Wi-Fi interface, and would change it again."""

import re
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from uav_router.errors import InputError
from uav_router.host.processes import Process, processes
from uav_router.host.steps import call

_SUSPECTS = ("hostapd", "iwd", "connmand", "dhcpcd")
_UNIT_OF_ONE_INTERFACE = re.compile(r"/((?:netplan-wpa-|wpa_supplicant[-\w]*@)[^/\s]+\.service)$")
_INTERFACE_OPTION = re.compile(r"\0-[BdKqstuW]*i\0?([^\0]+)")
_EVERY_PROTOCOL = "0003"  # what a capture listens to
_RELEASE_PATIENCE_S, _CLEAN_UP_S, _LOOK_INTERVAL_S = 10.0, 1.0, 0.1


@dataclass
class Holders:
    network_manager: bool = False
    networkd: bool = False
    supplicant_units: list[str] = field(default_factory=list)
    stubborn: list[Process] = field(default_factory=list)  # they could not be given it back
    suspects: list[Process] = field(default_factory=list)  # they do not tell what they hold

    def names(self) -> list[str]:
        """Of those that are known to hold it."""
        managers = ["NetworkManager"] * self.network_manager + ["systemd-networkd"] * self.networkd
        return [*managers, *self.supplicant_units, *map(str, self.stubborn)]


def holders_of(name: str, mode: str) -> Holders:
    found = Holders()
    for process in processes():
        try:
            _question(process, name, mode, found)
        except InputError:
            found.suspects.append(process)
        except OSError:  # it has ended
            continue
    return found


def _question(process: Process, name: str, mode: str, found: Holders) -> None:
    if process.name == "NetworkManager":
        state = call("nmcli", "-g", "GENERAL.STATE", "device", "show", name)
        found.network_manager = "unmanaged" not in state
    elif process.name == "systemd-network":
        found.networkd = "unmanaged" not in call("networkctl", "--no-legend", "list", name)
    elif process.name == "wpa_supplicant":
        served = _INTERFACE_OPTION.findall(process.read("cmdline"))
        unit = _UNIT_OF_ONE_INTERFACE.search(process.read("cgroup"))
        if served == [name] and unit:
            found.supplicant_units.append(unit[1])
        elif name in served:
            found.stubborn.append(process)
    elif process.name == "hostapd" and mode == "__ap":
        found.stubborn.append(process)
    elif process.name in _SUSPECTS:
        found.suspects.append(process)


def await_release(interface_number: int) -> None:
    """NetworkManager answers before its wpa_supplicant has let go. That closes its packet sockets,
    and only then resets the interface's mode, which would undo a join."""
    give_up = time.monotonic() + _RELEASE_PATIENCE_S
    while _has_packet_socket(interface_number) and time.monotonic() < give_up:
        time.sleep(_LOOK_INTERVAL_S)
    time.sleep(_CLEAN_UP_S)


def _has_packet_socket(interface_number: int) -> bool:
    with suppress(OSError):
        rows = map(str.split, Path("/proc/self/net/packet").read_text().splitlines()[1:])
        return any(int(row[4]) == interface_number and row[3] != _EVERY_PROTOCOL for row in rows)
    return False

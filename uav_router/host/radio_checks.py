"""The doctor's checks of one interface."""

import shlex
from collections.abc import Iterator
from contextlib import closing

from uav_router.host.finding import OK, Finding
from uav_router.host.radio import is_managed, read_record
from uav_router.host.radio_plan import IW_MODES, MOST_PEERS
from uav_router.net.interface import Interface, look_up
from uav_router.net.nl80211 import Wireless
from uav_router.net.radio import unfitness
from uav_router.protocol.status import ERROR, WARNING

_OTHER_MODES = {"managed": "a client of an access point", "__ap": "an access point"}


def check_interface(name: str, broadcast_rate_bps: float) -> Iterator[Finding]:
    interface, set_up = look_up(name), f"Run: sudo uav-router radio {shlex.quote(name)}"
    try:
        wireless = Wireless(name)
    except OSError:
        wireless = None
    if problem := unfitness(name, interface):
        text, _, advice = problem.text.partition(": ")
        remedy = set_up if wireless else advice.removeprefix("or ")
        yield Finding("radio", ERROR, text, remedy[0].upper() + remedy[1:])
    if wireless is None or interface is None:
        if not problem:
            yield Finding("radio", OK, f"{name} is up, and is not Wi-Fi")
        return
    with closing(wireless):
        if not problem:
            yield from _check_wifi(name, wireless, set_up)
            yield _check_rate(name, interface, broadcast_rate_bps, set_up)


def _check_wifi(name: str, wireless: Wireless, set_up: str) -> Iterator[Finding]:
    mode, frequency_mhz = wireless.mode(), wireless.frequency_mhz()
    ours = {word: each for each, word in IW_MODES.items()}.get(mode)
    if mode in _OTHER_MODES:
        text = f"{name} is {_OTHER_MODES[mode]}, so aircraft cannot reach each other directly"
        yield Finding("radio", ERROR, text, set_up)
    elif not frequency_mhz or mode == "monitor":
        yield Finding("radio", ERROR, f"{name} has joined no network", set_up)
    else:
        yield Finding("radio", OK, f"{name} is in {ours or mode} mode at {frequency_mhz} MHz")
    if wireless.saves_power():
        yield Finding("radio", WARNING, f"{name} saves power, which delays frames", set_up)
    if is_managed(name):
        yield Finding("radio", WARNING, f"NetworkManager may change {name}", set_up)
    if ours == "mesh":
        config = wireless.mesh_config()
        if config.forwards:
            text = f"802.11s forwards on {name}, so distant nodes pass for neighbours"
            yield Finding("forwarding", ERROR, text, set_up)
        if config.discovers_paths:
            text = f"802.11s on {name} looks for a path before it sends to a new neighbour"
            yield Finding("radio", WARNING, text, f"{set_up} (it needs Linux 5.9)")
        if config.most_peers < MOST_PEERS:
            text = f"{name} takes only {config.most_peers} neighbours"
            yield Finding("radio", WARNING, text, set_up)


def _check_rate(name: str, interface: Interface, assumed_bps: float, set_up: str) -> Finding:
    if (record := read_record(name, interface)) is None:
        text = f"the broadcast rate of {name} is not known; Linux's default at 2.4 GHz is 1 Mbit/s"
        return Finding("rates", WARNING, text, set_up)
    text = f"{name} broadcasts at {record.broadcast_mbps:g} Mbit/s"
    if assumed_bps > record.broadcast_mbps * 1e6:
        remedy = f"Set broadcast_rate_bps to {record.broadcast_mbps:g}e6 or less."
        return Finding("rates", ERROR, f"{text}, so beacons would take too much air", remedy)
    return Finding("rates", OK, text)

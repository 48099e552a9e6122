"""The doctor's checks of one interface."""

import shlex
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

from uav_router.host.finding import OK, Finding, Status
from uav_router.host.hardware import SET_COUNTRY, Hardware, examine_hardware
from uav_router.host.holders import holders_of
from uav_router.host.radio_plan import IW_MODES, MOST_PEERS, PEER_TIMEOUT_S, lowest_mbps
from uav_router.host.radio_record import Record, read_record
from uav_router.net.interface import Interface, has_broadcast, look_up
from uav_router.net.nl80211 import MeshConfig, Wireless
from uav_router.net.settings import RadioSettings, no_broadcast, unfitness
from uav_router.protocol.status import ERROR, WARNING

_OTHER_MODES = {"managed": "a client of an access point", "__ap": "an access point"}


def set_up_remedy(name: str) -> str:
    return f"Run: sudo uav-router radio {shlex.quote(name)}"


def is_wifi(name: str) -> bool:
    return any(Path("/sys/class/net", name, sign).exists() for sign in ("phy80211", "wireless"))


def check_interface(name: str, broadcast_rate_bps: float) -> list[Finding]:
    interface = look_up(name)
    if interface is None or not is_wifi(name):
        return [_check_cable(name, interface)]
    try:
        with closing(Wireless(name)) as wireless:
            return list(_check_wifi(name, interface, wireless, broadcast_rate_bps))
    except OSError as error:
        text = f"the driver of {name} does not tell its mode or its network ({error})"
        return [Finding("radio", WARNING, text, "Look with iwconfig, or use another radio.")]


def check_peers(name: str, settings: RadioSettings, status: Status) -> Iterator[Finding]:
    """Only a running router knows whether anyone answers, or whether the far end has an entry."""
    listed = settings.peers_on(name)
    if not look_up(name) or (has_broadcast(name) and not listed):
        return
    heard = [each for each in status["neighbours"] if each["interface"] == name] if status else []
    problems = status["problems"] if status else []
    silent = [k["text"] for k in problems if k["cause"] == "peer_silent" and name in k["text"]]
    if silent:
        remedy = "Ping it, and see that its router runs on that interface."
        yield from (Finding("peers", WARNING, text, remedy) for text in silent)
    elif heard:
        ids = ", ".join(sorted({str(each["id"]) for each in heard}))
        yield Finding("peers", OK, f"{name} leads to id {ids}")
    elif listed:
        text = f"only a running router can tell whether the peers on {name} answer"
        yield Finding("peers", WARNING, text, "Start the router, and check again.")
    else:
        text, _, advice = no_broadcast(name).replace("passes", "may pass").partition(": ")
        yield Finding(
            "peers", WARNING, f"{text}, and no neighbour is known there", _sentence(advice)
        )


def _check_cable(name: str, interface: Interface | None) -> Finding:
    if problem := unfitness(name, interface):
        text, _, advice = problem.text.partition(": ")
        return Finding("radio", ERROR, text, _sentence(advice.removeprefix("or ")))
    with suppress(OSError):
        if Path("/sys/class/net", name, "carrier").read_text().strip() == "0":
            return Finding("radio", ERROR, f"{name} has no carrier", "Check its cable.")
    return Finding("radio", OK, f"{name} is up, and is not Wi-Fi")


def _check_wifi(
    name: str, interface: Interface, wireless: Wireless, broadcast_rate_bps: float
) -> Iterator[Finding]:
    hardware, mode, set_up = examine_hardware(name, wireless), wireless.mode(), set_up_remedy(name)
    if blockage := hardware.blockage():
        yield Finding("radio", ERROR, blockage[0], _sentence(blockage[1]))
        return
    ours = {word: each for each, word in IW_MODES.items()}.get(mode)
    frequency_mhz = None if wireless.has_left() else wireless.frequency_mhz()
    if problem := unfitness(name, interface):
        yield Finding("radio", ERROR, problem.text.partition(": ")[0], set_up)
    elif mode in _OTHER_MODES:
        text = f"{name} is {_OTHER_MODES[mode]}, so aircraft cannot reach each other directly"
        yield Finding("radio", ERROR, text, set_up)
    elif not frequency_mhz or mode == "monitor":
        yield Finding("radio", ERROR, f"{name} has joined no network", set_up)
    else:
        yield _check_network(name, ours or mode, frequency_mhz, len(wireless.stations()))
        yield check_rate(hardware, read_record(name, interface), frequency_mhz, broadcast_rate_bps)
        yield from _check_mesh(name, wireless.mesh_config()) if ours == "mesh" else ()
    if wireless.saves_power():
        yield Finding("radio", WARNING, f"{name} saves power, which delays frames", set_up)
    yield from _check_holders(name, mode)
    yield from check_hardware(hardware)


def _check_network(name: str, mode: str, frequency_mhz: int, radios: int) -> Finding:
    """A radio that is alone cannot know whether its network is the swarm's."""
    text = f"{name} is in {mode} mode at {frequency_mhz} MHz"
    if radios:
        return Finding(
            "radio", OK, f"{text}, and has met {radios} other radio" + "s" * (radios > 1)
        )
    remedy = "If one is in range, compare the mode, name, frequency and broadcast rate."
    return Finding("radio", WARNING, f"{text}, but has met no other radio", remedy)


def _check_mesh(name: str, config: MeshConfig) -> Iterator[Finding]:
    set_up = set_up_remedy(name)
    if config.forwards:
        text = f"802.11s forwards on {name}, so distant nodes pass for neighbours"
        yield Finding("forwarding", ERROR, text, set_up)
    if config.discovers_paths:
        text = f"802.11s on {name} looks for a path before it sends to a new neighbour"
        yield Finding("radio", WARNING, text, f"{set_up} (it needs Linux 5.9)")
    if config.most_peers < MOST_PEERS:
        yield Finding("radio", WARNING, f"{name} takes only {config.most_peers} neighbours", set_up)
    if not 0 < config.peer_timeout_s <= PEER_TIMEOUT_S:
        yield Finding("radio", WARNING, f"{name} keeps the places of neighbours that left", set_up)


def _check_holders(name: str, mode: str) -> Iterator[Finding]:
    holders = holders_of(name, mode)
    for holder in holders.names():
        remedy = "Stop it, or use another radio." if holders.stubborn else set_up_remedy(name)
        yield Finding("radio", WARNING, f"another program holds {name}: {holder}", remedy)
    for suspect in holders.suspects:
        text = f"another program may hold {name}: {suspect}"
        yield Finding("radio", WARNING, text, f"Tell it to leave {name} alone, or stop it.")


def check_hardware(hardware: Hardware) -> Iterator[Finding]:
    if not hardware.country:
        text = f"no country is set, so {hardware.name} does not know the local channels and power"
        yield Finding("radio", WARNING, text, _sentence(SET_COUNTRY))
    if most := hardware.habits.most_peers:
        text = f"{hardware.name} takes only {most} neighbours, a limit of {hardware.driver}"
        yield Finding("radio", WARNING, text, f"Use another radio where over {most} are in range.")


def check_rate(
    hardware: Hardware, record: Record | None, frequency_mhz: int, assumed_bps: float
) -> Finding:
    """Linux cannot be asked for the rate, and a driver may ignore the one that it was given."""
    name, obeys = hardware.name, hardware.habits.obeys_broadcast_rate
    mbps = record.broadcast_mbps if record and obeys else lowest_mbps(frequency_mhz)
    remedy = f"Keep broadcast_rate_bps at {mbps:g}e6 or less."
    if obeys is False:
        text = f"{name} broadcasts at {mbps:g} Mbit/s, since {hardware.driver} ignores another rate"
    elif record and obeys:
        text = f"{name} was set to broadcast at {mbps:g} Mbit/s"
    else:
        text = f"the broadcast rate of {name} is not known, and may be {mbps:g} Mbit/s"
        return Finding("rates", WARNING, text, remedy if record else set_up_remedy(name))
    if assumed_bps > mbps * 1e6:
        return Finding("rates", ERROR, f"{text}, so beacons would take too much air", remedy)
    return Finding("rates", OK, text) if obeys else Finding("rates", WARNING, text, remedy)


def _sentence(advice: str) -> str:
    return advice[0].upper() + advice[1:]

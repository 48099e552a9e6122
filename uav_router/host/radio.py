"""Sets a Wi-Fi interface up, and puts it back. It is closed for as long as it is in the network."""

import os
import sys
import time
from collections.abc import Iterable
from contextlib import closing, suppress
from dataclasses import replace

from uav_router.errors import InputError
from uav_router.host.hardware import Hardware, examine_hardware
from uav_router.host.holders import await_release, holders_of
from uav_router.host.radio_plan import (
    IW_MODES,
    RadioChoice,
    RadioState,
    default_address,
    networkd_file,
    release_steps,
    setup_steps,
    undo_steps,
)
from uav_router.host.radio_record import Record, read_record, record_path, write_record
from uav_router.host.steps import check_programs, run
from uav_router.net import firewall
from uav_router.net.interface import Interface, look_up
from uav_router.net.nl80211 import Wireless
from uav_router.net.routes import netlink
from uav_router.printable import printable

_JOIN_PATIENCE_S = 30.0  # an ad hoc radio looks for a cell for about 7 s before it starts one
_LOOK_INTERVAL_S = 0.2


def find(name: str) -> Interface:
    if (interface := look_up(name)) is None:
        raise InputError(f"there is no interface {name}: 'iw dev' lists the radios")
    return interface


def print_set_up(name: str, wish: RadioChoice) -> None:
    interface = find(name)
    hardware, now = _survey(name, interface)
    steps = setup_steps(name, _addressed(hardware.fit(wish), interface), now)
    _print(
        [f"# 'uav-router radio' first closes {name} with nft", *release_steps(name, now), *steps]
    )


def set_up(name: str, wish: RadioChoice, port: int, *, force: bool) -> RadioChoice:
    """Returns what it has chosen. If a step fails, the interface is put back as it was."""
    interface = find(name)
    record = read_record(name, interface)
    # Once the radio is in the swarm's network, a default route there may be a stranger's.
    if not (force or record) and _carries_default_route(name):
        raise InputError(
            f"{name} carries the default route, so this would cut the computer off: "
            "use another radio, or add --force"
        )
    hardware, now = _survey(name, interface)
    if blockage := hardware.blockage():
        raise InputError(": ".join(blockage))
    choice = hardware.fit(wish)
    check_programs()
    before = _with_holders(record.before, now) if record else now
    write_record(name, interface, Record(before, choice.broadcast_mbps))
    try:
        close(name, port)
        choice = _addressed(choice, _take(name, interface, now))
        run(setup_steps(name, choice, now))
        _await_joining(name, choice.mode)
    except InputError as error:
        raise InputError(_put_back(name, error)) from None
    for note in hardware.shortfalls(wish, choice):
        _warn(note)
    return choice


def close(name: str, port: int) -> bool:
    """Returns whether it could. A kernel without a firewall is no reason to stay off the air."""
    try:
        firewall.close_radio(name, port)
    except InputError as error:
        _warn(f"{name} is open to anyone in range, because {error}")
        return False
    return True


def is_open(name: str) -> bool:
    """Asking costs less than reading the table."""
    is_closed = firewall.ask_state(name) is firewall.State.CLOSED
    return not is_closed and firewall.radio_state(name) is firewall.State.OPEN


def is_joined(name: str, mode: str) -> bool:
    interface = look_up(name)
    if interface and interface.address and read_record(name, interface):
        with suppress(OSError), closing(Wireless(name)) as wireless:
            return interface.is_up and wireless.mode() == IW_MODES[mode] and not wireless.has_left()
    return False


def print_undo(name: str) -> None:
    record = read_record(name, find(name))
    if record is None:
        raise _not_set_up(name)
    _print([*undo_steps(name, record.before), f"# 'uav-router radio' then opens {name} with nft"])


def undo(name: str) -> None:
    """It also opens an interface that only a router has closed, or that is gone."""
    try:
        has_rules = name in firewall.read().radios
    except InputError:
        has_rules = False
    interface = look_up(name) if has_rules else find(name)
    if interface and (record := read_record(name, interface)):
        run(undo_steps(name, record.before))
        record_path(name, interface).unlink()
    elif not has_rules:
        raise _not_set_up(name)
    if has_rules:
        firewall.release_radio(name)


def _not_set_up(name: str) -> InputError:
    return InputError(f"'uav-router radio' has not set {name} up since the computer started")


def _carries_default_route(name: str) -> bool:
    with netlink() as kernel:
        return kernel.leads_anywhere(name)


def _survey(name: str, interface: Interface) -> tuple[Hardware, RadioState]:
    try:
        with closing(Wireless(name)) as wireless:
            mode, saves_power = wireless.mode(), wireless.saves_power()
            hardware = examine_hardware(name, wireless)
    except OSError:
        raise InputError(f"{name} is no Wi-Fi interface: 'iw dev' lists the radios") from None
    holders = holders_of(name, mode)
    if holders.stubborn:
        raise InputError(
            f"another program holds {name} ({holders.stubborn[0]}): stop it, or use another radio"
        )
    is_networkds = holders.networkd or os.path.exists(networkd_file(name))
    addresses = []
    if not (holders.network_manager or is_networkds):  # these give it its addresses again
        with netlink() as kernel:
            addresses = list(map(str, kernel.permanent_addresses(name)))
    managers = holders.network_manager, is_networkds, holders.supplicant_units
    return hardware, RadioState(mode, interface.is_up, saves_power, addresses, *managers)


def _with_holders(before: RadioState, now: RadioState) -> RadioState:
    """At boot, a program may come for the interface after the first set-up."""
    return replace(
        before,
        is_managed=before.is_managed or now.is_managed,
        is_networkds=before.is_networkds or now.is_networkds,
        supplicant_units=sorted({*before.supplicant_units, *now.supplicant_units}),
    )


def _take(name: str, interface: Interface, now: RadioState) -> Interface:
    """NetworkManager scans under a random hardware address, and restores the real one."""
    if not (steps := release_steps(name, now)):
        return interface
    try:
        run(steps)
        await_release(interface.number)
    finally:
        released = find(name)
        record_path(name, interface).replace(record_path(name, released))
    return released


def _addressed(choice: RadioChoice, interface: Interface) -> RadioChoice:
    address = choice.address or default_address(None, interface.hardware_address)
    return replace(choice, address=address)


def _await_joining(name: str, mode: str) -> None:
    give_up = time.monotonic() + _JOIN_PATIENCE_S
    while is_joined(name, mode) and time.monotonic() < give_up:
        with suppress(OSError), closing(Wireless(name)) as wireless:
            if wireless.frequency_mhz():
                return
        time.sleep(_LOOK_INTERVAL_S)
    raise InputError(f"{name} did not join the network")


def _put_back(name: str, error: InputError) -> str:
    """Returns what to tell the user."""
    try:
        undo(name)
    except InputError as second:
        return f"{error}, and on putting {name} back, {second}"
    suspects = "; ".join(map(str, holders_of(name, mode="").suspects))
    hint = f": another program may hold it ({suspects})" * bool(suspects)
    return f"{error}, so {name} is back as it was{hint}"


def _print(lines: Iterable[object]) -> None:
    for line in lines:
        print(printable(str(line)))


def _warn(text: str) -> None:
    print(printable(f"uav-router: {text}"), file=sys.stderr)

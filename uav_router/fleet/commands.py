"""What the subcommands of `uav-router fleet` do."""

import argparse
import json
import shlex
import sys
from pathlib import Path

from uav_router.errors import InputError
from uav_router.fleet.folder import make_folder, opened, save_register, write_node
from uav_router.fleet.handover import LocalRouter
from uav_router.fleet.register import Member, Register
from uav_router.net.interface import check_name
from uav_router.printable import printable
from uav_router.protocol.security.membership import cipher_suite, fleet_id
from uav_router.protocol.wire.grants import MAX_MEMBERS
from uav_router.traffic.names import parse_node

_SPREADING_S = 10.0


def new(arguments: argparse.Namespace) -> None:
    uavs, grounds, folder = arguments.uavs, arguments.grounds, arguments.folder
    if not (uavs >= 0 and grounds >= 1 and uavs + grounds <= MAX_MEMBERS):
        raise InputError(
            f"--uavs is {uavs} and --grounds {grounds}; a fleet has a ground station, "
            f"and {MAX_MEMBERS:,} nodes at most"
        )
    check_name(arguments.interface, "--interface")
    cipher_suite()
    make_folder(folder)
    register = Register.new()
    for node in range(1, uavs + grounds + 1):
        _add_node(register, folder, node, node > uavs, arguments.interface)
    save_register(folder, register)
    names = [each.name for each in register.remaining]
    listed = ", ".join(names if len(names) <= 6 else [*names[:2], "...", *names[-2:]])
    print(printable(f"made the fleet {fleet_id(register.fleet)} in {folder}: {listed}"))
    print("copy each node's folder to its computer, and run 'sudo uav-router install' on it there")


def add(arguments: argparse.Namespace) -> None:
    check_name(arguments.interface, "--interface")
    with opened(arguments.folder) as register:
        node = max(register.members) + 1 if arguments.id is None else arguments.id
        place = _add_node(register, arguments.folder, node, arguments.ground, arguments.interface)
        save_register(arguments.folder, register)
    print(printable(f"made {place}, with key {register.number}"))


def change(arguments: argparse.Namespace) -> int:
    """`revoke` and `rotate`. The folder is written first, so no revocation is ever forgotten."""
    router = LocalRouter(arguments.id, arguments.user)
    with opened(arguments.folder) as register:
        named = [_member(register, name) for name in arguments.nodes]
        held = router.grants(register)
        if is_outdated := register.is_outdated_by(held):
            for each in register.catch_up(held):
                print(f"{each.name} stays locked out, as another copy of this folder has left it")
        # A captured aircraft could claim such an id, so this must not stand in a revocation's way.
        if not named and (unknown := router.with_its_key() - register.members.keys()):
            raise InputError(f"{_lacks(unknown)}, and would lock them out: use the latest copy")
        revoked = [each.id for each in named if not each.revoked]
        if revoked or is_outdated or not named:
            register.change_key(revoked)
            save_register(arguments.folder, register)
        try:
            router.hand_over(register)
        except InputError as error:
            again = shlex.join(("uav-router", "fleet", "status", str(arguments.folder)))
            raise InputError(
                f"{error}; key {register.number} is made, and '{again}' sends it"
            ) from None
        without = f", without {', '.join(each.name for each in named)}" * bool(named)
        print(f"the fleet changes to key {register.number}{without}", flush=True)
        _show(arguments, register, router)
    return 0


def status(arguments: argparse.Namespace) -> int:
    router = LocalRouter(arguments.id, arguments.user)
    with opened(arguments.folder) as register:
        if register.is_outdated_by(router.grants(register)):
            raise InputError(
                f"the swarm has a key that {arguments.folder} lacks: use the latest copy of the "
                "folder, or bring this one up to date with 'uav-router fleet rotate'"
            )
        router.hand_over(register)
        _show(arguments, register, router)
    return int(any(each.confirmed < register.number for each in register.remaining))


def _add_node(register: Register, folder: Path, node: int, is_ground: bool, interface: str) -> Path:
    earlier = register.members.get(node)
    own = register.add(node, is_ground=is_ground)
    if earlier and (old := folder / earlier.name).exists():
        old.rename(f"{old}.revoked{earlier.revoked}")
    place = folder / register.members[node].name
    write_node(place, own, interface, is_ground=is_ground)
    return place


def _member(register: Register, name: str) -> Member:
    """A slip of the finger must not lock a flying aircraft out, so the kind must fit too."""
    member = register.members.get(parse_node(name, "NODE"))
    if member is None or name.strip().lower() not in (member.name, str(member.id)):
        names = ", ".join(each.name for each in register.remaining)
        raise InputError(f"the fleet has no {name}: it has {names}")
    return member


def _show(arguments: argparse.Namespace, register: Register, router: LocalRouter) -> None:
    answered = router.call_roll(register, _SPREADING_S)
    save_register(arguments.folder, register)
    members = sorted(register.members.values(), key=lambda each: each.id)
    if unknown := answered.keys() - register.members.keys():
        print(f"uav-router: {_lacks(unknown)}: is it an old copy?", file=sys.stderr)
    if getattr(arguments, "json", False):
        nodes = [
            {
                "name": each.name,
                "id": each.id,
                "key_number": each.confirmed or None,
                "current": each.confirmed == register.number,
                "revoked": bool(each.revoked),
                "answered": each.id in answered,
            }
            for each in members
        ]
        about = {"fleet": fleet_id(register.fleet), "key_number": register.number}
        print(json.dumps(about | {"nodes": nodes}))
        return
    width = max(len(each.name) for each in members)
    for each in members:
        print(f"{each.name:{width}}  {_standing(each, register.number, each.id in answered)}")
    current = sum(each.confirmed == register.number for each in register.remaining)
    print(f"{current} of {len(register.remaining)} nodes have key {register.number}")


def _standing(member: Member, number: int, has_answered: bool) -> str:
    if member.revoked:
        return f"revoked, since key {member.revoked}"
    if member.confirmed == number:
        return "has the current key" + "; does not answer now" * (not has_answered)
    if has_answered:
        return "still has an older key"
    if member.confirmed:
        return f"does not answer; last known with key {member.confirmed}"
    return "has never answered"


def _lacks(nodes: set[int]) -> str:
    return f"this folder lacks the ids {', '.join(map(str, sorted(nodes)))}, which are flying"

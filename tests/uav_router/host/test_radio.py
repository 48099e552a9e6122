"""`uav-router radio`, as far as it goes without a radio. tests/radio has the rest."""

import shlex
from ipaddress import IPv4Interface

import pytest

from tests.lab import ROUTER, needs_root, new_lab
from uav_router.cli import main
from uav_router.host.radio_plan import (
    RadioChoice,
    RadioState,
    default_address,
    setup_steps,
    undo_steps,
)

A_CLIENT = RadioState("managed", True, True, ["192.168.1.5/24"], is_managed=True)


def lines(steps):
    return [shlex.join(step.words) for step in steps]


def choice(mode, name="swarm"):
    return RadioChoice(mode, name, 2437, "HT20", 6, IPv4Interface("10.78.0.1/16"))


def test_a_radio_is_taken_from_network_manager_first_and_given_back_last():
    assert lines(setup_steps("w", choice("mesh"), A_CLIENT))[0] == "nmcli device set w managed no"
    assert lines(undo_steps("w", A_CLIENT))[2:] == [
        "iw dev w set type managed",
        "ip address add 192.168.1.5/24 dev w",
        "ip link set dev w up",
        "iw dev w set power_save on",
        "nmcli device set w managed yes",
    ]


@pytest.mark.parametrize("mode", ["mesh", "adhoc"])
def test_a_name_stays_one_word(mode):
    printed = lines(setup_steps("w", choice(mode, "a; b $(c)"), A_CLIENT))
    assert sum("a; b $(c)" in shlex.split(line) for line in printed) == 1
    assert "iw dev w set power_save off" in printed


def test_the_address_follows_the_id_or_else_the_radio():
    assert str(default_address(258, b"abcdef")) == "10.78.1.2/16"
    assert len({default_address(None, bytes([2, 0, 0, 0, n, 0])) for n in range(10)}) == 10


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("nothing0", "there is no interface nothing0"),
        ("lo --print", "lo is no Wi-Fi interface"),
        ("lo --undo", "has not set lo up"),
        ("lo --frequency 6", "it is in MHz"),
        ("lo --frequency 5180 --broadcast-mbps 1", "must be one of 6, 9"),
        ("lo --address 10.1.1.1", "write it as"),
        ("lo --id 0", "--id is 0"),
        ("lo --keep --name " + "x" * 33, "1 to 32 bytes"),
    ],
)
def test_a_mistake_is_named(words, complaint, capsys):
    assert main(["radio", *words.split()]) == 2
    assert complaint in capsys.readouterr().err


@needs_root
@pytest.mark.parametrize(
    "route",
    [
        "route add default via 192.168.1.2",
        "route add default via 192.168.1.2 table 7",
        "route add default nexthop via 192.168.2.3 nexthop via 192.168.1.2",
        "-6 route add default dev to2",
    ],
)
def test_the_interface_of_a_default_route_is_refused(route):
    with new_lab() as lab:
        lab.link(1, 2), lab.link(1, 3)
        lab.run(1, "ip", *route.split())
        assert "the default route" in lab.run(1, *ROUTER, "radio", "to2", check=False).stderr
        forced = lab.run(1, *ROUTER, "radio", "to2", "--force", check=False)
        assert "no Wi-Fi interface" in forced.stderr

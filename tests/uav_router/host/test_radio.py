"""`uav-router radio`, as far as it goes without a radio. tests/radio has the rest."""

import json
import re
import shlex
import subprocess
from dataclasses import replace
from ipaddress import IPv4Interface

import pytest

from sim_bridge.netns.namespaces import entered
from tests.lab import ROUTER, needs_root, new_lab
from uav_router.cli import main
from uav_router.host import radio_record
from uav_router.host.radio_plan import (
    RadioChoice,
    RadioState,
    default_address,
    release_steps,
    setup_steps,
    undo_steps,
)
from uav_router.net import firewall
from uav_router.net.interface import look_up

A_CLIENT = RadioState("managed", True, True, ["192.168.1.5/24"], is_managed=True)


def lines(steps):
    return [shlex.join(step.words) for step in steps]


def choice(mode, name="swarm"):
    return RadioChoice(mode, name, 2437, "HT20", 6, IPv4Interface("10.78.0.1/16"))


def test_a_radio_is_taken_from_network_manager_first_and_given_back_last():
    assert lines(release_steps("w", A_CLIENT)) == ["nmcli device set w managed no"]
    assert lines(undo_steps("w", A_CLIENT))[2:] == [
        "iw dev w set type managed",
        "ip address add 192.168.1.5/24 dev w",
        "ip link set dev w up",
        "iw dev w set power_save on",
        "nmcli device set w managed yes",
    ]


def test_netplans_programs_are_told_to_let_go_and_get_the_radio_back():
    unit = "netplan-wpa-w.service"
    before = replace(A_CLIENT, is_managed=False, is_networkds=True, supplicant_units=[unit])
    write, *others = map(str, release_steps("w", before))
    assert others == ["networkctl reload", f"systemctl stop {unit}"]
    text, _, writer = write.partition(" | ")
    assert subprocess.getoutput(text) == "[Match]\nName=w\n[Link]\nUnmanaged=yes"
    assert lines(undo_steps("w", before))[-3:] == [
        f"systemctl start --no-block {unit}",
        f"rm -f {writer.split()[-1]}",
        "networkctl reload",
    ]


def test_a_mesh_gives_up_a_silent_peer_within_a_minute():
    (timeout,) = re.findall(r"plink_timeout=(\d+)", str(setup_steps("w", choice("mesh"), A_CLIENT)))
    assert 0 < int(timeout) < 60


def test_a_cell_has_a_fixed_id_only_when_asked():
    def join(wish):
        return next(each for each in lines(setup_steps("w", wish, A_CLIENT)) if " join " in each)

    assert "fixed-freq basic-rates" in join(choice("adhoc"))
    fixed = join(replace(choice("adhoc"), has_fixed_cell=True))
    assert "fixed-freq 02:44:eb:92:b4:63 basic-rates" in fixed


def test_an_ad_hoc_radio_listens_for_a_cell_before_it_joins():
    printed = "\n".join(lines(setup_steps("w", choice("adhoc"), A_CLIENT)))
    assert "iw dev w scan freq 2437 passive\niw dev w ibss join" in printed


def test_a_record_without_netplans_fields_opens(tmp_path, monkeypatch):
    monkeypatch.setattr(radio_record, "RECORDS", tmp_path)
    before = {"mode": "managed", "is_up": True, "saves_power": True, "is_managed": True}
    values = {"version": 1, "before": before | {"addresses": ["192.168.1.5/24"]}}
    text = json.dumps(values | {"broadcast_mbps": 6})
    radio_record.record_path("lo", look_up("lo")).write_text(text)
    assert radio_record.read_record("lo", look_up("lo")) == (A_CLIENT, 6)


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
        ("lo --undo --print", "has not set lo up"),
        ("lo --port 0", "--port is 0"),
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


@needs_root
def test_undoing_takes_the_rules_away_even_of_a_radio_that_is_unplugged():
    with new_lab() as lab:
        lab.link(1, 2)
        with entered(lab.namespace(1)):
            for name in ("to2", "unplugged"):
                firewall.close_radio(name, 7707)
        lab.run(1, *ROUTER, "radio", "to2", "--undo")
        rules = lab.run(1, "nft", "list", "ruleset").stdout
        assert '"unplugged"' in rules and '"to2"' not in rules
        lab.run(1, *ROUTER, "radio", "unplugged", "--undo")
        assert lab.run(1, "nft", "list", "ruleset").stdout == ""
        assert (
            "has not set to2 up"
            in lab.run(1, *ROUTER, "radio", "to2", "--undo", check=False).stderr
        )

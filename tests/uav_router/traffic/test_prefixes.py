from ipaddress import ip_address, ip_network

import pytest

from uav_router.errors import InputError
from uav_router.traffic import prefixes
from uav_router.traffic.addresses import IpSettings
from uav_router.traffic.prefixes import GRACE_S, NOBODY, PrefixTable

CAMERA = ip_network("192.168.144.0/24")


def table(**settings):
    return PrefixTable(IpSettings(tun=True, **settings))


def networks(*texts):
    return [ip_network(each) for each in texts]


def owner(prefix_table, text):
    address = ip_address(text)
    return prefix_table.owner(address.version, int(address))


def causes(prefix_table):
    return [problem.cause for problem in prefix_table.problems]


def test_the_longest_prefix_decides():
    known = table(allow_default_route=True)
    heard = {2: networks("172.16.0.0/16", "fd01::/64"), 3: networks("172.16.5.0/24", "0.0.0.0/0")}
    known.update(heard, networks("0.0.0.0/0"), 0)
    addresses = ("172.16.4.1", "172.16.5.1", "198.51.100.1", "fd01::9", "fd02::9")
    assert [owner(known, each) for each in addresses] == [2, 3, 3, 2, None]


@pytest.mark.parametrize(
    ("announced", "cause"),
    [
        *((each, "prefix_clash") for each in ("192.168.1.0/24", "192.168.1.8/29", "192.0.0.0/8")),
        *((each, "prefix_clash") for each in ("10.77.3.0/24", "127.0.0.0/24", "fd77::/16")),
        *((each, "default_route_refused") for each in ("0.0.0.0/0", "128.0.0.0/1", "2000::/3")),
    ],
)
def test_a_prefix_that_would_take_the_hosts_own_traffic_is_refused_by_name(announced, cause):
    known = table()
    known.update({2: networks(announced)}, networks("192.168.1.0/24", "0.0.0.0/0"), 0)
    assert (known.owners, causes(known)) == ({}, [cause])
    assert f"id 2 announces {announced}" in known.problems[0].text


def test_a_prefix_goes_when_the_host_gains_one_that_clashes():
    known = table()
    known.update({2: [CAMERA]}, [], 0)
    known.update({2: [CAMERA]}, [CAMERA], 1)
    assert known.owners == {}


def test_a_subnet_is_held_through_any_outage_until_it_is_withdrawn():
    known = table()
    for heard, now, in_reach, held in [
        ({2: [CAMERA]}, 0, [2], 2),
        ({}, 100, [2], 2),
        ({}, 100 + GRACE_S - 0.1, [2], 2),
        ({}, 100 + GRACE_S + 0.1, [], 2),
        ({}, 100_000, [], 2),
        ({2: [CAMERA]}, 200_000, [2], 2),
        ({2: []}, 200_001, [], None),
    ]:
        known.update(heard, [], now)
        assert (list(known.owners.values()), owner(known, "192.168.144.9")) == (in_reach, held)


def test_a_default_route_moves_at_once_when_withheld_and_lapses_in_an_outage():
    known, anywhere = table(allow_default_route=True), networks("0.0.0.0/0")
    for heard, now, gateway in [
        ({2: anywhere, 3: anywhere}, 0, 2),
        ({2: [], 3: anywhere}, 1, 3),
        ({}, 2, 3),
        ({}, 2 + GRACE_S + 0.1, None),
    ]:
        known.update(heard, [], now, withholding={2})
        assert owner(known, "198.51.100.1") == gateway


def test_a_subnet_that_its_node_withholds_is_not_withdrawn():
    known = table()
    known.update({2: [CAMERA]}, [], 0)
    for now in (1, 60):
        known.update({2: []}, [], now, withholding={2})
    assert (known.owners, known.out_of_reach, known.is_waiting) == ({}, {CAMERA: 2}, False)


@pytest.mark.parametrize(("node", "heard", "held"), [(2, {2: []}, {}), (2, {3: []}, {CAMERA: 2})])
def test_only_its_own_node_withdraws_an_inherited_subnet(node, heard, held):
    known = table()
    known.inherit({CAMERA: node}, 0)
    known.update(heard, [], 1000)
    assert known.held == held


@pytest.mark.parametrize(("former", "now"), [(NOBODY, 0), (2, 60)])
def test_a_subnet_returns_with_an_aircraft_that_replaces_its_node(former, now):
    known = table()
    known.inherit({CAMERA: former}, 0)
    known.update({3: [CAMERA]}, [], now)
    assert (known.owners, known.problems) == ({CAMERA: 3}, [])


def test_commands_never_move_to_another_aircraft_with_the_same_subnet():
    known = table()
    known.update({2: [CAMERA]}, [], 0)
    known.update({3: [CAMERA], 2: [CAMERA]}, [], 1)
    assert (known.owners, causes(known)) == ({CAMERA: 2}, ["prefix_conflict"])
    for now in (2, 60, 100_000):
        known.update({3: [CAMERA]}, [], now)
    assert known.held == {CAMERA: 2}


def test_a_gateway_accepts_no_other_gateway():
    known = table(allow_default_route=True, announce=("0.0.0.0/0",))
    known.update({2: networks("0.0.0.0/0")}, [], 0)
    assert (known.owners, known.problems) == ({}, [])


def test_a_full_table_refuses_and_counts(monkeypatch):
    monkeypatch.setattr(prefixes, "MAX_ACCEPTED", 1)
    known = table()
    known.update({2: networks("172.16.1.0/24", "172.16.2.0/24")}, [], 0)
    assert (len(known.owners), known.refused, causes(known)) == (1, 1, ["too_many_prefixes"])
    for now in (1, 60):
        known.update({3: [CAMERA]}, [], now)
    assert known.held == {CAMERA: 3}  # what has long been out of reach gives way


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"announce": ("camera",)}, "an entry is a subnet"),
        ({"announce": ("192.168.144.25/24",)}, "its subnet is 192.168.144.0/24"),
        ({"announce": ("0.0.0.0/0",)}, "also set allow_default_route"),
        ({"announce": ("10.0.0.0/8",)}, "overlaps the mesh's own 10.77.0.0/16"),
        ({"announce": ("239.0.0.0/8",)}, "overlaps the reserved"),
        ({"announce": tuple(f"172.16.{n}.0/24" for n in range(9))}, "it may have 8"),
        ({"announce": ("172.16.0.0/24",), "tun": False}, "tun is not"),
        *(({"subnet6": each}, "subnet6 is") for each in ("10.0.0.0/8", "fe80::/64", "fd77::/120")),
    ],
)
def test_a_wrong_setting_is_named(settings, complaint):
    with pytest.raises(InputError, match=complaint):
        IpSettings(**{"tun": True, **settings})


def test_node_n_has_n_in_hexadecimal():
    assert [str(each) for each in IpSettings().addresses6(26)] == ["fd77::1a/64", "fe80::1a/64"]

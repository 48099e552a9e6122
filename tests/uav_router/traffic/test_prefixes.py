from ipaddress import ip_address, ip_network

import pytest

from uav_router.errors import InputError
from uav_router.traffic import prefixes
from uav_router.traffic.addresses import IpSettings
from uav_router.traffic.prefixes import GRACE_S, PrefixTable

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


def test_a_route_outlasts_a_short_outage_but_not_a_withdrawal():
    known = table()
    for heard, now, owners in [
        ({2: [CAMERA]}, 0, [2]),
        ({}, 100, [2]),
        ({}, 100 + GRACE_S - 0.1, [2]),
        ({}, 100 + GRACE_S + 0.1, []),
        ({2: [CAMERA]}, 200, [2]),
        ({2: []}, 200.1, []),
    ]:
        known.update(heard, [], now)
        assert list(known.owners.values()) == owners


def test_commands_never_move_to_another_aircraft_with_the_same_subnet():
    known = table()
    known.update({2: [CAMERA]}, [], 0)
    known.update({3: [CAMERA], 2: [CAMERA]}, [], 1)
    assert (known.owners, causes(known)) == ({CAMERA: 2}, ["prefix_conflict"])
    for now in (2, 60):
        known.update({3: [CAMERA]}, [], now)
    assert known.owners == {}


def test_a_gateway_accepts_no_other_gateway():
    known = table(allow_default_route=True, announce=("0.0.0.0/0",))
    known.update({2: networks("0.0.0.0/0")}, [], 0)
    assert (known.owners, known.problems) == ({}, [])


def test_a_full_table_refuses_and_counts(monkeypatch):
    monkeypatch.setattr(prefixes, "MAX_ACCEPTED", 1)
    known = table()
    known.update({2: networks("172.16.1.0/24", "172.16.2.0/24")}, [], 0)
    assert (len(known.owners), known.refused, causes(known)) == (1, 1, ["too_many_prefixes"])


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

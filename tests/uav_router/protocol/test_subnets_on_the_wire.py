"""What beacons say of a node's own subnets, and of those behind it."""

from ipaddress import IPv4Network, ip_network

import pytest

from tests.mesh import RADIO, chain
from uav_router.protocol.routing.advertiser import heard_subnets
from uav_router.protocol.wire.extensions import SUBNETS, RouteFlag, Subnets, decode_subnets
from uav_router.protocol.wire.frame import Refused


def test_prefixes_that_do_not_fit_a_beacon_are_withheld_and_not_withdrawn():
    mesh = chain(3, wire={"mtu": 400})
    mesh[3].router.routes.prefixes = tuple(ip_network(f"10.3.{k}.0/24") for k in range(8))
    mesh[3].router.attach(RADIO, 400)
    mesh.run(2)
    known = mesh[1].router.routes.reachable()
    assert known[3].prefixes == ()
    assert [bool(known[n].flags & RouteFlag.WITHHOLDS) for n in (2, 3)] == [False, True]


def test_routers_without_addresses_pass_a_subnet_on_only_while_its_node_has_it():
    mesh = chain(4)
    far, near = mesh[1].router.routes, mesh[4].router
    far.subnets = Subnets(far.origin, IPv4Network("10.88.0.0/16"), None)
    mesh.run(2)
    assert heard_subnets(near.routes, near.neighbours.links.values()) == [far.subnets]
    mesh.boot(1)
    mesh.run(5)
    assert heard_subnets(near.routes, near.neighbours.links.values()) == []


@pytest.mark.parametrize(
    "value",
    [b"short", SUBNETS.pack(1, 33, bytes(4), 0, b""), SUBNETS.pack(1, 8, b"\n\0\0\1", 0, b"")],
)
def test_a_subnet_that_is_none_is_malformed(value):
    with pytest.raises(Refused, match="malformed"):
        decode_subnets(value)

import pytest

from tests.mesh import Mesh, build, chain
from uav_router.errors import InputError
from uav_router.protocol.forwarding.paths import MAX_UNKNOWN
from uav_router.protocol.routing.ground import GRACE_S
from uav_router.protocol.settings import RouterSettings

FAR, NEAR = 3, 4


def two_stations(**settings):
    """UAV 1 finds a station two hops away. Then a second starts beside it, unheard by the first."""
    mesh = Mesh()
    mesh.boot(1, **settings), mesh.boot(2), mesh.boot(FAR, role="ground")
    mesh.link(1, 2), mesh.link(2, FAR)
    mesh.run(1)
    mesh.boot(NEAR, role="ground"), mesh.link(1, NEAR)
    mesh.run(1)
    return mesh


def received(node):
    return [data for *_, data in node.datagrams + node.delivered]


@pytest.mark.parametrize(("ground_id", "chosen", "other"), [(0, FAR, NEAR), (NEAR, NEAR, FAR)])
def test_each_station_gets_what_is_addressed_to_it(ground_id, chosen, other):
    mesh = two_stations(ground_id=ground_id)
    mesh[1].send_message(b"image"), mesh[1].send_datagram(b"ip", to=other)
    mesh.run(0.5)
    assert (received(mesh[chosen]), received(mesh[other])) == ([b"image"], [b"ip"])
    assert (mesh[1].status["ground_id"], mesh[1].status["ground_stations"]) == (chosen, [FAR, NEAR])
    assert mesh[NEAR].causes == {"no_position"}


def test_traffic_moves_only_while_the_first_station_cannot_be_reached():
    mesh = two_stations()
    mesh.cut(2, FAR)
    mesh.run(GRACE_S - 1)
    mesh[1].send_message(bytes(50_000), lifetime_s=20)
    assert mesh[1].status["ground_id"] == FAR
    mesh.run(2)
    assert received(mesh[NEAR]) == [bytes(50_000)]
    assert "from id 3 to id 4" in str(mesh[1].status["problems"])
    mesh.link(2, FAR)
    mesh.run(2)
    assert mesh[1].status["ground_id"] == FAR
    assert (received(mesh[FAR]), list(mesh[1].concluded.values())) == ([], [""])


def test_a_named_station_is_never_replaced():
    mesh = two_stations(ground_id=FAR)
    mesh.kill(FAR)
    number = mesh[1].send_message(b"image", lifetime_s=GRACE_S + 2)
    mesh.run(GRACE_S + 3)
    assert "no route to the ground station" in mesh[1].concluded[number]
    assert received(mesh[NEAR]) == []


def test_a_message_waits_for_the_first_station_to_appear():
    mesh = Mesh()
    mesh.boot(1).send_message(b"early", lifetime_s=10)
    mesh[1].send_datagram(b"for nobody")
    mesh.run(2)
    mesh.boot(2, role="ground"), mesh.link(1, 2)
    mesh.run(1)
    assert (received(mesh[2]), mesh[1].status["drops"]) == ([b"early"], {"no_route": 1})


def test_a_uav_cannot_be_its_own_station():
    with pytest.raises(InputError, match="ground_id is 4, this UAV's own id"):
        RouterSettings(id=4, ground_id=4)


def test_neighbours_lose_nothing_while_the_ground_dies():
    mesh = build([(1, 2), (1, 3), (2, 3)])
    mesh[1].stream(50, 8, to=2), mesh[2].stream(50, 8, to=1)
    mesh.at(mesh.now + 1, lambda: mesh.kill(3))
    mesh.run(8.5)
    assert len(mesh[1].arrivals()) == len(mesh[2].arrivals()) == 400


def test_a_route_has_at_most_32_hops():
    mesh = chain(34, beacon_interval_s=0.1)
    mesh.run(5)
    assert mesh[1].status["reachable"] == list(range(2, 34))
    mesh[1].send_datagram(b"far", to=33)
    mesh.run(0.5)
    assert received(mesh[33]) == [b"far"]


def test_a_scan_of_the_subnet_is_bounded_and_harms_no_known_node():
    mesh = chain(2)
    for node in range(100, 1100):
        mesh[1].send_datagram(b"anyone?", to=node)
    mesh[1].send_datagram(b"you", to=2)
    mesh.run(0.1)
    assert mesh[1].status["drops"] == {"too_many_destinations": 1000 - MAX_UNKNOWN}
    assert received(mesh[2]) == [b"you"]

"""Files and topic messages: whole or not at all, and the source learns which."""

import random
from dataclasses import replace

import pytest

from tests.mesh import Mesh, chain, diamond
from uav_router.policy.base import Admission
from uav_router.policy.rules import RULES
from uav_router.protocol.wire.frame import GROUND

DATA = random.Random(2).randbytes(1_000_000)


@pytest.mark.parametrize("size", [0, 1, 1400, 1401, 1_000_000])
@pytest.mark.parametrize(("source", "sink", "to"), [(1, 3, GROUND), (3, 1, 1)])
def test_a_message_arrives_identical_and_is_confirmed(size, source, sink, to):
    mesh = chain(3, buffer_packets=100)
    number = mesh[source].send_message(DATA[:size], to=to)
    mesh.run(1.5)
    assert [data for *_, data in mesh[sink].delivered] == [DATA[:size]]
    assert mesh[source].concluded == {number: ""}


def test_the_source_repairs_what_a_dead_relay_had_acknowledged():
    mesh = diamond()
    mesh.link(2, 4, rate_bps=1e6)
    number = mesh[1].send_message(DATA, 3.0)
    mesh.run(0.25)
    assert mesh[2].status["queue"]["held"] > 20
    mesh.kill(2)
    mesh.run(2)
    assert [data for *_, data in mesh[4].delivered] == [DATA]
    assert mesh[1].concluded == {number: ""}


def test_the_source_hears_why_the_destination_could_not_keep_it():
    mesh = chain(3)
    mesh[3].refusal = "no space left on device"
    number = mesh[1].send_message(b"report")
    mesh.run(0.5)
    assert mesh[1].concluded == {number: "no space left on device"}


def test_a_message_without_a_route_fails_at_its_deadline_and_says_so():
    mesh = chain(2)
    mesh.cut(1, 2)
    number = mesh[1].send_message(DATA, 1.0)
    mesh.run(1.6)
    assert "no route to the ground station" in mesh[1].concluded[number]
    assert mesh[2].delivered == []


@pytest.mark.parametrize(("strict", "role"), [(1, "uav"), (2, "ground")])
def test_either_end_refuses_a_message_over_its_limit(strict, role):
    mesh = chain(2)
    mesh.boot(strict, role=role, max_task_bytes=10_000)
    mesh.run(1)
    number = mesh[1].send_message(DATA)
    mesh.run(0.5)
    assert "max_task_bytes is 10000" in mesh[1].concluded[number]


@pytest.mark.parametrize("last_hop_bps", [8e6, 2e6])
def test_a_camera_faster_than_the_path_still_gets_whole_images_through(last_hop_bps):
    mesh = chain(3, wire={"rate_bps": 8e6})
    mesh.link(2, 3, rate_bps=last_hop_bps)
    for _ in range(160):
        mesh[1].send_message(DATA[:150_000], 1.5)
        mesh.run(0.05)
    possible = 6 * last_hop_bps / 8 / 150_000
    assert sum(at > 3 for at, *_ in mesh[3].delivered) > 0.6 * possible


@pytest.mark.parametrize(
    ("settings", "held", "drops"),
    [
        ({"shed": 0.1}, 60, {}),
        ({"shed": 0.3}, 70, {"shed": 60}),
        ({"partial_below_slots": 90}, 60, {}),
        ({"partial_below_slots": 110}, 88, {}),
    ],
)
def test_the_advertised_delay_settles_the_fate_of_a_task_that_does_not_fit(settings, held, drops):
    """A router without links advertises the longest delay: 100 slots, or 5 s."""
    mesh = Mesh(policy=replace(RULES["backpressure"], admission=Admission(True, **settings)))
    uav = mesh.boot(1, buffer_packets=100, ground_id=2)
    mesh.run(1)
    uav.send_message(bytes(60 * 1400), 1.0)
    uav.send_message(bytes(70 * 1400), 3.0)
    assert (uav.status["queue"]["held"], uav.status["drops"]) == (held, drops)

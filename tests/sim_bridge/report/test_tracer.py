"""Stories that are pieced together from frames, on a line whose every frame is scripted."""

import struct

import numpy as np
import pytest

from sim_bridge.report.explanation import verdict
from sim_bridge.report.tracer import Tracer
from tests.sim_bridge.wifi.line import line

FAR, RELAY, GROUND = range(3)
LINKED = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])
PACKET = struct.pack("!II", 7, 0) + bytes(100)


def story_of(*sightings, delivered_s=None, links=LINKED):
    """Of one datagram, made at 0 s with 0.5 s to arrive."""
    tracer = Tracer(line())
    for slot in range(20):
        tracer.world(slot, np.zeros((2, 3)), links, [])
    tracer.offered(7, FAR, 0.0, len(PACKET), 0.5, True)
    for happening, *where in sightings:
        getattr(tracer, happening)(*where, PACKET)
    if delivered_s:
        tracer.arrived(7, delivered_s)
    (story,) = tracer.stories()
    return story


def test_the_time_between_frames_is_a_wait_with_a_place_and_a_cause():
    story = story_of(
        ("sent", 0.01, FAR, RELAY),
        ("sent", 0.11, FAR, RELAY),
        ("heard", 0.13, FAR, RELAY),
        ("sent", 0.16, RELAY, GROUND),
        ("heard", 0.20, RELAY, GROUND),
        ("heard", 0.22, RELAY, GROUND),  # a copy
        delivered_s=0.25,
    )
    waited_ms = {}
    for (_, node, cause), slots in story.waits.items():
        waited_ms[node, cause] = waited_ms.get((node, cause), 0) + 50 * slots
    assert waited_ms == pytest.approx(
        {
            (FAR, "router"): 10,
            (FAR, "unanswered"): 100,
            (FAR, "air"): 20,
            (RELAY, "router"): 30,
            (RELAY, "air"): 40,
            (GROUND, "order"): 50,
        }
    )
    assert story.paths == {((FAR, RELAY, GROUND), "arrived"): 1}
    assert sum(hop.unanswered for hop in story.hops.values()) == 1


FIRST_HOP = [("sent", 0.01, FAR, RELAY), ("heard", 0.02, FAR, RELAY)]
SECOND_HOP = [("sent", 0.03, RELAY, GROUND), ("heard", 0.04, RELAY, GROUND)]


@pytest.mark.parametrize(
    ("sightings", "route", "outcome"),
    [
        ([], (FAR,), "never sent"),
        (FIRST_HOP[:1], (FAR,), "lost in the air"),
        (FIRST_HOP, (FAR, RELAY), "not passed on"),
        (FIRST_HOP + SECOND_HOP, (FAR, RELAY, GROUND), "not delivered"),
    ],
)
def test_a_lost_packet_ends_where_it_was_last_seen(sightings, route, outcome):
    story = story_of(*sightings)
    assert ([each for each, _ in story.paths], verdict(story)) == ([route], outcome)


def test_no_router_is_blamed_where_no_path_exists():
    assert verdict(story_of(links=0 * LINKED)) == "cut off"


@pytest.mark.parametrize(("delivered_s", "fate"), [(0.499, "arrived"), (0.501, "late")])
def test_a_datagram_is_judged_when_the_application_gets_it(delivered_s, fate):
    story = story_of(*FIRST_HOP, *SECOND_HOP, delivered_s=delivered_s)
    assert story.paths == {((FAR, RELAY, GROUND), fate): 1}

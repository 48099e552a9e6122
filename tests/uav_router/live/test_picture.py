"""What an operator may believe of the live picture."""

import math

import pytest

from tests.mesh import build, chain
from tests.uav_router.live.watched import Viewer, monitored
from uav_router.live.known import View
from uav_router.live.picture import SwarmPicture
from uav_router.protocol.events import StatusPacket
from uav_router.protocol.position import Datum, Fix
from uav_router.protocol.wire.status import LinkReport, LossReport, NodeReport, encode_status

PLAIN = NodeReport(0, 1, 1, False, 9, 1, 0.01, 0, math.inf, 0, 1, 0, 0)


def drawn(picture, now, node=1):
    return next(each for each in picture.draw(now)["nodes"] if each["id"] == node)


def alarms(node):
    return [each["cause"] for each in node["troubles"] if each["level"] != "note"]


def test_a_node_that_every_neighbour_reports_missing_is_well_as_long_as_it_answers():
    mesh = monitored(chain(3, seed=1000))
    viewer, missing = Viewer(mesh[3]), PLAIN._replace(links=[LinkReport(1, 0, 0, False)])

    def miss_it(seconds):
        for _ in range(2 * seconds):
            mesh[3].monitor.receive(StatusPacket(2, encode_status(missing)), mesh[3].now)
            viewer.watch(mesh, 0.5)

    miss_it(3)
    assert viewer.nodes()[1]["state"] == "ok" and viewer.events() == []
    mesh[1].monitor = None  # its routes stay
    miss_it(3)
    assert viewer.nodes()[1]["state"] == "lost"
    assert "does not answer" in viewer.nodes()[1]["troubles"][0]["text"]


def test_a_failure_is_remembered_with_its_times_after_it_has_ended():
    mesh = monitored(build([(1, 2), (2, 3)], seed=1000))
    viewer = Viewer(mesh[3])
    viewer.watch(mesh, 2)
    cut_at = mesh[3].now
    mesh.cut(1, 2)
    viewer.watch(mesh, 20)
    assert viewer.nodes()[1]["lost_at_s"] == pytest.approx(cut_at, abs=0.6)
    mesh.link(1, 2)
    viewer.watch(mesh, 30)
    assert not any(map(alarms, viewer.nodes().values()))
    (event,) = [each for each in viewer.events() if each["cause"] == "lost"]
    assert event["node"] == 1
    assert event["until_s"] - event["from_s"] == pytest.approx(20, abs=3)
    delays = [delay_s for _, _, delay_s, _ in viewer.history(1)]
    assert delays[-1] > 0 and 8 <= delays.count(None) <= 12


def test_a_lost_aircraft_stays_where_it_was_last_heard_for_good():
    picture = SwarmPicture(9)
    fix = Fix(Datum.EARTH, (6_378_237.0, 1113.2, 0), (0, 15, 0))  # 0.01 degrees east
    picture.take_report(1, PLAIN._replace(fix=fix), 10)
    picture.take_view(View([1]), 10)
    assert drawn(picture, 10.5)["place_m"][0] == pytest.approx(7.5, abs=0.1)
    for now in (12, 7200):
        picture.take_view(View([]), now)
        node = drawn(picture, now)
        assert (node["state"], node["lost_at_s"], node["place_m"]) == ("lost", 10, [0, 0, 0])
        assert node["place_age_s"] == now - 10
        assert node["coordinates"] == pytest.approx([0, 0.01, 100.1], abs=1e-4)


def test_a_beacon_that_is_not_renewed_grows_old_and_displaces_no_later_report():
    picture, beacon = SwarmPicture(9), Fix(Datum.LOCAL, (0, 0, 0), (10, 0, 0))
    picture.take_view(View([1], places={1: beacon}), 0)
    picture.take_report(1, PLAIN._replace(fix=beacon._replace(position_m=(10, 0, 0))), 1)
    picture.take_view(View([1], places={1: beacon}), 2)
    assert (drawn(picture, 2)["local_m"], drawn(picture, 2)["place_age_s"]) == ([10, 0, 0], 1)


def test_a_sender_whose_reports_stop_keeps_its_last_figures_and_their_age():
    picture = SwarmPicture(9)
    report = PLAIN._replace(made_pps=100, losses=[LossReport(1, 55)])
    picture.take_report(1, report._replace(problems=[(False, "held_back")]), 0)
    for now in (0, 30):
        picture.take_view(View([1]), now)
    node = drawn(picture, 30)
    assert (node["state"], node["delivery"], node["age_s"]) == ("stale", 0.45, 30)
    assert alarms(node) == ["loss", "stale"]
    assert node["troubles"][0]["text"].endswith("it offers more than its share of the air")


def test_what_befalls_one_link_is_no_alarm_but_what_befalls_the_aircraft_is():
    picture, causes = SwarmPicture(9), ("data_blocked", "lossy_link", "expired", "on_backup")
    picture.take_report(1, PLAIN._replace(problems=[(False, each) for each in causes]), 0)
    picture.take_view(View([1]), 0)
    assert alarms(drawn(picture, 0)) == ["on_backup"] and len(drawn(picture, 0)["troubles"]) == 4


def test_nodes_that_nobody_asked_are_neither_late_nor_in_their_old_trouble():
    picture = SwarmPicture(9)
    picture.take_report(1, PLAIN._replace(time_to_loss_s=1), 0)
    picture.take_view(View([1]), 100, expects_reports=False)
    picture.take_view(View([1]), 101)
    assert (drawn(picture, 101)["state"], drawn(picture, 101)["troubles"]) == ("stale", [])


def test_a_flood_of_lesser_events_displaces_no_loss():
    picture = SwarmPicture(9)
    for now, view in enumerate((View([1, 2]), View([2]), View([1, 2]))):
        picture.take_view(view, now)
    for now in range(10, 300):
        picture.take_report(2, PLAIN._replace(problems=[(False, f"cause{now}")]), now)
        picture.take_view(View([1, 2]), now)
    events = picture.snapshot(300).timeline()
    assert (len(events), events[0]["cause"], events[-1]["cause"]) == (200, "lost", "cause299")

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.mesh import build, chain, record
from tests.uav_router.live.watched import Viewer, monitored
from uav_router.control.display import describe_trace
from uav_router.protocol.monitor.trace import Trace
from uav_router.protocol.position import Datum, Fix
from uav_router.protocol.wire.frame import Kind, Refused
from uav_router.protocol.wire.packet import DATA_HEAD, Service, TrafficClass, decode_packet_header
from uav_router.protocol.wire.status import (
    TraceAnswer,
    TraceHop,
    decode_status,
    encode_status,
)


def streams(frames):
    heads = (DATA_HEAD.unpack_from(each)[-1] for each in frames if each[1] == Kind.DATA)
    return [decode_packet_header(head).stream for head in heads]


def test_reports_travel_only_while_someone_watches_and_in_the_lowest_class():
    mesh = monitored(chain(4, seed=1000))
    frames = record(mesh.wires[3][4])
    mesh.run(3)
    assert streams(frames) == []
    Viewer(mesh[4])
    mesh.run(3)
    assert {(each.source, each.service, each.traffic_class) for each in streams(frames)} == {
        (node, Service.STATUS, TrafficClass.BULK) for node in (1, 2, 3)
    }
    mesh[4].monitor.watch(False)
    mesh.run(1)
    frames.clear()
    mesh.run(3)
    assert streams(frames) == []


def test_a_link_that_was_dear_for_a_moment_does_not_put_the_next_report_off():
    mesh = monitored(chain(3, seed=1000))
    viewer = Viewer(mesh[3])
    mesh[1].router.neighbours.interfaces["radio"].fair_airtime_s *= 1000
    mesh.run(1)
    mesh[1].router.neighbours.interfaces["radio"].fair_airtime_s /= 1000
    viewer.reports.clear()
    mesh.run(3)
    assert [source for source, _ in viewer.reports].count(1) >= 3


def test_a_uav_may_watch_too_and_sees_the_whole_swarm():
    mesh = monitored(chain(4, seed=1000))
    viewer = Viewer(mesh[1])
    mesh.run(3)
    assert [each[:2] for each in sorted(viewer.draw()["links"])] == [(1, 2), (2, 3), (3, 4)]
    assert {
        n: (each["name"], each["state"], each["hops"]) for n, each in viewer.nodes().items()
    } == {
        1: ("uav1", "ok", 3),
        2: ("uav2", "ok", 2),
        3: ("uav3", "ok", 1),
        4: ("ground4", "ok", None),
    }


@pytest.mark.parametrize("seed", range(1000, 1005))
def test_a_dead_relay_shows_within_a_second_and_the_traffic_on_the_other(seed):
    mesh = monitored(build([(1, 2), (1, 3), (2, 4), (3, 4), (4, 5)], seed=seed))
    viewer = Viewer(mesh[5])
    mesh[1].stream(100, 10)
    mesh.run(4)
    relay = max((each for each in viewer.draw()["flows"] if each[0] == 1), key=lambda f: f[3])[1]
    mesh.kill(relay)
    mesh.run(1)
    assert [n for n, each in viewer.nodes().items() if each["state"] == "lost"] == [relay]
    assert all(relay not in each[:2] for each in viewer.draw()["links"] + viewer.draw()["flows"])
    mesh.run(4)
    (flow,) = [each for each in viewer.draw()["flows"] if each[0] == 1]
    assert flow[1:] == (5 - relay, 5, pytest.approx(100, rel=0.1), pytest.approx(1, abs=0.03))


def test_delivery_counts_what_other_nodes_drop():
    mesh = monitored(chain(3, seed=1000))
    mesh.link(2, 3, rate_bps=2.5e6)
    viewer = Viewer(mesh[3])
    sent = mesh[1].stream(400, 20, traffic_class=TrafficClass.BULK)
    mesh.run(20)
    arrived = len(mesh[3].arrivals()) / len(sent)
    assert 0.3 < arrived < 0.7
    assert viewer.nodes()[1]["delivery"] == pytest.approx(arrived, abs=0.1)
    assert viewer.nodes()[2]["delivery"] is None


def test_places_on_the_earth_become_metres_east_and_north_with_a_heading():
    mesh = monitored(chain(2, seed=1000))
    on_the_equator = 6_378_137.0  # at longitude 0, where y is east and z is north
    mesh[2].router.set_position(Fix(Datum.EARTH, (on_the_equator, 0, 0)))
    mesh[1].router.set_position(Fix(Datum.EARTH, (on_the_equator + 50, 30, 40), (0, -3, 0)))
    viewer = Viewer(mesh[2])
    mesh.run(0.1)
    viewer.draw()
    mesh.run(1)
    uav = viewer.nodes()[1]
    assert uav["place_m"] == pytest.approx([30 - 3 * uav["place_age_s"], 40, 50], abs=0.2)
    assert (uav["heading_deg"], uav["speed_mps"]) == (270, 3)


def test_the_outlook_is_nothing_without_a_route_and_learns_a_slow_radio():
    mesh = monitored(chain(3, seed=1000, wire={"rate_bps": 1e6}))
    uav = mesh[1]
    uav.stream(300, 20)
    mesh.run(19)
    assert uav.monitor.forecaster.outlook(uav.now).rate_bps == pytest.approx(0.9e6, rel=0.3)
    mesh.run(1.7)
    outlook = uav.monitor.forecaster.outlook(uav.now)
    assert outlook.rate_bps == pytest.approx(0.9e6, rel=0.4) and outlook.time_to_loss_s == math.inf
    mesh.run(10)
    assert uav.monitor.forecaster.outlook(uav.now).rate_bps < 2e6
    mesh.cut(2, 3)
    mesh.run(2)
    assert uav.monitor.forecaster.outlook(uav.now) == (0, 0, 0, 0, 0)


def traced(mesh, source, destination):
    trace = mesh[source].monitor.start_trace(destination, mesh[source].now)
    while not trace.is_over(mesh[source].now):
        mesh.run(0.1)
    return trace.result()


def route(path):
    return [hop["to"] for hop in path["hops"]], path["end"]


def test_a_trace_of_an_idle_mesh_follows_the_route_and_adds_its_delays():
    mesh = monitored(chain(4, seed=1000, wire={"delay_s": 0.01}))
    mesh[4].stream(20, 3, size=100, to=1)
    mesh.run(3)
    (path,) = traced(mesh, 4, 1)["paths"]
    assert route(path) == ([3, 2, 1], "arrives")
    assert (path["share"], path["loss"]) == (1, 0)
    assert path["delay_s"] == pytest.approx(0.03, rel=0.3)


def test_a_trace_multiplies_the_shares_and_the_losses_along_each_path():
    trace = Trace(
        1, 4, TraceAnswer(7, 0.5, [TraceHop(2, 0.75, 0.01, 0), TraceHop(3, 0.25, 0.02, 0)])
    )
    assert trace.take_due(0) == [2, 3]
    trace.take(2, TraceAnswer(7, 0.5, [TraceHop(4, 0.8, 0.1, 0), TraceHop(3, 0.2, 0.001, 0)]))
    trace.take(3, TraceAnswer(7, 0, [TraceHop(4, 1, 0.2, 0)]))
    assert trace.is_over(0)
    assert [
        (route(p)[0], p["share"], p["delay_s"], p["loss"]) for p in trace.result()["paths"]
    ] == [
        ([2, 4], 0.6, 0.11, 0.75),
        ([3, 4], 0.25, 0.22, 0.5),
        ([2, 3, 4], 0.15, 0.211, 0.75),
    ]


def test_a_trace_says_where_it_ends():
    mesh = monitored(chain(4, seed=1000))
    assert "100% of packets: id 1 has no route" in describe_trace(traced(mesh, 1, 9))
    mesh[3].monitor = None
    assert [*map(route, traced(mesh, 1, 4)["paths"])] == [([2, 3], "no_answer")]


def test_a_report_comes_back_from_the_wire_as_it_was():
    mesh = monitored(chain(3, seed=1000))
    mesh[1].stream(50, 2)
    mesh.run(2)
    report = decode_status(encode_status(mesh[2].monitor.report(mesh[2].now)))
    assert decode_status(encode_status(report)) == report
    assert ([link.id for link in report.links], report.flows[0][:2]) == ([3, 1], (3, 3))
    assert report.problems == [(False, "no_position")]
    assert [each[:2] for each in report.radios] == [("radio", 2)]
    assert (report.steering.next_hop, report.steering.policy) == (3, mesh[2].status["policy"])


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.integers(0, 4), st.binary(max_size=80))
def test_any_bytes_are_a_status_or_are_refused(kind, rest):
    try:
        status = decode_status(bytes([kind]) + rest)
    except Refused as refusal:
        assert refusal.reason == "malformed"
    else:
        assert decode_status(encode_status(status))[:2] == status[:2]


def test_a_quiet_node_behind_a_full_relay_does_not_take_its_trickle_for_its_rate():
    mesh = monitored(build([(1, 3), (2, 3), (3, 4)], seed=1000))
    mesh.link(3, 4, rate_bps=2e6)
    mesh[1].stream(600, 6), mesh[2].stream(4, 6)
    mesh.run(8)
    trickle_bps = 4 * 8 * 1400
    assert mesh[2].monitor.forecaster.outlook(mesh[2].now).rate_bps > 10 * trickle_bps


def test_a_last_link_that_loses_most_beacons_has_no_time_left_even_without_positions():
    mesh = monitored(chain(2, seed=1000))
    for wire in (mesh.wires[1][2], mesh.wires[2][1]):
        wire.fate = lambda frame: [(0.0, frame)] * (mesh.random.random() < 0.5)
    mesh.run(8)
    outlook = mesh[1].monitor.forecaster.outlook(mesh[1].now)
    assert (outlook.hops, outlook.time_to_loss_s) == (1, 0)

"""The one decision point, and the fixed rules that no policy can break."""

import math
import random
from collections import Counter, defaultdict
from itertools import combinations, pairwise

import numpy as np
import pytest

from tests.mesh import build, chain, diamond, record
from training.learning.export import export_random_actor
from uav_router.policy.catalog import load_policy
from uav_router.policy.rules import Rule
from uav_router.policy.view import Own, Peer
from uav_router.protocol.wire.frame import Kind
from uav_router.protocol.wire.packet import DATA_HEAD, TrafficClass, decode_packet_header

URGENT = TrafficClass.URGENT


def fixed(held, by_id):
    """A policy with the same weights in every view."""

    def shares(view, rng):
        ids = (view.peers[0, :, Peer.ID] + 1).tolist()
        weights = np.array([[held, *(by_id.get(each, 0) for each in ids)]], np.float32)
        return (
            weights / weights.sum() if weights.any() else np.eye(1, 1 + len(ids), dtype=np.float32)
        )

    return Rule("fixed", shares)


def dearest(view, rng):
    return np.eye(1, 1 + view.peers.shape[1], view.peers.shape[1], dtype=np.float32)


@pytest.fixture(scope="module", params=[*range(4), "holds all", "dearest"])
def bad_policy(request, tmp_path_factory):
    if isinstance(request.param, str):
        return fixed(1, {}) if request.param == "holds all" else Rule("dearest", dearest)
    path = tmp_path_factory.mktemp("random") / "random.onnx"
    export_random_actor(path, request.param)
    return load_policy(path)


def ladder(**options):
    """Two sources, then two rows of three relays that hear each other, then the ground."""
    rows = (1, 2), (3, 4, 5), (6, 7, 8), (9,)
    links = [(a, b) for near, far in pairwise(rows) for a in near for b in far]
    return build(links + [pair for row in rows for pair in combinations(row, 2)], **options)


def decisions_of(node):
    seen = []
    node.router.decider.listeners.append(seen.append)
    return seen


def data_headers(frames):
    heads = (DATA_HEAD.unpack_from(frame) for frame in frames if frame[1] == Kind.DATA)
    return [(index, decode_packet_header(header)) for _, _, index, header in heads]


def test_an_idle_router_asks_nobody_and_a_busy_one_once_a_slot_for_each_destination():
    mesh = chain(3)
    mesh.run(1)
    assert [mesh[n].status["decisions"] for n in (1, 2, 3)] == [0, 0, 0]
    seen = decisions_of(mesh[2])
    mesh[1].stream(400, 2)
    mesh[3].stream(400, 1, to=1)
    mesh.run(3)
    by_destination = Counter(each.view.own[0, Own.DESTINATION] + 1 for each in seen)
    assert by_destination == {3: pytest.approx(40, abs=1), 1: pytest.approx(20, abs=1)}
    assert mesh[2].status["decisions"] == len(seen)


def test_the_default_asks_the_model_even_for_a_lone_packet_to_a_neighbour():
    mesh = chain(2)
    seen = decisions_of(mesh[1])
    mesh[1].send_datagram(b"x")
    ((decision),) = seen
    assert (decision.policy, decision.view.peers[0, 0, Peer.DIRECT]) == ("ippo-dm", 1)
    model = load_policy("ippo-dm")
    again = model.split(decision.view, model.initial_state(1), np.random.default_rng(0))
    assert decision.answer.raw == pytest.approx(again.raw, abs=1e-6)
    assert 0 < decision.answer.raw[0, 0] < 0.5  # a rule would hold nothing at all back


def test_a_lone_packet_leaves_before_the_policy_is_asked_about_it_but_it_is_asked():
    mesh = chain(2)
    seen, frames = decisions_of(mesh[1]), record(mesh.wires[1][2])
    mesh[1].send_datagram(b"first")
    mesh.run(0.31)
    mesh[1].send_datagram(b"second")
    assert (len(data_headers(frames)), len(seen)) == (2, 1)
    mesh.run(0.05)
    assert [each.view.own[0, Own.BACKLOG] for each in seen] == [1, 1]


@pytest.mark.parametrize("change", ["a burst", "a long silence", "another policy", "another link"])
def test_a_lone_packets_answer_is_not_followed_after(change):
    mesh = diamond()
    seen = decisions_of(mesh[1])
    mesh[1].send_datagram(b"first")
    if change == "another policy":
        mesh[1].router.use_policy(load_policy("airtime"))
    if change == "another link":
        mesh.cut(1, 3)
    mesh.run(2.5 if change == "a long silence" else 1)
    mesh[1].send_message(bytes(5000 if change == "a burst" else 5))
    assert len(seen) == 2


def test_lone_packets_go_where_the_policy_sends_them():
    mesh = build([(1, 2), (2, 3), (1, 3)])
    mesh[1].router.use_policy(fixed(0, {2: 1}))
    mesh[1].stream(5, 2)
    mesh.run(2.5)
    assert mesh[2].status["packets"]["received"] == mesh[1].status["decisions"] == 10


@pytest.mark.parametrize("share", [0.1, 0.5, 0.75])
def test_a_stream_is_split_as_the_policy_says_with_the_destination_as_one_choice(share):
    mesh = build([(1, 2), (2, 3), (1, 3)])
    mesh[1].router.use_policy(fixed(0, {3: share, 2: 1 - share}))
    mesh[1].stream(600, 2)
    mesh.run(2.5)
    assert len(mesh[3].arrivals()) == 1200
    assert mesh[2].status["packets"]["received"] == pytest.approx(1200 * (1 - share), abs=40)


def test_the_share_that_is_held_back_stays_for_the_next_slot():
    mesh = chain(2, wire={"rate_bps": 1e9}, link_rate_bps=1e9)
    mesh[1].stream(2000, 0.5)
    mesh.run(1.5)
    mesh[1].router.use_policy(fixed(0.5, {2: 0.5}))
    seen = decisions_of(mesh[1])
    mesh[1].send_message(bytes(64 * 1400), 4)
    mesh.run(1)
    assert [each.view.own[0, Own.BACKLOG] for each in seen[:2]] == [64, 32]
    assert len(mesh[2].delivered) == 1


def test_the_policy_is_asked_again_at_once_when_its_link_dies():
    mesh = diamond(slot_s=1.0)
    mesh.run(1)
    seen = decisions_of(mesh[1])
    sent = mesh[1].stream(200, 3)
    mesh.run(1.1)
    mesh.kill(max((2, 3), key=lambda n: mesh[n].status["packets"]["received"]))
    mesh.run(2.4)
    assert max(at - sent[n] for n, at in mesh[4].arrivals()) < 0.3
    assert len(mesh[4].arrivals()) == 600
    assert len(seen) <= 5


def test_every_interface_has_a_candidate_however_few_are_allowed():
    mesh = build([(1, 2), (1, 3), (1, 4), (2, 5), (3, 5), (4, 5)], candidates=1)
    mesh.cut(1, 4)
    mesh.link(1, 4, interface="cable")
    mesh.run(2)
    seen = decisions_of(mesh[1])
    mesh[1].send_datagram(b"x")
    assert sorted(seen[0].interfaces) == ["cable", "radio"]
    assert seen[0].view.peers[0, :, Peer.APART].tolist() == [0, 1]


@pytest.mark.parametrize("policy", ["airtime", "ippo-dm"])
@pytest.mark.parametrize("slower_s", [0, 0.03])
def test_links_on_two_interfaces_add_up(policy, slower_s):
    mesh = build([(1, 2), (2, 4), (3, 4)], policy=policy)
    mesh.link(1, 3, interface="cable", delay_s=0.0005 + slower_s)
    mesh.run(1)
    mesh[1].stream(4000, 2.5)
    mesh.run(2.5)
    assert sum(at > mesh.now - 1 for _, at in mesh[4].arrivals()) * 1400 * 8 > 34e6


def test_demand_counts_what_was_offered_even_if_it_was_dropped():
    mesh = chain(2, wire={"rate_bps": 2e6})
    seen = decisions_of(mesh[1])
    mesh[1].stream(1000, 2)
    mesh.run(2)
    own = seen[-1].view.own[0]
    assert own[Own.DEMAND] == pytest.approx(50, rel=0.05)
    assert own[Own.SENT] == pytest.approx(2e6 / 8 / 1509 * 0.05, rel=0.4)


def with_costs(costs_ms, **options):
    """A settled mesh whose links cost just this."""
    mesh = build(list(costs_ms), **options)
    for name, node in mesh.nodes.items():
        node.router.neighbours._costed_at = math.inf
        for link in node.router.neighbours.links.values():
            link.airtime_s = costs_ms[tuple(sorted((name, link.id)))] / 1000
    mesh.run(2)
    return mesh


@pytest.mark.parametrize(("relay_ms", "detours"), [(1, [8, 8]), (2, [7, 6]), (3, [0, 0])])
def test_a_packets_detours_tell_what_kind_of_hop_it_took(relay_ms, detours):
    mesh = with_costs({(1, 2): 2, (1, 3): 2, (2, 3): relay_ms})
    mesh[1].router.use_policy(fixed(0, {2: 1}))
    hops = record(mesh.wires[1][2]), record(mesh.wires[2][3])
    mesh[1].send_datagram(b"x")
    mesh.run(0.2)
    assert [header.detours for frames in hops for _, header in data_headers(frames)] == detours


def check_nobody_is_visited_twice(mesh, sources):
    frames = {(a, b): record(wire) for a in mesh.wires for b, wire in mesh.wires[a].items()}
    for source in sources:
        mesh[source].stream(40, 1, size=200, lifetime_s=3)
    mesh.run(2)
    visits = defaultdict(list)
    for (_, receiver), carried in frames.items():
        for index, header in data_headers(carried):
            visits[header.stream, index].append(receiver)
    assert len(visits) > 20
    for (stream, _), routers in visits.items():
        assert len({stream.source, *routers}) == 1 + len(routers)


def test_no_policy_makes_a_packet_visit_a_router_twice(bad_policy):
    """On settled tables. While costs move, a packet that was held may come back."""
    links = [(a, b) for a, wires in ladder().wires.items() for b in wires if a < b]
    mesh = with_costs(dict.fromkeys(links, 1), policy=bad_policy)
    check_nobody_is_visited_twice(mesh, range(1, 9))


@pytest.mark.parametrize("seed", range(12))
def test_nor_does_any_walk_where_hops_and_airtime_disagree(seed):
    def anywhere(view, rng):
        width = 1 + view.peers.shape[1]
        return np.eye(1, width, rng.integers(1, width), dtype=np.float32)

    costs_ms = {(1, 4): 5, (4, 6): 5, (3, 5): 3, (5, 6): 3, (2, 3): 2, (1, 2): 3, (1, 3): 6}
    if seed:
        rng = random.Random(seed)
        pairs = [
            (a, b) for a, b in combinations(range(1, 8), 2) if b == a + 1 or rng.random() < 0.4
        ]
        costs_ms = {pair: rng.randint(1, 4) for pair in pairs}
    mesh = with_costs(costs_ms, policy=Rule("anywhere", anywhere), seed=seed)
    check_nobody_is_visited_twice(mesh, range(1, 6))


def test_no_policy_holds_an_urgent_packet_back(bad_policy):
    mesh = ladder(policy=bad_policy)
    mesh[1].stream(300, 2, lifetime_s=2)
    sent = mesh[1].stream(50, 2, size=40, traffic_class=URGENT)
    mesh.run(2.2)
    # Arrivals wait for no other packet, so this is the time on the wires and in their queues.
    delays_s = [at - sent[n] for n, at in mesh[9].arrivals(40)]
    assert len(delays_s) == 100
    assert max(delays_s) < 0.03


@pytest.mark.parametrize("per_second", [2, 200])
def test_no_policy_silences_a_source(bad_policy, per_second):
    mesh = ladder(policy=bad_policy)
    sizes = {1: 101, 2: 102, 4: 104, 7: 107}
    sent = {n: mesh[n].stream(per_second, 4, size=size, lifetime_s=1) for n, size in sizes.items()}
    mesh.run(5)
    for source, size in sizes.items():
        assert sum(at - sent[source][n] <= 1 for n, at in mesh[9].arrivals(size)) >= 8


@pytest.mark.parametrize("answer", [[[0.5, 0.7]], [[1.5, -0.5]], [[1.0]]])
def test_an_answer_that_is_no_split_is_a_failure(answer):
    mesh = chain(2, policy=Rule("odd", lambda view, rng: np.array(answer, np.float32)))
    mesh[1].send_datagram(b"x")
    mesh.run(0.1)
    assert len(mesh[2].datagrams) == 1
    assert "policy_failed" in mesh[1].causes

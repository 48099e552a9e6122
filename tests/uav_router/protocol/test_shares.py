"""No flow, source, destination, class or past takes all of a table."""

import random
from collections import Counter

import pytest

from tests.mesh import build, chain
from uav_router.protocol.counters import Counters
from uav_router.protocol.events import Delivered, PacketBatch
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.shares import Quota, Shares
from uav_router.protocol.transport import flows, reassembler, sender
from uav_router.protocol.transport.history import History
from uav_router.protocol.wire.packet import Service, StreamId, TrafficClass
from uav_router.protocol.wire.receipt import Outcome

HOUR_S = 3600.0
URGENT, NORMAL, BULK = TrafficClass.URGENT, TrafficClass.NORMAL, TrafficClass.BULK


def stream_of(source, number, packets=1, traffic_class=NORMAL, boot=7, service=Service.MESSAGE):
    return StreamId(source, boot, 9, service, traffic_class, number % 2**32, packets)


class Destination:
    """The reassembler of node 9, which confirms what it delivers."""

    def __init__(self):
        self.events, self.receipts = [], {}
        self.counters = Counters(lambda event: None)
        self.reassembler = reassembler.Reassembler(
            RouterSettings(id=9),
            self.counters,
            self.events.append,
            lambda stream, receipt, now: self.receipts.update({stream: receipt}),
        )

    def delivers(self, stream, index=0, payloads=(b"x",)):
        self.events.clear()
        self.reassembler.receive(PacketBatch(stream, index, list(payloads), HOUR_S, 9), 0.0)
        if is_whole := any(isinstance(event, Delivered) for event in self.events):
            self.reassembler.confirm(stream, "", 0.0)
        return is_whole


def test_an_hour_of_one_sources_messages_shuts_nobody_out_and_none_is_delivered_twice():
    ground, first = Destination(), 2**32 - 100  # the numbers wrap
    quiet = stream_of(2, 5)
    assert ground.delivers(quiet)
    streams = [stream_of(1, first + n) for n in range(reassembler.MAX_REMEMBERED + 500)]
    assert all(map(ground.delivers, streams))
    assert ground.delivers(stream_of(2, 6))
    assert ground.delivers(stream_of(1, first - 1, traffic_class=BULK))
    assert ground.delivers(stream_of(1, first, boot=8))

    ground.receipts.clear()
    assert not any(map(ground.delivers, [quiet, *streams[:1000], streams[-1]]))
    ground.reassembler.begin_slot(0.0)
    outcomes = [ground.receipts[each].outcome for each in (quiet, streams[-1], streams[0])]
    assert outcomes == [Outcome.DONE, Outcome.DONE, Outcome.FAILED]
    assert "cannot tell" in ground.receipts[streams[0]].failure


@pytest.mark.parametrize("seed", range(5))
def test_a_small_history_knows_every_ended_message_until_its_time_is_up(seed):
    rng, history, ended = random.Random(seed), History(), {}
    for now in range(600):
        history.expire(now)
        number = 2**32 - 300 + now - rng.randrange(20)
        stream = stream_of(rng.randrange(3), number, 1, rng.randrange(2), boot=now // 200)
        if history.recall(stream) or history.is_forgotten(stream):
            continue
        assert ended.get(stream, now) <= now
        ended[stream] = now + rng.choice([3, 30, 100])
        history.add(stream, ended[stream], limit=8)
        assert len(history) <= 8
        due = [each for each, keep_until in ended.items() if keep_until > now]
        assert all(history.is_forgotten(each) or history.recall(each) for each in due)
    history.expire(1000)
    assert len(history) == 0
    assert not any(map(history.is_forgotten, ended))


def test_a_message_that_its_source_still_asks_about_keeps_its_receipt():
    history, asked = History(), stream_of(1, 0)
    for number in range(50):
        history.add(stream_of(1, number), HOUR_S, limit=4)
        assert history.recall(asked)


def test_a_source_that_restarts_without_end_is_refused_alone():
    history, boots = History(), 0
    while history.admits(stream := stream_of(1, 0, boot=boots), limit=16):
        history.add(stream, HOUR_S, limit=16)
        boots += 1
    assert 16 < boots < 32
    assert history.admits(stream_of(2, 0), limit=16)


@pytest.mark.parametrize(("source", "traffic_class"), [(2, URGENT), (1, BULK)])
@pytest.mark.parametrize(("messages", "packets"), [(reassembler.MAX_PARTIAL + 1, 1), (30, 1000)])
def test_unfinished_messages_give_way_to_another_source_or_class(
    messages, packets, source, traffic_class
):
    ground, payloads = Destination(), [bytes(9000)] * packets
    for number in range(messages):
        ground.delivers(stream_of(1, number, packets + 1, URGENT), payloads=payloads)
    assert ground.counters.drops["reassembly_full"]
    other = stream_of(source, 9999, packets + 1, traffic_class)
    ground.delivers(other, payloads=payloads)
    assert len(ground.reassembler) <= reassembler.MAX_PARTIAL
    assert ground.reassembler.held_bytes <= reassembler.MIN_REASSEMBLY_BYTES
    assert ground.delivers(other, packets)


def fill_outbox(node, size=1, messages=sender.MAX_MESSAGES + 1, **options):
    data, send = bytes(size), node.router.endpoint.send_message
    numbers = [send(data, HOUR_S, node.now, **options) for _ in range(messages)]
    node.mesh.poll(node)
    assert node.status["failed_messages"] == {"outbox_full": 1}
    return numbers


@pytest.mark.parametrize(
    ("traffic_class", "backlog"),
    [(NORMAL, {}), *((each, {"size": 16_000_000, "messages": 17}) for each in (URGENT, NORMAL))],
)
def test_messages_for_a_ground_that_is_cut_off_leave_room_for_a_neighbours(traffic_class, backlog):
    mesh = build([(1, 2), (1, 3)])
    mesh.cut(1, 3)
    mesh.run(1)
    waiting = fill_outbox(mesh[1], traffic_class=traffic_class, **backlog)
    numbers = [mesh[1].send_message(bytes([n]), to=2) for n in range(10)]
    mesh.run(0.3)
    assert [mesh[1].concluded.pop(number) for number in numbers] == [""] * 10
    assert set(mesh[1].concluded) == set(waiting[-len(mesh[1].concluded) :])
    assert len(mesh[1].concluded) <= 11


def test_a_topic_that_has_filled_the_outbox_gives_way_to_another_for_the_same_node():
    mesh = chain(2)
    mesh.cut(1, 2)
    mesh.run(1)
    fill_outbox(mesh[1], flow="images")
    number = mesh[1].router.endpoint.send_message(b"report", 5.0, mesh[1].now, flow="reports")
    mesh.link(1, 2)
    mesh.run(2)
    assert mesh[1].concluded[number] == ""


def test_a_scan_of_one_node_leaves_flows_to_others_and_in_other_classes():
    table = flows.OutgoingFlows(lambda: 0)
    scan = [table.find(port, 2, URGENT, 1, 0.0) for port in range(flows.MAX_OUTGOING_FLOWS)]
    assert scan[0] and not scan[-1]
    assert all(table.find(port, 3, URGENT, 1, 0.0) for port in range(100))
    assert all(table.find(port, 2, BULK, 1, 0.0) for port in range(100))


def test_one_sources_past_flows_leave_room_for_anothers_and_are_given_back():
    delivered, counters = [], Counters(lambda event: None)
    table = flows.IncomingFlows(0.1, counters, delivered.append)

    def arrives(source, number, now=0.0):
        stream = stream_of(source, number, 0, service=Service.DATAGRAM)
        delivered.clear()
        table.receive(PacketBatch(stream, 0, [b"x"], now + HOUR_S, 9), now)
        return bool(delivered)

    assert not all(arrives(1, number) for number in range(flows.MAX_INCOMING_FLOWS))
    assert all(arrives(2, number) for number in range(100))
    table.expire(2 * HOUR_S)
    assert all(arrives(1, number, 2 * HOUR_S) for number in range(100))


def test_holders_who_all_want_more_end_with_equal_shares_whoever_came_first():
    shares, held = Shares(), {}
    holders = [(0, 1)] * 200 + [(0, 2), (0, 3), (1, 1), (0, 1)] * 100
    for key, holder in enumerate(holders):
        if (giving_way := shares.giving_way(holder, 1, limit=60)) is not None:
            for each in giving_way:
                shares.remove(each)
                del held[each]
            shares.put(key, holder)
            held[key] = holder
    assert Counter(held.values()) == {(0, 1): 10, (0, 2): 10, (0, 3): 10, (1, 1): 30}


def test_nothing_gives_way_to_an_entry_that_would_not_fit_even_so():
    shares = Shares()
    for key in range(10):
        shares.put(key, ("many",), 10)
    assert shares.giving_way(("one",), 65, limit=100) is None
    assert shares.giving_way(("one",), 25, limit=100) == [9, 8, 7]


def test_a_class_with_many_sources_leaves_room_for_the_others():
    quota = Quota()
    for node in range(200):
        while quota.admits(node, URGENT, limit=64):
            quota.count(node, URGENT)
    assert quota.admits(1, BULK, limit=64)

"""The application that both routers are measured with must not be what loses packets."""

import random

import pytest

from sim_bridge.swarm.payloads import PayloadGenerator
from sim_bridge.wifi.transfer import WINDOW_PACKETS, Sink, Source
from sim_bridge.world.scenario import Scenario

SCENARIO = Scenario()
PACKETS = 300


def transfer(passes, deadline_s):
    """The events at the sink, and when each packet was sent. `passes(now)` judges a datagram."""
    generator, outgoing, sent_at = PayloadGenerator(SCENARIO, 0), [], []
    source = Source(SCENARIO.packet_bytes, lambda packet: outgoing.append(packet) or True)
    sink = Sink(generator)
    sink.expect(7, 0, PACKETS)
    source.add(7, generator.of(7, PACKETS), deadline_s)
    for now in (tick / 200 for tick in range(1200)):
        source.poll(now)
        while outgoing:
            sent_at.append(now)
            packet = outgoing.pop()
            if passes(now):
                sink.hear(packet)
        for _, receipt in sink.take_receipts():
            if passes(now):
                source.hear(receipt, now)
    return sink.take_events(), sent_at


@pytest.mark.parametrize("seed", range(5))
def test_a_task_arrives_whole_and_once_through_loss_both_ways(seed):
    rng = random.Random(seed)
    events, _ = transfer(lambda _: rng.random() > 0.3, 5)
    assert sorted(events["arrived"]) == [(1, 7, index, 1, True) for index in range(PACKETS)]
    assert events["whole"] == [(1, 7)]


def test_it_resumes_as_soon_as_a_route_does():
    events, _ = transfer(lambda now: now > 2, 2.25)
    assert events["whole"] == [(1, 7)]


def test_it_floods_no_queue_and_stops_at_the_deadline():
    _, sent_at = transfer(lambda _: False, 1)
    assert sent_at.count(0) == WINDOW_PACKETS
    assert 0.8 < max(sent_at) < 1

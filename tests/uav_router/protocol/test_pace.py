"""A link's rate, measured from acknowledgements."""

import random

import pytest

from tests.mesh import chain

WIRE_BYTES = 1509  # a datagram of 1,400, with our header and the underlay's


def estimate_bps(mesh):
    return mesh[1].status["neighbours"][0]["rate_bps"]


def used_share(mesh, rate_bps, seconds):
    """Of the link's capacity, over the last seconds."""
    arrived = sum(at > mesh.now - seconds for _, at in mesh[2].arrivals())
    return arrived * WIRE_BYTES * 8 / seconds / rate_bps


def offer(mesh, rate_bps, seconds):
    mesh[1].stream(rate_bps / 8 / WIRE_BYTES, seconds)


def in_batches(mesh, mean_s):
    """A wire's fate: the far host reads its socket only now and then."""
    rng, read_at = random.Random(mesh.random.random()), 0.0

    def fate(frame):
        nonlocal read_at
        if mesh.now >= read_at:
            read_at = mesh.now + rng.expovariate(1 / mean_s)
        return [(read_at - mesh.now, frame)]

    return fate


@pytest.mark.parametrize("rate_bps", [0.5e6, 3e6, 60e6])
def test_the_rate_of_a_link_is_found_and_its_queue_stays_short(rate_bps):
    mesh = chain(2, wire={"rate_bps": rate_bps, "queue_s": 2.0})
    mesh[1].send_message(bytes(int(rate_bps)), 60.0)
    mesh.run(4 if rate_bps < 1e6 else 1.5)
    assert estimate_bps(mesh) == pytest.approx(rate_bps, rel=0.2)
    frame_s = WIRE_BYTES * 8 / rate_bps
    assert mesh.wires[1][2].busy_until - mesh.now < 0.03 + 6 * frame_s


@pytest.mark.parametrize(("queue_s", "error"), [(0.05, 0.35), (0.3, 0.2)])
def test_a_slow_link_is_found_by_a_stream_just_over_its_rate(queue_s, error):
    """Behind a queue that overflows, the estimate swings between 1 and 1.3 times the rate."""
    mesh = chain(2, wire={"rate_bps": 1e6, "queue_s": queue_s})
    offer(mesh, 1.3e6, 4)
    mesh.run(4)
    assert estimate_bps(mesh) == pytest.approx(1e6, rel=error)
    assert mesh.wires[1][2].busy_until - mesh.now < 0.1


@pytest.mark.parametrize("seed", range(3))
def test_a_busy_host_is_not_taken_for_a_slow_link(seed):
    mesh = chain(2, seed=seed, wire={"rate_bps": 8e6, "queue_s": 0.3})
    mesh.wires[1][2].fate, mesh.wires[2][1].fate = in_batches(mesh, 0.015), in_batches(mesh, 0.015)
    offer(mesh, 10e6, 4)
    mesh.run(4)
    assert used_share(mesh, 8e6, 3) > 0.7


@pytest.mark.parametrize("seed", range(3))
def test_a_link_whose_own_delay_rises_is_filled_again(seed):
    mesh = chain(2, seed=seed, wire={"rate_bps": 8e6})
    offer(mesh, 10e6, 4.5)
    mesh.run(1)
    mesh.wires[1][2].delay_s = 0.15
    mesh.run(3.5)
    assert used_share(mesh, 8e6, 1) > 0.9


def test_a_light_flow_of_small_packets_does_not_make_a_link_look_slow():
    mesh = chain(2, wire={"rate_bps": 2e6})
    mesh[1].stream(100, 2, size=100)
    mesh.run(2)
    assert estimate_bps(mesh) >= 2e6


@pytest.mark.parametrize("seed", range(3))
def test_a_relay_passes_on_many_times_its_buffer_in_a_slot(seed):
    mesh = chain(3, seed=seed, buffer_packets=400, wire={"rate_bps": 1e9, "delay_s": 0.0001})
    mesh[1].router.endpoint.send_message(bytes(30_000_000), 60, mesh[1].now)
    mesh.run(0.5)  # for the pace to grow
    before = mesh[2].status["packets"]["forwarded"]
    mesh.run(0.2)
    assert mesh[2].status["packets"]["forwarded"] - before > 4 * 400

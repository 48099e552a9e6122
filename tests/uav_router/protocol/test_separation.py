"""Whether the links behind one interface share a channel, by a survey when idle and by traffic."""

import pytest

from tests.mesh import RADIO, Mesh, build, record
from uav_router.protocol.link.driver import Reading
from uav_router.protocol.wire.frame import Kind

DIAMOND = [(1, 2), (1, 3), (2, 4), (3, 4)]
RATE_BPS = 4e6


def diamond(prepare=None, rate_bps=RATE_BPS, delay_s=0.0005, seed=0):
    wire = {"rate_bps": rate_bps, "queue_s": 0.5, "delay_s": delay_s}
    return build(DIAMOND, wire=wire, prepare=prepare, seed=seed)


def send_a_file(mesh):
    mesh[1].send_message(bytes(20_000_000), 60)


def is_one_channel(node):
    return next(k["one_channel"] for k in node.status["radios"] if k["interface"] == RADIO)


def never_idle(mesh):
    for node in mesh.nodes.values():
        node.router.neighbours.interfaces[RADIO].survey.due_at = float("inf")


def take_turns(mesh):
    """As in Linux's drivers: each neighbour has a queue, and the busy ones get equal air."""
    wires = mesh.wires[1]
    for receiver, wire in wires.items():
        other = wires[5 - receiver]

        def fate(frame, wire=wire, other=other):
            if other.busy_until > mesh.now:  # each frame then waits for one of the other's
                wire.busy_until += 8 * len(frame) / RATE_BPS
            return [(0.0, frame)]

        wire.fate = fate


def padded_bytes(taps):
    return sum(len(k) for tap in taps for k in tap if k[1] == Kind.PROBE and len(k) > 1000)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("rate_bps", "delay_s"), [(5e5, 0.001), (4e6, 0.02), (3e7, 0.0005)])
def test_separate_links_are_known_before_the_first_burst(rate_bps, delay_s, seed):
    mesh = diamond(None, rate_bps, delay_s, seed)
    mesh.run(4)
    assert not any(map(is_one_channel, mesh.nodes.values()))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("radio", [Mesh.share_air, take_turns])
def test_no_survey_takes_one_radio_for_several(radio, seed):
    mesh = diamond(radio, seed=seed)
    for _ in range(100):
        mesh.run(0.05)
        assert is_one_channel(mesh[1])


@pytest.mark.parametrize("rate_bps", [5e5, 4e6, 3e7])
def test_a_survey_of_one_channel_takes_a_few_frames_once(rate_bps):
    taps = []

    def prepare(mesh):
        mesh.share_air()
        taps.extend(map(record, mesh.wires[1].values()))

    diamond(prepare, rate_bps).run(120)
    assert 0 < 8 * padded_bytes(taps) / rate_bps < 0.05 + 6 * 8 * 1500 / rate_bps


def test_a_radio_whose_driver_tells_of_its_neighbours_is_not_surveyed():
    taps = []

    def prepare(mesh):
        taps.extend(map(record, mesh.wires[1].values()))
        mesh[1].router.neighbours.take_readings(RADIO, {b"other": Reading(-60)}, None, mesh[1].now)

    diamond(prepare).run(3)
    assert not padded_bytes(taps)


def test_a_drivers_first_readings_overrule_a_survey():
    mesh = diamond()
    mesh.run(3)
    assert not is_one_channel(mesh[1])
    mesh[1].router.neighbours.take_readings(RADIO, {b"other": Reading(-60)}, None, mesh[1].now)
    assert is_one_channel(mesh[1])


def test_traffic_finds_separate_links_too_and_they_add_up():
    mesh = diamond(never_idle)
    send_a_file(mesh)
    mesh.run(1)
    assert not is_one_channel(mesh[1])
    before = mesh[1].router.counters.forwarded
    mesh.run(4)
    assert not is_one_channel(mesh[1])
    assert (mesh[1].router.counters.forwarded - before) / 4 > 1.7 * RATE_BPS / 8 / 1512


def test_traffic_never_takes_links_with_one_queue_for_separate():
    mesh = diamond(Mesh.share_air)
    send_a_file(mesh)
    for _ in range(100):
        mesh.run(0.05)
        assert is_one_channel(mesh[1])


def test_links_with_a_queue_each_on_one_radio_fail_their_trial_under_traffic():
    mesh, on_trial_s = diamond(never_idle), 0.0
    send_a_file(mesh)
    wires = mesh.wires[1].values()
    for _ in range(1500):
        busy = sum(wire.busy_until > mesh.now for wire in wires)
        for wire in wires:
            wire.rate_bps = RATE_BPS / max(busy, 1)
        mesh.run(0.01)
        on_trial_s += 0.01 * (not is_one_channel(mesh[1]))
    assert is_one_channel(mesh[1]) and on_trial_s < 3

"""One radio has one queue, whichever neighbours its frames are for."""

import math

import pytest

from tests.mesh import Wire, build
from uav_router.protocol.link.window import FIRST_FRAMES, SharedWindow
from uav_router.protocol.wire.packet import TrafficClass


class SharedWire(Wire):
    """All wires with the same `radio` take their turns in one queue."""

    def __init__(self, radio):
        self.radio = radio
        super().__init__(rate_bps=4e6, queue_s=5.0)

    busy_until = property(
        lambda self: self.radio["busy_until"],
        lambda self, value: self.radio.update(busy_until=value),
    )


def test_floods_to_five_neighbours_leave_the_radios_queue_short_for_an_urgent_packet():
    radio = {}
    wires = {name: SharedWire(radio) for name in range(1, 6)}
    mesh = build([(n, 6) for n in wires], prepare=lambda mesh: mesh.wires[6].update(wires))
    for name in range(1, 6):
        mesh[6].stream(200, 3, to=name)
    sent = mesh[6].stream(20, 3, 33, to=1, traffic_class=TrafficClass.URGENT)
    mesh.run(3.3)
    assert len(mesh[1].arrivals(33)) == 60
    assert max(at - sent[n] for n, at in mesh[1].arrivals(33)) < 0.1
    carried_bits = 8 * 1510 * sum(len(mesh[name].arrivals()) for name in range(1, 6))
    assert carried_bits > 0.8 * 3 * 4e6


@pytest.mark.parametrize(
    ("frames", "after_s", "rate_pps"), [(1, 0.02, math.inf), (8, 0.02, 400), (1, 0.2, 5)]
)
def test_one_frame_in_a_moment_does_not_give_the_radios_rate(frames, after_s, rate_pps):
    window = SharedWindow()
    window.on_sent("link", 0, FIRST_FRAMES, 0.0)
    window.on_ack(frames, after_s, 0.002, after_s)
    assert window.rate_pps(after_s) == pytest.approx(rate_pps)

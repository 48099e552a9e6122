"""The channel against what the 802.11 standard and the link budget say of it."""

from contextlib import closing

import pytest

from sim_bridge.wifi.air import Use
from sim_bridge.wifi.calibration import beacon_share, link_rate_bps, range_m
from sim_bridge.wifi.channel import EVERYONE, NETWORK_CONTROL_DSCP, WifiChannel
from sim_bridge.world.radio import Radio

pytestmark = pytest.mark.usefixtures("ns3")

RADIO = Radio(model="wifi")
SLOWEST = Radio(model="wifi", mcs=0, nakagami_m=None)


def line(radio, *east_m):
    channel = WifiChannel([radio], len(east_m), 1000)
    channel.move([(each, 0, 50) for each in east_m])
    return closing(channel)


def heard(channel, until_s):
    frames = []
    while channel.now < until_s:
        frames += channel.run(until_s)
    return frames


@pytest.mark.parametrize(("distance_m", "least", "most"), [(100, 11, 17), (300, 1.5, 4.5)])
def test_a_longer_link_carries_less(distance_m, least, most):
    assert least < link_rate_bps(RADIO, distance_m, 1000, span_s=0.5) / 1e6 < most


def test_half_of_all_beacons_arrive_at_the_range():
    """20 dBm less 40.05 dB falls to −92 dBm at 413 m, and to 4 dB above the noise at 349 m."""
    assert range_m(RADIO) == pytest.approx(349, abs=1)
    assert beacon_share(RADIO, 349, 1000, beacons=400) == pytest.approx(0.45, abs=0.1)


def test_a_broadcast_takes_the_air_that_its_rate_gives():
    """At 1 Mbit/s: a preamble of 192 µs, then 38 bytes of MAC header, LLC and checksum."""
    with line(Radio(model="wifi", broadcast_mbps=1), 0, 10, 20) as channel:
        channel.send(0, EVERYONE, bytes(100), Use.CONTROL)
        assert [frame.receiver for frame in heard(channel, 0.1)] == [1, 2]
        air = channel.air()
    assert air.sending_s[0, Use.CONTROL] == pytest.approx((192 + 8 * 138) * 1e-6)
    assert air.frames.sum() == 1


def test_two_links_in_earshot_share_one_channel():
    def carried(*pairs):
        with line(SLOWEST, 0, 10, 20, 30, 5000, 5010) as channel:
            for sender, receiver in pairs * 200:
                channel.send(sender, receiver, bytes(1200), Use.DATA)
            return len(heard(channel, 0.2))

    alone = carried((0, 1))
    assert carried((0, 1), (2, 3)) == pytest.approx(alone, rel=0.15)
    assert carried((0, 1), (4, 5)) == pytest.approx(2 * alone, rel=0.05)


def test_network_control_overtakes_queued_data():
    with line(SLOWEST, 0, 10) as channel:
        for _ in range(20):
            channel.send(0, 1, b"data", Use.DATA)
        channel.send(0, 1, b"control", Use.CONTROL, NETWORK_CONTROL_DSCP)
        assert [frame.payload for frame in heard(channel, 0.1)].index(b"control") < 2


def test_a_broadcast_waits_behind_data_whatever_its_dscp():
    with line(SLOWEST, 0, 10) as channel:
        for _ in range(20):
            channel.send(0, 1, b"data", Use.DATA)
        channel.send(0, EVERYONE, b"beacon", Use.CONTROL, NETWORK_CONTROL_DSCP)
        assert [frame.payload for frame in heard(channel, 0.1)].index(b"beacon") == 20


def test_the_hellos_of_a_peer_wait_behind_its_data_too():
    with closing(WifiChannel([SLOWEST], 2, 1000, "olsr", hello_s=0.07)) as channel:
        channel.move([(0, 0, 50), (10, 0, 50)])
        heard(channel, 2)
        for _ in range(200):  # a third of a second of air
            assert channel.send_routed(0, 1, bytes(1200), Use.DATA)
        before = channel.air()
        heard(channel, 2.25)
        hellos = channel.air().since(before).frames[:, Use.CONTROL]
    assert hellos[0] == 0
    assert hellos[1] > 0


def test_a_frame_on_a_cut_link_is_retried_and_then_counted_as_lost():
    with line(SLOWEST, 0, 10) as channel:
        channel.cut(blocked=[(1, 0)])
        channel.send(0, 1, b"first", Use.DATA)
        assert heard(channel, 0.2) == []
        channel.cut()
        channel.send(0, 1, b"second", Use.DATA)
        assert [frame.payload for frame in heard(channel, 0.4)] == [b"second"]
        frames = channel.air().result()["frames"]
        assert channel.lost == {"retry_limit": 1}
    assert (frames["data"], frames["mac_acks"]) == (2, 1)
    assert frames["retries"] >= 6


def test_misuse_raises_where_ns3_would_crash():
    with line(RADIO, 0, 10) as channel:
        with pytest.raises(IndexError):
            channel.send(0, 2, b"", Use.DATA)
        with pytest.raises(RuntimeError, match="one channel in a process"):
            WifiChannel([RADIO], 2, 0)
    with pytest.raises(IndexError):
        channel.run(1)


def test_a_second_radio_has_its_own_air_its_own_range_and_the_same_outages():
    near = SLOWEST.model_copy(update={"power_dbm": 0})
    with closing(WifiChannel([SLOWEST, near], 3, 1000)) as channel:
        channel.move([(0, 0, 50), (10, 0, 50), (200, 0, 50)])
        for _ in range(50):
            channel.send(0, 1, bytes(1200), Use.DATA)
        channel.send(0, EVERYONE, b"second", Use.DATA, radio=1)
        early = heard(channel, 0.001)
        assert [(k.sender, k.receiver, k.radio, k.payload) for k in early] == [(0, 1, 1, b"second")]
        assert {frame.radio for frame in heard(channel, 0.2)} == {0}
        channel.cut(blocked=[(0, 1)])
        channel.send(0, 1, b"lost", Use.DATA, label=7, radio=1)
        assert heard(channel, 0.4) == []
        assert channel.take_sightings()[-1][:4] == (7, 0, 1, "retry_limit")

import pytest

from uav_router.net.moderation import WakeupModerator


def wakeups(rate_pps, seconds=10.0):
    """For evenly spaced packets: how often a router wakes, and the longest that a packet waits."""
    moderator, now, handled, count, longest_s = WakeupModerator(), 0.0, 0, 0, 0.0
    while now < seconds:
        longest_s = max(longest_s, now - handled / rate_pps)
        handled, count = int(now * rate_pps + 1e-6) + 1, count + 1
        now = max(now + moderator.pause_s(handled, now), handled / rate_pps)
    return count / seconds, longest_s


@pytest.mark.parametrize("rate_pps", [10, 200])
def test_sparse_traffic_never_waits(rate_pps):
    assert wakeups(rate_pps)[1] < 1e-9


@pytest.mark.parametrize("rate_pps", [500, 3000])
def test_steady_traffic_shares_wakeups_and_waits_only_milliseconds(rate_pps):
    per_second, longest_s = wakeups(rate_pps)
    assert per_second < rate_pps / 3
    assert longest_s <= 0.012


def test_traffic_that_keeps_growing_never_waits():
    moderator, packets = WakeupModerator(), 0.0
    for ms in range(2000):
        packets += 0.2 * 4 ** (ms / 1000)
        assert moderator.pause_s(int(packets), ms / 1000) == 0

"""The driver's readings, on a diamond whose beacons cannot tell its two relays apart."""

import pytest

from tests.mesh import RADIO, build, diamond, hardware_address
from uav_router.protocol.link.driver import MOST_RAISED, DriverReadings, Evidence, Reading

A, B, C = (bytes([n]) * 6 for n in (1, 2, 3))
FAST_BPS, SLOW_BPS = 65e6, 5.5e6


def readings_after(seconds, busy=None, **links):
    """Each link is (signal, rate, frames a second, retries for each frame)."""
    driver = DriverReadings(1500)
    for step in range(2 * seconds + 1):
        told = {
            {"a": A, "b": B, "c": C}[name]: Reading(
                signal, rate, pps * step // 2, round(retries * pps * step / 2)
            )
            for name, (signal, rate, pps, retries) in links.items()
        }
        driver.take(told, busy, False, step / 2)
    return driver


def raised(driver, link, now=10):
    return driver.raised_s(link, 1e-3, 1e-3, now) / 1e-3


def test_a_slow_link_costs_more_up_to_the_limit_and_the_fastest_stays_as_it_is():
    driver = readings_after(10, a=(-50, FAST_BPS, 200, 0), b=(-85, SLOW_BPS, 200, 0))
    assert (raised(driver, A), raised(driver, B)) == (1, MOST_RAISED)


def test_retries_raise_the_cost_at_one_rate():
    driver = readings_after(10, a=(-50, FAST_BPS, 200, 0), b=(-60, FAST_BPS, 200, 2))
    assert raised(driver, B) == pytest.approx(3 / 1.5, rel=0.05)  # a fair link is 1.5 of the best


@pytest.mark.parametrize(("signal_dbm", "expected"), [(-88, MOST_RAISED), (-70, 1), (None, 1)])
def test_an_idle_link_is_judged_by_its_signal_and_not_by_its_stale_rate(signal_dbm, expected):
    used = {"a": (-50, FAST_BPS, 200, 0), "b": (-85, SLOW_BPS, 200, 0)}
    assert raised(readings_after(10, **used, c=(signal_dbm, 1e6, 0, 0)), C) == expected


@pytest.mark.parametrize("rate_bps", [1e6, 6e6, 1e12])
def test_a_driver_that_is_stuck_at_one_rate_changes_nothing(rate_bps):
    driver = readings_after(10, a=(-50, rate_bps, 200, 0), b=(-85, rate_bps, 200, 0))
    assert raised(driver, A) == raised(driver, B) == 1


def test_rates_on_a_crowded_channel_say_nothing_of_a_link():
    driver = readings_after(10, busy=0.9, a=(-50, FAST_BPS, 200, 0), b=(-85, SLOW_BPS, 200, 0))
    assert raised(driver, B) == 1


def test_a_driver_that_falls_silent_is_not_believed_any_more():
    driver = readings_after(10, a=(-50, FAST_BPS, 200, 0), b=(-85, SLOW_BPS, 200, 0))
    assert raised(driver, B, now=14) == 1


@pytest.mark.parametrize(
    ("of_a", "of_b", "expected"),
    [
        ((1e-3, 0.01), (1e-3, 0.01), MOST_RAISED),
        ((1e-3, 0.01), (1e-3, 0.001), 1),  # 12,000 bits at 5.5 Mbit/s take 2.2 ms
        ((5e-3, 0.01), (1e-3, 0.01), 1),
    ],
)
def test_frames_have_the_last_word(of_a, of_b, expected):
    driver = readings_after(10, a=(-50, FAST_BPS, 200, 0), b=(-85, SLOW_BPS, 200, 0))
    driver.judge([Evidence(A, *of_a), Evidence(B, *of_b)], 10)
    assert raised(driver, B) == expected


@pytest.mark.parametrize("slow", [2, 3])
def test_traffic_leaves_the_relay_that_the_driver_finds_slow(slow):
    mesh, fast = diamond(seed=1000, wire={"delay_s": 0.002}), 5 - slow
    uav = mesh[1]
    uav.stream(100, 10)
    for step in range(20):
        if step == 16:
            before = {relay: mesh[relay].router.counters.forwarded for relay in (2, 3)}
        told = {
            hardware_address(slow): Reading(-85, SLOW_BPS, 100 * step, 0),
            hardware_address(fast): Reading(-50, FAST_BPS, 100 * step, 0),
        }
        uav.router.neighbours.take_readings(RADIO, told, 0.2, uav.now)
        mesh.run(0.5)
    carried = {relay: mesh[relay].router.counters.forwarded - before[relay] for relay in (2, 3)}
    assert carried[slow] == 0 and carried[fast] > 190
    shown = {each["id"]: each["driver"] for each in uav.status["neighbours"]}
    assert shown[slow] == {"signal_dbm": -85, "rate_bps": SLOW_BPS, "retries": 0}
    (radio,) = uav.status["radios"]
    assert (radio["interface"], radio["readings"], radio["busy"]) == (RADIO, "used", 0.2)


def far_over_near(signals_dbm):
    """The costs of two links that lose no beacon. Two further neighbours lose many."""
    mesh = build([(1, n) for n in (2, 3, 4, 5)], seed=1000)
    for node, loss in ((4, 0.4), (5, 0.8)):
        mesh.wires[node][1].fate = lambda k, loss=loss: [(0, k)] * (mesh.random.random() > loss)
    told = {hardware_address(n): Reading(k, None, 0, 0) for n, k in enumerate(signals_dbm, 2)}
    for _ in range(20):
        mesh[1].router.neighbours.take_readings(RADIO, told, None, mesh[1].now)
        mesh.run(0.5)
    costs = {each["id"]: each["airtime_s"] for each in mesh[1].status["neighbours"]}
    return costs[3] / costs[2]


def test_without_positions_a_signal_stands_for_length_if_it_tells_which_beacons_are_lost():
    assert far_over_near([-60, -84, -88, -90]) > 1.8
    for untrue in ([-70] * 4, [-90, -88, -84, -60]):
        assert far_over_near(untrue) == pytest.approx(1, abs=0.05)

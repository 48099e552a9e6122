"""Which of an autopilot's positions are believed."""

import pytest

from tests.uav_router.autopilot.messages import packed, parsed, position, receiver
from uav_router.autopilot.settings import PositionSettings
from uav_router.autopilot.vehicle import VehicleTracker
from uav_router.errors import InputError
from uav_router.protocol.position import NO_FIX

EQUATOR_M = 6_378_137
DEGREES_A_METRE = 1 / 110_574


def tracker(router_id=7, **settings):
    return VehicleTracker(PositionSettings(**settings), router_id, 2.0)


def take(vehicle, message, now, **sender):
    return vehicle.take(parsed(packed(message, **sender))[0], now)


def causes(vehicle, now):
    return [problem.cause for problem in vehicle.problems(now)]


def test_position_and_velocity_are_earth_centred():
    fix = take(tracker(altitude_offset_m=5.0), position(1, north_east_down_mps=(3, 4, -1)), 0)
    assert fix.position_m == pytest.approx((0, EQUATOR_M + 105, 0), abs=1e-3)
    assert fix.velocity_mps == pytest.approx((-4, 1, 3), abs=1e-6)


def test_no_fix_is_known_by_null_island_or_by_the_receiver():
    vehicle = tracker()
    assert causes(vehicle, 0) == ["position_waiting"]
    assert take(vehicle, position(1, 0, 0), 1) == NO_FIX
    assert causes(vehicle, 1) == ["position_no_fix"]
    for now, (fix_type, is_fixed) in enumerate([(3, True), (1, False), (0, True), (2, False)], 2):
        take(vehicle, receiver(fix_type), now)
        assert (take(vehicle, position(now), now) != NO_FIX) == is_fixed


def test_a_repeated_message_goes_stale_and_a_rebooted_autopilot_is_followed():
    vehicle = tracker()
    fixes = [take(vehicle, position(500), now) for now in range(4)]
    assert [fix is None for fix in fixes] == [False, True, True, True]
    assert causes(vehicle, 3) == ["position_stale"]
    assert take(vehicle, position(1), 4).at == 4
    assert causes(vehicle, 4) == []


@pytest.mark.parametrize("lasts", [1, 20], ids=["glitch", "for_good"])
def test_a_jump_is_believed_only_once_it_holds(lasts):
    vehicle, north_m = tracker(), []
    for step in range(12):
        latitude = 500 * DEGREES_A_METRE * (2 <= step < 2 + lasts)
        fix = take(vehicle, position(step, latitude), step / 4)
        north_m.append(fix and round(fix.position_m[2], -1))
        assert causes(vehicle, step / 4) == ["position_jumped"] * (fix is None)
    assert north_m == [0, 0] + ([None] * 5 + [0] * 5 if lasts == 1 else [None] * 4 + [500] * 6)


def test_a_fast_aircraft_does_not_jump():
    vehicle = tracker()
    for now in range(5):
        flown = position(now, 80 * now * DEGREES_A_METRE, north_east_down_mps=(80, 0, 0))
        assert take(vehicle, flown, now) is not None


@pytest.mark.parametrize(
    ("router_id", "told", "followed", "expected"),
    [
        (7, 0, 3, ["several_vehicles"]),
        (5, 0, 5, ["several_vehicles"]),
        (3, 5, 5, []),
        (3, 9, 9, ["position_waiting", "several_vehicles"]),
    ],
)
def test_one_of_two_vehicles_is_followed(router_id, told, followed, expected):
    vehicle = tracker(router_id, mavlink_system=told)
    for now in (0, 1):
        used = [s for s in (3, 5) if take(vehicle, position(now, s), now, system=s)]
    assert used == [followed] * (followed != 9)
    assert causes(vehicle, 1) == expected


def test_the_position_of_a_ground_control_program_is_passed_over():
    vehicle = tracker()
    assert take(vehicle, position(1), 0, system=255, component=190) is None
    assert take(vehicle, position(1), 0) is not None
    assert causes(vehicle, 0) == []


@pytest.mark.parametrize("address", ["/usr/bin/true", "flight.tlog", "udpin:14540", "COM3"])
def test_an_address_of_no_stream_is_refused(address):
    with pytest.raises(InputError, match="position_mavlink is"):
        PositionSettings(position_mavlink=address)

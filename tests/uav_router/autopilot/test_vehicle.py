"""Which of an autopilot's positions are believed."""

import pytest

from tests.uav_router.autopilot.messages import (
    ardupilots_estimator,
    dialect,
    heartbeat,
    packed,
    parsed,
    position,
    px4s_estimator,
    receiver,
)
from uav_router.autopilot.settings import PositionSettings
from uav_router.autopilot.vehicle import VehicleTracker
from uav_router.errors import InputError
from uav_router.protocol.position import NO_FIX

EQUATOR_M = 6_378_137
DEGREES_A_METRE = 1 / 110_574


def tracker(router_id=1, **settings):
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


def test_of_several_aircraft_without_the_routers_id_none_is_ever_used():
    vehicle = tracker(7)
    fixes = [take(vehicle, position(now), now, system=s) for now in range(5) for s in (3, 5)]
    fixes += [take(vehicle, position(now), now, system=3) for now in range(5, 60)]
    assert set(fixes) == {None}
    assert (vehicle.state(60).value, vehicle.other_systems(60)) == ("ambiguous", [3, 5])
    assert causes(vehicle, 60) == ["several_vehicles"]
    assert take(vehicle, position(60), 60, system=7).at == 60


@pytest.mark.parametrize("newcomer", [heartbeat(), position(9)])
def test_a_lone_aircraft_is_followed_until_another_is_heard(newcomer):
    vehicle = tracker(7)
    fixes = [take(vehicle, position(now), now, system=3) for now in range(4)]
    assert [fix and fix.at for fix in fixes] == [None, None, 2, 3]
    assert take(vehicle, heartbeat(dialect.MAV_AUTOPILOT_INVALID), 3, system=51) is None
    assert causes(vehicle, 3) == []
    assert take(vehicle, newcomer, 3, system=5) == NO_FIX
    assert take(vehicle, position(4), 4, system=3) is None


@pytest.mark.parametrize("estimator", [ardupilots_estimator, px4s_estimator])
@pytest.mark.parametrize(
    ("flags", "fix_type", "is_fixed"),
    [
        (0b11_0011_1111, 3, True),
        (0b11_1011_1111, 3, True),  # PX4 at rest
        (0b11_0011_1111, 1, True),  # by vision
        (0b01_0110_1111, 1, True),  # by optical flow, from an origin
        (0b10_0010_0111, 3, False),  # it has stopped using the receiver
        (0b00_1010_0111, 0, False),  # it holds a constant position
    ],
)
def test_the_estimator_says_whether_a_position_is_good(estimator, flags, fix_type, is_fixed):
    vehicle = tracker()
    take(vehicle, position(0), 0)
    take(vehicle, estimator(flags), 0)
    take(vehicle, estimator(flags ^ 0b1_1000), 0, system=2)
    for now in range(1, 5):
        take(vehicle, receiver(fix_type), now)
        assert (take(vehicle, position(now), now) != NO_FIX) == is_fixed
        assert causes(vehicle, now) == ["position_no_fix"] * (not is_fixed)


@pytest.mark.parametrize(
    ("autopilot", "streamed", "asked"),
    [
        (dialect.MAV_AUTOPILOT_ARDUPILOTMEGA, [], ["GLOBAL_POSITION_INT", "EKF_STATUS_REPORT"]),
        (dialect.MAV_AUTOPILOT_ARDUPILOTMEGA, [position(1)], ["EKF_STATUS_REPORT"]),
        (dialect.MAV_AUTOPILOT_ARDUPILOTMEGA, [position(1), ardupilots_estimator(0)], []),
        (dialect.MAV_AUTOPILOT_PX4, [], []),
    ],
)
def test_only_ardupilot_is_asked_and_only_for_what_it_leaves_out(autopilot, streamed, asked):
    vehicle, wanted = tracker(), []
    for now in range(4):
        for message in (heartbeat(autopilot), *streamed):
            take(vehicle, message, now)
        wanted += vehicle.take_wanted()
    assert [dialect.mavlink_map[message_id].msgname for message_id, _ in wanted] == asked


def test_a_router_that_waits_names_ardupilots_parameters():
    (problem,) = tracker().problems(0)
    assert all(name in problem.text for name in ("SRn_POSITION", "SRn_EXTRA3", "MAVn_"))


def test_the_position_of_a_ground_control_program_is_passed_over():
    vehicle = tracker()
    assert take(vehicle, position(1), 0, system=255, component=190) is None
    assert take(vehicle, position(1), 0) is not None
    assert causes(vehicle, 0) == []


@pytest.mark.parametrize("address", ["/usr/bin/true", "flight.tlog", "udpin:14540", "COM3"])
def test_an_address_of_no_stream_is_refused(address):
    with pytest.raises(InputError, match="position_mavlink is"):
        PositionSettings(position_mavlink=address)

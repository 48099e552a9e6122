"""MAVLink as an autopilot sends it."""

from pymavlink.dialects.v20 import ardupilotmega as dialect


def packed(message, system=1, component=1, version=2):
    return message.pack(dialect.MAVLink(None, system, component), force_mavlink1=version == 1)


def position(at_s, latitude=0.0, longitude=90.0, north_east_down_mps=(0, 0, 0)):
    """At 100 m. By default it is on the equator, on the y axis of the earth-centred frame."""
    place = round(latitude * 1e7), round(longitude * 1e7), 100_000, 0
    velocity = (100 * each for each in north_east_down_mps)
    return dialect.MAVLink_global_position_int_message(round(at_s * 1000), *place, *velocity, 0)


def receiver(fix_type):
    return dialect.MAVLink_gps_raw_int_message(0, fix_type, *[0] * 8)


def heartbeat(autopilot=dialect.MAV_AUTOPILOT_ARDUPILOTMEGA):
    return dialect.MAVLink_heartbeat_message(dialect.MAV_TYPE_QUADROTOR, autopilot, 0, 0, 0, 3)


def ardupilots_estimator(flags):
    return dialect.MAVLink_ekf_status_report_message(flags, *[0] * 5)


def px4s_estimator(flags):
    return dialect.MAVLink_estimator_status_message(0, flags, *[0] * 8)


def parsed(data):
    return dialect.MAVLink(None).parse_buffer(data)

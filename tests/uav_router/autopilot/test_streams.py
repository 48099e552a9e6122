"""Deployed routers that read MAVLink from sockets and from a serial port."""

import os
import select
import socket
import tty
from itertools import count

import pytest

from sim_bridge.netns.namespaces import entered
from tests.lab import PATIENCE_S, ROUTER, ROUTER_WITHOUT_ROS, needs_root, new_lab, wait_until
from tests.uav_router.autopilot.messages import (
    ardupilots_estimator,
    dialect,
    heartbeat,
    packed,
    parsed,
    position,
)

pytestmark = needs_root
PORT = ("127.0.0.1", 14707)


@pytest.fixture
def lab():
    with new_lab() as made:
        made.chain(2)
        yield made


def start(lab, address, program=ROUTER_WITHOUT_ROS):
    lab.start_router(1, program=program, tun=False, position_mavlink=address)
    wait_until(lambda: "routing as" in lab.log(1))


def new_socket(lab, kind):
    with entered(lab.namespace(1)):
        made = lab.enter_context(socket.socket(socket.AF_INET, kind))
    made.settimeout(PATIENCE_S)
    return made


def stream_until(condition, send, **sender):
    times_s = count(1)
    wait_until(lambda: send(packed(position(next(times_s)), **sender)) and condition())


def is_placed(lab):
    return lab.status(1)["mavlink"] == {"state": "ok", "system": 1, "others": []}


def causes(lab):
    return [problem["cause"] for problem in lab.status(1)["problems"]]


@pytest.mark.parametrize(("program", "version"), [(ROUTER, 2), (ROUTER_WITHOUT_ROS, 1)])
def test_the_ground_learns_the_distance_and_the_autopilot_hears_nothing(lab, program, version):
    lab.start_router(
        2, program=ROUTER_WITHOUT_ROS, tun=False, role="ground", fixed_position=[0, 90, 20]
    )
    start(lab, "udpin:127.0.0.1:14707", program)
    wait_until(lambda: "routing as" in lab.log(2))
    autopilot = new_socket(lab, socket.SOCK_DGRAM)
    stream_until(
        lambda: [each["distance_m"] for each in lab.status(2)["neighbours"]] == [80],
        lambda data: autopilot.sendto(data, PORT),
        version=version,
    )
    wait_until(lambda: {"position_stale", "no_position"} <= set(causes(lab)))
    assert not select.select([autopilot], [], [], 0)[0]


def test_a_stock_copter_is_asked_for_its_position_and_its_estimator_is_believed(lab):
    start(lab, "udpin:127.0.0.1:14707")
    copter = new_socket(lab, socket.SOCK_DGRAM)
    wait_until(
        lambda: copter.sendto(packed(heartbeat()), PORT) and select.select([copter], [], [], 0)[0]
    )
    asked = [parsed(copter.recv(300))[0] for _ in range(2)]
    assert {(each.target_system, each.command, each.param1) for each in asked} == {
        (1, dialect.MAV_CMD_SET_MESSAGE_INTERVAL, dialect.MAVLINK_MSG_ID_GLOBAL_POSITION_INT),
        (1, dialect.MAV_CMD_SET_MESSAGE_INTERVAL, dialect.MAVLINK_MSG_ID_EKF_STATUS_REPORT),
    }
    stream_until(lambda: is_placed(lab), lambda data: copter.sendto(data, PORT))
    given_up = packed(ardupilots_estimator(dialect.EKF_CONST_POS_MODE))
    stream_until(
        lambda: "position_no_fix" in causes(lab), lambda data: copter.sendto(given_up + data, PORT)
    )


def test_a_server_over_udp_is_greeted_with_a_heartbeat(lab):
    autopilot = new_socket(lab, socket.SOCK_DGRAM)
    autopilot.bind(PORT)
    start(lab, "udpout:127.0.0.1:14707")
    greeting, router = autopilot.recvfrom(300)
    assert [each.get_type() for each in parsed(greeting)] == ["HEARTBEAT"]
    stream_until(lambda: is_placed(lab), lambda data: autopilot.sendto(data, router))


def test_a_server_over_tcp_is_awaited_and_found_again(lab):
    start(lab, "tcp:127.0.0.1:14707")
    wait_until(lambda: "mavlink_failed" in causes(lab))
    server = new_socket(lab, socket.SOCK_STREAM)
    server.bind(PORT), server.listen()
    server.accept()[0].close()
    with server.accept()[0] as connection:
        stream_until(lambda: is_placed(lab), connection.send)
    assert [line.split()[2] for line in lab.log(1).splitlines()] == ["closed", "routing"]


def test_a_serial_port_is_read_through_noise(lab):
    autopilot, port = os.openpty()
    lab.callback(os.close, autopilot), lab.callback(os.close, port)
    tty.setraw(port)
    start(lab, f"{os.ttyname(port)},921600")
    stream_until(lambda: is_placed(lab), lambda data: os.write(autopilot, b"\0noise" + data))

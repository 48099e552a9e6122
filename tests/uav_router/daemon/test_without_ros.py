"""The deployed router in a Python that has no rclpy."""

import signal
import socket
import subprocess

import pytest

from tests.lab import PATIENCE_S, ROUTER_WITHOUT_ROS, needs_root, new_lab, wait_until
from uav_router.keyfile import rotate

RUN = (*ROUTER_WITHOUT_ROS, "run", "--ros-args", "-p", "id:=1", "-p", "interfaces:=[lo]")


@needs_root
def test_it_carries_pings_and_files_with_a_ros_node_and_reloads_its_key():
    with new_lab() as lab:
        lab.chain(3)
        lab.start_router(1, program=ROUTER_WITHOUT_ROS)
        lab.start_router(2, services=["get_parameters 2s"])
        lab.start_router(3, program=ROUTER_WITHOUT_ROS, role="ground")
        lab.await_path(1, 3)
        (lab.folder / "a.bin").write_bytes(bytes(range(256)) * 400)
        lab.run(1, *ROUTER_WITHOUT_ROS, "send", lab.folder / "a.bin")
        assert (lab.folder / "received/uav1/a.bin").read_bytes() == bytes(range(256)) * 400
        assert lab.status(3)["refused_messages"] == {}

        rotate(lab.key_file, "add")
        lab.routers[1].send_signal(signal.SIGHUP)
        wait_until(lambda: len(lab.status(1)["key_ids"]) == 2)
        lab.routers[1].terminate()
        assert lab.routers[1].wait(PATIENCE_S) == 0
        assert "routing as uav 1 on to2" in lab.log(1)


@needs_root
def test_systemd_hears_that_it_is_ready_and_then_that_it_lives():
    with new_lab() as lab, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(lab.folder / "notify"))
        systemd.settimeout(PATIENCE_S)
        lab.chain(2)
        told = ("env", f"NOTIFY_SOCKET={systemd.getsockname()}")
        lab.start_router(1, told, program=ROUTER_WITHOUT_ROS)
        assert b"READY=1" in systemd.recv(100).split()
        assert lab.status(1)["id"] == 1
        assert b"WATCHDOG=1" in systemd.recv(100).split()


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["-p", "topics:=[pose 1s]"], "topics need ROS 2, and this Python has no rclpy"),
        (["-p", "services:=[arm 1s]"], "services need ROS 2"),
        (["-p", "prot:=7"], "did you mean port?"),
        (["port:=7"], "a parameter is given as -p NAME:=VALUE"),
        (["-p", "port=7"], "it must be NAME:=VALUE"),
        (["-p"], "-p needs a value"),
        (["-p", "announce:=[a"], "the value of announce, line 1: not valid YAML"),
        (["-p", "announce:=[[a]]"], "it must be plain values"),
        (["--params-file", "absent.yaml"], "cannot read the parameter file absent.yaml"),
    ],
)
def test_a_mistake_ends_with_one_line(words, complaint):
    command = [*RUN, "-p", "insecure:=true", *words]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)
    (line,) = (done.stdout + done.stderr).splitlines()
    assert done.returncode == 2 and complaint in line

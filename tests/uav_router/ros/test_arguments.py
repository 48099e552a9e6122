"""Arguments mean the same without ROS as they do to rclpy."""

from pathlib import Path

import pytest
import rclpy

from tests.paths import SAMPLES
from uav_router.daemon.arguments import read_overrides
from uav_router.daemon.parameter_files import ParameterFiles
from uav_router.resources import shipped
from uav_router.ros.parameters import spell_for_ros, take_overrides

VALUES = (
    *("7", "-7", "+7", "010", "09", "0x1F", "1_000", "7.", ".5", "1e3", "6e6", "1:30", "'7'"),
    *("true", "y", "No", "OFF", "tRue", '"yes"', "wlan0", "a b", "~/swarm.key", "/srv/Flüge"),
    *("[wlan0,eth0]", "['a, b', c]", "[47, 8.5, 535]", "[1, 2]", "udpin:127.0.0.1:14540"),
    *("/dev/ttyAMA0,921600", "10.77.0.0/16", "fd77::/64", "['udp:14550 urgent 0.5s']"),
)
LAYERS = """\
/**:
  ros__parameters: {id: 1, port: 1, role: uav}
/air/uav_router:
  ros__parameters: {id: 2, port: 2}
/other:
  ros__parameters: {role: ground}
"""


def as_ros_reads(context, words):
    with ParameterFiles([*map(spell_for_ros, words)]) as files:
        node = rclpy.create_node(
            "uav_router",
            context=context,
            cli_args=files.arguments,
            automatically_declare_parameters_from_overrides=True,
        )
    values = take_overrides(node)
    node.destroy_node()
    return values


def test_values_are_typed_alike(ros_context):
    words = ["--ros-args", *(w for n, v in enumerate(VALUES) for w in ("-p", f"p{n}:={v}"))]
    ours, theirs = read_overrides(words), as_ros_reads(ros_context, words)
    assert ours == theirs
    assert {n: type(v) for n, v in ours.items()} == {n: type(v) for n, v in theirs.items()}


@pytest.mark.parametrize(
    "words",
    [
        "--params-file layers.yaml -p id:=3",
        "-p id:=3 --params-file layers.yaml",
        "--params-file layers.yaml -r __ns:=/air",
        "--params-file layers.yaml -r __ns:=/air -p id:=3 --log-level warn",
        "--params-file layers.yaml -r __node:=other -p other:id:=4 -p uav_router:port:=5",
        "--params-file sample.yaml --disable-external-lib-logs -- --ros-args --param id:=9",
        "--params-file shipped.yaml",
        "--params-file sample.yaml -p id:=0.5 -p role:=7",
        "-p id:=1 -p id:=0.5",
        "-p role:=1 --params-file sample.yaml",
        "-p id:=3 -p use_sim_time:=true",
    ],
)
def test_files_and_flags_override_each_other_alike(ros_context, tmp_path, monkeypatch, words):
    sample = SAMPLES / "router-v1.yaml"
    monkeypatch.chdir(tmp_path)
    Path("layers.yaml").write_text(LAYERS)
    Path("sample.yaml").symlink_to(sample)
    Path("shipped.yaml").symlink_to(shipped("config", "router.yaml"))
    words = ["--ros-args", *words.split()]
    assert read_overrides(words) == as_ros_reads(ros_context, words)

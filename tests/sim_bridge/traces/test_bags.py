import pytest

from sim_bridge.scenarios import load_scenario
from tests.sim_bridge.traces.logs import UTC_S
from tests.sim_bridge.traces.writers import message, write_bag
from uav_router.errors import InputError


def poses(x, frame="map"):
    return [message("PoseStamped", UTC_S + t, (x, 2.0 * t, -5.0), frame) for t in range(3)]


def read(path, topics=()):
    settings = path.parent / "settings.yaml"
    settings.write_text(f"version: 1\ntrace: {{topics: [{', '.join(topics)}]}}")
    recording = load_scenario(settings, trace=path).recording
    return dict(zip(recording.names, (p[-1].tolist() for p in recording.unpacked()), strict=True))


def test_setpoints_are_not_flown_unless_named(tmp_path, capsys):
    flown, wished = "/mavros/local_position/pose", "/mavros/setpoint_position/local"
    write_bag(tmp_path / "bag", {wished: poses(9.0), flown: poses(1.0)})
    assert read(tmp_path / "bag") == {"bag": [2, 1, 4, -5]}
    assert f"also has positions in {wished}" in capsys.readouterr().err
    assert read(tmp_path / "bag", [wished]) == {"bag": [2, 9, 4, -5]}
    with pytest.raises(InputError, match=r"trace\.topics has /pose, but the positions are in"):
        read(tmp_path / "bag", ["pose"])


def test_each_namespace_is_a_vehicle_and_a_ned_frame_is_turned(tmp_path):
    write_bag(tmp_path / "bag", {"/red/pose": poses(1.0), "/blue/pose": poses(3.0, "odom_ned")})
    (alone,) = (tmp_path / "bag").glob("*.mcap")
    assert read(alone.rename(tmp_path / "a.mcap")) == {"blue": [2, 4, 3, 5], "red": [2, 1, 4, -5]}


def test_a_bag_that_is_cut_short_is_called_damaged(tmp_path):
    write_bag(tmp_path / "bag", {"/pose": poses(1.0)})
    (file,) = (tmp_path / "bag").glob("*.mcap")
    file.write_bytes(file.read_bytes()[:300])
    with pytest.raises(InputError, match="damaged ROS 2 bag"):
        read(tmp_path / "bag")

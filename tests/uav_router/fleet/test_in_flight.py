"""`uav-router fleet` beside real routers, and `install` on a copy of this host's /etc."""

import json
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.lab import PATIENCE_S, ROUTER_WITHOUT_ROS, address, needs_root, new_lab, wait_until
from tests.paths import ROOT
from uav_router.cli import main
from uav_router.fleet.folder import read_register, save_register
from uav_router.keyfile import grants_path, read_key_file


def key_number(lab, host):
    return lab.status(host)["fleet"]["key_number"]


@needs_root
def test_a_lost_aircraft_is_locked_out_and_one_that_was_off_catches_up():
    with new_lab() as lab:
        folder = lab.folder / "fleet"
        assert main(["fleet", "new", str(folder), "--uavs", "3"]) == 0
        for a, b in ((1, 4), (2, 4), (3, 1)):
            lab.link(a, b)
        keys = {n: folder / f"uav{n}" / "node.key" for n in (1, 2, 3)}
        lab.run_router(4, role="ground", key_file=folder / "ground4" / "node.key")
        lab.start_router(1, key_file=keys[1])  # in ROS
        lab.run_router(2, key_file=keys[2])
        lab.await_path(1, 4), lab.await_path(2, 4)

        def fleet(action, *words):
            return lab.run(4, *ROUTER_WITHOUT_ROS, "fleet", action, folder, *words, check=False)

        backup = read_register(folder / "fleet.key")
        del backup.members[2]  # as if it had been added since
        (lab.folder / "backup").mkdir()
        save_register(lab.folder / "backup", backup)
        said = lab.run(
            4, *ROUTER_WITHOUT_ROS, "fleet", "rotate", lab.folder / "backup", check=False
        )
        assert "lacks the ids 2, which are flying" in said.stderr

        said = fleet("revoke", "uav2")
        assert said.returncode == 0 and said.stdout.startswith(
            "the fleet changes to key 2, without uav2"
        )
        assert "uav2     revoked, since key 2" in said.stdout
        assert "uav3     has never answered" in said.stdout
        assert fleet("rotate").returncode == 0
        wait_until(lambda: lab.status(4)["reachable"] == [1] and "revoked" in lab.causes(2))
        assert lab.run(2, "ping", "-c1", "-w1", address(4), check=False).returncode

        wait_until(lambda: len(read_key_file(keys[1]).learned()) == 4 and key_number(lab, 1) == 3)
        wait_until(lambda: read_key_file(keys[1]).key_serial >> 32 == 3)
        ground = lab.routers.pop(4)
        ground.send_signal(signal.SIGSTOP)
        lab.run_router(1, key_file=keys[1])  # after a kill
        lab.run_router(3, key_file=keys[3])
        lab.await_path(3, 1)
        assert key_number(lab, 3) == 3
        ground.send_signal(signal.SIGCONT)

        wait_until(lambda: fleet("status").returncode == 0)
        nodes = json.loads(fleet("status", "--json").stdout)["nodes"]
        assert [(each["name"], each["current"], each["revoked"]) for each in nodes] == [
            ("uav1", True, False),
            ("uav2", False, True),
            ("uav3", True, False),
            ("ground4", True, False),
        ]
        wait_until(lambda: read_key_file(keys[3]).key_serial >> 32 == 3)
        grants_path(keys[3]).unlink()
        lab.routers[3].send_signal(signal.SIGHUP)
        wait_until(lambda: "reloaded" in lab.log(3) and grants_path(keys[3]).exists())
        assert key_number(lab, 3) == 3


@needs_root
def test_a_disk_that_cannot_keep_a_key_shows_before_any_change_and_another_fleet_is_refused():
    with new_lab() as lab:
        for name in ("ours", "theirs"):
            assert main(["fleet", "new", str(lab.folder / name), "--uavs", "1"]) == 0
        key = lab.folder / "ours" / "uav1" / "node.key"
        grants_path(key).mkdir()
        lab.chain(2)
        lab.run_router(1, key_file=key)
        wait_until(lambda: "key_not_stored" in lab.causes(1))
        lab.run_router(2)
        for host, complaint in ((1, "is of the fleet"), (2, "has no node.key of a fleet")):
            command = *ROUTER_WITHOUT_ROS, "fleet", "rotate", lab.folder / "theirs"
            assert complaint in lab.run(host, *command, check=False).stderr


@needs_root
@pytest.mark.skipif(not shutil.which("systemctl"), reason="it needs systemd's programs")
def test_install_leaves_units_that_start_at_boot_and_keeps_what_it_replaces(tmp_path):
    assert main(["fleet", "new", str(tmp_path / "fleet"), "--uavs", "2"]) == 0
    shutil.copytree("/etc", tmp_path / "etc", symlinks=True)
    for name in ("lib", "log", "run"):
        (tmp_path / name).mkdir()

    mounts = [f"mount --bind {Path(k).name} {k}" for k in ("/etc", "/var/lib", "/var/log", "/run")]
    needed = (Path(sys.executable).resolve(), Path(sys.prefix), ROOT)
    closed = {k for path in needed for k in (path, *path.parents) if not k.stat().st_mode & 1}
    for number, folder in enumerate(sorted(closed)):  # such as root's home, in a view of its own
        upper, work = tmp_path / f"upper{number}", tmp_path / f"work{number}"
        upper.mkdir(0o755), work.mkdir()
        layers = f"lowerdir={folder},upperdir={upper},workdir={work}"
        mounts.append(shlex.join(("mount", "-t", "overlay", "-o", layers, "overlay", str(folder))))

    def install(name):
        script = "; ".join((*mounts, 'exec "$@"'))
        command = "unshare", "-m", "sh", "-ec", script, "sh", *ROUTER_WITHOUT_ROS, "install", name
        return subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE_S
        )

    assert "must not go on an aircraft" in install("fleet").stderr
    done = install("fleet/uav1")
    assert done.stdout.startswith("uav1 starts at boot"), done.stderr
    wanted = tmp_path / "etc/systemd/system/multi-user.target.wants"
    assert (wanted / "uav-router.service").is_symlink()
    assert (wanted / "uav-radio@wlan0.service").is_symlink()
    assert f"SETUP={sys.prefix}/bin/activate" in (wanted.parent / "uav-router.service").read_text()
    key = tmp_path / "lib/uav_router/node.key"
    (account,) = (
        k for k in (tmp_path / "etc/passwd").read_text().splitlines() if "uav-router" in k
    )
    assert key.stat().st_uid == key.parent.stat().st_uid == int(account.split(":")[2])
    assert read_key_file(key).own.node == 1

    assert "kept" not in install("fleet/uav1").stdout
    said = install("fleet/uav2").stdout
    assert (
        "kept the earlier /etc/uav_router/router.yaml" in said and "fleet.key must not fly" in said
    )
    assert [read_key_file(each).own.node for each in key.parent.iterdir()] == [2]

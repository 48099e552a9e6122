"""`uav-router run` on hosts made of network namespaces."""

import hashlib
import os
import signal
import subprocess
import sys
import time

import pytest

from tests.lab import PATIENCE_S, ROUTER, Lab, needs_root, wait_until
from tests.uav_router.ros import camera
from uav_router.ros.buffers import has_room_for_images

pytestmark = needs_root

NO_CAPABILITIES = ("setpriv", "--bounding-set=-all", "--inh-caps=-all")


@pytest.fixture(scope="module")
def diamond(tmp_path_factory):
    """No router has a capability, or a TUN."""
    with Lab(tmp_path_factory.mktemp("diamond")) as lab:
        lab.diamond(rate="200mbit")
        for host, parameters in {
            1: {"topics": ["camera/image 100s"]},
            4: {"role": "ground"},
        }.items():
            lab.start_router(host, NO_CAPABILITIES, tun=False, **parameters)
        for relay in (2, 3):
            lab.start_router(relay, NO_CAPABILITIES, tun=False, policy="backpressure")
        wait_until(lambda: "routing" in lab.log(1) and lab.status(1)["cost"] < 3)
        yield lab
        for router in lab.routers.values():
            router.terminate()


def start_camera(lab, host, role, **options):
    return lab.start(host, sys.executable, camera.__file__, role, text=True, **options)


def test_each_namespace_finds_its_own_router(diamond):
    assert [diamond.status(host)["role"] for host in (1, 4)] == ["uav", "ground"]
    words = ("policy ippo-dm", "to2", "to3")
    wait_until(lambda: all(map(diamond.run(1, *ROUTER, "status").stdout.__contains__, words)))


def test_dds_listens_on_loopback_alone(diamond):
    sockets = diamond.run(2, "ss", "-Huan").stdout.splitlines()
    addresses = {line.split()[3] for line in sockets}
    exposed = {each for each in addresses if not each.startswith(("127.0.0.1:", "239.255.0.1:"))}
    assert {each.partition("%")[2] for each in exposed} == {"to1:7707", "to4:7707"}


@pytest.mark.parametrize("size", [0, 50_000_000])
def test_a_file_arrives_identical(diamond, size):
    path = diamond.folder / f"{size}.bin"
    path.write_bytes(os.urandom(size))
    diamond.run(1, *ROUTER, "send", path, "--deadline", "100s")
    assert (diamond.folder / "received/uav1" / path.name).read_bytes() == path.read_bytes()


@pytest.mark.skipif(not has_room_for_images(), reason="needs net.core.rmem_max of 4 MB")
def test_best_effort_images_arrive_identical_beside_a_stalled_subscriber(diamond):
    seen = [diamond.folder / name for name in ("watcher.txt", "stalled.txt")]
    _, stalled = (
        start_camera(diamond, 4, "watch", stdout=diamond.enter_context(path.open("w")))
        for path in seen
    )
    shutter = start_camera(diamond, 1, "publish", stdin=subprocess.PIPE).stdin

    def arrives(seed, paths, within_s):
        print(seed, file=shutter, flush=True)
        line = f"1000 2000 {hashlib.sha256(camera.pixels(seed)).hexdigest()}"
        give_up = time.monotonic() + within_s
        wait_until(lambda: time.monotonic() > give_up or line in paths[-1].read_text())
        return all(line in path.read_text() for path in paths)

    wait_until(lambda: arrives(0, seen, 1.0))  # until DDS has introduced everyone
    stalled.send_signal(signal.SIGSTOP)
    try:
        for seed in range(1, 11):  # more than the publisher at the ground keeps
            assert arrives(seed, seen[:1], 100)
    finally:
        stalled.kill()


@pytest.mark.parametrize(
    ("prefix", "parameters", "advice"),
    [
        ((), {"interfacs": "to1"}, "did you mean interfaces?"),
        ((), {"tun": False}, "cannot use UDP port 7707 on to1 (Address already in use): stop"),
        (NO_CAPABILITIES, {"port": 7708}, "grant CAP_NET_ADMIN"),
        ((), {"subnet": "192.168.0.0/16"}, "to1 has the address 192.168.1.2, inside subnet"),
    ],
    ids=["misspelt", "port_in_use", "no_permission_for_tun", "radio_inside_subnet"],
)
def test_a_mistake_ends_with_one_line(diamond, prefix, parameters, advice):
    command = diamond.router_command(2, policy="backpressure", **parameters)
    done = diamond.run(2, *prefix, *command, check=False)
    (line,) = (done.stdout + done.stderr).splitlines()
    assert done.returncode == 2 and advice in line


@pytest.mark.parametrize(
    ("host", "options"), [(6, "size=4k"), (7, "ro")], ids=["full", "read_only"]
)
def test_a_disk_that_takes_nothing_does_not_stop_the_router(diamond, tmp_path, host, options):
    """Only this router sees the disk, since `ip netns exec` gives it mounts of its own."""
    script = f'mount -t tmpfs -o {options} none "$0"; head -c 4096 /dev/zero >"$0/all"; exec "$@"'
    places = (f"{name}={tmp_path}" for name in ("ROS_LOG_DIR", "TMPDIR"))
    diamond.namespace(host)
    as_typed = {"interfaces": "[wlan0]", "role": "ground", "files_folder": tmp_path}
    diamond.start_router(host, ("sh", "-c", script, tmp_path, "env", *places), **as_typed)
    wait_until(lambda: "routing as" in diamond.log(host))
    assert "ROS keeps no log file" in diamond.log(host)
    assert ("files are refused" in diamond.log(host)) == (options == "ro")
    assert diamond.status(host)["role"] == "ground"


def test_a_missing_interface_is_awaited_and_sigterm_is_quiet(diamond):
    """It has id 1, like a router in another namespace, and lists that ROS alone would refuse."""
    diamond.namespace(5)
    as_typed = {"interfaces": "[wlan0]", "topics": "[]", "fixed_position": "[-47.05, 8, 535]"}
    diamond.start_router(5, id=1, tun=False, policy="backpressure", **as_typed)
    wait_until(lambda: "routing" in diamond.log(5))
    causes = wait_until(lambda: [each["cause"] for each in diamond.status(5)["problems"]])
    assert causes[0] == "interface_missing" and "no_position" not in causes
    diamond.routers[5].terminate()
    assert diamond.routers[5].wait(PATIENCE_S) == 0
    waiting, _ = diamond.log(5).splitlines()
    assert "waiting for interface wlan0, which does not exist: or name one of lo" in waiting


def test_with_its_capability_a_router_has_room_for_images_whatever_the_sysctl(diamond):
    diamond.namespace(8)
    diamond.start_router(8, interfaces="[wlan0]", tun=False, policy="backpressure")
    wait_until(lambda: "routing" in diamond.log(8))
    sockets = diamond.run(8, "ss", "-Huam", "src", "127.0.0.1").stdout
    diamond.routers[8].terminate()
    assert f"rb{2 * 16 * 2**20}," in sockets

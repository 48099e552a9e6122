"""Three routers on mac80211_hwsim, in the guest that `make test-radio` boots.

Each host has one radio. They stand in a row, so hosts 1 and 3 do not hear each other.
"""

import json
import os
import time
from pathlib import Path

import pytest

from tests.lab import (
    LASTING_CLASSES,
    LASTING_PING,
    ROUTER_WITHOUT_ROS,
    address,
    new_lab,
    wait_until,
)

HOSTS = (1, 2, 3)
CHANNELS = {1: 0b01, 2: 0b11, 3: 0b10}  # radios hear each other if they share a bit
PATIENCE_S = 300
RECOVERY_S = 30
UNHURRIED = {"slot_s": 0.25, "beacon_interval_s": 0.25}  # the emulated processor is very slow


def radio(host):
    return f"wlan{host - 1}"


def command(lab, host, *words, check=True):
    return lab.run(host, *ROUTER_WITHOUT_ROS, *words, check=check, timeout=PATIENCE_S)


def doctor(lab, host):
    settings = lab.router_command(host, program=(), files_folder=lab.folder)[1:]
    done = command(lab, host, "doctor", "--json", *settings, check=False)
    findings = json.loads(done.stdout)["findings"]
    return done.returncode, [each["text"] for each in findings if each["level"] != "ok"]


def described(lab, host):
    return lab.run(host, "iw", "dev", radio(host), "info").stdout


def await_path(lab, timeout_s=PATIENCE_S):
    try:
        lab.await_path(1, 3, timeout_s)
    except AssertionError:
        print([(lab.routers[host].poll(), lab.log(host)) for host in HOSTS])
        for host in HOSTS:
            print(lab.status(host), described(lab, host))
            print(lab.run(host, "iw", "dev", radio(host), "station", "dump").stdout)
        raise


@pytest.fixture(scope="module")
def lab():
    assert Path("/sys/module/mac80211_hwsim").exists(), "run this with 'make test-radio'"
    with new_lab() as lab:
        for host in HOSTS:
            phy = f"phy{host - 1}"
            Path("/sys/kernel/debug/ieee80211", phy, "hwsim/group").write_text(str(CHANNELS[host]))
            assert not os.system(f"iw phy {phy} set netns name {lab.namespace(host)}")
            lab.interfaces[host].append(radio(host))
        yield lab


def test_it_refuses_the_default_route_unless_forced_and_undoes_what_it_did(lab):
    lab.configure(1, "wlan0", "192.168.1.5/24", rate=None)
    lab.run(1, "ip", "route", "add", "default", "via", "192.168.1.1")
    status, wrong = doctor(lab, 1)
    assert status == 1 and "wlan0 is a client of an access point" in wrong[0]
    assert "default route" in command(lab, 1, "radio", "wlan0", check=False).stderr
    assert "mcast-rate 6" in command(lab, 1, "radio", "wlan0", "--print").stdout
    assert "type managed" in described(lab, 1)

    command(lab, 1, "radio", "wlan0", "--force")
    assert "type mesh point" in described(lab, 1)
    lab.run(1, "iw", "dev", "wlan0", "set", "mesh_param", "mesh_fwding=1")
    status, wrong = doctor(lab, 1)
    assert status == 1 and "802.11s forwards on wlan0" in wrong[0]

    command(lab, 1, "radio", "wlan0", "--undo")
    assert "type managed" in described(lab, 1)
    assert lab.run(1, "ip", "-4", "-br", "address", "show", "wlan0").stdout.split()[2:] == [
        "192.168.1.5/24"
    ]


def test_a_step_that_fails_puts_the_radio_back(lab):
    done = command(lab, 1, "radio", "wlan0", "--frequency", "2438", check=False)
    assert done.returncode == 2 and "wlan0 is back as it was" in done.stderr
    assert "type managed" in described(lab, 1)


@pytest.fixture(scope="module", params=["mesh", "adhoc"])
def swarm(lab, request):
    """The routers keep running while the radios change their mode."""
    for host in HOSTS:
        command(lab, host, "radio", radio(host), "--id", host, "--mode", request.param)
        if host not in lab.routers:
            role = "ground" if host == 3 else "uav"
            lab.start_router(
                host,
                program=ROUTER_WITHOUT_ROS,
                role=role,
                traffic_classes=LASTING_CLASSES,
                **UNHURRIED,
            )
    await_path(lab)
    return lab


def test_pings_cross_the_relay(swarm):
    swarm.run(1, *LASTING_PING, "-c20", "-i0.2", address(3))
    assert {each["id"] for each in swarm.status(1)["neighbours"]} == {2}
    assert "REACHABLE" in swarm.run(1, "ip", "neigh", "show", "10.78.0.2").stdout


def test_the_doctor_misses_only_a_position(swarm):
    assert doctor(swarm, 1) == (0, ["there is none, so breaks are not foreseen"])


def test_a_file_arrives(swarm):
    file = swarm.folder / f"{os.urandom(4).hex()}.jpg"
    file.write_bytes(os.urandom(500_000))
    command(swarm, 1, "send", file, "--deadline", "5min")
    assert (swarm.folder / "received/uav1" / file.name).read_bytes() == file.read_bytes()


def test_status_has_the_drivers_readings(swarm):
    (relay,) = wait_until(lambda: [n for n in swarm.status(1)["neighbours"] if n["driver"]])
    dump = swarm.run(1, "iw", "dev", "wlan0", "station", "dump").stdout
    assert f"signal avg:\t{relay['driver']['signal_dbm']} " in dump
    assert 1e6 <= relay["driver"]["rate_bps"] <= 300e6 and relay["driver"]["retries"] >= 0
    assert swarm.status(1)["radios"][0]["readings"] != "none"
    print(command(swarm, 1, "status").stdout, dump)


def await_recovery(lab):
    wait_until(lambda: "10.78.0.2" in lab.run(2, "ip", "address", "show", "up").stdout, PATIENCE_S)
    wait_until(lambda: "channel" in described(lab, 2), PATIENCE_S)
    joined_at = time.monotonic()
    await_path(lab, RECOVERY_S)
    print(f"a ping crossed {time.monotonic() - joined_at:.1f} s after the relay's radio had joined")


def test_a_radio_goes_down_and_comes_back(swarm):
    mode = "mesh" if "mesh point" in described(swarm, 2) else "adhoc"
    swarm.run(2, "ip", "link", "set", "wlan1", "down")
    wait_until(lambda: "interface_down" in {p["cause"] for p in swarm.status(2)["problems"]})
    wait_until(lambda: not swarm.status(1)["reachable"])
    swarm.run(2, "ip", "link", "set", "wlan1", "up")
    wait_until(lambda: "radio_not_joined" in {p["cause"] for p in swarm.status(2)["problems"]})

    words = ("radio", "wlan1", "--id", 2, "--mode", mode, "--keep")
    keeper = swarm.start(2, *ROUTER_WITHOUT_ROS, *words)
    await_recovery(swarm)
    swarm.run(1, *LASTING_PING, "-c300", "-i0.05", address(3))  # moves the reorder windows on
    swarm.run(2, "ip", "link", "set", "wlan1", "down")
    await_recovery(swarm)
    keeper.terminate(), keeper.wait()

"""Three routers on mac80211_hwsim, in the guest that `make test-radio` boots.

Each host has one radio. They stand in a row, so hosts 1 and 3 do not hear each other.
"""

import os
import time

import pytest

from tests.lab import (
    LASTING_CLASSES,
    LASTING_PING,
    ROUTER_WITHOUT_ROS,
    address,
    new_lab,
    wait_until,
)
from tests.radio.guest import PATIENCE_S, faults, hand_over, set_country, tune

HOSTS = (1, 2, 3)
CHANNELS = {1: 0b01, 2: 0b11, 3: 0b10}  # radios hear each other if they share a bit
RECOVERY_S = 30
UNHURRIED = {"slot_s": 0.25, "beacon_interval_s": 0.25}  # the emulated processor is very slow


def radio(host):
    return f"wlan{host - 1}"


def command(lab, host, *words, check=True):
    return lab.run(host, *ROUTER_WITHOUT_ROS, *words, check=check, timeout=PATIENCE_S)


def doctor(lab, host):
    settings = lab.router_command(host, program=(), files_folder=lab.folder)[1:]
    done = command(lab, host, "doctor", "--json", *settings, check=False)
    return done.returncode, faults(done.stdout)


def described(lab, host):
    return lab.run(host, "iw", "dev", radio(host), "info").stdout


def stations(lab, host):
    return lab.run(host, "iw", "dev", radio(host), "station", "dump").stdout


def await_path(lab, timeout_s=PATIENCE_S):
    try:
        lab.await_path(1, 3, timeout_s)
    except AssertionError:
        print([(lab.routers[host].poll(), lab.log(host)) for host in HOSTS])
        for host in HOSTS:
            print(lab.status(host), described(lab, host))
            print(stations(lab, host))
        print(lab.run(1, "dmesg").stdout[-2000:])
        raise


@pytest.fixture(scope="module")
def lab():
    set_country("DE")
    with new_lab() as lab:
        for host in HOSTS:
            hand_over(lab, host, host - 1, CHANNELS[host])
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
    assert status == 1 and any("802.11s forwards on wlan0" in each for each in wrong)
    assert "wlan0 is in mesh mode at 2437 MHz, but has met no other radio" in wrong

    command(lab, 1, "radio", "wlan0", "--undo")
    assert "type managed" in described(lab, 1)
    assert lab.run(1, "ip", "-4", "-br", "address", "show", "wlan0").stdout.split()[2:] == [
        "192.168.1.5/24"
    ]


def test_a_step_that_fails_puts_the_radio_back(lab):
    """A second interface holds the radio on another channel."""
    other = ("other", "type", "mp", "addr", "02:00:00:00:77:00")
    lab.run(1, "iw", "phy", "phy0", "interface", "add", *other)
    lab.run(1, "ip", "link", "set", "other", "up")
    lab.run(1, "iw", "dev", "other", "mesh", "join", "elsewhere", "freq", 2412)
    done = command(lab, 1, "radio", "wlan0", check=False)
    lab.run(1, "iw", "dev", "other", "del")
    assert done.returncode == 2 and "wlan0 is back as it was" in done.stderr
    assert "type managed" in described(lab, 1)
    assert lab.run(1, "nft", "list", "tables").stdout == ""


def test_a_radio_is_closed_while_no_router_runs_and_until_it_is_undone(lab):
    for host in (1, 2):
        command(lab, host, "radio", radio(host), "--id", host)
    ping = ("ping", "-c1", "-w3", "10.78.0.2")
    wait_until(lambda: "ESTAB" in stations(lab, 1))
    assert lab.run(1, *ping, check=False).returncode
    assert "lladdr" in lab.run(1, "ip", "neigh", "show", "10.78.0.2").stdout
    lab.run(2, "nft", "flush", "ruleset")
    wait_until(lambda: not lab.run(1, *ping, check=False).returncode)
    assert any(each.startswith("wlan1 is open") for each in doctor(lab, 2)[1])
    command(lab, 1, "radio", "wlan0", "--undo")
    assert lab.run(1, "nft", "list", "tables").stdout == ""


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
    dump = stations(swarm, 1)
    assert f"signal avg:\t{relay['driver']['signal_dbm']} " in dump
    assert 1e6 <= relay["driver"]["rate_bps"] <= 300e6 and relay["driver"]["retries"] >= 0
    assert swarm.status(1)["radios"][0]["readings"] != "none"
    print(command(swarm, 1, "status").stdout, dump)


def test_a_neighbour_that_has_flown_away_gives_up_its_place_and_may_return(swarm):
    tune(0, 0b1000)
    wait_until(lambda: not stations(swarm, 1), PATIENCE_S, interval_s=2)
    tune(0, CHANNELS[1])
    returned_at = time.monotonic()
    await_path(swarm)
    print(f"a ping crossed {time.monotonic() - returned_at:.1f} s after the aircraft had returned")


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

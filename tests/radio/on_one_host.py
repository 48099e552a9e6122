"""`radio`, `doctor` and the systemd units on the guest itself, beside the programs that it has.

The guest's radio has a dash in its name, which systemd takes for an escape. The only other radio in
range has no mesh mode, as a Raspberry Pi's has none. It also plays an access point.
"""

import json
import shutil
import socket
import struct
import sys
import sysconfig
import time
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from sim_bridge.netns.namespaces import entered
from tests.lab import new_lab, wait_until
from tests.paths import ROOT
from tests.radio.guest import PATIENCE_S, faults, hand_over, set_country, shell, tune
from uav_router.net.netlink import ACKNOWLEDGE, NetlinkSocket, attribute, attributes

RADIO, OWN, OTHER = "wlan-mesh", 3, 4
TOGETHER, APART = 0b100, 0b1000
HOME = Path("/opt/uav_router")
INSTALLED = HOME / "bin/uav-router"
WATCH_S = 20  # wpa_supplicant scans every 5 s
NETPLAN = f"""
network:
  wifis:
    {RADIO}: {{addresses: [192.168.9.2/24], access-points: {{home: {{}}}}}}
"""


def install():
    """The checkout and its libraries, where the units look for them and their sandbox sees them."""
    for name, source in (("source", ROOT), ("libraries", sysconfig.get_path("purelib"))):
        shell(f"mount --mkdir --bind {source} {HOME / name}")
    shell(f"mount --mkdir --bind {sys.base_prefix} {HOME}/python")
    (HOME / "bin").mkdir()
    (HOME / "sitecustomize.py").write_text("import sys; sys.modules['rclpy'] = None")  # no ROS
    (HOME / "bin/activate").write_text(
        f"export PATH={HOME}/python/bin:$PATH LD_LIBRARY_PATH={HOME}/python/lib "
        f"PYTHONPATH={HOME}:{HOME}/source:{HOME}/libraries\n"
    )
    INSTALLED.write_text(f'#!/bin/sh\n. {HOME}/bin/activate\nexec python3 -m uav_router.cli "$@"\n')
    INSTALLED.chmod(0o755)


def add_radio_without_mesh_mode():
    """The numbers are those of linux/genetlink.h, mac80211_hwsim.h and linux/nl80211.h."""
    adhoc_client_and_access_point = struct.pack("=I", 0b1110)
    with closing(NetlinkSocket(16)) as kernel:
        (family,) = kernel.ask(16, ACKNOWLEDGE, b"\3\1\0\0" + attribute(2, b"MAC80211_HWSIM\0"))
        (number,) = struct.unpack("=H", attributes(family[4:])[1])
        try:
            kernel.ask(
                number, ACKNOWLEDGE, b"\4\1\0\0" + attribute(23, adhoc_client_and_access_point)
            )
        except OSError as error:  # it answers with the radio's number, in place of an error's
            assert error.errno == -OTHER


@pytest.fixture(scope="module")
def lab():
    install()
    add_radio_without_mesh_mode()
    shell(f"ip link set wlan{OWN} name {RADIO}")
    tune(OWN, TOGETHER)
    with new_lab() as lab:
        hand_over(lab, 1, OTHER, TOGETHER)
        shell("udevadm trigger --settle --action=add -s net -s tty -s rfkill")
        yield lab


@pytest.fixture
def access_point(lab):
    settings = lab.folder / "access_point.conf"
    settings.write_text('network={\nssid="home"\nmode=2\nkey_mgmt=NONE\nfrequency=2412\n}\n')
    program = lab.start(1, "wpa_supplicant", "-qq", "-c", settings, f"-iwlan{OTHER}")
    yield
    program.terminate(), program.wait()


@contextmanager
def running(*units):
    try:
        shell(f"systemctl start {' '.join(units)}")
        yield
    except BaseException:
        print(described(), shell("journalctl --no-pager -n 60").stdout)
        raise
    finally:
        shell(f"systemctl stop {' '.join(units)}")


def radio(flags="", check=True):
    return shell(f"{INSTALLED} radio {RADIO} {flags}", check)


def doctor(lab):
    settings = f"-p id:=1 -p interfaces:=[{RADIO}] -p key_file:={lab.key_file}"
    return faults(shell(f"{INSTALLED} doctor --json --ros-args {settings}", check=False).stdout)


def described():
    return shell(f"iw dev {RADIO} info").stdout + shell(f"ip -4 address show {RADIO}").stdout


def await_access_point():
    wait_until(lambda: "ssid home" in (now := described()) and "192.168.9.2" in now, PATIENCE_S, 1)


def is_closed():
    return RADIO in shell("nft list set inet uav_router radios", check=False).stdout


def assert_it_is_taken_kept_and_given_back(lab, holder):
    await_access_point()
    assert any(each.startswith(f"another program holds {RADIO}: {holder}") for each in doctor(lab))
    with running(f"uav-radio@{RADIO}"):
        wait_until(lambda: "10.78." in described(), PATIENCE_S, 1)
        joined = described()
        assert "type mesh point" in joined and "192.168.9.2" not in joined
        assert not any("another program" in each for each in doctor(lab))
        time.sleep(WATCH_S)
        assert described() == joined
    await_access_point()


@pytest.fixture(scope="module")
def units(lab):
    for name in ("uav-radio@.service", "uav-router.service"):
        shutil.copy(ROOT / "config" / name, "/etc/systemd/system")
    shell("systemctl daemon-reload")


def test_rfkill_and_a_missing_country_are_named(lab):
    shell("rfkill block wifi")
    refusal, found = radio(check=False).stderr, doctor(lab)
    shell("rfkill unblock wifi")
    assert f"rfkill blocks {RADIO}, and no country is set" in refusal and "raspi-config" in refusal
    assert f"rfkill blocks {RADIO}, and no country is set" in found


def test_a_channel_that_forbids_beacons_is_named_and_works_once_a_country_allows_it(lab):
    assert "while no country is set" in radio("--frequency 5180", check=False).stderr
    assert "must watch for radar" in radio("--frequency 5260", check=False).stderr
    set_country("DE")
    radio("--frequency 5180 --width HT40+")
    assert "(5180 MHz), width: 40 MHz" in described()
    radio("--undo")


@contextmanager
def older_cell(lab, cell):
    """Sends the beacons of a cell that began long ago, since simulated radios share one clock."""
    sender = lab.run(1, "cat", f"/sys/class/net/wlan{OTHER}/address").stdout
    addresses = bytes.fromhex(("ff" * 6 + sender + cell).replace(":", ""))
    radiotap, beacon = b"\0\0\x08\0\0\0\0\0", b"\x80\0\0\0"
    head = radiotap + beacon + addresses + b"\0\0"
    body = struct.pack("<QHH", 2**60, 100, 2) + b"\0\5swarm" + b"\1\2\x8c\x18" + b"\3\1\6"
    lab.run(1, "iw", "phy", f"phy{OTHER}", "interface", "add", "inject", "type", "monitor")
    lab.run(1, "ip", "link", "set", "inject", "up")
    with entered(lab.namespace(1)):
        air = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    with air:
        air.bind(("inject", 0))
        yield lambda: air.send(head + body)
    lab.run(1, "iw", "dev", "inject", "del")


def test_a_radio_without_mesh_mode_goes_ad_hoc_and_others_merge_with_its_cell(lab):
    def is_in_cell():
        send_beacon()
        return cell in shell(f"iw dev {RADIO} link").stdout

    done = lab.run(1, INSTALLED, "radio", f"wlan{OTHER}", timeout=PATIENCE_S)
    assert "has joined the adhoc network" in done.stdout and "needs --mode adhoc" in done.stderr
    cell = lab.run(1, "iw", "dev", f"wlan{OTHER}", "link").stdout.split()[2]
    with older_cell(lab, cell) as send_beacon:
        for flags, merges in (("", True), ("--fixed-cell", False)):
            tune(OTHER, APART)
            radio(f"--mode adhoc {flags}")
            assert not is_in_cell()
            tune(OTHER, TOGETHER)
            assert any(is_in_cell() for _ in range(50)) == merges
    radio("--undo")
    lab.run(1, INSTALLED, "radio", f"wlan{OTHER}", "--undo", timeout=PATIENCE_S)


@pytest.mark.usefixtures("access_point", "units")
def test_network_manager_lets_go_and_gets_the_radio_back(lab):
    with running("wpa_supplicant", "NetworkManager"):
        wait_until(lambda: "disconnected" in shell(f"nmcli device show {RADIO}", False).stdout)
        scanning = described()
        radio()
        assert described().split("addr ")[1][:17] != scanning.split("addr ")[1][:17]
        radio("--undo")
        shell(
            f"nmcli connection add type wifi ifname {RADIO} ssid home "
            "ipv4.method manual ipv4.addresses 192.168.9.2/24 ipv6.method disabled"
        )
        assert_it_is_taken_kept_and_given_back(lab, "NetworkManager")
        shell(f"nmcli device set {RADIO} managed no")


@pytest.mark.usefixtures("access_point", "units")
def test_netplans_supplicant_and_networkd_let_go_and_get_the_radio_back(lab):
    Path("/etc/netplan/wifi.yaml").write_text(NETPLAN)
    shell("netplan generate")
    shell("systemctl daemon-reload")
    (unit,) = (each.name for each in Path("/run/systemd/system").glob("netplan-wpa-*"))
    with running("systemd-networkd.socket", "systemd-networkd", f"'{unit}'"):
        assert_it_is_taken_kept_and_given_back(lab, unit)


@pytest.mark.usefixtures("access_point")
def test_a_supplicant_that_could_not_be_started_again_is_named(lab):
    settings = lab.folder / "client.conf"
    settings.write_text('network={\nssid="home"\nkey_mgmt=NONE\n}\n')
    shell(f"systemd-run --unit by-hand wpa_supplicant -c {settings} -i {RADIO}")
    with running("by-hand"):
        wait_until(lambda: "ssid home" in described(), PATIENCE_S, 1)
        assert f"another program holds {RADIO} (wpa_supplicant" in radio(check=False).stderr
        assert "ssid home" in described()


@pytest.mark.usefixtures("units")
def test_the_unit_keeps_the_radio_closed_and_opens_it_as_it_stops():
    with running(f"uav-radio@{RADIO}"):
        wait_until(
            lambda: "has joined" in shell("journalctl -n 3 -u uav-radio@*").stdout, PATIENCE_S, 1
        )
        assert is_closed()
        shell("nft flush ruleset")
        wait_until(is_closed)
    assert "type managed" in described() and shell("nft list tables").stdout == ""


@pytest.mark.usefixtures("units")
def test_the_routers_unit_opens_a_serial_port_and_the_doctor_judges_by_its_user(lab):
    def denials():
        found = faults(shell(f"{INSTALLED} doctor --json", check=False).stdout)
        return [each for each in found if "may not open" in each]

    shell("useradd --system --user-group uav-router")
    shell(f"install -m 600 {lab.key_file} /etc/uav_router/")
    settings = (
        ROOT / "config/router.yaml"
    ).read_text() + "    position_mavlink: /dev/ttyS1,57600\n"
    Path("/etc/uav_router/router.yaml").write_text(settings.replace("wlan0", RADIO))
    change = Path("/etc/systemd/system/uav-router.service.d/change.conf")
    change.parent.mkdir()
    change.write_text("[Service]\nSupplementaryGroups=\n")
    shell("systemctl daemon-reload")
    assert denials() == [
        "the user uav-router may not open /etc/uav_router/swarm.key",
        "the user uav-router may not open /dev/ttyS1",
    ]

    shell("chown uav-router /etc/uav_router/swarm.key")
    change.write_text(f"[Service]\nTimeoutSec={PATIENCE_S}\nWatchdogSec={PATIENCE_S}\n")
    shell("systemctl daemon-reload")
    assert denials() == []
    with running(f"uav-radio@{RADIO}", "uav-router"):
        process = shell("systemctl show --value -p MainPID uav-router").stdout.strip()
        wait_until(lambda: "/dev/ttyS1" in shell(f"ls -l /proc/{process}/fd", False).stdout)
        status = json.loads(shell(f"{INSTALLED} status --json").stdout)
        assert "10.77.0.1" in status["addresses"]
        print(shell(f"{INSTALLED} doctor", check=False).stdout)
    shell(f"{INSTALLED} remove")

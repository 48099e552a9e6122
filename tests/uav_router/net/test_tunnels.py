"""Deployed routers with a real WireGuard tunnel beside their radio, and groups between subnets."""

import shutil
import socket
import subprocess

import pytest

from tests.lab import ROUTER_WITHOUT_ROS, address, needs_root, new_lab, wait_until
from uav_router.errors import InputError
from uav_router.net.settings import RadioSettings
from uav_router.traffic.addresses import IpSettings

needs_wireguard = pytest.mark.skipif(
    not (shutil.which("wireguard-go") and shutil.which("wg")), reason="wireguard-go is missing"
)
ATAK, OTHER = "239.2.3.1", "239.255.255.250"


def wireguard(lab):
    """Between hosts 1 and 2, over a cable of its own. Returns the name of each end."""
    lab.cable(1, 2, "192.0.2", "modem")
    keys = {n: subprocess.check_output(["wg", "genkey"]) for n in (1, 2)}
    names = {n: f"wg{lab.namespace(n)[-8:]}" for n in keys}  # its control sockets share a folder
    for n, far in ((1, 2), (2, 1)):
        lab.start(n, "wireguard-go", "-f", names[n], stdout=subprocess.DEVNULL)
        wait_until(lambda n=n: not lab.run(n, "wg", "show", names[n], check=False).returncode)
        (key_file := lab.folder / f"wg{n}.key").write_bytes(keys[n])
        public = subprocess.check_output(["wg", "pubkey"], input=keys[far]).decode().strip()
        peer = f"peer {public} allowed-ips 10.9.0.{far}/32 endpoint 192.0.2.{far}:51820"
        lab.run(
            n, "wg", "set", names[n], "listen-port", 51820, "private-key", key_file, *peer.split()
        )
        lab.ip(n, f"address add 10.9.0.{n}/24 dev {names[n]}", f"link set {names[n]} up")
    return names


def backup_state(lab):
    return next((k["backup"] for k in lab.status(1)["neighbours"] if k["backup"]), None)


@needs_root
@needs_wireguard
def test_a_tcp_connection_lives_on_through_wireguard_and_returns():
    with new_lab() as lab:
        lab.link(1, 2)
        names = wireguard(lab)
        ground = {"role": "ground", "interfaces": ["to1", names[2]]}
        lab.run_router(2, **ground)

        def doctor():
            command = lab.router_command(2, ROUTER_WITHOUT_ROS, **ground)
            return lab.run(2, *["doctor" if k == "run" else k for k in command], check=False).stdout

        assert f"{names[2]} may pass no broadcasts" in doctor()
        lab.run_router(1, peers=[f"{names[1]} 10.9.0.2"], backup_interfaces=[names[1]])
        lab.await_path(1, 2)
        wait_until(lambda: backup_state(lab) == "asleep")
        assert f"{names[2]} leads to id 1" in doctor()
        with (
            lab.socket(2, kind=socket.SOCK_STREAM) as server,
            lab.socket(1, kind=socket.SOCK_STREAM) as client,
        ):
            server.bind((address(2), 5000)), server.listen()
            client.connect((address(2), 5000))
            with server.accept()[0] as accepted:
                accepted.settimeout(120)
                for state in ("down", "up"):
                    lab.ip(1, f"link set to2 {state}")
                    wait_until(
                        lambda state=state: ("on_backup" in lab.causes(1)) == (state == "down")
                    )
                    client.sendall(data := state.encode() * 10_000)
                    assert accepted.makefile("rb").read(len(data)) == data
        wait_until(lambda: backup_state(lab) == "asleep")


@needs_root
def test_only_listed_groups_cross_between_subnets_and_each_packet_once():
    with new_lab() as lab:
        lab.link(1, 2)
        for router, tablet in ((1, 11), (2, 12)):
            lab.cable(router, tablet, f"192.168.{tablet}")
            lab.ip(tablet, f"route add default via 192.168.{tablet}.{router}")
            lab.run_router(
                router,
                announce=[f"192.168.{tablet}.0/24"],
                multicast_groups=[ATAK],
                traffic_classes=["default normal 20s"],
            )
        lab.await_path(1, 2)
        for router in (1, 2):
            wait_until(lambda router=router: ATAK in lab.run(router, "ip", "maddress").stdout)
        with lab.socket(11) as first, lab.socket(12) as second:
            for tablet in (first, second):
                tablet.bind(("", 6969)), tablet.settimeout(120)
                tablet.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0)
                for group in (ATAK, OTHER):
                    request = socket.inet_aton(group) + bytes(4)
                    tablet.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
            for sender, hearer, source in ((first, second, 11), (second, first, 12)):
                sender.sendto(b"private", (OTHER, 6969))
                for message in (b"here", bytes(2000), b"last"):
                    sender.sendto(message, (ATAK, 6969))
                    heard, (far, _) = hearer.recvfrom(4096)
                    assert (heard, far) == (message, f"192.168.{source}.{source}")
        assert lab.status(1)["multicast"]["sent"] == 4  # one message has two fragments


@pytest.mark.parametrize(
    ("values", "complaint"),
    [
        ({"peers": ("wg0",)}, "an interface and an IPv4 address"),
        ({"peers": ("10.9.0.4 wg0",)}, "an interface and an IPv4 address"),
        ({"peers": ("wg0 255.255.255.255",)}, "one host"),
        ({"backup_interfaces": ("wg0 video",)}, "urgent, high, normal, bulk"),
        ({"backup_interfaces": (" ",)}, "interface name"),
        ({"backup_interfaces": ("wg0", "wg0 high")}, "twice"),
    ],
)
def test_a_wrong_entry_is_named(values, complaint):
    with pytest.raises(InputError, match=complaint):
        RadioSettings(("wlan0",), **values)


def test_a_backup_or_a_peer_names_an_interface_to_use():
    settings = RadioSettings(("wlan0",), ("Wg0  HIGH",), ("Wg0 10.9.0.4", "eth0 192.0.2.1"))
    assert settings.in_use == ["wlan0", "Wg0", "eth0"]
    assert (settings.backup_class("Wg0"), settings.peers_on("Wg0")) == (1, ["10.9.0.4"])


@pytest.mark.parametrize("entry", ["239.2.3.1:6969", "10.0.0.1", "ff02::1"])
def test_what_is_no_group_is_refused(entry):
    with pytest.raises(InputError, match="an IPv4 group without a port"):
        IpSettings(tun=True, multicast_groups=(entry,))

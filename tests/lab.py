"""Hosts made of network namespaces, joined by veth and shaped with tbf, running real routers."""

import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from itertools import count, pairwise
from pathlib import Path

import pytest

from sim_bridge.netns.namespaces import entered
from uav_router.control.client import ask_status
from uav_router.keyfile import new_key, write_keys
from uav_router.traffic.classes import DEFAULT_TABLE

needs_root = pytest.mark.skipif(
    os.geteuid() != 0 or not all(map(shutil.which, ("ip", "tc", "nft", "ping", "iperf3"))),
    reason="network namespaces need root, iproute2, nftables, ping and iperf3",
)
ROUTER = (sys.executable, "-m", "uav_router.cli")
_HIDE_ROS = (
    "import sys; sys.modules['rclpy'] = None; import uav_router.cli as c; sys.exit(c.main())"
)
ROUTER_WITHOUT_ROS = (sys.executable, "-c", _HIDE_ROS)
PATIENCE_S = 120.0  # only so that a hang fails: a busy machine is many times slower
# A ping with these flags, through routers with these classes, outlives a stall of the machine.
LASTING_PING = ("ping", "-Q40", f"-w{PATIENCE_S:g}")
LASTING_CLASSES = ["dscp:10 high 20s", *DEFAULT_TABLE]


def wait_until(condition, timeout_s=PATIENCE_S, interval_s=0.05):
    give_up = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < give_up, "waited in vain"
        time.sleep(interval_s)
    return value


class Lab(ExitStack):
    """Host n has router id n. Its end of the link to host m is the interface `to{m}`."""

    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.key_file = folder / "swarm.key"
        self.interfaces = {}
        self.routers = {}
        self._prefix = f"uavlab-{secrets.token_hex(3)}"
        self._subnets = count(1)
        write_keys(self.key_file, [new_key()])

    def namespace(self, host):
        name = f"{self._prefix}-{host}"
        if host not in self.interfaces:
            subprocess.run(["ip", "netns", "add", name], check=True)
            self.callback(subprocess.run, ["ip", "netns", "delete", name], check=True)
            self.interfaces[host] = []
            self.run(host, "ip", "link", "set", "lo", "up")
        return name

    def link(self, a, b, rate="20mbit", mtu=1500):
        pair = f"to{b} netns {self.namespace(a)} type veth peer to{a} netns {self.namespace(b)}"
        self.run(a, "ip", "link", "add", *pair.split())
        subnet = next(self._subnets)
        for host, peer in ((a, b), (b, a)):
            self.configure(host, f"to{peer}", f"192.168.{subnet}.{host}/24", rate, mtu)

    def configure(self, host, interface, address, rate="20mbit", mtu=1500):
        self.run(host, "ip", "address", "add", address, "dev", interface)
        self.run(host, "ip", "link", "set", interface, "mtu", mtu, "up")
        if rate:
            shaping = f"root tbf rate {rate} burst 16kb latency 50ms"
            self.run(host, "tc", "qdisc", "add", "dev", interface, *shaping.split())
        if interface not in self.interfaces[host]:
            self.interfaces[host].append(interface)

    def cable(self, a, b, network, name="eth0"):
        """A link that no router uses. Host n is `network`.n on it."""
        self.ip(a, f"link add {name} type veth peer {name} netns {self.namespace(b)}")
        for host in (a, b):
            self.ip(host, f"address add {network}.{host}/24 dev {name}", f"link set {name} up")

    def ip(self, host, *lines):
        for line in lines:
            self.run(host, "ip", *line.split())

    def socket(self, host, family=socket.AF_INET, kind=socket.SOCK_DGRAM):
        with entered(self.namespace(host)):
            return socket.socket(family, kind)

    def command(self, host, *words):
        return ["ip", "netns", "exec", self.namespace(host), *map(str, words)]

    def run(self, host, *words, check=True, timeout=120):
        command = self.command(host, *words)
        done = subprocess.run(command, capture_output=True, text=True, timeout=timeout)
        assert not (check and done.returncode), done.stdout + done.stderr
        return done

    def start(self, host, *words, **options):
        process = subprocess.Popen(self.command(host, *words), **options)
        self.callback(_stop, process)
        return process

    def router_command(self, host, program=ROUTER, **parameters):
        values = {
            "id": host,
            "interfaces": self.interfaces[host],
            "key_file": self.key_file,
            "tun": True,
            **parameters,
        }
        flags = [word for name, value in values.items() for word in ("-p", f"{name}:={value}")]
        return [*program, "run", "--ros-args", *flags]

    def start_router(self, host, prefix=(), **parameters):
        with open(self.folder / f"router{host}.log", "a") as log:
            command = [*prefix, *self.router_command(host, **parameters)]
            self.routers[host] = self.start(host, *command, stdout=log, stderr=log, cwd=self.folder)

    def status(self, host):
        """Asked from this process: a problem shows for 3 s, and a new one may start slower."""
        with entered(self.namespace(host)):
            return ask_status()

    def causes(self, host):
        return {each["cause"]: each["text"] for each in self.status(host)["problems"]}

    def run_router(self, host, prefix=(), **parameters):
        """Start one without ROS, in place of the last, and wait until it routes."""
        self.kill_router(host)
        (self.folder / f"router{host}.log").write_text("")
        self.start_router(host, prefix, program=ROUTER_WITHOUT_ROS, policy="airtime", **parameters)
        wait_until(lambda: "routing as" in self.log(host) or self.routers[host].poll())
        assert "routing as" in self.log(host), self.log(host)

    def kill_router(self, host):
        if router := self.routers.pop(host, None):
            router.kill(), router.wait()

    def starved_s(self):
        """How long the routers have waited for a processor, and this machine for its host."""
        stolen_ticks = int(Path("/proc/stat").read_text().split()[8])
        waited_ns = 0
        for router in self.routers.values():
            for thread in Path(f"/proc/{router.pid}/task").glob("*/schedstat"):
                with suppress(OSError):  # the thread has ended
                    waited_ns += int(thread.read_text().split()[1])
        return stolen_ticks / os.sysconf("SC_CLK_TCK") + waited_ns / 1e9

    def outage_s(self, source, sink):
        """The time until a ping is answered, less what the machine kept from the routers.

        A busy machine also sends fewer pings, so they are counted, and not the seconds.
        """
        before_s = self.starved_s()
        report = self.run(source, "ping", "-c1", "-i0.02", "-w100", address(sink)).stdout
        return 0.02 * answered(report)[0] - max(0.0, self.starved_s() - before_s)

    def log(self, host):
        return (self.folder / f"router{host}.log").read_text()

    def start_swarm(self, **parameters):
        """A router on every host. The highest is the ground station."""
        ground = max(self.interfaces)
        for host in self.interfaces:
            self.start_router(host, role="ground" if host == ground else "uav", **parameters)
        for host in set(self.interfaces) - {ground}:
            self.await_path(host, ground)

    def await_path(self, source, sink, timeout_s=PATIENCE_S):
        ping = ("ping", "-c1", "-i0.2", "-w2", address(sink))
        wait_until(lambda: self.run(source, *ping, check=False).returncode == 0, timeout_s)

    def chain(self, hosts, **link):
        for a, b in pairwise(range(1, hosts + 1)):
            self.link(a, b, **link)

    def diamond(self, **link):
        """UAV 1, relays 2 and 3, and the ground station, 4."""
        for a, b in ((1, 2), (1, 3), (2, 4), (3, 4)):
            self.link(a, b, **link)


@contextmanager
def new_lab():
    with tempfile.TemporaryDirectory() as folder, Lab(Path(folder)) as lab:
        yield lab


def address(host):
    return f"10.77.0.{host}"


def answered(report):
    """Give ping `-w`: without it, it waits only two round trips for its last answers."""
    return sorted(map(int, re.findall(r"icmp_seq=(\d+) ttl", report)))


def _stop(process):
    process.terminate()
    try:
        process.wait(10)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()

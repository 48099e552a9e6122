"""IP traffic through deployed routers, on namespaces joined by links of 20 Mbit/s."""

import json
import math
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from itertools import count, pairwise
from pathlib import Path
from typing import NamedTuple

from benchmarks.measuring import Row
from tests.lab import ROUTER, Lab, address, new_lab, wait_until

HERE = Path(__file__).parent
MAVLINK_PORT = 14550
_IPERF3_PORTS = count(5201)


class Arrivals(NamedTuple):
    sent: int
    times: dict[int, tuple[float, float]]  # by number: sent, arrived

    @property
    def lost(self) -> float:
        return 1 - len(self.times) / self.sent

    @property
    def longest_gap_s(self) -> float:
        if self.sent - 1 not in self.times:
            return math.inf  # the stream never came back
        return max(b - a for a, b in pairwise(sorted(at for _, at in self.times.values())))

    def within(self, deadline_s: float) -> float:
        return sum(at - sent <= deadline_s for sent, at in self.times.values()) / self.sent


def start_stream(
    lab: Lab, source: int, sink: int, port: int, per_second: int, seconds: float, size: int
) -> Callable[[], Arrivals]:
    """Start a UDP stream. The function returned waits for its end."""
    script, pipes = (sys.executable, HERE / "stream.py"), subprocess.PIPE
    receiver = lab.start(sink, *script, "receive", port, stdin=pipes, stdout=pipes)
    receiver.stdout.readline()
    sender = lab.start(source, *script, "send", address(sink), port, per_second, seconds, size)

    def finish() -> Arrivals:
        sender.wait()
        time.sleep(0.6)
        arrivals = json.loads(receiver.communicate()[0])
        return Arrivals(round(per_second * seconds), {n: (sent, at) for n, sent, at in arrivals})

    return finish


def iperf3_bps(lab: Lab, source: int, sink: int, *flags: object) -> float:
    """The goodput at the receiver. On a used port, a late datagram would pass for a call."""
    iperf3 = "iperf3", "--port", next(_IPERF3_PORTS)
    server = lab.start(sink, *iperf3, "--server", "--one-off", stdout=subprocess.DEVNULL)
    wait_until(lambda: f":{iperf3[-1]}" in lab.run(sink, "ss", "-ltn").stdout)
    report = json.loads(lab.run(source, *iperf3, "--json", "-c", address(sink), *flags).stdout)
    if "error" in report:
        sys.exit(f"iperf3: {report['error']}")
    server.wait()
    return report["end"]["sum_received"]["bits_per_second"]


def busiest_relay(lab: Lab) -> int:
    """Which of the diamond's relays carries more, over half a second."""

    def sent(relay: int) -> int:
        (link,) = json.loads(lab.run(relay, "ip", "-j", "-s", "link", "show", "to4").stdout)
        return link["stats64"]["tx"]["bytes"]

    before = {relay: sent(relay) for relay in (2, 3)}
    time.sleep(0.5)
    return max(before, key=lambda relay: sent(relay) - before[relay])


def silence(lab: Lab, host: int) -> None:
    """As a crash would: the host falls silent, and its neighbours' interfaces stay up."""
    rules = "".join(
        f"chain {hook} {{ type filter hook {hook} priority 0; policy drop; }}; "
        for hook in ("prerouting", "postrouting")
    )
    lab.run(host, "nft", f"table inet dead {{ {rules}}}")


def relay_death(lab: Lab, seconds: float = 10) -> Arrivals:
    finish = start_stream(lab, 1, 4, 5600, per_second=1000, seconds=seconds, size=1250)
    time.sleep(seconds / 4)
    silence(lab, busiest_relay(lab))
    return finish()


def delayed_link(lab: Lab, a: int, b: int, delay_s: float) -> None:
    script = (sys.executable, HERE / "delay_line.py")
    lab.start(a, *script, f"to{b}", f"to{a}", delay_s, stdout=subprocess.PIPE).stdout.readline()
    lab.run(a, "ip", "link", "set", f"to{a}", "netns", lab.namespace(b))
    for host, peer in ((a, b), (b, a)):
        lab.configure(host, f"to{peer}", f"192.168.200.{host}/24")


def uneven_diamond(lab: Lab) -> None:
    """One path is 30 ms slower each way."""
    delayed_link(lab, 1, 3, 0.03)
    for ends in ((1, 2), (2, 4), (3, 4)):
        lab.link(*ends)


def urgent_row(lab: Lab) -> Row:
    urgent = [start_stream(lab, *ends, MAVLINK_PORT, 200, 10, 100) for ends in ((1, 4), (4, 1))]
    iperf3_bps(lab, 1, 4, "-t", 11, "-u", "-b", "50M")
    up, down = (finish().within(0.5) for finish in urgent)
    case = "Diamond: urgent packets on time beside 50 Mbit/s of video"
    return Row(case, f"{up:.2%} up, {down:.2%} down", "99.9%", min(up, down) >= 0.999)


def file_row(lab: Lab) -> Row:
    content, path = os.urandom(50_000_000), lab.folder / "survey.bin"
    path.write_bytes(content)
    began = time.monotonic()
    lab.run(1, *ROUTER, "send", path, "--deadline", "60s")
    took_s = time.monotonic() - began
    (stored,) = (each for each in lab.folder.rglob("survey*") if each != path)
    same = stored.read_bytes() == content
    result = f"{'identical' if same else 'different'}, in {took_s:.1f} s"
    return Row("Diamond: a file of 50 MB", result, "identical", same)


def rows() -> Iterator[Row]:
    with new_lab() as lab:
        lab.diamond()
        lab.start_swarm()
        mbps = iperf3_bps(lab, 1, 4, "-t", 10, "-u", "-b", "40M") / 1e6
        yield Row(
            "Diamond: UDP offered at 40 Mbit/s", f"{mbps:.1f} Mbit/s", "34 Mbit/s", mbps >= 34
        )
        yield urgent_row(lab)
        yield file_row(lab)
        death = relay_death(lab)
        yield Row(
            "Diamond: the relay in use dies under 10 Mbit/s",
            f"{death.lost:.2%} of 10 s lost, longest gap {death.longest_gap_s * 1000:.0f} ms",
            "0.2%; 250 ms",
            death.lost < 0.002 and death.longest_gap_s < 0.25,
        )

"""Our router and babeld on the same links and traffic, babeld with two hello intervals."""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median

from benchmarks.diamond import iperf3_bps, relay_death
from benchmarks.measuring import SWARM, Row
from sim_bridge.netns.routers import DEFAULT_HELLO_S, Babeld
from tests.lab import Lab, address, new_lab, wait_until

FAST_HELLO_S = 0.05
HALF_SPEED = Path(__file__).with_name("corridor_at_half_speed.yaml")
SEEDS = range(5)
_TRIES = 3


def start_babeld(lab: Lab, hello_s: float) -> None:
    """It stands in `lab.routers`."""
    babeld = Babeld(hello_s)
    hosts = {host: names for host, names in lab.interfaces.items() if names}
    for host, interfaces in hosts.items():
        for interface in interfaces:
            lab.run(host, "ip", "-4", "address", "flush", "dev", interface)
            lab.run(host, "ip", "address", "add", f"{address(host)}/32", "dev", interface)
    for host, interfaces in hosts.items():
        wait_until(lambda host=host: "tentative" not in lab.run(host, "ip", "address").stdout)
        words = babeld.words(lab.folder / f"babel{host}.state", interfaces)
        lab.routers[host] = lab.start(host, *words, stderr=subprocess.DEVNULL)
    lab.await_path(1, 4, timeout_s=90)
    time.sleep(babeld.settle_s)


def on_a_diamond(hello_s: float | None) -> tuple[float, float]:
    """The outage, and the best goodput of three kinds of stream: a flood may cost babeld hellos.

    The outage is the median of three, since a route may leave a relay just before that is silenced.
    """

    def measured(measure: Callable[[Lab, float | None], float]) -> float:
        with new_lab() as lab:
            lab.diamond()
            if hello_s is None:
                lab.start_swarm()
            else:
                start_babeld(lab, hello_s)
            return measure(lab, hello_s)

    return median(measured(outage_s) for _ in range(3)), measured(goodput_bps)


def outage_s(lab: Lab, hello_s: float | None) -> float:
    return relay_death(lab, 10 + 10 * (hello_s or 0)).longest_gap_s


def goodput_bps(lab: Lab, _: float | None) -> float:
    streams = (("-u", "-b", "19M"), (), ("-u", "-b", "40M"))
    return max(iperf3_bps(lab, 1, 4, "-t", 5, *flags) for flags in streams)


def missed(scenario: str, hello_s: float | None = None) -> int:
    """The packets that were not on time, over all seeds. With a hello interval, under babeld."""
    flags = ("--router", "babeld", "--hello", str(hello_s)) if hello_s else ("--netns",)
    counts = []
    for seed in SEEDS:
        command = [*SWARM, "--scenario", scenario, "--seed", str(seed), *flags]
        for _ in range(_TRIES):
            result = json.loads(subprocess.run(command, capture_output=True).stdout)
            if result["valid"]:
                break
        else:
            sys.exit("the bridge keeps falling behind: run the benchmark on a quiet machine")
        counts.append(result["packets"]["generated"] - result["packets"]["on_time"])
    print(f"missed by seed, {scenario} {' '.join(flags)}: {counts}", file=sys.stderr)
    return sum(counts)


def corridor() -> Row:
    ours, fast, slow = (missed("corridor", each) for each in (None, FAST_HELLO_S, DEFAULT_HELLO_S))
    best = min(slow, fast)
    return Row(
        "`corridor` in namespaces, seeds 0-4: packets not on time",
        f"{ours / best:.2f} × babeld ({ours:,} against {fast:,} with 50 ms hellos, "
        f"{slow:,} with defaults)",
        "0.5 ×",
        ours <= best / 2,
    )


def corridor_at_half_speed() -> Row:
    """It stands for a machine that is twice as fast, since all the routers share this one."""
    ours, theirs = (missed(str(HALF_SPEED), each) for each in (None, 2 * FAST_HELLO_S))
    result = f"{ours / theirs:.2f} × babeld ({ours:,} against {theirs:,})"
    return Row("The same, at half speed", result, "0.5 ×", ours <= theirs / 2)


def rows() -> Iterator[Row]:
    yield corridor()
    yield corridor_at_half_speed()
    yield from diamond()


def diamond() -> Iterator[Row]:
    outages_s, rates_bps = zip(
        *map(on_a_diamond, (None, FAST_HELLO_S, DEFAULT_HELLO_S)), strict=True
    )
    ours, theirs = rates_bps[0] / 1e6, max(rates_bps[1:]) / 1e6
    result = f"{ours / theirs:.2f} × babeld ({ours:.1f} against {theirs:.1f} Mbit/s)"
    yield Row("Diamond: goodput", result, "1.8 ×", ours >= 1.8 * theirs)
    ours, fast, slow = outages_s
    yield Row(
        "Diamond: outage when the relay in use dies",
        f"{ours / fast:.2f} × babeld ({ours * 1000:.0f} ms against {fast * 1000:.0f} ms with 50 ms "
        f"hellos, {slow:.1f} s with defaults)",
        "0.5 ×",
        ours <= fast / 2,
    )

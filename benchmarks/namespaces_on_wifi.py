"""Real programs on the Wi-Fi channel, in namespaces: babeld, and our router as it is deployed.

Each sound flight is kept under runs/wifi. babeld's take little processor time but over an hour, so
they can be flown ahead:

  sudo .venv/bin/python -m benchmarks.namespaces_on_wifi
"""

import argparse
import json
import math
import os
import re
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from statistics import mean
from typing import NamedTuple

import yaml

from benchmarks.measuring import SWARM, Row
from benchmarks.wifi_flights import FOLDER, Job, Result
from sim_bridge.netns.routers import mesh_address
from sim_bridge.ratios import mean_of, percent
from sim_bridge.scenarios import load_scenario
from sim_bridge.seeds import parse_seeds
from sim_bridge.wifi.names import BABELD, HELLOS_S, OURS, hellos_s
from uav_router.policy.names import DEFAULT_POLICY
from uav_router.resources import shipped

SEEDS = range(10)
MOVING = ("wifi-survey", "wifi-busy", "wifi-images", "wifi-swarm")

_MOST_SLOWDOWN = 32
_UAVS_IN_REAL_TIME = 6  # a first guess at what ns-3 can play on one core, when the air is full
_MOST_STARVED = 0.1
_TCP_SEEDS = range(3)
_TCP_S = 15
_TCP_SLOWDOWNS = (1, 2, 4)
_PING_INTERVAL_S = 0.05
_URGENT_DEADLINE_MS = 500
_EXPEDITED = str(46 << 2)
_TOO_BUSY = "the swarm keeps falling behind: run the benchmark on a quiet machine"


class FellBehind(Exception):
    """The machine was too slow for a flight to count."""


class Transfer(NamedTuple):
    goodput_bps: float
    pings_on_time: float  # there and back within one urgent deadline


def rows() -> Iterator[Row]:
    yield from tcp_rows()
    yield agreement_row()


def babeld_results(scenario: str, seeds: Sequence[int], fly: bool = True) -> list[Result] | None:
    """With its best hello interval. Without `fly`, of those that were flown on all the seeds."""
    values = load_scenario(scenario)
    flown = [
        [flight(scenario, seed, BABELD, hello_s) for seed in seeds]
        for hello_s in hellos_s(BABELD, values.uavs)
        if fly or all(Job(values, BABELD, seed, hello_s).path.exists() for seed in seeds)
    ]
    return max(flown, key=_score, default=None)


def flight(scenario: str, seed: int, router: str, hello_s: float | None = None) -> Result:
    values = load_scenario(scenario)
    job = Job(values, router if router == BABELD else DEFAULT_POLICY, seed, hello_s)
    path = job.path if router == BABELD else job.path.with_suffix(".netns.json")
    if not path.exists():
        words = ["--scenario", scenario, "--seed", str(seed), *flags(router, hello_s)]
        result = sound_flight(words, math.ceil(values.uavs / _UAVS_IN_REAL_TIME))
        FOLDER.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_text(json.dumps(result))
        draft.rename(path)
    return json.loads(path.read_text())


def sound_flight(words: Sequence[str], slowdown: int) -> Result:
    """Fly it ever more slowly, until the machine keeps up."""
    while slowdown <= _MOST_SLOWDOWN:
        done = subprocess.run([*SWARM, *words, "--slowdown", str(slowdown)], capture_output=True)
        if not done.stdout:
            sys.exit(done.stderr.decode())
        result = json.loads(done.stdout)
        if _is_sound(result):
            return result
        slowdown *= 2
    sys.exit(_TOO_BUSY)


def flags(router: str, hello_s: float | None) -> list[str]:
    return ["--netns", "--router", router, *(["--hello", str(hello_s)] if hello_s else [])]


def agreement_row(seeds: Sequence[int] = SEEDS) -> Row:
    deployed = mean(flight("wifi-survey", seed, OURS)["on_time"] for seed in seeds)
    commands = ([*SWARM, "--scenario", "wifi-survey", "--fast", "--seed", str(n)] for n in seeds)
    fast = mean(json.loads(subprocess.check_output(each))["on_time"] for each in commands)
    return Row(
        "`wifi-survey`: the deployed program in namespaces, against `--fast`",
        f"{100 * (deployed - fast):+.1f} points ({deployed:.1%} against {fast:.1%})",
        "within 5 points",
        abs(deployed - fast) <= 0.05,
    )


def tcp_rows(seeds: Sequence[int] = _TCP_SEEDS) -> Iterator[Row]:
    """All transfers run at one speed: real time, unless the machine cannot keep up with one."""
    entrants = [(OURS, None), *((BABELD, hello_s) for hello_s in HELLOS_S)]
    for slowdown in _TCP_SLOWDOWNS:
        means = []
        with suppress(FellBehind):
            for router, hello_s in entrants:
                transfers = [tcp_transfer(seed, router, hello_s, slowdown) for seed in seeds]
                means.append(Transfer._make(map(mean, zip(*transfers, strict=True))))
            break
    else:
        sys.exit(_TOO_BUSY)
    ours, theirs = means[0], max(means[1:])
    ratio = ours.goodput_bps / theirs.goodput_bps
    rates = f"{ours.goodput_bps / 1e6:.2f} against {theirs.goodput_bps / 1e6:.2f} Mbit/s"
    slowed = f", slowed {slowdown} times" if slowdown > 1 else ""
    yield Row(
        f"`wifi-chain` in namespaces{slowed}: one TCP flow",
        f"{ratio:.2f} × babeld ({rates})",
        "0.9 ×",
        ratio >= 0.9,
    )
    yield Row(
        f"Urgent pings beside it, answered within {_URGENT_DEADLINE_MS} ms",
        f"{ours.pings_on_time:.1%} (babeld: {theirs.pings_on_time:.1%})",
        "99%",
        ours.pings_on_time >= 0.99,
    )


def tcp_transfer(
    seed: int, router: str, hello_s: float | None = None, slowdown: int = 1
) -> Transfer:
    """From the far end of the chain, in the channel's time. To TCP, a slowed channel is slower."""
    ground = mesh_address(load_scenario("wifi-chain").uavs)
    pings, wall_s = round(_TCP_S / _PING_INTERVAL_S), _TCP_S * slowdown
    ping = ("ping", "-Q", _EXPEDITED, f"-i{_PING_INTERVAL_S * slowdown:g}", f"-c{pings}")
    words = [*flags(router, hello_s), "--slowdown", str(slowdown)]
    with (
        _silent_chain(seed, words) as (swarm, name),
        _started(f"{name}/ground", "iperf3", "--server", "--one-off", "--forceflush") as server,
    ):
        next(line for line in server.stdout or () if "listening" in line)
        with (
            _started(f"{name}/uav1", "iperf3", "-Jc", ground, f"-t{wall_s}") as client,
            _started(f"{name}/uav1", *ping, f"-w{2 * wall_s}", ground) as pinger,
        ):
            report, answers = json.loads(client.communicate()[0]), pinger.communicate()[0]
        swarm.send_signal(signal.SIGINT)
        if not _is_sound(json.loads(swarm.communicate()[0])):
            raise FellBehind(_TOO_BUSY)
    if "error" in report:
        sys.exit(f"iperf3 over {router}: {report['error']}")
    times_ms = re.findall(r"icmp_seq=(\d+) ttl=\d+ time=([\d.]+)", answers)
    limit_ms = _URGENT_DEADLINE_MS * slowdown
    on_time = {n for n, ms in times_ms if int(n) <= pings and float(ms) <= limit_ms}
    goodput_bps = report["end"]["sum_received"]["bits_per_second"] * slowdown
    return Transfer(goodput_bps, len(on_time) / pings)


@contextmanager
def _silent_chain(seed: int, words: Sequence[str]) -> Iterator[tuple[subprocess.Popen, str]]:
    """`wifi-chain` without its datagrams, once its routers have settled, and the swarm's name."""
    values = yaml.safe_load(shipped("config", "scenarios", "wifi-chain.yaml").read_text())
    values["traffic"]["datagram_mbps"] = 0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "silent-chain.yaml")
        path.write_text(json.dumps(values))
        command = [*SWARM, "--scenario", str(path), "--seed", str(seed), "--duration", "0", *words]
        with _running(command, stderr=subprocess.PIPE) as swarm:
            said = ""
            for line in swarm.stderr or ():
                said += line
                if "until Ctrl-C" in line:
                    break
            else:
                sys.exit(said)
            yield swarm, said.partition("namespaces of ")[2].partition(";")[0]


def _started(node: str, *words: str) -> AbstractContextManager[subprocess.Popen]:
    return _running([sys.executable, "-m", "sim_bridge.cli", "exec", node, "--", *words])


@contextmanager
def _running(command: Sequence[str], stderr: int | None = None) -> Iterator[subprocess.Popen]:
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=stderr, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()


def _is_sound(result: Result) -> bool:
    """The bridge kept up, and the routers had the processor when they wanted it."""
    return result["valid"] and result["starved"] <= _MOST_STARVED


def _score(results: list[Result]) -> float:
    return sum(each[key] or 0.0 for each in results for key in ("on_time", "tasks_on_time"))


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.namespaces_on_wifi",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("scenarios", nargs="*", default=MOVING, help="default: the moving ones")
    parser.add_argument("--seeds", default="0-9", help="default: 0-9")
    parser.add_argument("--hello", nargs="+", type=float, metavar="SECONDS", help="default: all")
    arguments = parser.parse_args()
    for scenario in arguments.scenarios:
        for hello_s in arguments.hello or hellos_s(BABELD, load_scenario(scenario).uavs):
            seeds = parse_seeds(arguments.seeds)
            results = [flight(scenario, seed, BABELD, hello_s) for seed in seeds]
            key = "tasks_on_time" if any(k["tasks"]["generated"] for k in results) else "on_time"
            shares = [each[key] for each in results]
            by_seed = " ".join(percent(share, "") for share in shares)
            score = percent(mean_of(shares))
            print(f"{scenario}, hello {hello_s:g} s: {score} ({by_seed})", flush=True)


if __name__ == "__main__":
    main()

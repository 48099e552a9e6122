"""What a person sees of a flight: a progress line, then a summary."""

import sys
import time
from typing import Any

from tqdm import tqdm

from sim_bridge.ratios import percent
from uav_router.printable import printable

_KEEPS_UP = 0.98
_LISTED_STRETCHES = 12


class Progress:
    """A live line on a terminal; elsewhere, such as under `ros2 launch`, a line now and then."""

    def __init__(self, slots: int, slot_s: float) -> None:
        self._slots = slots
        self._slot_s = slot_s
        self._slot = 0
        self._started = self._printed = time.monotonic()
        self._bar = tqdm(total=slots, bar_format="{bar:20} {desc}", leave=False, disable=None)

    def advance(self, generated: int, on_time: int) -> None:
        self._slot += 1
        now, flown_s = time.monotonic(), self._slot * self._slot_s
        line = (
            f"{flown_s:.1f}/{self._slots * self._slot_s:.1f} s  {on_time:,} of {generated:,} "
            f"packets on time  {flown_s / max(now - self._started, self._slot_s):.2f}x"
        )
        if not self._bar.disable:
            self._bar.set_description_str(line, refresh=False)
            self._bar.update()
        elif now - self._printed >= 2 or self._slot == 1:
            self._printed = now
            print(line, file=sys.stderr, flush=True)

    def close(self) -> None:
        self._bar.close()


def summary(result: dict[str, Any]) -> str:
    packets, tasks, factor = result["packets"], result["tasks"], result["real_time_factor"]
    delays = [f"{rank} {s * 1000:.0f} ms" for rank, s in result["delay_s"].items() if s is not None]
    drops = [f"{reason} {count:,}" for reason, count in result["drops"].items()]
    slowed = " (the machine could not keep up, so emulated time ran slower)"
    rows = {
        "packets on time": f"{percent(result['on_time'])}  ({packets['on_time']:,} of "
        f"{packets['generated']:,}; {packets['late']:,} late, {packets['lost']:,} lost, "
        f"{packets['queued']:,} still queued)",
        "tasks on time": f"{percent(result['tasks_on_time'])}  "
        f"({tasks['on_time']:,} of {tasks['generated']:,})",
        "delay": ", ".join(delays) or "nothing arrived",
        "drops": ", ".join(drops) or "none",
        "decisions": f"{result.get('decisions', 0):,}",
        "real-time factor": f"{factor:.2f}{slowed if factor < _KEEPS_UP else ''}",
    }
    if "decisions_file" in result:
        rows["decisions"] += f", in {printable(result['decisions_file'])}"
    if "decisions" not in result:
        del rows["decisions"]
    if not tasks["generated"]:
        del rows["tasks on time"]
    if not packets["generated"]:
        rows["packets on time"] = "none were made: lengthen --duration, or raise the traffic"
        del rows["delay"], rows["drops"]
    if "routers" in result and not packets["generated"]:
        del rows["packets on time"]
        rows["your traffic"] = "{delivered:,} packets delivered, {dropped:,} dropped".format_map(
            result["routers"]
        )
    if "rehearsal" in result:
        rows["files are in"] = printable(result["rehearsal"])
    if backup := result.get("backup"):
        rows["backup"] = f"{backup['data_frames']:,} data frames, {backup['bytes'] / 1e6:.2f} MB"
    if air := result.get("air"):
        if poses := result.get("poses"):
            owed = f"{poses['on_time']:,} of {poses['owed']:,} that had a path"
            rows["poses on time"] = f"{percent(result['poses_on_time'])}  ({owed})"
        rows["air"] = _air(air)
        rows["channel busy"] = (
            f"{air['busy_mean']:.1%} of the time as the mean node hears it, "
            f"{air['busy_max']:.1%} at the busiest"
        )
        rows["real-time factor"] = rows.pop("real-time factor")
    if "valid" in result:  # on the wall clock, which cannot be slowed
        behind = f"the bridge fell up to {result['lag_s'] * 1000:.0f} ms behind the wall clock"
        rows["real-time factor"] = f"{factor:.2f}  ({behind})"
        if not result["valid"]:
            rows["NOT VALID"] = "the bridge did not keep up: raise --slowdown, or fly fewer UAVs"
    if "out_of_reach" in result:
        rows["out of reach"] = _out_of_reach(result["out_of_reach"])
    if result.get("interrupted"):
        rows["stopped early"] = "packets that were under way count as still queued"
    if "report" in result:
        rows["report"] = printable(result["report"])
    router = f"policy {result['policy']}" if result["policy"] else result["router"]
    if result.get("hello_s"):
        router += f" with hellos every {result['hello_s']:g} s"
    title = f"{result['scenario']}: {result['uavs']} UAVs, {router}, seed {result['seed']}"
    return "\n".join([printable(title), *(f"  {name:<17} {text}" for name, text in rows.items())])


def _out_of_reach(stretches: list[dict[str, Any]]) -> str:
    line = "{uav} from {from_s:g} to {until_s:g} s, up to {farthest_m:,} m from the ground"
    lines = [printable(line.format_map(each)) for each in stretches[:_LISTED_STRETCHES]]
    lines += [f"and {len(stretches) - len(lines)} more"] * (len(stretches) > len(lines))
    return f"\n{'':20}".join(lines) or "no UAV, at any time"


def _air(air: dict[str, Any]) -> str:
    return (
        f"data {air['data']:.1%}, retries {air['retries']:.1%}, acknowledgements "
        f"{air['mac_acks'] + air['router_acks']:.1%} (the MAC's {air['mac_acks']:.1%}), "
        f"control {air['control']:.1%}"
    )

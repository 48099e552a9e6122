"""The report of one flight."""

import math
from collections import Counter
from pathlib import Path
from typing import Any

from sim_bridge.report.document import write_page
from sim_bridge.report.explanation import CAUSES, DROPS, Narrator, TraceNarrator, verdict
from sim_bridge.report.journal import Journal, Stretch
from sim_bridge.report.outages import along_courses
from sim_bridge.report.story import Story
from sim_bridge.world.scenario import Scenario
from uav_router.printable import printable

_SCRIPTS = ("traffic.js", "map.js", "task.js", "overview.js", "player.js", "flight.js")
_DEADLINE_STEPS = 200


def write_flight(
    path: Path,
    scenario: Scenario,
    buffers: list[int] | None,
    journal: Journal,
    result: dict[str, Any],
) -> None:
    """Without `buffers`, the flight was traced from outside its routers.

    If the flights were given, `result` gains the stretches in which a UAV was out of reach.
    """
    journal.settle(journal.stories)
    names = [*map(printable, scenario.names), "ground"]
    stories = sorted(journal.stories.values(), key=lambda each: (each.born_slot, each.source))
    narrator: Narrator | TraceNarrator = TraceNarrator(names, scenario.slot_s)
    if buffers is not None:
        narrator = Narrator(stories, names, buffers, scenario.slot_s)
    is_given = bool(scenario.recording or scenario.mission.uavs)
    if is_given:
        result["out_of_reach"] = [_out_of_reach(each, scenario) for each in journal.stretches]
    data = {
        **(along_courses(scenario, journal, stories) if is_given else {}),
        "result": result,
        "names": names,
        "kinds": kinds(scenario),
        "events": _events(scenario, names, journal.slots),
        "buffers": buffers,
        "ground_m": scenario.ground_position_m,
        "slot_s": scenario.slot_s,
        "slots": journal.slots,
        "stride": journal.stride,
        "frames": journal.frames,
        "cut_off_slots": journal.cut_off_slots.tolist(),
        "failed_slots": journal.failed_slots.tolist(),
        "causes": {cause: each.label for cause, each in CAUSES.items()},
        "reasons": {reason: each.label for reason, each in DROPS.items()},
        "tasks": [_task(story, narrator, scenario) for story in stories],
    }
    write_page(path, "flight.html", _SCRIPTS, data)


def _out_of_reach(stretch: Stretch, scenario: Scenario) -> dict[str, Any]:
    return {
        "uav": scenario.names[stretch.node],
        "from_s": round(stretch.first_slot * scenario.slot_s, 3),
        "until_s": round(stretch.end_slot * scenario.slot_s, 3),
        "farthest_m": round(stretch.farthest_m),
    }


def kinds(scenario: Scenario) -> list[str]:
    """Of each node, as the pages draw it."""
    mission = scenario.mission
    fixed = {
        "relay": mission.relays,
        "ground": mission.ground_stations,
        "antenna": mission.antennas,
    }
    return ["UAV"] * scenario.flying + [kind for kind in fixed for _ in fixed[kind]] + ["ground"]


def _events(scenario: Scenario, names: list[str], slots: int) -> list[tuple[int, str]]:
    """What the mission scripts, each with its first slot."""

    def name(written: str) -> str:
        return names[scenario.node(written)]

    mission = scenario.mission
    texts = [f"{name(each.source)} streams {each.rate_mbps:g} Mbit/s" for each in mission.streams]
    texts += [
        f"{name(each.fail)} fails" if each.fail else " – ".join(map(name, each.names)) + " blocked"
        for each in mission.events
    ]
    events = (
        (
            each.slots(scenario.slot_s)[0],
            f"{text} until {each.until_s:g} s" if each.until_s else text,
        )
        for each, text in zip(mission.streams + mission.events, texts, strict=True)
    )
    return sorted(event for event in events if event[0] < slots)


def _task(story: Story, narrator: Narrator | TraceNarrator, scenario: Scenario) -> dict[str, Any]:
    packets_used, whole_used = _time_used(story)
    return {
        "source": story.source,
        "destination": scenario.uavs if story.destination is None else story.destination,
        "born": story.born_slot,
        "making": story.making_slots,
        "allowed": story.deadline_slots,
        "packets": story.packets,
        "bytes": story.size_bytes or story.packets * scenario.packet_bytes,
        "datagrams": story.is_datagrams,
        "packets_used": packets_used,
        "whole_used": whole_used,
        "packets_on_time": story.packets_on_time,
        "on_time": story.on_time,
        "verdict": verdict(story),
        "words": narrator.explain(story),
        "arrivals": sorted(story.arrivals.items()),
        "drops": [(*key, packets) for key, packets in story.drops.items()],
        "waits": sorted((*key, n) for key, each in story.waits.items() if (n := round(each, 3))),
        "hops": [(*key, hop.sent, hop.taken) for key, hop in story.hops.items()],
        "paths": [(*key, packets) for key, packets in story.paths.most_common()],
    }


def _time_used(story: Story) -> tuple[list[tuple[float, int]], float | None]:
    """The shares of their time in which its packets arrived, and in which it was whole."""

    def stepped(share: float) -> float:
        return math.ceil(round(share * _DEADLINE_STEPS, 6)) / _DEADLINE_STEPS

    if story.deadline_s:
        packets = Counter(stepped(delay_s / story.deadline_s) for delay_s in story.delays_s)
        whole = story.whole_after_s / story.deadline_s
    else:
        packets = Counter()
        for slot, arrived in story.arrivals.items():
            packets[stepped((slot + 1 - story.born_slot) / story.deadline_slots)] += arrived
        whole = max(packets) if packets.total() == story.packets else math.inf
    return sorted(packets.items()), stepped(whole) if math.isfinite(whole) else None

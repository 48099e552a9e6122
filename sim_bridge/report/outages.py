"""Where along each given flight the traffic does not get through."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from sim_bridge.report.journal import Journal
from sim_bridge.report.story import DATAGRAMS_S, Story
from sim_bridge.world.scenario import Scenario

OUT = 2  # a stretch is good at 0, and poor at 1
_POOR_BELOW, _OUT_BELOW = 0.95, 0.5  # of the packets made then, on time


def along_courses(scenario: Scenario, journal: Journal, stories: Sequence[Story]) -> dict[str, Any]:
    """Stretches that are not good, and the outages. A slot without packets is judged by links."""
    made, on_time = np.zeros((2, scenario.uavs + 1, journal.slots))
    for story in stories:
        is_down = story.source == scenario.uavs and story.destination is not None
        node = story.destination if is_down else story.source
        first, slots = _span(story, scenario.slot_s)
        made[node, first : first + slots] += story.packets / slots
        on_time[node, first : first + slots] += story.packets_on_time / slots
    grades = np.zeros(made.shape, int)
    for stretch in journal.stretches:
        grades[stretch.node, stretch.first_slot : stretch.end_slot] = OUT
    by_packets = (on_time < _POOR_BELOW * made).astype(int) + (on_time < _OUT_BELOW * made)
    grades = np.where(made > 0, by_packets, grades)
    stretches = [
        (node, *run) for node in range(scenario.uavs) for run in stretches_of(grades[node])
    ]
    outages = []
    for node, first, end, _ in (each for each in stretches if each[3] == OUT):
        packets = made[node, first:end].sum()
        place_m = journal.frames[first // journal.stride]["position_m"][node]
        outages.append(
            {
                "node": node,
                "first": first,
                "slots": end - first,
                "on_time": on_time[node, first:end].sum() / packets if packets else None,
                "offset_m": np.subtract(place_m, scenario.ground_position_m).round().tolist(),
                "item": _item(scenario, node, first * scenario.slot_s),
            }
        )
    return {"stretches": stretches, "outages": sorted(outages, key=lambda each: each["first"])}


def _span(story: Story, slot_s: float) -> tuple[int, int]:
    """Datagrams speak for their whole second, and an image for the time that it was allowed."""
    if not story.is_datagrams:
        return story.born_slot, story.deadline_slots
    slots = DATAGRAMS_S / slot_s
    group = math.floor(round(story.born_slot / slots, 6))
    first, end = (math.floor(round(each * slots, 6)) for each in (group, group + 1))
    return first, max(end - first, 1)


def stretches_of(grades: np.ndarray) -> Iterator[tuple[int, int, int]]:
    """The start, end and value of each run of equal values but 0."""
    first = 0
    for grade, run in groupby(grades.tolist()):
        end = first + len(list(run))
        if grade:
            yield first, end, grade
        first = end


def _item(scenario: Scenario, node: int, at_s: float) -> int | None:
    """The item of its plan that a UAV is carrying out."""
    recording, start_s = scenario.recording, scenario.trace.start_s
    if not recording or isinstance(start_s, str):
        return None
    items = dict(zip(recording.names, recording.items, strict=False)).get(scenario.names[node], ())
    number = next((number for from_s, number in reversed(items) if from_s <= start_s + at_s), -1)
    return number if number >= 0 else None  # the legs of a pattern have none

"""Says in words what became of a task, and why."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from sim_bridge.report.story import LATE, Story


class Wording(NamedTuple):
    label: str
    clause: str


CAUSES = {
    "cut_off": Wording("cut off", "no chain of links led from there to the ground"),
    "failed": Wording("node failed", "that node had failed"),
    "no_route": Wording("no route known", "a route existed, but the router did not yet trust one"),
    "capacity": Wording("links at capacity", "its links toward the ground were full"),
    "full": Wording("next hop full", "the next hops had no room in their buffers"),
    "unanswered": Wording("no answer yet", "they were sent, and no acknowledgement had come"),
    "behind": Wording("behind other tasks", "more urgent tasks went first"),
    "policy": Wording("held by the policy", "the policy held them back, though a link had room"),
    "router": Wording("queued in the router", "it was in the router's queue"),
    "air": Wording("waiting for the air", "its radio was waiting for its turn, or trying again"),
    "order": Wording("waiting for order", "its router was waiting for earlier packets"),
}
DROPS = {
    "expired": Wording("expired", "expired at {}"),
    "failed": Wording("node failed", "were lost with {}, which had failed"),
    "buffer_full": Wording("source buffer full", "were refused by their source, {}"),
    "held_back": Wording("held back", "were held back by {}, which offered more than its share"),
    "congested": Wording("source congested", "were refused by {}, whose links were taken"),
    "shed": Wording("given up", "were given up at {}, to make room for a new task"),
    "too_late": Wording("too late", "were dropped at {}, as they could no longer be in time"),
    "message_lost": Wording("rest given up", "were dropped at {}, as the task could not be whole"),
    "evicted": Wording("gave way", "gave way to a more urgent class at {}"),
    "no_route": Wording("no route", "waited in vain for a route at {}"),
    "hop_limit": Wording("out of hops", "ran out of hops at {}"),
    "queued": Wording("still queued", "were still at {} when the flight ended"),
    "cut_off": Wording("cut off", "were last seen at {}, which was cut off from the ground"),
    "not_sent": Wording("never sent", "never left their source, {}"),
    "not_heard": Wording("lost in the air", "were sent by {}, and the next hop never heard them"),
    "not_relayed": Wording("not passed on", "reached {}, and went no further"),
    "not_delivered": Wording("not delivered", "reached {}, but not the application there"),
}
_OUT_OF_TIME = ("expired", "shed", "queued")  # for these, the cause lies in the waits
_MOST_NAMED = 3


class Narrator:
    def __init__(
        self, stories: Sequence[Story], names: Sequence[str], buffers: Sequence[int], slot_s: float
    ) -> None:
        self._names = names
        self._buffers = buffers
        self._slot_s = slot_s
        # By slot and node: the packets of all tasks that waited there, by cause.
        self._queues: dict[tuple[int, int], Counter[str]] = defaultdict(Counter)
        self._held: Counter[tuple[int, int]] = Counter()  # when the slot's new task was made
        for story in stories:
            for (slot, node, cause), packets in story.waits.items():
                self._queues[slot, node][cause] += round(packets)
                self._held[slot + 1, node] += round(packets)
            for (slot, sender, receiver), hop in story.hops.items():
                self._held[slot + 1, receiver] += hop.taken
                self._held[slot + 1, sender] += hop.sent - hop.taken
            for (slot, node, reason), packets in story.drops.items():
                self._held[slot, node] -= packets * (reason in _OUT_OF_TIME)

    def explain(self, story: Story) -> list[str]:
        return [
            self._outcome(story),
            *_losses(story, self._names),
            *self._refusal(story),
            *self._waits(story),
            *self._travel(story),
        ]

    def _outcome(self, story: Story) -> str:
        allowed = f"{story.deadline_slots * self._slot_s:.2f} s"
        if story.on_time:
            took_s = (max(story.arrivals) - story.born_slot + 1) * self._slot_s
            return f"All {story.packets:,} packets arrived in {took_s:.2f} s, of {allowed} allowed."
        late = story.arrivals.total() - story.packets_on_time
        return (
            f"{story.packets_on_time:,} of {story.packets:,} packets arrived in the {allowed} "
            + (f"allowed, and {late:,} after it." if late else "allowed.")
        )

    def _refusal(self, story: Story) -> list[str]:
        """A task that its source refused never waited, so the cause lies with those that did."""
        if all(reason != "buffer_full" for _, _, reason in story.drops):
            return []
        size = self._buffers[story.source]
        queue = self._queues[story.born_slot - 1, story.source]
        causes = (CAUSES[cause].clause for cause, _ in queue.most_common() if cause != "behind")
        held = min(size, self._held[story.born_slot, story.source])
        return [
            f"Other tasks took {held:,} of its buffer's {size:,} places: "
            f"{next(causes, 'they were passing through')}."
        ]

    def _waits(self, story: Story) -> list[str]:
        """The waits that cost the most, in packets times slots."""
        queues = defaultdict(list)
        for (_, node, cause), packets in story.waits.items():
            queues[node, cause].append(packets)
        ranked = sorted(queues.items(), key=lambda each: -sum(each[1]))
        return [
            f"Up to {max(queue):,.0f} waited {len(queue) * self._slot_s:.2f} s at "
            f"{self._names[node]}: {CAUSES[cause].clause}."
            for (node, cause), queue in ranked[:_MOST_NAMED]
        ]

    def _travel(self, story: Story) -> list[str]:
        hops, parts = story.hops.values(), []
        if taken := sum(hop.taken for hop in hops):
            mean = taken / story.packets
            parts.append(f"The mean packet made {mean:.1f} hops, in {mean * self._slot_s:.2f} s.")
        if unanswered := sum(hop.unanswered for hop in hops):
            parts.append(f"{unanswered:,} transmissions went unanswered.")
        if refused := sum(hop.refused for hop in hops):
            parts.append(f"{refused:,} transmissions were refused by a full neighbour.")
        return [" ".join(parts)] if parts else []


class TraceNarrator:
    """For a flight in continuous time, of which only the frames are known."""

    def __init__(self, names: Sequence[str], slot_s: float) -> None:
        self._names = names
        self._slot_s = slot_s

    def explain(self, story: Story) -> list[str]:
        return [
            self._outcome(story),
            *_losses(story, self._names),
            *self._waits(story),
            *self._travel(story),
        ]

    def _outcome(self, story: Story) -> str:
        allowed, late = f"{story.deadline_s:.2f} s", story.arrivals.total() - story.packets_on_time
        if story.on_time and story.is_datagrams:
            return (
                f"All {story.packets:,} datagrams arrived, the slowest in "
                f"{max(story.delays_s) * 1000:,.0f} ms, of {allowed} allowed."
            )
        if story.packets_on_time == story.packets or story.on_time:
            whole = f"in {story.whole_after_s:.2f} s, of {allowed} allowed"
            if math.isinf(story.whole_after_s):
                return f"All {story.packets:,} packets arrived, but the task was never whole."
            return f"All {story.packets:,} packets arrived, and the task was whole {whole}."
        return (
            f"{story.packets_on_time:,} of {story.packets:,} "
            f"{'datagrams' if story.is_datagrams else 'packets'} arrived in the {allowed} "
            + (f"allowed, and {late:,} after it." if late else "allowed.")
        )

    def _waits(self, story: Story) -> list[str]:
        mean_ms: dict[tuple[int, str], float] = defaultdict(float)
        for (_, node, cause), packets in story.waits.items():
            mean_ms[node, cause] += 1000 * packets * self._slot_s / story.packets
        ranked = sorted(mean_ms.items(), key=lambda each: -each[1])
        return [
            f"The mean packet spent {time_ms:,.0f} ms at {self._names[node]}: "
            f"{CAUSES[cause].clause}."
            for (node, cause), time_ms in ranked[:_MOST_NAMED]
            if time_ms >= 1
        ]

    def _travel(self, story: Story) -> list[str]:
        hops, parts = story.hops.values(), []
        if taken := sum(hop.taken for hop in hops):
            parts.append(f"The mean packet made {taken / story.packets:.1f} hops.")
        if unheard := sum(hop.unanswered for hop in hops):
            parts.append(f"{unheard:,} frames were never heard by their receiver.")
        return [" ".join(parts)] if parts else []


def _losses(story: Story, names: Sequence[str]) -> list[str]:
    lost: Counter[tuple[int, str]] = Counter()
    for (_, node, reason), packets in story.drops.items():
        lost[node, reason] += packets
    parts = [
        f"{packets:,} {_drop(reason).clause.format(names[node])}"
        for (node, reason), packets in lost.most_common(_MOST_NAMED)
    ]
    if rest := sum(packets for _, packets in lost.most_common()[_MOST_NAMED:]):
        parts.append(f"{rest:,} were lost elsewhere")
    return ["; ".join(parts) + "."] if parts else []


def verdict(story: Story) -> str:
    """A few words: why most of its packets were dropped, or else what took most of its time."""
    if story.on_time:
        return "on time"
    reasons: Counter[str] = Counter()
    for (_, _, reason), packets in story.drops.items():
        reasons[reason] += packets
    if len(reasons) > 1:
        del reasons["message_lost"]  # it follows from another
    worst = max(reasons, key=reasons.__getitem__, default="expired")
    late = story.arrivals.total() - story.packets_on_time
    if worst not in _OUT_OF_TIME and reasons[worst] >= late:
        is_partial = worst == "not_sent" and reasons[worst] < story.packets
        return "not all sent" if is_partial else _drop(worst).label
    spent: dict[str, float] = defaultdict(float)
    if not story.deadline_s:  # where a hop takes a slot
        spent["long path"] = sum(hop.taken for hop in story.hops.values())
        spent["sent again"] = sum(hop.sent - hop.taken for hop in story.hops.values())
    for (_, _, cause), waiting in story.waits.items():
        spent[CAUSES[cause].label] += waiting
    return max(spent, key=spent.__getitem__, default=LATE)


def _drop(reason: str) -> Wording:
    return DROPS.get(reason, Wording(reason, f"were dropped at {{}} ({reason})"))

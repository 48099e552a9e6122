"""The replay of a real flight, from the records of one or more of its nodes."""

import heapq
import math
from collections.abc import Iterator, Sequence
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from sim_bridge.report.document import write_page
from sim_bridge.report.recorded_messages import list_messages
from sim_bridge.traces.track import some
from uav_router.errors import InputError
from uav_router.live.chronicle import Chronicle
from uav_router.live.known import View
from uav_router.live.packing import SWARM_SCRIPTS
from uav_router.live.picture import SwarmPicture
from uav_router.printable import printable
from uav_router.record.reading import Record
from uav_router.traffic.names import node_name

_SCRIPTS = (*SWARM_SCRIPTS, "player.js", "recorded.js")
_SHORTEST_STEP_S = 0.5
_MOST_FRAMES, _MOST_DRAWN_NODES = 2400, 60_000
_MOST_EVENTS = 1000
_LONGEST_PAUSE_S = 3600.0
_VIEW_LASTS_S = 2.0


def write_recorded(path: Path, records: Sequence[Record]) -> dict[str, Any]:
    """The swarm is seen from the first record's node. Returns what the records hold, in brief."""
    began, ended = _span(records)
    nodes = {node for each in records for _, node, _ in each.reports}
    frames = min(_MOST_FRAMES, _MOST_DRAWN_NODES // len(nodes))
    step_s = _SHORTEST_STEP_S * max(1, math.ceil((ended - began) / frames / _SHORTEST_STEP_S))
    times = [began + n * step_s for n in range(int((ended - began) / step_s) + 1)]
    picture = SwarmPicture(records[0].id, chronicle=Chronicle(_MOST_EVENTS))
    pictures = list(_pictures(picture, records, times))
    places = [n["place_m"] for each in pictures for n in each["nodes"] if "place_m" in n]
    messages, total = list_messages(records, began)
    recorders = dict.fromkeys(node_name(r.id, is_ground=r.is_ground) for r in records if r.reports)
    notes = [printable(f"{each.path.name}: {note}") for each in records for note in each.notes]
    data = {
        "recorders": some(list(recorders), 4),
        "began": f"{datetime.fromtimestamp(began, timezone.utc):%Y-%m-%d %H:%M:%S} UTC",
        "notes": notes,
        "step_s": step_s,
        "frames": pictures,
        "events": picture.snapshot(ended).timeline(),
        "first_frame": max(range(len(times)), key=lambda n: len(pictures[n]["flows"])),
        "bounds_m": [(min(axis), max(axis)) for axis in zip(*places, strict=True)][:2] or None,
        "messages": messages,
        "total": total,
    }
    write_page(path, "swarm.html", _SCRIPTS, data)
    failed = sum(each["failed"] for each in messages)
    metrics = {"nodes": len(nodes), "duration_s": round(ended - began, 1), "messages": total}
    return metrics | {"failed": failed, "notes": notes, "report": str(path)}


def _span(records: Sequence[Record]) -> tuple[float, float]:
    spans = sorted((r.reports[0][0], r.reports[-1][0], r.path) for r in records if r.reports)
    began, ended, _ = spans[0]
    for start, end, path in spans:
        if start - ended > _LONGEST_PAUSE_S:
            raise InputError(
                f"{path} begins {(start - ended) / 3600:,.1f} hours after {spans[0][2]} and the "
                "others end: give the records of one flight"
            )
        ended = max(ended, end)
    return began, ended


def _pictures(
    picture: SwarmPicture, records: Sequence[Record], times: Sequence[float]
) -> Iterator[dict[str, Any]]:
    """While the first node has no record, all that another one reaches count as in reach."""
    latest = dict[int, tuple[float, View]]()
    views = ([(at, each.id, view) for at, view in each.views] for each in records)
    events: Iterator[Any] = heapq.merge(
        *(each.reports for each in records), *views, key=lambda event: event[0]
    )
    event = next(events, None)
    for now in times:
        while event and event[0] <= now:
            at, node, news = event
            if isinstance(news, View):
                latest[node] = at, news
            else:
                picture.take_report(node, news, at)
            event = next(events, None)
        current = {node: view for node, (at, view) in latest.items() if now - at < _VIEW_LASTS_S}
        view = current.get(records[0].id)
        others = {*current, *(node for each in current.values() for node in each.reachable)}
        asked = records[0].is_ground and view is not None
        picture.take_view(view or View(sorted(others)), now, expects_reports=asked)
        yield picture.draw(now)

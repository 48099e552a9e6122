"""A router's status as text for a person."""

from typing import Any

from uav_router.printable import printable

_COLUMNS = ("id", "interface", "state", "cost", "Mbit/s", "rtt ms", "backlog", "to ground", "share")


def describe(status: dict[str, Any]) -> str:
    lines = [f"{status['role']} {status['id']}, policy {status['policy']}, cost {status['cost']}"]
    lines += _mesh(status)
    lines += [f"{each['level']}: {each['text']}" for each in status["problems"]]
    lines += ["", *_table(status["neighbours"]), ""]
    for key, counts in status.items():
        if isinstance(counts, dict) and (counts or key == "drops"):
            shown = {name: count for name, count in counts.items() if count not in (None, [])}
            figures = ", ".join(f"{name} {count}" for name, count in shown.items())
            lines.append(f"{key + ':':18}{figures or 'none'}")
    return "\n".join(map(printable, lines))


def _mesh(status: dict[str, Any]) -> list[str]:
    stations = ", ".join(map(str, status["ground_stations"])) or "none"
    chosen = f"; topics and files go to {status['ground_id']}" * bool(status["ground_id"])
    lines = [f"{len(status['reachable'])} nodes in reach; ground stations: {stations}{chosen}"]
    if addresses := status.get("addresses"):
        lines.append(f"addresses: {', '.join(addresses)}")
    return lines


def _table(neighbours: list[dict[str, Any]]) -> list[str]:
    if not neighbours:
        return ["no neighbours"]
    rows = [_COLUMNS, *map(_row, neighbours)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.rjust, row, widths)) for row in rows]


def _row(neighbour: dict[str, Any]) -> tuple[str, ...]:
    distance_m = neighbour["distance_m"]
    return (
        str(neighbour["id"]),
        neighbour["interface"],
        neighbour["state"],
        f"{neighbour['cost']:.1f}",
        f"{neighbour['rate_bps'] / 1e6:.1f}",
        f"{neighbour['rtt_s'] * 1000:.1f}",
        str(neighbour["backlog"]),
        "?" if distance_m is None else f"{distance_m} m",
        f"{neighbour['share']:.0%}",
    )

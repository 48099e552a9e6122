"""A router's status as text for a person."""

from typing import Any

from uav_router.printable import printable

_COLUMNS = ("id", "interface", "state", "cost", "Mbit/s", "rtt ms", "backlog", "to ground", "share")
_DRIVER_COLUMNS = ("dBm", "radio Mbit/s", "retries")
_HOP_COLUMNS = ("from", "to", "share", "delay ms", "lost", "resent")
_ENDS = {
    "arrives": "{1}",
    "no_route": "id {0} has no route",
    "no_answer": "id {0} does not answer",
    "loop": "they come back to id {0}",
}


def describe(status: dict[str, Any]) -> str:
    lines = [f"{status['role']} {status['id']}, policy {status['policy']}, cost {status['cost']}"]
    lines += _mesh(status)
    lines += [f"{each['level']}: {each['text']}" for each in status["problems"]]
    lines += ["", *_table(status["neighbours"]), ""]
    for key, counts in status.items():
        if key == "decisions":
            lines.append(f"{key + ':':18}{counts:,}")
        elif key == "compiled":
            lines.append(f"{'core:':18}{'compiled' if counts else 'not compiled, and slower'}")
        elif isinstance(counts, dict) and (counts or key == "drops"):
            shown = {name: count for name, count in counts.items() if count not in (None, [])}
            metrics = ", ".join(f"{name} {count}" for name, count in shown.items())
            lines.append(f"{key + ':':18}{metrics or 'none'}")
    lines += map(_spooled, status.get("spooled", ()))
    lines += map(_held, status.get("files_held", ()))
    return "\n".join(map(printable, lines))


def describe_waiting(files: list[dict[str, Any]]) -> str:
    lines = [printable(each["id"] + _spooled(each)) for each in files]
    return "\n".join(lines) or "no files wait"


def describe_trace(trace: dict[str, Any]) -> str:
    lines = [f"from id {trace['from']} to id {trace['to']}"]
    for path in trace["paths"]:
        last = path["hops"][-1]["to"] if path["hops"] else trace["from"]
        metrics = f"{1000 * path['delay_s']:.1f} ms, {path['loss']:.1%} lost"
        lines += ["", f"{path['share']:.0%} of packets: {_ENDS[path['end']].format(last, metrics)}"]
        if path["hops"]:
            lines += [f"  {each}" for each in _aligned([_HOP_COLUMNS, *map(_hop, path["hops"])])]
    return "\n".join(lines)


def _hop(hop: dict[str, Any]) -> tuple[str, ...]:
    metrics = f"{1000 * hop['delay_s']:.1f}", f"{hop['loss']:.1%}", f"{hop['resent']:.1%}"
    return str(hop["from"]), str(hop["to"]), f"{hop['share']:.0%}", *metrics


def _spooled(file: dict[str, Any]) -> str:
    receiver = f"id {file['to']}" if file["to"] else "the ground"
    progress = f"{file['confirmed_bytes']:,} of {file['size_bytes']:,} bytes"
    trouble = f"; {file['failure']}" * bool(file["failure"])
    left = "no deadline" if file["time_left_s"] is None else f"{file['time_left_s']:.0f} s left"
    return f"  {file['name']} for {receiver}: {progress}, {left}{trouble}"


def _held(node: dict[str, Any]) -> str:
    files = f"{node['files']:,} file" + "s" * (node["files"] != 1)
    held = (
        f"still holds {files}, {node['bytes'] / 1e6:.1f} MB" if node["files"] else "holds no files"
    )
    return f"id {node['id']} {held}, as of {node['age_s']:.0f} s ago"


def _mesh(status: dict[str, Any]) -> list[str]:
    stations = ", ".join(map(str, status["ground_stations"])) or "none"
    chosen = f"; topics and files go to {status['ground_id']}" * bool(status["ground_id"])
    lines = [f"{len(status['reachable'])} nodes in reach; ground stations: {stations}{chosen}"]
    if addresses := status.get("addresses"):
        lines.append(f"addresses: {', '.join(addresses)}")
    for radio in status["radios"]:
        if radio["readings"] != "none":
            busy = "" if radio["busy"] is None else f"; the channel is {radio['busy']:.0%} busy"
            lines.append(
                f"{radio['interface']}: the driver's readings are {radio['readings']}{busy}"
            )
    return lines


def _table(neighbours: list[dict[str, Any]]) -> list[str]:
    if not neighbours:
        return ["no neighbours"]
    rows: list[tuple[str, ...]] = [_COLUMNS, *map(_row, neighbours)]
    if any(each["driver"] for each in neighbours):
        more = [_DRIVER_COLUMNS, *(_readings(each["driver"] or {}) for each in neighbours)]
        rows = [row + cells for row, cells in zip(rows, more, strict=True)]
    return _aligned(rows)


def _aligned(rows: list[tuple[str, ...]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.rjust, row, widths)) for row in rows]


def _readings(driver: dict[str, Any]) -> tuple[str, ...]:
    units = {"signal_dbm": 1, "rate_bps": 1e6, "retries": 1}
    return tuple(
        "?" if driver.get(key) is None else f"{driver[key] / unit:g}" for key, unit in units.items()
    )


def _row(neighbour: dict[str, Any]) -> tuple[str, ...]:
    distance_m = neighbour["distance_m"]
    return (
        str(neighbour["id"]),
        neighbour["interface"],
        neighbour["state"] + f", backup {neighbour['backup']}" * bool(neighbour["backup"]),
        f"{neighbour['cost']:.1f}",
        f"{neighbour['rate_bps'] / 1e6:.1f}",
        f"{neighbour['rtt_s'] * 1000:.1f}",
        str(neighbour["backlog"]),
        "?" if distance_m is None else f"{distance_m} m",
        f"{neighbour['share']:.0%}",
    )

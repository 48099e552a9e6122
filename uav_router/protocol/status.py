"""A router's state as plain data, for `uav-router status` and `/diagnostics`."""

import math
from collections.abc import Sequence
from typing import Any, Final, NamedTuple

from uav_router import WHY_UNCOMPILED
from uav_router.policy.view import UNREACHABLE_COST
from uav_router.protocol.link.interface import Interface
from uav_router.protocol.link.link import AVOIDED, Link
from uav_router.protocol.position import approach
from uav_router.protocol.router import Router
from uav_router.protocol.security.keyring import Keyring
from uav_router.protocol.security.membership import fleet_id
from uav_router.protocol.wire.backup import NO_BACKUP
from uav_router.protocol.wire.grants import key_number
from uav_router.protocol.wire.packet import TrafficClass

WARNING: Final = "warning"
ERROR: Final = "error"


class Problem(NamedTuple):
    level: str
    cause: str
    text: str


# Causes that are not listed, such as a duplicate packet, are counted but are no trouble.
_TROUBLE: Final = {
    "duplicate_id": (ERROR, "two routers use the same id"),
    "ground_changed": (WARNING, "topics and files go to another ground station"),
    "other_key": (WARNING, "a peer uses another key"),
    "too_many_grants": (WARNING, "more grants arrive than are checked: someone may forge them"),
    "other_version": (WARNING, "a peer uses another wire version"),
    "forged": (WARNING, "frames fail authentication"),
    "replayed": (WARNING, "frames arrive twice: duplicated by the link, or replayed"),
    "malformed": (WARNING, "frames are malformed"),
    "lossy_link": (WARNING, "packets go unacknowledged, and are sent again"),
    "neighbour_lost": (WARNING, "a neighbour in use fell silent"),
    "neighbour_restarted": (WARNING, "a router restarted"),
    "clock_step": (WARNING, "the wall clock stepped, which no deadline depends on"),
    "paused": (WARNING, "the router was not run for a while"),
    "too_many_neighbours": (WARNING, "the neighbour table is full"),
    "too_many_routes": (WARNING, "the route table is full"),
    "too_many_destinations": (WARNING, "packets wait for too many nodes that are not known"),
    "too_many_sources": (WARNING, "the table of multicast sources is full"),
    "multicast_capped": (WARNING, "broadcast and multicast exceed multicast_share"),
    "too_many_flows": (WARNING, "the flow table is full"),
    "reassembly_full": (WARNING, "there is no room to reassemble"),
    "too_large": (WARNING, "a task is larger than max_task_bytes"),
    "oversized": (WARNING, "IP packets are larger than any frame can be"),
    "tun_overflow": (WARNING, "programs write to the TUN faster than the router reads"),
    "tun_refused": (WARNING, "the TUN interface takes no packets: is it down?"),
    "tun_deleted": (WARNING, "the TUN interface was deleted"),
    "interface_changed": (WARNING, "an interface changed its address"),
    "send_failed": (WARNING, "an interface refuses frames"),
    "internal_error": (ERROR, "the router met a fault of its own, and carries on"),
    "congested": (WARNING, "more traffic is offered than the links carry"),
    "held_back": (WARNING, "this router offers more than its share of the air"),
    "buffer_full": (WARNING, "the buffer is full"),
    "evicted": (WARNING, "packets give way to a more urgent class"),
    "expired": (WARNING, "packets miss their deadline"),
    "too_late": (WARNING, "packets that cannot arrive in time give way to those that can"),
    "message_lost": (WARNING, "the rest of a message that cannot arrive whole is dropped"),
    "shed": (WARNING, "packets about to miss their deadline give way to a new task"),
    "hop_limit": (WARNING, "packets run out of hops"),
    "message_failed": (WARNING, "a file or topic message failed"),
}


def meaning(cause: str) -> str:
    """Of a problem of which only the cause is known."""
    return _TROUBLE[cause][1] if cause in _TROUBLE else cause.replace("_", " ")


def problems(router: Router, now: float) -> list[Problem]:
    """What is wrong now, or was in the last seconds."""
    found = [
        Problem(_TROUBLE[cause][0], cause, _TROUBLE[cause][1] + (f": {detail}" if detail else ""))
        for cause, detail in router.counters.trouble(now).items()
        if cause in _TROUBLE
    ]
    decider = router.decider
    if decider.failure:
        failed, rule = decider.policy.name, decider.policy_name
        text = f"{failed} failed ({decider.failure}); {rule} routes instead"
        found.append(Problem(ERROR, "policy_failed", text))
    if router.rekeyer and router.rekeyer.keyring.is_revoked:
        found.append(Problem(ERROR, "revoked", "the fleet has changed its key without this node"))
    ground_id = router.ground.id
    if not (router.settings.is_ground or router.routes.find(ground_id, now)[1].hops):
        text = "there is no route to the ground station" + f", id {ground_id}" * bool(ground_id)
        found.append(Problem(WARNING, "no_route", text))
    elif (lowest := router.routes.find(ground_id, now)[1].backup_class) < NO_BACKUP:
        classes = ", ".join(each.name.lower() for each in TrafficClass if each <= lowest)
        text = f"the only way to the ground station crosses a backup, which carries {classes}"
        found.append(Problem(WARNING, "on_backup", text))
    for peer in router.neighbours.peers.all:
        if peer.is_attached and peer.listed_address and not router.neighbours.on(peer):
            text = f"the peer {peer.listed_address} on {peer.device} does not answer"
            found.append(Problem(WARNING, "peer_silent", text))
    if not router.neighbours.fix.datum:
        found.append(
            Problem(
                WARNING, "no_position", "no fresh position: links are judged by their frames alone"
            )
        )
    for link in router.neighbours.links.values():
        name = f"id {link.id} on {link.hop.interface}"
        if link.state is AVOIDED:
            found.append(Problem(WARNING, "data_blocked", f"{name} beacons, but takes no data"))
        if link.hop.mtu < router.settings.frame_bytes and link.backup_class == NO_BACKUP:
            text = f"the MTU toward {name} is small: full packets go in parts"
            found.append(Problem(WARNING, "small_mtu", text))
    if unproven := router.authenticator.one_way(now):
        text = f"heard, but not hearing this router (one-way, or a recording): id {unproven}"
        found.append(Problem(WARNING, "one_way_link", text))
    return found


def status(router: Router, now: float, more: Sequence[Problem] = ()) -> dict[str, Any]:
    """The keys are public: docs/deploying.md lists them."""
    settings, counters = router.settings, router.counters
    neighbours = [_neighbour(router, link, now) for link in router.neighbours.links.values()]
    route = router.routes.find(router.ground.id, now)[1]
    interfaces = router.neighbours.interfaces.values()
    waiting = zip(TrafficClass, router.buffer.waiting_by_class, strict=True)
    return {
        "id": settings.id,
        "role": settings.role,
        "policy": router.decider.policy_name,
        "compiled": not WHY_UNCOMPILED,
        "decisions": router.decider.decisions,
        "key_ids": [f"{key_id:04x}" for key_id in router.authenticator.keys if key_id],
        "fleet": _fleet(router.rekeyer.keyring) if router.rekeyer else None,
        "cost": 0.0 if settings.is_ground else float(route.hops or UNREACHABLE_COST),
        "airtime_s": round(route.airtime_ms / 1000, 6) if route.hops else None,
        "ground_id": router.ground.id or None,
        "ground_stations": sorted(set(router.routes.stations())),
        "reachable": sorted(router.routes.reachable()),
        "neighbours": sorted(neighbours, key=lambda each: (each["cost"], each["id"])),
        "radios": [
            _radio(each, now) for each in interfaces if each.is_attached and not each.is_peer
        ],
        "queue": {
            "size": router.buffer.size,
            "held": router.buffer.held,
            **{traffic_class.name.lower(): packets for traffic_class, packets in waiting},
        },
        "packets": {
            "originated": counters.originated,
            "received": counters.received,
            "forwarded": counters.forwarded,
            "delivered": counters.delivered,
            "dropped": counters.drops.total(),
            "transmissions": counters.transmissions,
        },
        "multicast": dict(router.flooder.counts),
        "drops": dict(counters.drops),
        "refused_frames": dict(counters.refused_frames),
        "failed_messages": dict(counters.failed_messages),
        "problems": [problem._asdict() for problem in sorted([*problems(router, now), *more])],
    }


def _fleet(keyring: Keyring) -> dict[str, Any]:
    return {"id": fleet_id(keyring.own.fleet), "key_number": key_number(keyring.key_serial)}


def _neighbour(router: Router, link: Link, now: float) -> dict[str, Any]:
    ground = router.routes.find(router.ground.id, now)[0]
    if router.settings.is_ground:
        routes = [each for each in link.beacon.report.routes if each[0] == router.routes.origin]
        hops = routes[0][3] or UNREACHABLE_COST if routes else UNREACHABLE_COST
    else:
        hops = ground.adverts[link].hops if ground and link in ground.adverts else UNREACHABLE_COST
    path = router.paths.known.get(router.ground.id)
    place = router.neighbours.fix if router.settings.is_ground else router.routes.place_of(ground)
    distance_m = approach(link.beacon.fix, place)[0]
    return {
        "id": link.id,
        "interface": link.hop.interface,
        "state": link.state.value,
        "cost": float(hops),
        "airtime_s": round(link.airtime_s, 6),
        "rate_bps": round(link.capacity_pps * router.settings.frame_bytes * 8),
        "rtt_s": round(link.recovery.rtt_s, 4),
        "backlog": path.load_at(link).backlog_packets if path else 0,
        "distance_m": None if math.isnan(distance_m) else round(distance_m),
        "share": round(router.forwarder.shares.get(link, 0.0), 3),
        "backup": _backup(link, now),
        "driver": _reading(link),
    }


def _backup(link: Link, now: float) -> str | None:
    if link.backup_class == NO_BACKUP:
        return None
    return "asleep" if link.interface.standby.is_asleep(now) else "awake"


def _reading(link: Link) -> dict[str, Any] | None:
    station = link.interface.driver.stations.get(link.beacon.hardware_address)
    if station is None:
        return None
    return {
        "signal_dbm": station.reading.signal_dbm,
        "rate_bps": station.reading.rate_bps,
        "retries": station.retry_share and round(station.retry_share, 2),
    }


def _radio(interface: Interface, now: float) -> dict[str, Any]:
    driver = interface.driver
    use = "used" if driver.is_trusted(now) else "contradicted"
    return {
        "interface": interface.name,
        "readings": use if driver.stations else "none",
        "busy": driver.busy and round(driver.busy, 2),
        "one_channel": interface.is_one_channel,
        "fullness": round(interface.air.demand.around.fullness, 2),
    }

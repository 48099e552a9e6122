"""A seed's flights and traffic as arrays. They are those that ns-3 plays for the same seed."""

import math
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from sim_bridge.wifi.course import Moment, scripted_flight
from sim_bridge.wifi.fixes import Fixes
from sim_bridge.wifi.offers import datagram_spacings, task_sources
from sim_bridge.world.scenario import Positions, Scenario
from training.simulator.contention.records import NOBODY, OFFER, PAYLOAD_BYTES
from training.simulator.records import Array, Records

_ENVELOPE_BYTES = 16


class World(NamedTuple):
    position_m: Array
    told: Array
    outages: Array
    offers: Records
    counted: Array  # each offer's size in the scenario's packets


def make_world(scenario: Scenario, seed: int, settle_slots: int) -> World:
    """From `settle_slots` before the traffic. A scenario that settles for less waits at first."""
    flight = scripted_flight(scenario, seed)
    flown = flight.advance(scenario.settle_slots + scenario.total_slots)
    places = np.arange(-settle_slots, scenario.total_slots) + scenario.settle_slots
    position_m, velocity_mps = np.zeros((2, len(places), scenario.uavs + 1, 3))
    position_m[:, :-1], velocity_mps[:, :-1] = (each[places.clip(min=0)] for each in flown)
    position_m[:, -1] = scenario.ground_position_m
    outages = _outages(scenario)
    told = _told(scenario, seed, position_m, velocity_mps)
    return World(position_m, told, outages, *_offers(scenario, seed, outages))


def _told(scenario: Scenario, seed: int, position_m: Array, velocity_mps: Array) -> Array:
    """Between two fixes a router flies the last one on."""
    fixes, slots = Fixes(scenario, seed), np.arange(len(position_m))
    every = fixes.every_slots
    if scenario.positions == Positions(known=scenario.positions.known):
        places_m = position_m[::every]
        speeds_mps = np.diff(places_m, axis=0, prepend=places_m[:1]) / (every * scenario.slot_s)
    else:
        moments = (Moment(k, position_m[k], velocity_mps[k], [], []) for k in slots[::every])
        places_m, speeds_mps = map(np.array, zip(*map(fixes.told, moments), strict=True))
    age_s, speeds_mps = (slots % every * scenario.slot_s)[:, None, None], speeds_mps[slots // every]
    return np.concatenate((places_m[slots // every] + age_s * speeds_mps, speeds_mps), axis=2)


def _outages(scenario: Scenario) -> Array:
    rows = []
    for event in scenario.mission.events:
        first, end = event.slots(scenario.slot_s)
        one, other, *_ = *map(scenario.node, event.names), NOBODY
        rows.append((first, min(end, scenario.total_slots), one, other))
    return np.array(rows, np.int64).reshape(-1, 4)


def _offers(scenario: Scenario, seed: int, outages: Array) -> tuple[Records, Array]:
    end_s, packet_bytes = scenario.duration_s, scenario.packet_bytes
    tasks = [
        (offer.at_s, offer.source, offer.size_bytes, offer.deadline_s, False)
        for source in task_sources(scenario, seed)
        for offer in takewhile(lambda offer: offer.at_s < end_s, source)
    ]
    tables = [np.array(tasks).reshape(-1, 5)]
    for node, (phase, gap_s) in enumerate(datagram_spacings(scenario, seed)):
        table = np.empty((max(math.ceil(end_s / gap_s - phase), 0), 5))
        table[:] = 0, node, packet_bytes, scenario.traffic.datagram_deadline_s, True
        table[:, 0] = (phase + np.arange(len(table))) * gap_s
        tables.append(table)
    table = np.concatenate(tables)
    for first, end, node, other in outages:
        slots = table[:, 0] // scenario.slot_s
        table = table[(other != NOBODY) | (table[:, 1] != node) | (slots < first) | (slots >= end)]
    at_s, source, size_bytes, deadline_s, is_datagram = table[table[:, 0].argsort()].T
    offers, counted = np.zeros(len(table), OFFER), np.ceil(size_bytes / packet_bytes)
    packets = np.where(is_datagram, 1, np.ceil((size_bytes + _ENVELOPE_BYTES) / PAYLOAD_BYTES))
    offers["at"], offers["deadline"], offers["weight"] = at_s, at_s + deadline_s, counted / packets
    offers["source"], offers["is_datagram"], offers["given_up_by"] = source, is_datagram, NOBODY
    offers["packets"], offers["first_packet"] = packets, packets.cumsum() - packets
    return offers, counted.astype(np.int64)

"""Where the simulator repeats a rule of the router, the two decide alike."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.plain_flight import SlottedFlight
from sim_bridge.scenarios import load_scenario
from tests.mesh import KEY
from training.simulator import field_rules
from training.simulator import queues as paper_queues
from training.simulator import records as paper_records
from training.simulator.simulator import Episode, Simulator
from uav_router.policy.base import Admission
from uav_router.policy.observation import RATIOS
from uav_router.policy.rules import RULES
from uav_router.policy.view import Own
from uav_router.protocol.events import PacketBatch
from uav_router.protocol.router import Router
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.wire.packet import Service, StreamId, TrafficClass

GROUND_ID = 9


@pytest.mark.parametrize("seed", range(1000, 1012))
def test_on_the_papers_channel_a_task_is_admitted_and_sheds_as_in_the_router(seed):
    """The router alone keeps 10 of these 640 packets free, and the sizes avoid that margin."""
    rng, slot_s, outcomes = np.random.default_rng(seed), 0.05, set()
    for _ in range(20):
        admits = Admission(
            rng.random() < 0.8, 0.0, *map(rng.choice, ((0, 0.3, 1), (0, 7), (0.6, 0.9)))
        )
        router = Router(
            RouterSettings(id=1, buffer_packets=640),
            replace(RULES["airtime"], admission=admits),
            [KEY],
            0,
        )
        uavs, queue = np.zeros(1, paper_records.UAV), np.zeros((1, 9), paper_records.RUN)
        tasks, episodes = np.zeros(7, paper_records.TASK), np.zeros(1, paper_records.EPISODE)
        uavs["buffer"], episodes["uavs"] = 640, 1
        tasks["packets"], tasks["last_slot"] = 16 * rng.integers(3, 7, 7), rng.integers(0, 30, 7)
        tasks["row"][:6] = rng.integers(0, 8, 6)  # 0 is this UAV, and its id is 1
        tasks["packets"][6] = 16 * rng.integers(3, 25) + 4
        streams = [
            StreamId(row + 1, 0, GROUND_ID, Service.MESSAGE, TrafficClass.NORMAL, number, packets)
            for number, (row, packets) in enumerate(tasks[["row", "packets"]].tolist())
        ]
        deadlines = ((tasks["last_slot"] + 1) * slot_s).tolist()
        for stream, deadline, task in zip(streams[:6], deadlines, tasks, strict=False):
            router.buffer.add(PacketBatch(stream, 0, [b""] * stream.packets, deadline, 8), 0)
            paper_queues.push(uavs[0], queue[0], stream.number, task["last_slot"], stream.packets)
        own = np.zeros((1, len(Own)), np.float32)
        own[0, Own.DELAY_SLOTS] = router.paths.to(GROUND_ID, 0.0).delay_slots = (
            rng.integers(20) + 0.5
        )
        outboxes = np.zeros(1, paper_records.UAV)
        sources = outboxes, np.zeros_like(queue), np.array([6])
        field_rules.update_queues(
            episodes, uavs, queue, tasks, 0, slot_s, *sources, *vars(admits).values(), own
        )
        sender, packets = router.endpoint.sender, streams[6].packets
        sender.add(streams[6], bytes(1400 * packets), deadlines[6], 0.0, None)
        waits = sum(map(len, sender.unfed_batches())) == packets
        assert router.counters.drops["shed"] == episodes["shed"][0]
        assert waits == (outboxes["backlog"][0] == packets)
        outcomes.add(waits)
    assert outcomes == {False, True}


def test_the_actor_sees_the_same_in_a_router_as_in_the_simulator():
    """On a chain of masts, at the first decision about a piece of video."""
    scenario, rule = load_scenario("pipeline", duration_s=1), RULES["airtime"]
    flight, seen = SlottedFlight(scenario, "airtime", 1000), []
    flight.routers[0].decider.listeners.append(seen.append)
    flight.fly()
    simulator = Simulator([Episode(scenario, 1000)], "field", rule.admission)
    rows, view = simulator.deciding()
    assert rows[0] == 0
    real, simulated = RATIOS.observe(seen[0].view), RATIOS.observe(view)
    width = real.peers.shape[1]
    np.testing.assert_allclose(real.own[0], simulated.own[0], atol=0.1)
    np.testing.assert_allclose(real.peers[0], simulated.peers[0, :width], atol=0.1)
    assert not simulated.peers[0, width:].any()

from sim_bridge.scenarios import load_scenario
from sim_bridge.swarm.packet_stats import PacketStats
from sim_bridge.swarm.payloads import PayloadGenerator


def test_each_packet_gets_the_best_fate_of_its_copies_and_silence_is_reported():
    stats = PacketStats(0.05)
    stats.born((1, 7), slot=10, packets=100, deadline_slots=5)
    stats.record({"dropped": [(1, 7, 0, 30, "expired")], "held": [(1, 7, 80, 5)]}, 12)
    stats.record({"arrived": [(1, 7, 20, 40, True), (1, 7, 60, 2, False)]}, 14)
    stats.record({"arrived": [(1, 7, 62, 8, True)], "whole": [(1, 7)]}, 15)
    result = stats.result()
    counts = {"generated": 100, "on_time": 40, "late": 8, "lost": 47, "queued": 5}
    assert result["packets"] == counts
    assert result["drops"] == {"expired": 20, "corrupted": 2, "unaccounted": 25}
    assert result["delay_s"] == {"p50": 0.25, "p90": 0.3, "p99": 0.3}
    assert result["tasks_on_time"] == 0


def test_the_ground_notices_a_wrong_task_place_length_or_bit():
    generator = PayloadGenerator(load_scenario("paper"), seed=0)
    second = generator.of(5, 3)[1500:3000]
    assert generator.matches(5, 1, 1, second)
    assert not generator.matches(6, 1, 1, second)
    assert not generator.matches(5, 2, 1, second)
    assert not generator.matches(5, 1, 1, second[:-1])
    assert not generator.matches(5, 1, 1, second[:-1] + bytes([second[-1] ^ 1]))

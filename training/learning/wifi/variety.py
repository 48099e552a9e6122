"""Other swarms, radios and loads around a Wi-Fi scenario, so that a model fits none of them."""

import math

import numpy as np

from sim_bridge.wifi.calibration import range_m
from sim_bridge.world.scenario import Scenario
from training.simulator.contention.simulator import MOST_UAVS


def vary(base: Scenario, rng: np.random.Generator) -> Scenario:
    """Scripted nodes stay as they are, and so does the range that they were placed for."""

    def factor(low: float, high: float) -> float:
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    traffic, is_free = base.traffic, not base.scripted
    uavs = int(np.clip(round(base.uavs * factor(0.5, 2)), 2, MOST_UAVS)) if is_free else base.uavs
    is_wide, size = rng.random() < 0.2, factor(0.4, 2.5) if is_free else 1
    changes = {
        "bandwidth_mhz": 40 if is_wide else 20,
        "path_loss_exponent": rng.uniform(2.2, 3.3),
        "nakagami_m": float(rng.choice([2, 3, 5, 10, 20])),
        **({"carrier_ghz": 5.2, "broadcast_mbps": 6} if rng.random() < 0.2 else {}),
    }
    radio = base.radio.model_copy(update=changes)
    shortfall = size * range_m(base.radio) / range_m(radio)
    power_dbm = radio.power_dbm + 10 * radio.path_loss_exponent * math.log10(shortfall)
    load = factor(0.7, 1.4) * math.sqrt(radio.bandwidth_mhz / base.radio.bandwidth_mhz)
    task = factor(0.4, 2.5)
    stretch = [size * factor(0.8, 1.25) if is_free else 1 for _ in range(2)]
    ground_m = [*np.multiply(base.ground_position_m[:2], stretch), base.ground_position_m[2]]
    tasks = traffic.task_probability * load / task * base.uavs / uavs
    return base.changed(
        uavs=uavs,
        radio=changes | {"power_dbm": power_dbm},
        airspace={
            "size_m": np.multiply(base.airspace.size_m, stretch).tolist(),
            "altitude_m": [size * each for each in base.airspace.altitude_m],
            "ground_station_m": ground_m,
        },
        flight={"speed_mps": base.flight.speed_mps * size * factor(0.33, 2)},
        traffic={
            "task_probability": min(tasks, traffic.task_probability if base.mission.streams else 1),
            "task_mb": [each * task for each in traffic.task_mb],
            "deadline_base_s": traffic.deadline_base_s * task * factor(0.7, 1.5) + base.slot_s,
            "datagram_mbps": traffic.datagram_mbps * load,
            "datagram_sources": max(round(traffic.datagram_sources * factor(0.6, 2.5)), 1),
            "datagram_deadline_s": min(traffic.datagram_deadline_s * factor(0.5, 2), 60),
        },
        positions=[{}, {"known": False}, {"error_m": 5 * size, "delay_s": rng.uniform(0, 1)}][
            rng.choice(3, p=[0.75, 0.1, 0.15])
        ],
    )

# A scout streams through a relay, which loses its way home from 4 to 10 s. Only the relay has LTE.
version: 1
settle_s: 5
duration_s: 16
drain_s: 1
radio:
  model: wifi
backup:
  uavs: [relay]
  rate_mbps: 5
  delay_s: 0.04
airspace:
  ground_station_m: [0, 0, 2]
traffic:
  task_probability: 0
mission:
  uavs:
    - {name: scout, waypoints_m: [[0, 440, 80], [60, 460, 80]], speed_mps: 8, loop: true}
    - {name: relay, waypoints_m: [[0, 230, 80]]}
  streams:
    - {source: scout, rate_mbps: 1, interval_s: 0.1, deadline_s: 1}
  events:
    - {block: [relay, ground], at_s: 4, until_s: 10}
    - {block: [scout, ground]}

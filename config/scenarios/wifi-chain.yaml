# Four nodes in a line, 200 m apart, on one Wi-Fi channel. The far end sends.
version: 1
settle_s: 20
duration_s: 20
drain_s: 1
packet_bytes: 1200
radio:
  model: wifi
airspace:
  ground_station_m: [0, 0, 50]
traffic:
  task_probability: 0
  datagram_mbps: 2
  datagram_sources: 1
  datagram_deadline_s: 0.5
mission:
  uavs:
    - {name: far, waypoints_m: [[0, 600, 50]]}
  relays:
    - {name: outer, position_m: [0, 400, 50]}
    - {name: inner, position_m: [0, 200, 50]}

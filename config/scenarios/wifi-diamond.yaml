# Two ends 400 m apart on one Wi-Fi channel, and a relay on either side of the middle.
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
    - {name: far, waypoints_m: [[0, 400, 50]]}
  relays:
    - {name: west, position_m: [-60, 200, 50]}
    - {name: east, position_m: [60, 200, 50]}

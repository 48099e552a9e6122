# wifi-busy with frames aggregated, as real 802.11n radios send them, and a third more traffic.
version: 1
uavs: 12
settle_s: 20
duration_s: 20
drain_s: 1
packet_bytes: 1200
radio:
  model: wifi
  aggregation: true
airspace:
  size_m: [400, 700]
  altitude_m: [30, 110]
  ground_station_m: [200, 0, 2]
flight:
  model: waypoints
  speed_mps: 15
traffic:
  task_probability: 0
  datagram_mbps: 4
  datagram_sources: 3
  datagram_deadline_s: 0.5

# A crowd on one Wi-Fi channel, in which every node hears every other.
version: 1
uavs: 35
settle_s: 20
duration_s: 20
drain_s: 1
packet_bytes: 1200
radio:
  model: wifi
airspace:
  size_m: [150, 150]
  altitude_m: [0, 60]
  ground_station_m: [75, 0, 2]
flight:
  model: waypoints
  speed_mps: 5
traffic:
  task_probability: 0
  datagram_mbps: 4
  datagram_sources: 4
  datagram_deadline_s: 0.5

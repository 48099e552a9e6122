# A dozen UAVs close together, with broadcasts at 1 Mbit/s: Linux's default at 2.4 GHz.
version: 1
uavs: 12
settle_s: 20
duration_s: 20
drain_s: 1
packet_bytes: 1200
radio:
  model: wifi
  broadcast_mbps: 1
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

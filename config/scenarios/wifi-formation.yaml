# wifi-survey, while every UAV also sends its pose to all nodes.
version: 1
uavs: 12
settle_s: 20
duration_s: 20
drain_s: 1
packet_bytes: 1200
radio:
  model: wifi
airspace:
  size_m: [400, 700]
  altitude_m: [30, 110]
  ground_station_m: [200, 0, 2]
flight:
  model: waypoints
  speed_mps: 15
traffic:
  task_probability: 0
  datagram_mbps: 1.5
  datagram_sources: 3
  datagram_deadline_s: 0.5
  pose_hz: 10
  pose_bytes: 100
  pose_deadline_s: 0.2

# wifi-images with twice as many images.
version: 1
uavs: 12
settle_s: 20
duration_s: 20
drain_s: 2.5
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
  task_probability: 0.025  # in each slot of 0.05 s
  task_mb: [0.1, 0.1]
  deadline_base_s: 2
  deadline_s_per_mb: 0

# The paper's kind of traffic, large images from every UAV, on the radios of wifi-dual.
version: 1
uavs: 12
settle_s: 20
duration_s: 20
drain_s: 5.5
packet_bytes: 1200
radio:
  model: wifi
second_radio:
  carrier_ghz: 5.18
  gain_at_1m_db: -46.73  # which gives 0.57 of the range
airspace:
  size_m: [400, 700]
  altitude_m: [30, 110]
  ground_station_m: [200, 0, 2]
flight:
  model: waypoints
  speed_mps: 15
traffic:
  task_probability: 0.007  # in each slot of 0.05 s
  task_mb: [0.25, 0.75]
  deadline_base_s: 2
  deadline_s_per_mb: 4

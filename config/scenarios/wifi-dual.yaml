# The flights of wifi-survey, with a second radio at 5 GHz, under overload.
version: 1
uavs: 12
settle_s: 20
duration_s: 20
drain_s: 1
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
  task_probability: 0
  datagram_mbps: 7
  datagram_sources: 3
  datagram_deadline_s: 0.5

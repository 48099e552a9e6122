# A dozen UAVs over a field that is twice as long as their Wi-Fi reaches. Three of them send.
version: 1
uavs: 12
settle_s: 20
duration_s: 20
drain_s: 1
packet_bytes: 1200
radio:
  model: wifi
  # These are the defaults on Wi-Fi, so a copy needs only what it changes.
  carrier_ghz: 2.4
  bandwidth_mhz: 20
  spatial_streams: 1
  rts_cts: false
  aggregation: false
  mcs: null  # Minstrel-HT picks the rate
  broadcast_mbps: 6
  power_dbm: 20
  preamble_dbm: -92
  noise_figure_db: 7
  gain_at_1m_db: -40.05
  path_loss_exponent: 2.75
  nakagami_m: 5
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

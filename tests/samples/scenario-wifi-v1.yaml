# A scenario that gives every setting of the Wi-Fi channel.
version: 1
name: quarry
uavs: 4
settle_s: 5
duration_s: 2
packet_bytes: 1000
airspace:
  size_m: [200, 300]
  altitude_m: [20, 60]
flight:
  model: waypoints
  speed_mps: 8.5
radio:
  model: wifi
  carrier_ghz: 5.2
  bandwidth_mhz: 40
  spatial_streams: 2
  rts_cts: true
  aggregation: true
  mcs: 9
  broadcast_mbps: 12
  power_dbm: 23
  preamble_dbm: -88
  noise_figure_db: 6
  gain_at_1m_db: -46.8
  path_loss_exponent: 2.2
  nakagami_m: 3
traffic:
  task_probability: 0
  datagram_mbps: 0.4
  datagram_sources: 2
  datagram_deadline_s: 0.25
positions:
  known: true
  error_m: 3
  delay_s: 0.3
  offset_uavs: 1
  offset_m: 150
  frozen_uavs: 1

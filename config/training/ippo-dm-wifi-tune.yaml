# Fits a model to your Wi-Fi scenario, by paired flights, in some minutes.
version: 2
model: ippo-dm
scenarios: [wifi-overload]
varied: 0.1
episodes: 24

action:
  scale: 30
  floor: 0.15
  sample: false
  step_packets: 0
  step_links: 0.1

forwarding:
  whole_tasks: true
  fill: 0.6

imitation:
  share: 0.1
  teacher: airtime

wifi:
  paired: true
  duration_s: 11.5

ppo:
  episodes_per_update: 6

held_out:
  every_episodes: 24
  seeds: 5

# The shipped model's later runs, each from the last one's actor: paired flights on loaded Wi-Fi.
version: 2
model: ippo-dm
scenarios: [wifi-overload, wifi-twin, wifi-dual, wifi-aggregated, wifi-images-heavy]
varied: 0.3
episodes: 80

action:
  scale: 30
  floor: 0.15
  sample: false
  step_packets: 0
  step_links: 0.1

forwarding:
  whole_tasks: true
  fill: 0.6

wifi:
  paired: true
  duration_s: 11.5

ppo:
  episodes_per_update: 20

held_out:
  every_episodes: 200
  seeds: 4

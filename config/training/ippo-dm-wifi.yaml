# The same actor, trained from the airtime rule on Wi-Fi alone.
version: 2
model: ippo-dm
scenarios: [wifi-overload, wifi-twin, wifi-dual, wifi-aggregated, wifi-images-heavy, wifi-dual-images]
varied: 0.4
episodes: 600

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

ppo:
  episodes_per_update: 6
  rounds: 3
  minibatches: 4
  learning_rate: 3.0e-4
  anneal: true
  discount: 0.9
  gae_lambda: 0.8
  policy_clip: 0.3
  value_clip: 1
  entropy_weight: 0
  anchor: 0.1

held_out:
  every_episodes: 180
  seeds: 6

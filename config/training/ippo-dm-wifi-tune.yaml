# Fits the Wi-Fi actor of a model to your scenario, in a few minutes.
version: 1
model: wifi
scenarios: [wifi-overload]
varied: 0.1
episodes: 2400

action:
  scale: 3
  floor: 0.15
  sample: false

team:
  whole_weight: 1
  air_price: 0.01
  repeat_slots: 6
  narrowing: 1.3

ppo:
  episodes_per_update: 48
  rounds: 3
  minibatches: 6
  learning_rate: 2.0e-3
  anneal: true
  weight_decay: 1.0e-3
  discount: 0.985
  gae_lambda: 0.955
  policy_clip: 0.2
  entropy_weight: 0

held_out:
  every_episodes: 600
  seeds: 48

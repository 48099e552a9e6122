# The actor of ippo-dm for a contended Wi-Fi channel, from the airtime rule on.
version: 1
model: wifi
scenarios: [wifi-overload, wifi-images-heavy]
varied: 0.3
episodes: 3200

action:
  scale: 2
  floor: 0.15
  sample: false

team:
  whole_weight: 1
  air_price: 0.02
  repeat_slots: 6
  narrowing: 1

ppo:
  episodes_per_update: 32
  rounds: 3
  minibatches: 8
  learning_rate: 4.0e-3
  anneal: true
  weight_decay: 1.0e-3
  discount: 0.98
  gae_lambda: 0.95
  policy_clip: 0.2
  entropy_weight: 0

held_out:
  every_episodes: 3200
  seeds: 4

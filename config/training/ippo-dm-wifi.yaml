# The actor of ippo-dm for a contended Wi-Fi channel, from the airtime rule on.
version: 1
model: wifi
scenarios: [wifi-overload, wifi-images-heavy, wifi-busy, wifi-images-heavy, wifi-overload, wifi-images]
varied: 0.6
episodes: 3200

action:
  scale: 3
  floor: 0.2
  sample: false

team:
  whole_weight: 0.8
  air_price: 0.02
  repeat_slots: 4
  narrowing: 1

ppo:
  episodes_per_update: 32
  rounds: 2
  minibatches: 8
  learning_rate: 3.0e-3
  anneal: true
  weight_decay: 1.0e-3
  discount: 0.97
  gae_lambda: 0.93
  policy_clip: 0.2
  entropy_weight: 0

held_out:
  every_episodes: 640
  seeds: 24

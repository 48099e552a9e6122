# The actor of ippo-dm for a contended Wi-Fi channel. It starts as the airtime rule.
version: 1
model: wifi
scenarios:
  - wifi-overload
  - wifi-images-heavy
  - wifi-images
  - wifi-busy
  - wifi-overload
  - wifi-images-heavy
  - wifi-images
  - wifi-swarm
varied: 0.4
episodes: 7200

action:
  scale: 2
  floor: 0.15
  sample: false

team:
  whole_weight: 1
  air_price: 0.01
  repeat_slots: 6
  narrowing: 2

ppo:
  episodes_per_update: 48
  rounds: 3
  minibatches: 6
  learning_rate: 4.0e-3
  anneal: true
  weight_decay: 1.0e-3
  discount: 0.985
  gae_lambda: 0.955
  policy_clip: 0.2
  entropy_weight: 0

held_out:
  every_episodes: 1200
  seeds: 32

# The shipped model's first run: the actor imitates the airtime rule on both channels, and goes on by PPO.
version: 2
model: ippo-dm
# On the paper's channel half the episodes are of overload, which has the most to win.
scenarios:
  [overload, corridor, overload, high, overload, crowded, overload, sparse, overload, lossy,
   wifi-overload, wifi-twin, wifi-dual, wifi-aggregated, wifi-images-heavy, wifi-dual-images]
varied: 0.3
episodes: 2816

action:
  scale: 30
  floor: 0.15
  sample: false
  step_packets: 0
  step_links: 0.1

forwarding:
  whole_tasks: true
  fill: 0.6

prices:
  waiting: 0.02
  transmission: 0.006
  crowding: 8
  expiry: 10
  optimism: 0.2

wifi:
  share: 0.0625
  in_ppo: false  # so few flights give PPO only noise there

imitation:
  share: 0.2273
  teacher: airtime

ppo:
  episodes_per_update: 32
  rounds: 1
  minibatches: 16
  learning_rate: 3.0e-4
  anneal: true
  discount: 0.9
  gae_lambda: 0.8
  policy_clip: 0.3
  value_clip: 1
  entropy_weight: 0
  anchor: 1

held_out:
  every_episodes: 1088
  seeds: 32

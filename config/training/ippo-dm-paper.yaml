# The paper's study, with the departures that docs/method.md lists.
version: 2
model: paper
scenarios: [paper]
episodes: 3500

action:
  scale: 30
  floor: 0.5
  sample: true
  step_packets: 300

ppo:
  episodes_per_update: 1
  rounds: 5
  minibatches: 1
  learning_rate: 2.0e-4
  target_kl: 0.00125  # not in the paper: that of a ratio which varies by the clip
  weight_decay: 1.0e-3
  discount: 0.5  # 0.95 in the paper
  gae_lambda: 0.95
  policy_clip: 0.05
  value_clip: 0.2
  entropy_weight: 0.01
  logit_pull: 0.7  # not in the paper: the slope of the entropy bonus at a share of 0

held_out:
  every_episodes: 50
  seeds: 20
  keep: last

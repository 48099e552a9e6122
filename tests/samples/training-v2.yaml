version: 2
model: ippo-dm
scenarios: [sparse]
episodes: 8
action: {floor: 0.15, sample: false, step_packets: 0, step_links: 0.5}
forwarding: {whole_tasks: true, shed: 0.3}
wifi: {share: 0.1, air_price: 0.2}
imitation: {share: 0.5, teacher: airtime, steps: 400}
ppo: {episodes_per_update: 2, rounds: 1, learning_rate: 3.0e-4, anchor: 1}
held_out: {every_episodes: 4, seeds: 2}

version: 1
model: wifi
scenarios: [wifi-overload]
episodes: 8
action: {scale: 2, floor: 0.15, sample: false}
team: {whole_weight: 1, air_price: 0.01, repeat_slots: 6, narrowing: 2}
ppo: {episodes_per_update: 4, rounds: 2, minibatches: 2, learning_rate: 0.01, entropy_weight: 0}
held_out: {every_episodes: 4, seeds: 2}

title: Policies and ways of training, on Burgers with two sensors
base: {config: burgers, p: 2, rank: 10, epochs: 10, baselines: []}
grid:
  policy: [linear, mlp, window, gru, lstm, attention, gain]
  training: [ppo, rollout]
seeds: 3

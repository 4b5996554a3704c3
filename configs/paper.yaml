# The paper's recipe: Stable-Baselines3's PPO defaults but for gamma, for a million steps. As in the paper, the
# data are neither centred nor scaled, and episodes begin at snapshot 1 from random initial estimates.
data:
  centre: false
  scale: false
  starts: paper
policy:
  class_path: estimators.policies.mlp.MLP
  init_args:
    layers: [64, 64]
    activation: tanh
    skip: false
model:
  class_path: lightning_modules.ppo.PPO
  init_args:
    iterations: 1
    episodes: 10
    steps: 200
    learning_rate: 3.0e-4
    optimiser: adam
    decay: false
    gradient_norm: 0.5
    gamma: 0.75
    gae_lambda: 0.95
    clip: 0.2
    passes: 10
    minibatch: 64
    log_sigma: 0.0
    mirrored: false
    branches: 0
    critic: [64, 64]
    critic_sees_truth: false
    running_normalisation: true
    cost: squared
    dropout: 0.0
    damping: 0.0
    scale_actions: false
trainer:
  max_epochs: 500

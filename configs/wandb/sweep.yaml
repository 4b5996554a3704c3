# wandb sweep configs/wandb/sweep.yaml, then wandb agent with the id that it prints. It selects on validation data.
method: bayes
metric: {name: validation/best_error, goal: minimize}
run_cap: 40
command: ["${env}", "${interpreter}", -m, estimators.train, --config, best, "${args}"]
parameters:
  model.learning_rate: {distribution: log_uniform_values, min: 0.001, max: 0.03}
  model.steps: {values: [24, 32, 48, 96]}
  policy.hidden: {values: [32, 48, 64, 96]}

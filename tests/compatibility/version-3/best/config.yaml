seed_everything: 0
trainer:
  accelerator: cpu
  strategy: auto
  devices: 1
  num_nodes: 1
  precision: null
  logger: null
  callbacks: null
  fast_dev_run: false
  max_epochs: 2
  min_epochs: null
  max_steps: -1
  min_steps: null
  max_time: null
  limit_train_batches: null
  limit_val_batches: null
  limit_test_batches: null
  limit_predict_batches: null
  overfit_batches: 0.0
  val_check_interval: null
  check_val_every_n_epoch: 1
  num_sanity_val_steps: null
  log_every_n_steps: 1
  enable_checkpointing: null
  enable_progress_bar: null
  enable_model_summary: false
  accumulate_grad_batches: 1
  gradient_clip_val: null
  gradient_clip_algorithm: null
  deterministic: null
  benchmark: null
  inference_mode: true
  use_distributed_sampler: true
  profiler: null
  detect_anomaly: false
  barebones: false
  plugins: null
  sync_batchnorm: false
  reload_dataloaders_every_n_epochs: 0
  default_root_dir: null
  enable_autolog_hparams: true
  model_registry: null
model:
  class_path: lightning_modules.rollout.Rollout
  init_args:
    iterations: 10
    episodes: null
    steps: null
    learning_rate: 0.01
    carry: 0.25
    start_from: null
    blend: null
    grow: true
    optimiser: soap
    decay: true
    gradient_norm: 1.0
    cost: relative
    action_penalty: 0.0
    dropout: null
    damping: null
    scale_actions: true
    patience: 15
    simulate: true
data:
  train: lorenz.h5
  test: null
  validation: null
  variable: null
  time_axis: null
  dt: null
  parameters: null
  sensors:
  - 0
  sensor_variables: null
  forbidden: null
  noise: 0.3
  rank: auto
  centre: auto
  scale: auto
  starts: null
  scheduler: null
  share: false
  faults: null
  moving: false
  run_axis: null
  dates: null
  outputs:
    top:
      max:
      - 0
      - 1
      - 2
  weights: null
  resample: null
policy:
  class_path: estimators.policies.lstm.LSTM
  init_args:
    hidden: 6
    embedding: 4
    head:
    - 6
    grow: true
out: null
ckpt_path: null
method: auto
dynamics: auto
boundaries: null
baselines: []
beta_q: null
search_minutes: 10.0
budget: null
report: false
threads: 1
wandb:
  mode: disabled
  project: null
  entity: null
  group: null

# A few seconds of training, to try a set-up out. Give it last.
trainer:
  max_epochs: 2

"""Running: Ray actors, the training loop, checkpoints, evaluation, MLflow and the command line."""

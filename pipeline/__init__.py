"""Running and recording: the training loop, comparisons, clusters, run folders and MLflow.

api.py, cli.py and mlflow_model.py are not part of `edgetwin.pipeline`. They install as the top-level `pipeline` of
release 0.1, and only forward to `edgetwin`.
"""

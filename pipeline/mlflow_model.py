"""The loader that the MLflow models of release 0.1 name."""

from edgetwin.mlflow_model import _load_pyfunc

__all__ = ["_load_pyfunc"]

"""The processes that work runs in: Ray, their environment, signals and compiled kernels."""

"""Compile every kernel: python -m tests.kernels. CI does so on the core that the linters leave idle."""

from edgetwin.model import warmup

if __name__ == "__main__":
    for group in warmup._GROUPS:
        warmup.load_kernels(group)

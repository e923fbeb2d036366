"""Compile the kernels once, before any worker would compile its own copy."""

from solver.methods import compile_kernels
from twin.errors import log
from twin.jit import cache_folder


def ensure_compiled() -> None:
    if (receipt := cache_folder() / "compiled").exists():
        return
    log.info("Compiling the solver. This takes about a minute, once.")
    compile_kernels()
    receipt.touch()

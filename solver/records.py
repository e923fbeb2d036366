"""The records that kernels work on.

Each is declared as a class, for readers and for mypy, and lives in a structured array of that class's dtype. Compiled
code reads its fields as attributes, and Python as record["field"].
"""

from typing import Any

import numpy as np

# A structured array, or one element of it as Python sees it.
Records = Any


def dtype_of(record: type) -> np.dtype:
    return np.dtype([(name, {float: "f8", int: "i8"}[kind]) for name, kind in record.__annotations__.items()])


def record_of(dtype: np.dtype, **fields: Any) -> tuple[Any, ...]:
    """One element for np.array. Fields that are not named are 0."""
    return tuple((dict.fromkeys(dtype.names or (), 0) | fields).values())

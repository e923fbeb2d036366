"""The records that kernels work on.

Each is declared as a class, for readers and for mypy, and lives in a structured array of that class's dtype. Compiled
code reads its fields as attributes, and Python as record["field"].
"""

from typing import Any

import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic

# A structured array, or one element of it as Python sees it.
Records = Any


def dtype_of(record: type) -> np.dtype:
    return np.dtype([(name, {float: "f8", int: "i8"}[kind]) for name, kind in record.__annotations__.items()])


def record_of(dtype: np.dtype, **fields: Any) -> tuple[Any, ...]:
    """One element for np.array. Fields that are not named are 0."""
    return tuple((dict.fromkeys(dtype.names or (), 0) | fields).values())


def copied(records: Records) -> Records:
    """As bytes, since NumPy would copy field by field."""
    return np.frombuffer(bytearray(records.tobytes()), records.dtype)


@intrinsic
def _copy_record(typing: Any, target: Any, source: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, records: Any) -> None:
        cgutils.raw_memmove(builder, records[0], records[1], cgutils.intp_t(target.size), 1)

    return types.none(target, source), emit


# In kernels, copy_record(a[i], b[j]) stands for a[i] = b[j], which takes half a second to compile.
copy_record: Any = _copy_record

"""NumPy's own machine code for its ufuncs, which native code calls where a formula would not match it."""

from __future__ import annotations

import ctypes
from typing import Any

import numpy as np


class _Ufunc(ctypes.Structure):
    """The start of `PyUFuncObject`, which is part of NumPy's C interface."""

    _fields_ = (
        ("head", ctypes.c_byte * object.__basicsize__),
        *((name, ctypes.c_int) for name in ("nin", "nout", "nargs", "identity")),
        ("functions", ctypes.POINTER(ctypes.c_void_p)),
        ("data", ctypes.POINTER(ctypes.c_void_p)),
        ("ntypes", ctypes.c_int),
    )


def loop_of(name: str, dtypes: tuple[np.dtype[Any], ...]) -> tuple[int, int] | None:
    """The addresses of the loop for these dtypes of operands and result, and of the data that it takes."""
    ufunc = getattr(np._core.umath, name, None)  # type: ignore[attr-defined]
    if not isinstance(ufunc, np.ufunc):
        return None
    fields = _Ufunc.from_address(id(ufunc))
    if (fields.nin, fields.nout, fields.ntypes) != (ufunc.nin, 1, ufunc.ntypes) or not fields.functions:
        return None
    for k, letters in enumerate(ufunc.types):
        if tuple(map(np.dtype, letters.replace("->", ""))) == dtypes and fields.functions[k]:
            return fields.functions[k], (fields.data and fields.data[k]) or 0
    return None

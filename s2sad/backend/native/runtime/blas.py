"""Finds BLAS and LAPACK: NumPy's own copy if it can be reached, or else SciPy's.

Their wheels each bring an OpenBLAS, whose threads spin for a while after a product. A program that goes back
and forth between the two copies has them fight for the cores, and runs several times more slowly.
"""

from __future__ import annotations

import ctypes
import functools
import importlib
from typing import Any

import numpy as np

from s2sad.backend.native.runtime.addresses import in_cython_module

_BLAS = ("gemm", "gemv", "trmm")


def _in_numpy(routine: str) -> Any:
    """An extension module also answers for the libraries that it links to, except on Windows."""
    try:
        module = importlib.import_module("numpy.linalg._umath_linalg")
        return getattr(ctypes.CDLL(module.__file__), f"scipy_{routine}_64_")
    except (ImportError, OSError, AttributeError):
        return None


@functools.cache
def is_numpys() -> bool:
    return _in_numpy("dgemm") is not None and _in_numpy("dgetrf") is not None


def integer() -> np.dtype[Any]:
    return np.dtype(np.int64 if is_numpys() else np.int32)


def address_of(routine: str) -> int:
    if is_numpys():
        if (address := ctypes.cast(_in_numpy(routine), ctypes.c_void_p).value) is None:
            raise ValueError(f"NumPy's OpenBLAS has no `{routine}`")
        return address
    library = "lapack" if is_lapack(routine) else "blas"
    return in_cython_module(f"scipy.linalg.cython_{library}", routine)


def is_lapack(routine: str) -> bool:
    return routine[1:] not in _BLAS

"""Where the C functions of Python, of NumPy and of Cython's modules are in this process."""

from __future__ import annotations

import ctypes
import importlib
from typing import Any

import numpy as np

capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def in_capsule(capsule: Any) -> int:
    return int(_capsule_pointer(capsule, capsule_name(capsule)))


def in_cython_module(module: str, name: str) -> int:
    return in_capsule(importlib.import_module(module).__pyx_capi__[name])


def in_library(library: Any, name: str) -> int:
    return ctypes.cast(library[name], ctypes.c_void_p).value or 0


def in_numpy(position: int) -> int:
    """An entry of the table that is NumPy's C interface."""
    table = in_capsule(np._core.multiarray._ARRAY_API)  # type: ignore[attr-defined]
    return ctypes.c_void_p.from_address(table + position * ctypes.sizeof(ctypes.c_void_p)).value or 0

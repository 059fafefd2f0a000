"""SciPy's special functions, which it exports to C as well as to Python."""

from __future__ import annotations

import functools
import importlib
import sys
from typing import Any

import numpy as np

from s2sad.backend.native.runtime.addresses import capsule_name

MODULE = "scipy.special.cython_special"


@functools.cache
def exported_name(ufunc: Any) -> str | None:
    """The C function that computes a ufunc of SciPy's on doubles, if there is one."""
    library = sys.modules.get("scipy.special")
    is_scipys = isinstance(ufunc, np.ufunc) and ufunc in [getattr(library, ufunc.__name__, None)]
    if not is_scipys or ufunc.nout != 1:
        return None
    wanted = f"double ({'double, ' * ufunc.nin}int __pyx_skip_dispatch)".encode()
    for name, capsule in importlib.import_module(MODULE).__pyx_capi__.items():
        # A function that takes several types is exported once for each, with a number before its name.
        plain = name.removeprefix("__pyx_fuse_").lstrip("0123456789_")
        if plain == ufunc.__name__ and capsule_name(capsule) == wanted:
            return str(name)
    return None

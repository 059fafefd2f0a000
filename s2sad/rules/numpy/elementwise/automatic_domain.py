"""`numpy.emath`: the result is complex if any element is outside the real domain.

The type thus hangs on the values, so compiled code presumes that it stays as it first was.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.rules.define import composite
from s2sad.runtime.presumptions import presumed


def _complex_if(x: Any, is_outside: Any) -> Any:
    if presumed(int(np.any(is_outside)), 0, or_decline=True):
        return x.astype(np.complex64 if x.dtype.itemsize <= 2 or x.dtype == np.float32 else complex)
    return x


def _for_logarithm(given: Any) -> Any:
    x = np.asarray(given)
    return x if np.iscomplexobj(x) else _complex_if(x, x < 0)


def _for_arcsine(given: Any) -> Any:
    x = np.asarray(given)
    return x if np.iscomplexobj(x) else _complex_if(x, np.abs(x) > 1)


def _define(name: str, widened: Any) -> None:
    ufunc = getattr(np, name)

    @composite(getattr(np.emath, name))
    def rule(x: Any) -> Any:
        return ufunc(widened(x))


for _name in "sqrt", "log", "log2", "log10":
    _define(_name, _for_logarithm)
for _name in "arcsin", "arccos", "arctanh":
    _define(_name, _for_arcsine)

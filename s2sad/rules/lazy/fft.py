"""Rules for `numpy.fft`."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.rules.define import composite
from s2sad.rules.fourier import define_transforms, rolled_by_half
from s2sad.rules.registry import Function


def _as_vector(along: Function) -> Function:
    def transform(a: Any, n: Any = None, axis: int = -1, norm: Any = None) -> Any:
        return along(np.asarray(a), n, axis=axis, norm=norm)

    return transform


def _as_array(over: Function, default_axes: Any) -> Function:
    def transform(a: Any, s: Any = None, axes: Any = default_axes, norm: Any = None) -> Any:
        return over(np.asarray(a), s, axes, norm)

    return transform


define_transforms(np.fft, _as_vector, _as_array)
composite(np.fft.fftshift)(rolled_by_half(1))
composite(np.fft.ifftshift)(rolled_by_half(-1))


@composite(np.fft.fftfreq)
def fftfreq(n: int, d: Any = 1.0) -> Any:
    return np.concatenate((np.arange((n - 1) // 2 + 1), np.arange(-(n // 2), 0))) * (1.0 / (n * d))


@composite(np.fft.rfftfreq)
def rfftfreq(n: int, d: Any = 1.0) -> Any:
    return np.arange(n // 2 + 1) * (1.0 / (n * d))

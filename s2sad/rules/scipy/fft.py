"""Rules for `scipy.fft`. `workers` changes no result, and `overwriting.py` deals with `overwrite_x`."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.fft

from s2sad.ir.primitive import Constant, Linear
from s2sad.rules.define import by_example, composite, primitive
from s2sad.rules.fourier import OPPOSITE_NORM, define_transforms, rolled_by_half, sizes_and_axes
from s2sad.rules.lazy.fft import fftfreq, rfftfreq
from s2sad.rules.numpy.linalg.basics import resized
from s2sad.rules.registry import Function
from s2sad.rules.scipy.overwriting import honour_overwriting
from s2sad.rules.symbolic import apply
from s2sad.rules.variants import variant
from s2sad.runtime import sequences


def _as_vector(along: Function) -> Function:
    def transform(
        x: Any,
        n: Any = None,
        axis: int = -1,
        norm: Any = None,
        overwrite_x: bool = False,
        workers: Any = None,
    ) -> Any:
        return along(np.asarray(x), n, axis=axis, norm=norm)

    return transform


def _as_array(over: Function, usual: Any) -> Function:
    def transform(
        x: Any,
        s: Any = None,
        axes: Any = usual,
        norm: Any = None,
        overwrite_x: bool = False,
        workers: Any = None,
    ) -> Any:
        return over(np.asarray(x), s, axes, norm)

    return transform


define_transforms(scipy.fft, _as_vector, _as_array)
composite(scipy.fft.fftshift)(rolled_by_half(1))
composite(scipy.fft.ifftshift)(rolled_by_half(-1))
composite(scipy.fft.fftfreq)(fftfreq)
composite(scipy.fft.rfftfreq)(rfftfreq)


def _inverse_type(type: int) -> int:
    return 5 - type if type in (2, 3) else type


primitive(
    sequences.end_weights,
    "like axis ends",
    Constant(),
    infer=lambda like, axis, ends: by_example(np.real)(like),
    reads_elements=False,
)


def _trigonometric(function: Function, halved_ends: dict[int, tuple[int, ...]]) -> Function:
    """A cosine or sine transform. Its transpose is its inverse type, but for the ends that count half."""

    def transpose(g: Any, x: Any, type: int, n: Any, axis: int, norm: Any) -> Any:
        other = _inverse_type(type)
        if norm != "ortho" and other in halved_ends:
            g = g / apply(sequences.end_weights, g, axis, halved_ends[other])
        result = apply(along, g, other, None, axis=axis, norm=norm)
        if norm != "ortho" and type in halved_ends:
            result = result * apply(sequences.end_weights, g, axis, halved_ends[type])
        return result if n is None else resized(result, x.shape)

    along = variant(
        function,
        "x type n | axis norm",
        Linear((transpose, None, None)),
        infer=lambda x, type, n, **options: by_example(function)(x, 2, 2, **options),
    )
    return along


def _define_trigonometric(name: str, along: Function, is_inverse: bool) -> None:
    def over(x: Any, type: int, s: Any, axes: Any, norm: Any) -> Any:
        x = np.asarray(x)
        for kind in (1, 2, 3, 4):  # So that the type is a constant of each branch.
            if type == kind:
                return repeat(x, kind, s, axes, norm)
        raise ValueError("invalid transform type")

    def repeat(x: Any, type: int, s: Any, axes: Any, norm: Any) -> Any:
        if is_inverse:
            type, norm = _inverse_type(type), OPPOSITE_NORM[norm]
        lengths, axes = sizes_and_axes(x, s, axes)
        for n, axis in zip(lengths, axes):
            x = along(x, type, n, axis=axis, norm=norm)
        return x

    @composite(getattr(scipy.fft, name))
    def along_one(
        x: Any,
        type: int = 2,
        n: Any = None,
        axis: int = -1,
        norm: Any = None,
        overwrite_x: bool = False,
        workers: Any = None,
    ) -> Any:
        return over(x, type, None if n is None else (n,), (axis,), norm)

    @composite(getattr(scipy.fft, f"{name}n"))
    def along_several(
        x: Any,
        type: int = 2,
        s: Any = None,
        axes: Any = None,
        norm: Any = None,
        overwrite_x: bool = False,
        workers: Any = None,
    ) -> Any:
        return over(x, type, s, axes, norm)


_HALVED_ENDS: dict[str, dict[int, tuple[int, ...]]] = {"dct": {1: (0, -1), 3: (0,)}, "dst": {3: (-1,)}}
for _name, _halved_ends in _HALVED_ENDS.items():
    _along = _trigonometric(getattr(scipy.fft, _name), _halved_ends)
    _define_trigonometric(_name, _along, is_inverse=False)
    _define_trigonometric(f"i{_name}", _along, is_inverse=True)

for _name in ("fft", "rfft"):
    honour_overwriting(scipy.fft, f"{_name} {_name}2 {_name}n i{_name} i{_name}2 i{_name}n")
honour_overwriting(scipy.fft, "hfft ihfft dct dctn idct idctn dst dstn idst idstn")

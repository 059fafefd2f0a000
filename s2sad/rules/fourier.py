"""Discrete Fourier transforms. NumPy and SciPy have the same ones, under the same names."""

from __future__ import annotations

from types import ModuleType
from typing import Any

import numpy as np

from s2sad.ir.nodes import Operand
from s2sad.ir.primitive import Constant, Formula, Linear
from s2sad.ir.types import Type
from s2sad.rules.define import by_example, composite, primitive
from s2sad.rules.numpy.linalg.basics import resized
from s2sad.rules.registry import Function
from s2sad.rules.symbolic import apply
from s2sad.rules.variants import variant
from s2sad.runtime import sequences

OPPOSITE_NORM = {None: "forward", "backward": "forward", "forward": None, "ortho": "ortho"}

primitive(
    sequences.mirror_counts,
    "half n axis",
    Constant(),
    infer=lambda half, n, axis: by_example(np.real)(half),
    reads_elements=False,
)


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def transform_along_axis(function: Function, transpose: Formula) -> Function:
    """A primitive `(x, n, axis=, norm=)`, whose length `n` is None or may be known only at run time."""

    def infer(x: Operand, n: Operand, **options: Any) -> Type | tuple[Type, ...]:
        return by_example(function)(x, 2, **options)

    return variant(function, "x n | axis norm", Linear((transpose, None)), infer=infer)


def sizes_and_axes(x: Any, s: Any, axes: Any) -> tuple[tuple[Any, ...], tuple[int, ...]]:
    """A length (None for the default) for each transformed axis, and those axes."""
    if isinstance(s, (int, np.integer)):
        s = (s,)
    if axes is None:
        axes = range(-(np.ndim(x) if s is None else len(s)), 0)
    axes = (axes,) if isinstance(axes, (int, np.integer)) else tuple(axes)
    if s is None:
        return (None,) * len(axes), axes
    if len(s) != len(axes):
        raise ValueError("Shape and axes have different lengths.")
    lengths = [n if n is None or n != -1 else np.shape(x)[axis] for n, axis in zip(s, axes)]
    return tuple(lengths), axes


def one_dimensional(library: ModuleType) -> tuple[Function, Function, Function, Function]:
    """Primitives for a library's `fft`, `ifft`, `rfft` and `irfft`."""

    def symmetric(name: str) -> Formula:
        def transpose(g: Any, x: Any, n: Any, **options: Any) -> Any:
            result = apply(made[name], g, None, **options)
            return result if n is None else resized(result, x.shape)

        return transpose

    def rfft_transpose(g: Any, x: Any, n: Any, axis: int = -1, norm: Any = None) -> Any:
        length = x.shape[axis] if n is None else n
        half = np.conjugate(g) / apply(sequences.mirror_counts, g, length, axis)
        result = apply(made["irfft"], half, length, **_given(axis=axis, norm=OPPOSITE_NORM[norm]))
        return result if n is None else resized(result, x.shape)

    def irfft_transpose(g: Any, x: Any, n: Any, axis: int = -1, norm: Any = None) -> Any:
        half = apply(made["rfft"], g, None, **_given(axis=axis, norm=OPPOSITE_NORM[norm]))
        result = np.conjugate(half) * apply(sequences.mirror_counts, half, g.shape[axis], axis)
        return result if n is None else resized(result, x.shape)

    transposes = {
        "fft": symmetric("fft"),
        "ifft": symmetric("ifft"),
        "rfft": rfft_transpose,
        "irfft": irfft_transpose,
    }
    made = {name: transform_along_axis(getattr(library, name), rule) for name, rule in transposes.items()}
    return made["fft"], made["ifft"], made["rfft"], made["irfft"]


def define_transforms(library: ModuleType, as_vector: Function, as_array: Function) -> None:
    """Give each transform of a library its rule.

    `as_vector(along)` and `as_array(over, axes)` wrap a definition in the library's own signature.
    """
    fft, ifft, rfft, irfft = one_dimensional(library)

    def hfft(x: Any, n: Any, axis: int, norm: Any) -> Any:
        return irfft(np.conjugate(x), n, axis=axis, norm=OPPOSITE_NORM.get(norm, norm))

    def ihfft(x: Any, n: Any, axis: int, norm: Any) -> Any:
        return np.conjugate(rfft(x, n, axis=axis, norm=OPPOSITE_NORM.get(norm, norm)))

    along_one = {"fft": fft, "ifft": ifft, "rfft": rfft, "irfft": irfft, "hfft": hfft, "ihfft": ihfft}
    for name, along in along_one.items():
        composite(getattr(library, name))(as_vector(along))
    for name, over in {
        "fft": _over_axes(fft, fft),
        "ifft": _over_axes(ifft, ifft),
        "rfft": _over_axes(fft, rfft),
        "irfft": _over_axes(ifft, irfft, last_first=False),
    }.items():
        composite(getattr(library, f"{name}2"))(as_array(over, (-2, -1)))
        composite(getattr(library, f"{name}n"))(as_array(over, None))


def _over_axes(along: Function, along_last: Function, last_first: bool = True) -> Function:
    def over(x: Any, s: Any, axes: Any, norm: Any) -> Any:
        lengths, axes = sizes_and_axes(x, s, axes)
        if last_first:
            x = along_last(x, lengths[-1], axis=axes[-1], norm=norm)
        for n, axis in zip(lengths[:-1], axes[:-1]):
            x = along(x, n, axis=axis, norm=norm)
        return x if last_first else along_last(x, lengths[-1], axis=axes[-1], norm=norm)

    return over


def rolled_by_half(sign: int) -> Function:
    def shift(x: Any, axes: Any = None) -> Any:
        x = np.asarray(x)
        for axis in sizes_and_axes(x, None, axes)[1]:
            x = np.roll(x, sign * (x.shape[axis] // 2), axis)
        return x

    return shift

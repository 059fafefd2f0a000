"""Dense Jacobians, with the result's structure outside and the arguments' inside."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from s2sad.api.arguments import name_of, unit_cotangent
from s2sad.api.directions import Matrix, Point, split
from s2sad.compiler.state import written_once
from s2sad.errors import ArgumentError


def jacobian_of(point: Point, several: bool, mode: str) -> Any:
    call = point.call
    matrix = _dense(point, point.mode() if mode == "auto" else mode)
    structure = point.outputs().structure
    if _has_complex(call.leaves) and _has_complex(structure.leaves):
        raise ArgumentError(
            f"{name_of(call.function)}() takes and gives complex numbers, "
            "so one matrix may not be its derivative.",
            "Return the real and imaginary parts separately, or use jvp or vjp.",
        )
    blocks = []
    for rows, output in zip(split(matrix, structure.leaves), structure.leaves, strict=True):
        trees = call.trees(_blocks(rows, output, call.leaves, len(structure.leaves) == 1))
        blocks.append(trees if several else trees[0])
    return structure.gradient(blocks)


def forward_gradient(point: Point, has_aux: bool) -> tuple[Any, list[Any]]:
    call = point.call
    call.has_aux = has_aux
    with written_once(call.function):
        matrix, value = _dense(point, "forward"), point.outputs().value
    unit_cotangent(call.function, value, has_aux)
    is_number = not isinstance(value[0] if has_aux else value, (bool, np.bool_))
    return value, _blocks(matrix[0] if is_number else np.zeros(point.size), 0.0, call.leaves)


def _dense(point: Point, mode: str) -> Matrix:
    """The column of a complex input is d/dx - i d/dy, as in a gradient."""
    if mode == "forward":
        matrix = _product(point, point.columns, point.size, 1)
        if _has_complex(point.call.leaves):
            matrix = matrix - 1j * _product(point, point.columns, point.size, 1j)
        return matrix
    result = point.outputs()
    matrix = _product(point, point.rows, result.size, 1)
    if _has_complex(result.structure.leaves):
        matrix = matrix + 1j * _product(point, point.rows, result.size, -1j)
    return matrix.T


def _product(point: Point, multiply: Callable[[Matrix], Matrix], size: int, unit: complex) -> Matrix:
    """`multiply(unit * identity)`, a few columns at a time."""
    if size == 0:
        return multiply(np.zeros((0, 1)))[:, :0]
    whole = None
    for chunk in point.chunks(size):
        seeds = np.eye(size, len(chunk), -chunk.start)
        part = multiply(seeds if unit == 1 else unit * seeds)
        if len(chunk) == size:
            return part
        if whole is None:
            whole = np.empty((len(part), size), part.dtype)
        whole[:, chunk.start : chunk.stop] = part
    assert whole is not None
    return whole


def _blocks(rows: Matrix, output: Any, leaves: Sequence[Any], is_only_output: bool = False) -> list[Any]:
    """One output's rows, as a private array for each input, in that input's width."""
    blocks, start = [], 0
    for leaf in leaves:
        size, dtype = getattr(leaf, "size", 1), np.result_type(leaf)
        dtype = np.result_type(dtype, np.complex64) if np.iscomplexobj(output) else dtype
        part = rows[..., start : start + size]
        copy = None if is_only_output and len(leaves) == 1 and part.flags.writeable else True
        part = np.array(part if dtype.kind == "c" else part.real, dtype, order="C", copy=copy)
        part = part.reshape(rows.shape[:-1] + getattr(leaf, "shape", ()))
        if part.ndim == 0 and not isinstance(leaf, np.ndarray):
            part = part[()] if isinstance(leaf, np.generic) else part.item()
        blocks.append(part)
        start += size
    return blocks


def _has_complex(leaves: Sequence[Any]) -> bool:
    return any(map(np.iscomplexobj, leaves))

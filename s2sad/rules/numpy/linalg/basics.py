"""Linear systems, inverses, determinants and powers, and what formulas about matrices share."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.linalg._linalg import SlogdetResult

from s2sad.ir.nodes import type_of
from s2sad.ir.primitive import Constant, Linear, Tangent
from s2sad.rules.core.products import flipped
from s2sad.rules.core.shapes import known_rank
from s2sad.rules.define import composite, constant, primitive
from s2sad.rules.numpy.arrays.joining import concatenated
from s2sad.rules.symbolic import apply, is_complex
from s2sad.rules.variants import variant
from s2sad.runtime import arrays, matrices


def conjugate(x: Any) -> Any:
    """Within a formula, the conjugate, with no operation for a real value."""
    return np.conjugate(x) if is_complex(x) else x


def real(x: Any) -> Any:
    return np.real(x) if is_complex(x) else x


def adjoint(x: Any) -> Any:
    return conjugate(flipped(x))


def triangle(x: Any, upper: bool = False, diagonal: float = 1.0) -> Any:
    options: dict[str, Any] = {"upper": True} if upper else {}
    return apply(matrices.triangle, x, **options, **({} if diagonal == 1 else {"diagonal": diagonal}))


def hermitian_from(x: Any, upper: bool) -> Any:
    """The Hermitian matrix that a routine sees when it reads only one triangle of `x`."""
    half = triangle(x, upper, diagonal=0.5)
    return half + adjoint(half)


def require_square(a: Any) -> None:
    if np.ndim(a) < 2 or np.shape(a)[-2] != np.shape(a)[-1]:
        raise np.linalg.LinAlgError("Last 2 dimensions of the array must be square")


def matrix_sum(x: Any) -> Any:
    return np.sum(x) if known_rank(x) == 2 else np.sum(x, axis=(-2, -1))


def per_matrix(x: Any) -> Any:
    """One number for each matrix of a stack, made to broadcast against the stack."""
    return x[..., None, None] if known_rank(x) else x


def plus(*terms: Any) -> Any:
    """The sum of the terms that are not None, or None."""
    given = [term for term in terms if term is not None]
    return sum(given[1:], given[0]) if given else None


def residual_change(db: Any, da: Any, x: Any) -> Any:
    """`db - da @ x`, where either tangent may be None."""
    if da is None:
        return db
    return -(da @ x) if db is None else db - da @ x


def resized(x: Any, shape: Any) -> Any:
    return apply(matrices.resized, x, shape)


def joined(parts: list[Any], axis: int) -> Any:
    return apply(concatenated, parts, axis=axis % known_rank(parts[0]))


def on_columns(act: Callable[[Any], Any], x: Any, is_vector: bool) -> Any:
    """Apply a function of matrices to `x`, which may be a stack of vectors."""
    return act(x[..., None])[..., 0] if is_vector and known_rank(x) > 1 else act(x)


primitive(matrices.triangle, "x | upper diagonal", Linear((lambda g, x, **options: triangle(g, **options),)))
primitive(
    matrices.resized,
    "x shape",
    Linear((lambda g, x, shape: resized(g, x.shape), None)),
    infer=lambda x, shape: type_of(x),
)
primitive(matrices.diagonal_mask, "x", Constant(), reads_elements=False)
constant(np.linalg.matrix_rank)


def _solve_tangent(tangents: Any, x: Any, a: Any, b: Any) -> Any:
    da, db = tangents
    if da is not None and known_rank(b) == 1 and known_rank(a) > 2:
        db = None if db is None else db[:, None]
        return apply(np.linalg.solve, a, residual_change(db, da, x[..., None]))[..., 0]
    return apply(np.linalg.solve, a, residual_change(db, da, x))


def _solve_transpose(g: Any, a: Any, b: Any) -> Any:
    solved = on_columns(lambda columns: apply(np.linalg.solve, flipped(a), columns), g, known_rank(b) == 1)
    return solved if known_rank(a) == 2 else apply(arrays.unbroadcast, solved, b.shape)


primitive(np.linalg.solve, "a b", Tangent(_solve_tangent, (None, _solve_transpose)))

for _function in (np.linalg.inv, matrices.inverse_or_infinity):
    primitive(_function, "a", Tangent(lambda tangents, y, a: -(y @ tangents[0] @ y)))


def determinant_tangent(tangents: Any, y: Any, a: Any, **options: Any) -> Any:
    return matrix_sum(apply(matrices.cofactors, a) * tangents[0])


def _cofactors_tangent(tangents: Any, y: Any, a: Any) -> Any:
    return apply(matrices.cofactor_change, a, tangents[0])


def _cofactor_change_tangent(tangents: Any, y: Any, a: Any, direction: Any) -> Any:
    da, d_direction = tangents
    by_direction = None if d_direction is None else apply(matrices.cofactor_change, a, d_direction)
    if da is None:
        return by_direction
    # With b the inverse transposed, y = det * (sum(b * direction) * b - b @ direction.T @ b).
    b, e = flipped(apply(np.linalg.inv, a)), flipped(direction)
    db = -(b @ flipped(da) @ b)
    traces = per_matrix(matrix_sum(db * direction)) * b + per_matrix(matrix_sum(b * direction)) * db
    by_inverse = per_matrix(apply(np.linalg.det, a)) * (traces - db @ (e @ b) - (b @ e) @ db)
    return plus(per_matrix(matrix_sum(b * da)) * y, by_inverse, by_direction)


primitive(np.linalg.det, "a", Tangent(determinant_tangent))
primitive(matrices.cofactors, "a", Tangent(_cofactors_tangent))
primitive(
    matrices.cofactor_change,
    "a direction",
    Tangent(_cofactor_change_tangent, (None, lambda g, a, e: apply(matrices.cofactor_change, a, g))),
)


def _slogdet_tangent(tangents: Any, result: Any, a: Any) -> Any:
    change = matrix_sum(flipped(apply(matrices.inverse_or_infinity, a)) * tangents[0])
    return (1j * result[0] * np.imag(change) if is_complex(a) else None), real(change)


_slogdet = variant(np.linalg.slogdet, "a", Tangent(_slogdet_tangent))


@composite(np.linalg.slogdet)
def slogdet(a: Any) -> Any:
    sign, logabsdet = _slogdet(a)
    return SlogdetResult(sign, logabsdet)


@composite(np.linalg.matrix_power)
def matrix_power(a: Any, n: Any) -> Any:
    square = np.asarray(a)
    if square.ndim < 2 or square.shape[-1] != square.shape[-2]:
        raise np.linalg.LinAlgError("Last 2 dimensions of the array must be square")
    if not isinstance(n, (int, np.integer)):
        raise TypeError("exponent must be an integer")
    if n == 1:
        return square
    if n == 0:
        return np.zeros_like(square) + matrices.diagonal_mask(square)
    if n < 0:
        square = np.linalg.inv(square)
    result, remaining = square, abs(int(n)) - 1
    while remaining > 0:
        if remaining % 2 == 1:
            result = result @ square
        remaining = remaining // 2
        if remaining > 0:
            square = square @ square
    return result


@composite(np.linalg.tensorinv)
def tensorinv(a: Any, ind: int = 2) -> Any:
    a = np.asarray(a)
    if ind <= 0:
        raise ValueError("Invalid ind argument.")
    inverse = np.linalg.inv(np.reshape(a, (math.prod(a.shape[ind:]), -1)))
    return np.reshape(inverse, a.shape[ind:] + a.shape[:ind])


@composite(np.linalg.tensorsolve)
def tensorsolve(a: Any, b: Any, axes: Any = None) -> Any:
    a, b = np.asarray(a), np.asarray(b)
    if axes is not None:
        a = np.transpose(a, tuple([axis for axis in range(a.ndim) if axis not in axes]) + tuple(axes))
    if a.size != math.prod(a.shape[b.ndim :]) ** 2:
        raise np.linalg.LinAlgError("It is required that prod(a.shape[b.ndim:]) == prod(a.shape[:b.ndim])")
    return np.reshape(
        np.linalg.solve(np.reshape(a, (b.size, math.prod(a.shape[b.ndim :]))), np.ravel(b)), a.shape[b.ndim :]
    )

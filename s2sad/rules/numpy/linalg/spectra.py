"""Eigenvalues and singular values. `runtime/ties.py` says what happens where some are equal.

Tied vectors are not turned among themselves, so as the matrix moves, `adjoint(v) @ a @ v` becomes block
diagonal and not diagonal. The formulas are written with that matrix, which keeps higher derivatives right.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.linalg._linalg import EighResult, EigResult, SVDResult

from s2sad.errors import UnsupportedError
from s2sad.ir.primitive import Constant, Tangent
from s2sad.rules.core.products import flipped
from s2sad.rules.core.shapes import known_rank
from s2sad.rules.define import by_example, composite, primitive
from s2sad.rules.numpy.linalg.basics import (
    adjoint,
    conjugate,
    hermitian_from,
    joined,
    plus,
    real,
    require_square,
)
from s2sad.rules.numpy.linalg.factors import completed, leading_columns
from s2sad.rules.symbolic import apply, is_complex
from s2sad.runtime import matrices, ties

primitive(
    matrices.phase_anchors,
    "vectors row",
    Constant(),
    infer=lambda vectors, row: by_example(np.isreal)(vectors),
)
primitive(ties.gaps, "values", Constant())
primitive(ties.tie_shares, "values", Constant())
primitive(ties.singular_divisors, "s a", Constant())
primitive(ties.eigenvalue_weights, "values inverse", Constant())


def _over_gaps_tangent(
    tangents: Any, x: Any, t: Any, divisors: Any, left: Any, right: Any, order: int = 1
) -> Any:
    dt, _, d_left, d_right = tangents
    change = plus(dt, None if d_left is None else d_left @ x, None if d_right is None else -(x @ d_right))
    return None if change is None else apply(ties.over_gaps, change, divisors, left, right, order=order + 1)


def _over_gaps_transpose(g: Any, t: Any, divisors: Any, left: Any, right: Any, **options: Any) -> Any:
    return apply(
        ties.over_gaps, g, divisors, None if left is None else flipped(left), flipped(right), **options
    )


primitive(
    ties.over_gaps,
    "t divisors left right | order",
    Tangent(_over_gaps_tangent, (_over_gaps_transpose, None, None, None)),
)


def _diagonal_form_tangent(
    tangents: Any, y: Any, values: Any, left: Any, a: Any, right: Any, UPLO: str | None = None
) -> Any:
    _, d_left, da, d_right = tangents
    if UPLO is not None:
        a, da = (None if x is None else hermitian_from(x, UPLO == "U") for x in (a, da))
    return plus(
        None if d_left is None else d_left @ (a @ right),
        None if da is None else left @ da @ right,
        None if d_right is None else (left @ a) @ d_right,
    )


primitive(ties.diagonal_form, "values left a right | UPLO", Tangent(_diagonal_form_tangent))


def _turning(t: Any, values: Any, form: Any) -> Any:
    """`t[i, j] / (values[j] - values[i])`, and zero where the two are tied."""
    return apply(ties.over_gaps, t, apply(ties.gaps, values), form, form)


def _shared(slopes: Any, values: Any) -> Any:
    shares = apply(ties.tie_shares, values)
    return shares @ slopes if known_rank(values) == 1 else (shares @ slopes[..., None])[..., 0]


def _column_sums(x: Any) -> Any:
    return np.sum(x, axis=-2, keepdims=True)


def _phase_change(vectors: Any, change: Any, real_row: Any = None) -> Any:
    """For each column, the imaginary multiple of it that keeps its real element real when added."""
    anchors = apply(matrices.phase_anchors, vectors, real_row)
    drift = _column_sums(np.where(anchors, np.imag(change), 0))
    return -1j * (drift / _column_sums(np.where(anchors, np.real(vectors), 0)))


def hermitian_form(values: Any, vectors: Any, a: Any, upper: bool) -> Any:
    return apply(ties.diagonal_form, values, adjoint(vectors), a, vectors, UPLO="U" if upper else "L")


def eigh_change(values: Any, vectors: Any, form: Any, moved: Any, upper: bool = False) -> tuple[Any, Any]:
    """The tangents of eigenvalues and eigenvectors, from `da @ vectors` for a Hermitian `da`."""
    d_vectors = vectors @ _turning(adjoint(vectors) @ moved, values, form)
    if is_complex(vectors):
        d_vectors = d_vectors + vectors * _phase_change(vectors, d_vectors, -1 if upper else 0)
    return _shared(real(np.sum(conjugate(vectors) * moved, axis=-2)), values), d_vectors


def _eigh_tangent(tangents: Any, result: Any, a: Any, UPLO: str = "L") -> Any:
    (values, vectors), upper = result, UPLO.upper() == "U"
    moved = hermitian_from(tangents[0], upper) @ vectors
    return eigh_change(values, vectors, hermitian_form(values, vectors, a, upper), moved, upper)


primitive(ties.eigh, "a | UPLO", Tangent(_eigh_tangent))


@composite(np.linalg.eigh)
def eigh(a: Any, UPLO: str = "L") -> Any:
    values, vectors = ties.eigh(np.asarray(a)) if UPLO == "L" else ties.eigh(np.asarray(a), UPLO=UPLO)
    return EighResult(values, vectors)


@composite(np.linalg.eigvalsh)
def eigvalsh(a: Any, UPLO: str = "L") -> Any:
    return eigh(a, UPLO)[0]


def _eig_tangent(tangents: Any, result: Any, a: Any, **_: Any) -> Any:
    values, vectors = result
    inverse = apply(matrices.inverse_or_infinity, vectors)
    weights = apply(ties.eigenvalue_weights, values, inverse)
    turned = inverse @ (tangents[0] @ (vectors * weights[..., None, :]))
    change = vectors @ _turning(turned, values, apply(ties.diagonal_form, values, inverse, a, vectors))
    change = change - vectors * np.real(_column_sums(np.conjugate(vectors) * change))  # Lengths stay 1.
    d_values = np.sum(np.where(apply(matrices.diagonal_mask, a), turned, 0), axis=-1)
    return _shared(d_values, values), change + vectors * _phase_change(vectors, change)


primitive(ties.complex_eig, "a | routine", Tangent(_eig_tangent))


_EIG_MAY_BE_REAL = np.isrealobj(np.linalg.eigvals(np.eye(1)))  # Until NumPy 2.5.


@composite(np.linalg.eig)
def eig(a: Any) -> Any:
    values, vectors = ties.complex_eig(np.asarray(a))
    if _EIG_MAY_BE_REAL and not np.iscomplexobj(a) and np.all(values.imag == 0):
        return EigResult(values.real.copy(), vectors.real.copy())
    return EigResult(values, vectors)


def _complex_eigvals(a: Any) -> Any:
    return ties.complex_eig(a)[0]


# As a rule, the dispatcher compiles it whole, and so sees that the vectors need no derivative.
composite(_complex_eigvals)(_complex_eigvals)


@composite(np.linalg.eigvals)
def eigvals(a: Any) -> Any:
    values = _complex_eigvals(np.asarray(a))
    if _EIG_MAY_BE_REAL and not np.iscomplexobj(a) and np.all(values.imag == 0):
        return values.real.copy()
    return values


def singular_value_change(u: Any, vh: Any, da: Any) -> Any:
    return real(np.sum(conjugate(u) * (da @ adjoint(vh)), axis=-2))


def _beside(vectors: Any, moved: Any, divisors: Any, form: Any) -> Any:
    """The part of the singular vectors' tangent outside their span. There is none if they fill the space."""
    outside = moved - vectors @ (adjoint(vectors) @ moved)
    divisors = np.where(vectors.shape[-2] == vectors.shape[-1], np.inf, divisors)
    return apply(ties.over_gaps, outside, divisors, None, form)


def _svd_tangent(tangents: Any, result: Any, a: Any, full_matrices: bool = True, **_: Any) -> Any:
    (da,), (left, s, right) = tangents, result
    u, v = left, adjoint(right)
    if full_matrices:
        u, v = leading_columns(u, s.shape[-1]), leading_columns(v, s.shape[-1])
    form, (sums, row) = apply(ties.diagonal_form, s, adjoint(u), a, v), apply(ties.singular_divisors, s, a)
    moved = da @ v
    turned = 0.5 * (adjoint(u) @ moved)
    together = _turning(turned + adjoint(turned), s, form)
    apart = apply(ties.over_gaps, turned - adjoint(turned), sums, -form, form)
    du = u @ (together + apart) + _beside(u, moved, row, form)
    dv = v @ (together - apart) + _beside(v, adjoint(da) @ u, row, form)
    if is_complex(a):
        real_row = a.shape[-2] * (a.shape[-2] >= a.shape[-1])  # The first of `v`, or of `u` if `a` is wide.
        phase = _phase_change(joined([u, v], -2), joined([du, dv], -2), real_row)
        du, dv = du + u * phase, dv + v * phase
    if full_matrices:
        du, dv = completed(left, du), completed(adjoint(right), dv)
    return du, _shared(real(np.sum(conjugate(u) * moved, axis=-2)), s), adjoint(dv)


primitive(ties.svd, "a | routine full_matrices check_finite lapack_driver", Tangent(_svd_tangent))


def _polar_tangent(tangents: Any, result: Any, a: Any) -> Any:
    # Unlike its two factors, `u @ vh` does not mind ties.
    (da,), (u, s, vh) = tangents, apply(ties.svd, a, full_matrices=False)
    v = adjoint(vh)
    form, (sums, row) = apply(ties.diagonal_form, s, adjoint(u), a, v), apply(ties.singular_divisors, s, a)
    turned = adjoint(u) @ da @ v
    left = u @ apply(ties.over_gaps, turned - adjoint(turned), sums, -form, form) + _beside(
        u, da @ v, row, form
    )
    return left @ vh + u @ adjoint(_beside(v, adjoint(da) @ u, row, form))


primitive(matrices.polar_factor, "a", Tangent(_polar_tangent))


def from_lower_triangle(a: Any) -> Any:
    require_square(a)
    half = matrices.triangle(np.asarray(a) + 0.0, diagonal=0.5)
    return half + np.conjugate(np.swapaxes(half, -1, -2))


@composite(np.linalg.svd)
def svd(a: Any, full_matrices: bool = True, compute_uv: bool = True, hermitian: bool = False) -> Any:
    if hermitian and compute_uv:
        raise UnsupportedError("svd is not differentiated with hermitian=True", "Use np.linalg.eigh.")
    if not compute_uv:
        return ties.svd(from_lower_triangle(a) if hermitian else np.asarray(a), full_matrices=False)[1]
    u, s, vh = ties.svd(np.asarray(a), full_matrices=full_matrices)
    return SVDResult(u, s, vh)


@composite(np.linalg.svdvals)
def svdvals(x: Any, /) -> Any:
    return svd(x, compute_uv=False)

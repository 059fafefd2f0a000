"""The solves of `scipy.linalg`. Each derivative is one more solve with the same factors.

The composites accept `overwrite_*` and do not use it: `overwriting.py` deals with calls that set it.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg

from s2sad.errors import NotStatic, UnsupportedError
from s2sad.ir.nodes import Operand, type_of
from s2sad.ir.primitive import Constant, Linear, Tangent
from s2sad.ir.types import Array, Type
from s2sad.rules.core.products import flipped
from s2sad.rules.core.shapes import known_rank
from s2sad.rules.define import by_example, composite, primitive
from s2sad.rules.numpy.linalg.basics import conjugate, joined, residual_change, resized, triangle
from s2sad.rules.numpy.linalg.factors import cholesky_change
from s2sad.rules.scipy.overwriting import IN_PLACE, honour_overwriting
from s2sad.rules.symbolic import apply
from s2sad.rules.variants import variant
from s2sad.runtime import arrays, matrices, ties


def checked(a: Any, check_finite: bool) -> Any:
    a = np.asarray(a)
    if check_finite and not np.all(np.isfinite(a)):
        raise ValueError("array must not contain infs or NaNs")
    return a


def for_lapack(a: Any, check_finite: bool) -> Any:
    """In a dtype that LAPACK has. SciPy takes half precision and small integers as single precision."""
    a = checked(a, check_finite)
    return a if a.dtype.char in "fdFD" else a.astype(np.result_type(a.dtype, np.float32))


def adjoint_of(a: Any) -> Any:
    a = np.swapaxes(a, -1, -2)
    return np.conjugate(a) if np.iscomplexobj(a) else a


def _require_own_vectors(a: Any, b: Any) -> None:
    if known_rank(a) > 2 and known_rank(b) == 1:
        raise NotStatic("a stack of triangular systems shares one vector")


def _substitute(a: Any, b: Any, lower: bool = False, unit_diagonal: bool = False, **_: Any) -> Any:
    """Within a formula, a triangular solve that lets infinities through."""
    _require_own_vectors(a, b)
    unit = {"unit_diagonal": True} if unit_diagonal else {}
    return apply(_triangular, a, b, lower=lower, **unit, check_finite=False)


def _triangular_tangent(tangents: Any, x: Any, a: Any, b: Any, lower: bool = False, **options: Any) -> Any:
    da, db = tangents
    _require_own_vectors(a, b)
    if da is not None:
        da = triangle(da, upper=not lower, diagonal=0.0 if options.get("unit_diagonal") else 1.0)
    return _substitute(a, residual_change(db, da, x), lower, **options)


def _triangular_transpose(g: Any, a: Any, b: Any, lower: bool = False, **options: Any) -> Any:
    solved = _substitute(flipped(a), g, not lower, **options)
    return solved if known_rank(a) == 2 else apply(arrays.unbroadcast, solved, b.shape)


_triangular = variant(
    scipy.linalg.solve_triangular,
    "a b | lower unit_diagonal check_finite",
    Tangent(_triangular_tangent, (None, _triangular_transpose)),
)


@composite(scipy.linalg.solve_triangular)
def solve_triangular(
    a: Any,
    b: Any,
    trans: Any = 0,
    lower: bool = False,
    unit_diagonal: bool = False,
    overwrite_b: bool = False,
    check_finite: bool = True,
) -> Any:
    if trans not in (0, "N"):
        a, lower = adjoint_of(a) if trans in (2, "C") else np.swapaxes(a, -1, -2), not lower
    if unit_diagonal:
        return _triangular(a, b, lower=lower, unit_diagonal=True, check_finite=check_finite)
    return _triangular(a, b, lower=lower, check_finite=check_finite)


def _cholesky_tangent(tangents: Any, factor: Any, a: Any, lower: bool = False, **_: Any) -> Any:
    return cholesky_change(factor, tangents[0], not lower)


_cholesky = variant(scipy.linalg.cholesky, "a | lower check_finite", Tangent(_cholesky_tangent))


@composite(scipy.linalg.cholesky)
def cholesky(a: Any, lower: bool = False, overwrite_a: bool = False, check_finite: bool = True) -> Any:
    return _cholesky(np.atleast_2d(a), lower=lower, check_finite=check_finite)


# From SciPy 1.18 the triangle that is not read is cleared, except in place, and the flag is an array.
_KEEPS_UNREAD = bool(scipy.linalg.cho_factor(np.eye(2) + 1)[0][1, 0])


@composite(scipy.linalg.cho_factor)
def cho_factor(a: Any, lower: bool = False, overwrite_a: bool = False, check_finite: bool = True) -> Any:
    factor = cholesky(a, lower, False, check_finite)
    if not _KEEPS_UNREAD:
        return factor, np.array(lower)
    factor = factor + matrices.triangle(np.atleast_2d(a), upper=lower, diagonal=0.0)
    if factor.ndim == 2:
        return factor, lower
    return [np.swapaxes(np.swapaxes(factor, -1, -2).copy(), -1, -2), np.full(factor.shape[:-2], lower)]


def _cho_factor_in_place(
    a: Any, lower: bool = False, overwrite_a: bool = False, check_finite: bool = True
) -> Any:
    factor, flag = cho_factor(a, lower, False, check_finite)
    return factor + matrices.triangle(np.atleast_2d(a), upper=lower, diagonal=0.0), flag


if not _KEEPS_UNREAD:
    IN_PLACE[scipy.linalg.cho_factor] = composite(_cho_factor_in_place)(_cho_factor_in_place)


def _require_pivots(factor: Any) -> None:
    """A solve with given factors divides by a zero pivot, where `solve_triangular` would raise."""
    if not np.all(np.diagonal(factor, 0, -2, -1)):
        raise UnsupportedError(
            "these are the factors of a singular matrix, so the solution is not finite", "Use lstsq or pinv."
        )


@composite(scipy.linalg.cho_solve)
def cho_solve(c_and_lower: Any, b: Any, overwrite_b: bool = False, check_finite: bool = True) -> Any:
    c, lower = c_and_lower
    factor = np.asarray(c) if lower else adjoint_of(c)
    _require_pivots(factor)
    half = _triangular(factor, b, lower=True, check_finite=check_finite)
    return _triangular(adjoint_of(factor), half, lower=False, check_finite=False)


def _mirrored(a: Any, lower: bool, conjugated: bool) -> Any:
    half = matrices.triangle(a + 0.0, upper=not lower, diagonal=0.5)
    return half + (adjoint_of(half) if conjugated else np.swapaxes(half, -1, -2))


@composite(scipy.linalg.solve)
def solve(
    a: Any,
    b: Any,
    lower: bool = False,
    overwrite_a: bool = False,
    overwrite_b: bool = False,
    check_finite: bool = True,
    assume_a: Any = None,
    transposed: bool = False,
) -> Any:
    a, b = np.atleast_2d(for_lapack(a, check_finite)), np.atleast_1d(for_lapack(b, check_finite))
    if a.ndim == 2 and a.size == 1 and b.ndim < 3:  # One number divides a right-hand side of any shape.
        if a[0, 0] == 0:
            raise np.linalg.LinAlgError("A singular matrix detected.")
        return b / a[0]
    if assume_a in ("pos", "positive definite") and not (transposed and np.iscomplexobj(a)):
        return cho_solve((cholesky(a, lower, False, False), lower), b, False, False)
    if assume_a in ("sym", "symmetric", "her", "hermitian"):
        a = _mirrored(a, lower, assume_a in ("her", "hermitian"))
    elif assume_a in ("lower triangular", "upper triangular"):
        return solve_triangular(a, b, int(transposed), assume_a == "lower triangular", check_finite=False)
    elif assume_a not in (None, "gen", "general", "banded"):
        raise UnsupportedError("solve is not differentiated with this `assume_a`", "Use solve_banded.")
    return np.linalg.solve(np.swapaxes(a, -1, -2) if transposed else a, b)


primitive(matrices.row_order, "pivots count", Constant(), infer=Array(np.dtype(np.intp), 1))


def _lu_tangent(tangents: Any, result: Any, a: Any, **_: Any) -> Any:
    if known_rank(a) != 2:
        raise NotStatic("lu_factor is given a stack of matrices")
    (lu, pivots), (m, n) = result, a.shape
    # Both factors are made square, by the identity where `lu` has no entries.
    left, right = resized(lu, (m, m)), resized(lu, (n, n))
    right = right + (apply(matrices.diagonal_mask, right) & (resized(np.ones_like(lu), (n, n)) == 0))
    right = right + apply(ties.pivot_padding, right)
    inner = _substitute(left, tangents[0][apply(matrices.row_order, pivots, m)], True, unit_diagonal=True)
    inner = flipped(_substitute(flipped(right), flipped(inner), lower=True))
    below = triangle(inner, diagonal=0.0)
    by_left = below + triangle(left, diagonal=0.0) @ below
    return by_left + triangle(inner, upper=True) @ triangle(right, upper=True), None


_lu_factor = variant(scipy.linalg.lu_factor, "a | check_finite", Tangent(_lu_tangent))


@composite(scipy.linalg.lu_factor)
def lu_factor(a: Any, overwrite_a: bool = False, check_finite: bool = True) -> Any:
    return _lu_factor(a, check_finite=check_finite)


@composite(scipy.linalg.lu_solve)
def lu_solve(
    lu_and_piv: Any, b: Any, trans: int = 0, overwrite_b: bool = False, check_finite: bool = True
) -> Any:
    lu, pivots = lu_and_piv
    if np.ndim(lu) != 2 or np.ndim(pivots) != 1 or np.ndim(b) > 2:
        raise UnsupportedError("lu_solve is differentiated for one matrix at a time", "Solve in a loop.")
    b = checked(b, check_finite)
    if len(b) != len(lu) or (b.size > 0 and len(pivots) != len(lu)):
        raise ValueError("Shapes of lu, piv and b are incompatible")
    if b.size == 0:
        return b * np.sum(lu[:0])
    order = matrices.row_order(pivots, len(lu))
    _require_pivots(lu)
    if trans == 0:
        half = solve_triangular(lu, b[order], 0, True, True, check_finite=False)
        return solve_triangular(lu, half, check_finite=False)
    half = solve_triangular(lu, b, trans, check_finite=False)
    return solve_triangular(lu, half, trans, True, True, check_finite=False)[np.argsort(order)]


@composite(scipy.linalg.lu)
def lu(a: Any, permute_l: bool = False, overwrite_a: bool = False, check_finite: bool = True) -> Any:
    both, pivots = lu_factor(a, False, check_finite)
    count = min(both.shape[0], both.shape[1])
    left = matrices.triangle(both[:, :count], diagonal=0.0) + matrices.diagonal_mask(both[:, :count])
    right = matrices.triangle(both[:count], upper=True)
    places = np.argsort(matrices.row_order(pivots, len(both)))
    if permute_l:
        return left[places], right
    return np.eye(len(both), dtype=both.real.dtype)[places], left, right


def _skewed(bands: Any, centre: Any, step: int) -> Any:
    return apply(matrices.skewed, bands, centre, step)


primitive(
    matrices.skewed,
    "bands centre step",
    Linear((lambda g, bands, centre, step: _skewed(g, centre, -step), None, None)),
    infer=lambda bands, centre, step: type_of(bands),
)


def _banded_change(widths: Any, ab: Any, x: Any, d_ab: Any, db: Any) -> Any:
    if d_ab is not None:
        terms = (d_ab if known_rank(x) == 1 else d_ab[..., None]) * x
        product = np.sum(_skewed(terms, widths[1], -1), axis=0)
        db = -product if db is None else db - product
    return apply(_banded, widths, ab, db, check_finite=False)


def _banded_transpose(g: Any, widths: Any, ab: Any, b: Any, **_: Any) -> Any:
    return apply(_banded, (widths[1], widths[0]), _skewed(ab[::-1], widths[0], 1), g, check_finite=False)


def _banded_type(*operands: Operand, **options: Any) -> Type | tuple[Type, ...]:
    return by_example(np.linalg.solve)(*operands[-2:])


_banded = variant(
    scipy.linalg.solve_banded,
    "shape ab b | check_finite",
    Tangent(
        lambda tangents, x, widths, ab, b, **_: _banded_change(widths, ab, x, *tangents[1:]),
        (None, None, _banded_transpose),
    ),
    infer=_banded_type,
)


def _single(ab: Any, b: Any) -> None:
    if np.ndim(ab) != 2 or np.ndim(b) > 2:
        raise UnsupportedError("a stack of banded systems is not differentiated", "Solve them in a loop.")


@composite(scipy.linalg.solve_banded)
def solve_banded(
    l_and_u: Any,
    ab: Any,
    b: Any,
    overwrite_ab: bool = False,
    overwrite_b: bool = False,
    check_finite: bool = True,
) -> Any:
    _single(ab, b)
    return _banded((l_and_u[0], l_and_u[1]), ab, b, check_finite=check_finite)


def _hermitian_banded_tangent(tangents: Any, x: Any, ab: Any, b: Any, lower: bool = False, **_: Any) -> Any:
    width = ab.shape[0] - 1

    def both_halves(half: Any) -> Any:
        other = conjugate(_skewed(half[::-1], width if lower else 0, 1))
        above, below = (other, half) if lower else (half, other)
        return joined([above[:-1], 0.5 * (above[-1:] + below[:1]), below[1:]], 0)

    d_ab, db = tangents
    return _banded_change((width, width), both_halves(ab), x, None if d_ab is None else both_halves(d_ab), db)


_hermitian_banded = variant(
    scipy.linalg.solveh_banded,
    "ab b | lower check_finite",
    Tangent(_hermitian_banded_tangent),
    infer=_banded_type,
)


@composite(scipy.linalg.solveh_banded)
def solveh_banded(
    ab: Any,
    b: Any,
    overwrite_ab: bool = False,
    overwrite_b: bool = False,
    lower: bool = False,
    check_finite: bool = True,
) -> Any:
    _single(ab, b)
    return _hermitian_banded(ab, b, lower=lower, check_finite=check_finite)


honour_overwriting(scipy.linalg, "solve solve_triangular solve_banded solveh_banded")
honour_overwriting(scipy.linalg, "cholesky cho_factor cho_solve lu lu_factor lu_solve")

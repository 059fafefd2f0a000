"""Products and factorisations of single matrices. Each routine fills its last argument, which is contiguous.

Small matrices are dealt with here, since a call of BLAS or LAPACK would cost more than their arithmetic.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.backend.native.loops.form.types import ArrayType
from s2sad.backend.native.routines.library import (
    Subroutine,
    cold_routine,
    helper,
    nt,
    scalar_routine,
    small_routine,
)
from s2sad.backend.native.runtime import blas

gemm, gemv = Subroutine("gemm", letters=2), Subroutine("gemv", letters=1)
getrf, getrs = Subroutine("getrf"), Subroutine("getrs", letters=1)
potrf = Subroutine("potrf", letters=1)
trtrs, syevd = Subroutine("trtrs", letters=3), Subroutine("syevd", letters=2)
AS_IS, TRANSPOSED, LOWER, UPPER, VECTORS = map(ord, "NTLUV")

_FEW_TERMS = 80
_SMALL_ORDER = 12
_ROUNDING = 1e-14
_TINY = 1e-100
_LARGEST_BY_MINORS = 50
_Pivots = ArrayType(blas.integer(), 1)


@helper
def _flipped(a: Any) -> Any:
    return nt.window(a, (0, 0), (a.shape[1], a.shape[0]), (a.strides[1], a.strides[0]))


@helper
def _size(x: Any) -> Any:
    return abs(x.real) + abs(x.imag)


@small_routine
def copy_matrix(a: Any, out: Any) -> None:
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            out[i, j] = a[i, j]


@helper
def _copied(pool: int, a: Any) -> Any:
    copy = nt.scratch(pool, a.shape, a)
    copy_matrix(a, copy)
    return copy


@helper
def _row_length(a: Any) -> Any:
    """BLAS's leading dimension if the matrix lies row by row, or else 0."""
    rows, columns = a.shape
    if columns > 1 and a.strides[1] != 1:
        return 0
    return columns if rows == 1 else a.strides[0] if a.strides[0] >= columns else 0


@helper
def _small_product(a: Any, b: Any, out: Any, terms: int) -> None:
    for i in range(a.shape[0]):
        for j in range(b.shape[1]):
            total = a[i, 0] * b[0, j]
            for k in range(1, terms):
                total += a[i, k] * b[k, j]
            out[i, j] = total


@scalar_routine
def product(pool: int, a: Any, b: Any, out: Any) -> None:
    rows, terms, columns = a.shape[0], a.shape[1], b.shape[1]
    if rows * terms * columns > _FEW_TERMS or not terms:
        product_by_blas(pool, a, b, out)
    elif terms == 2:  # With a constant number of terms, the innermost loop is unrolled.
        _small_product(a, b, out, 2)
    elif terms == 3:
        _small_product(a, b, out, 3)
    elif terms == 4:
        _small_product(a, b, out, 4)
    else:
        _small_product(a, b, out, terms)


@cold_routine
def product_by_blas(pool: int, a: Any, b: Any, out: Any) -> None:
    if not min(a.shape[0], a.shape[1], b.shape[1]):
        for i in range(out.shape[0]):
            for j in range(out.shape[1]):
                out[i, j] = 0
        return
    # BLAS sees each matrix transposed, so it is asked for b.T @ a.T.
    keeps_a = _row_length(a) + _row_length(_flipped(a)) > 0
    keeps_b = _row_length(b) + _row_length(_flipped(b)) > 0
    left = nt.window(a, (0, 0), a.shape, a.strides) if keeps_a else _flipped(_flipped(_copied(pool, a)))
    right = nt.window(b, (0, 0), b.shape, b.strides) if keeps_b else _flipped(_flipped(_copied(pool, b)))
    if b.shape[1] == 1:
        _times_vector(left, right, out)
    elif a.shape[0] == 1:
        _times_vector(_flipped(right), _flipped(left), out)
    else:
        rows, terms, columns = a.shape[0], a.shape[1], b.shape[1]
        first, second = _row_length(right), _row_length(left)
        how = AS_IS if first else TRANSPOSED, AS_IS if second else TRANSPOSED
        first, second = first or _row_length(_flipped(right)), second or _row_length(_flipped(left))
        gemm(how[0], how[1], columns, rows, terms, 1.0, right, first, left, second, 0.0, out, columns)
    if not keeps_a:
        nt.release(left)
    if not keeps_b:
        nt.release(right)


@cold_routine
def _times_vector(a: Any, x: Any, out: Any) -> None:
    rows, terms = a.shape
    step = x.strides[0] if terms > 1 else 1
    if _row_length(a):
        gemv(TRANSPOSED, terms, rows, 1.0, a, _row_length(a), x, step, 0.0, out, 1)
    else:
        gemv(AS_IS, rows, terms, 1.0, a, _row_length(_flipped(a)), x, step, 0.0, out, 1)


@small_routine
def careful_product(pool: int, a: Any, b: Any, out: Any) -> None:
    product(pool, a, b, out)
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            if out[i, j] != out[i, j]:
                out[i, j] = 0
                for k in range(a.shape[1]):
                    out[i, j] += nt.times(a[i, k], b[k, j])


@scalar_routine
def _factorise(lu: Any, pivots: Any) -> bool:
    """LAPACK's `getrf` on `lu.T`. Says whether the matrix is regular."""
    n = lu.shape[0]
    if n > _SMALL_ORDER:
        return getrf(n, n, lu, n, pivots) == 0  # type: ignore[no-any-return]
    regular = True
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            if abs(lu[k, i]) > abs(lu[k, best]):
                best = i
        pivots[k] = best + 1
        if lu[k, best] == 0:
            regular = False
            continue
        for j in range(n):
            lu[j, k], lu[j, best] = lu[j, best], lu[j, k]
        inverse = 1 / lu[k, k]
        for i in range(k + 1, n):
            lu[k, i] *= inverse
            for j in range(k + 1, n):
                lu[j, i] -= lu[k, i] * lu[j, k]
    return regular


@small_routine
def _is_surely_regular(lu: Any) -> bool:
    """Whether no pivot is mere rounding, where LAPACK, which rounds otherwise, might find a zero."""
    sure = True
    for k in range(lu.shape[0] if lu.shape[0] <= _SMALL_ORDER else 0):
        subtracted = 0.0
        for j in range(k):
            subtracted += _size(lu[j, k]) * _size(lu[k, j])
        sure &= _size(lu[k, k]) > _ROUNDING * subtracted
    return sure


@scalar_routine
def solve(pool: int, a: Any, b: Any, out: Any) -> None:
    n, count = b.shape
    lu, x, pivots = _copied(pool, _flipped(a)), _copied(pool, _flipped(b)), nt.empty(pool, (n,), _Pivots)
    nt.insist(_factorise(lu, pivots) and _is_surely_regular(lu))
    if n > _SMALL_ORDER:
        getrs(AS_IS, n, count, lu, n, pivots, x, n)
    for c in range(count):
        if n <= _SMALL_ORDER:
            for k in range(n):
                x[c, k], x[c, pivots[k] - 1] = x[c, pivots[k] - 1], x[c, k]
            for k in range(n):
                for i in range(k + 1, n):
                    x[c, i] -= lu[k, i] * x[c, k]
            for k in range(n - 1, -1, -1):
                x[c, k] = x[c, k] / lu[k, k]
                for i in range(k):
                    x[c, i] -= lu[k, i] * x[c, k]
        for k in range(n):
            out[k, c] = x[c, k]
    nt.release(lu)
    nt.release(x)
    nt.release(pivots)


@small_routine
def matrix_invert(pool: int, a: Any, out: Any) -> None:
    for i in range(a.shape[0]):
        for j in range(a.shape[0]):
            out[i, j] = 1 if i == j else 0
    solve(pool, a, out, out)


@scalar_routine
def determinant(pool: int, a: Any, out: Any) -> None:
    """With room for two numbers, the sign and the logarithm."""
    n = a.shape[0]
    lu, pivots = _copied(pool, _flipped(a)), nt.empty(pool, (n,), _Pivots)
    sign = 1.0 if _factorise(lu, pivots) else 0.0
    logarithm, size = 0.0, 1.0
    for k in range(n):
        pivot = abs(lu[k, k])
        if sign != 0:
            sign *= lu[k, k] / pivot * (1 if pivots[k] == k + 1 else -1)
        if _TINY < size * pivot < 1 / _TINY:
            size *= pivot
        else:  # A running product might go out of range where the whole does not.
            logarithm += np.log(pivot)
    if out.shape[1] == 2:
        nt.insist(_is_surely_regular(lu))
        out[0, 0], out[0, 1] = sign, logarithm + np.log(size)
    else:
        out[0, 0] = sign * (np.exp(logarithm + np.log(size)) if logarithm != 0 else size)
    nt.release(lu)
    nt.release(pivots)


@cold_routine
def _determinant_of(pool: int, a: Any) -> Any:
    found = nt.scratch(pool, (1, 1), a)
    determinant(pool, a, found)
    value = found[0, 0]
    nt.release(found)
    return value


@small_routine
def invert_or_fill(pool: int, a: Any, out: Any) -> None:
    """The inverse, or infinities for a singular matrix."""
    n = a.shape[0]
    lu, pivots = _copied(pool, _flipped(a)), nt.empty(pool, (n,), _Pivots)
    if _factorise(lu, pivots):
        matrix_invert(pool, a, out)
    else:
        for i in range(n):
            for j in range(n):
                out[i, j] = np.inf
    nt.release(lu)
    nt.release(pivots)


@small_routine
def cofactors(pool: int, a: Any, out: Any) -> None:
    value, n = _determinant_of(pool, a), a.shape[0]
    ordinary = value != 0
    invert_or_fill(pool, a, _flipped(out))  # From the same factors, so that their errors cancel.
    for i in range(n):
        for j in range(n):
            out[i, j] *= value
            ordinary &= abs(out[i, j]) < np.inf
    if not ordinary and value == value:
        _by_minors(pool, a, out)


@cold_routine
def _by_minors(pool: int, a: Any, out: Any) -> None:
    n = a.shape[0]
    nt.insist(n <= _LARGEST_BY_MINORS)
    minor = nt.scratch(pool, (n - 1, n - 1), a)
    for i in range(n):
        for j in range(n):
            for row in range(n - 1):
                for column in range(n - 1):
                    minor[row, column] = a[row + (row >= i), column + (column >= j)]
            out[i, j] = _determinant_of(pool, minor) * (-1 if (i + j) & 1 else 1)
    nt.release(minor)


@small_routine
def cofactor_change(pool: int, a: Any, direction: Any, out: Any) -> None:
    # With b the inverse transposed, this is det * (sum(b * direction) * b - b @ direction.T @ b).
    b, turned, n = nt.scratch(pool, a.shape, a), nt.scratch(pool, a.shape, a), a.shape[0]
    value = _determinant_of(pool, a)
    matrix_invert(pool, _flipped(a), b)
    product(pool, b, _flipped(direction), turned)
    product(pool, turned, b, out)
    trace, largest, largest_inverse = 0.0, 0.0, 0.0
    for i in range(n):
        trace += turned[i, i]
    for i in range(n):
        for j in range(n):
            out[i, j] = value * (trace * b[i, j] - out[i, j])
            largest, largest_inverse = max(largest, abs(a[i, j])), max(largest_inverse, abs(b[i, j]))
    # The two terms cancel when the matrix is nearly singular, and that is left to Python.
    nt.insist((largest * largest_inverse < 1e4) & (abs(value) > 0) & (abs(value) < np.inf))
    nt.release(b)
    nt.release(turned)


@scalar_routine
def cholesky(pool: int, a: Any, out: Any) -> None:
    n, low = a.shape[0], _copied(pool, a)
    if n > _SMALL_ORDER:
        nt.insist(potrf(UPPER, n, low, n) == 0)
    for i in range(n):
        for j in range(i + 1 if n <= _SMALL_ORDER else 0):
            rest = low[i, j]
            for k in range(j):
                rest -= low[i, k] * low[j, k]
            nt.insist((j < i) | (rest > _ROUNDING * abs(low[i, i])))
            low[i, j] = rest / low[j, j] if j < i else np.sqrt(rest)
        for j in range(n):
            out[i, j] = low[i, j] if j <= i else 0
    nt.release(low)


@small_routine
def solve_triangular(pool: int, a: Any, b: Any, out: Any, lower: bool, unit_diagonal: bool) -> None:
    n, count = b.shape
    triangle, x = _copied(pool, _flipped(a)), _copied(pool, _flipped(b))
    side, diagonal = LOWER if lower else UPPER, UPPER if unit_diagonal else AS_IS  # "U" is for unit here.
    nt.insist(n == 0 or trtrs(side, AS_IS, diagonal, n, count, triangle, n, x, n) == 0)
    for i in range(n):
        for j in range(count):
            out[i, j] = x[j, i]
    nt.release(triangle)
    nt.release(x)


@small_routine
def eigh(pool: int, a: Any, out: Any, lower: bool) -> None:
    """The eigenvectors, and in a last row the eigenvalues."""
    n = a.shape[0]
    room, integer_room = 1 + 6 * n + 2 * n * n, 3 + 5 * n
    vectors, values = _copied(pool, _flipped(a)), nt.window(out, (n, 0), (n,), (1,))
    work, integers = nt.scratch(pool, (room,), a), nt.empty(pool, (integer_room,), _Pivots)
    side = LOWER if lower else UPPER
    nt.insist(n == 0 or syevd(VECTORS, side, n, vectors, n, values, work, room, integers, integer_room) == 0)
    for i in range(n):
        for j in range(n):
            out[i, j] = vectors[j, i]
    nt.release(vectors)
    nt.release(work)
    nt.release(integers)

"""Products of derivatives, in which a factor often turns out to be diagonal or triangular.

A Jacobian's seeds are diagonal up to its first product, and a factorisation's derivative is all triangles.
A dense matrix shows what it is within a few elements, so to look costs nothing.
"""

from __future__ import annotations

from typing import Any

from s2sad.backend.native.routines.library import Subroutine, nt, routine
from s2sad.backend.native.routines.matrices import AS_IS, LOWER, TRANSPOSED, UPPER, gemm

trmm, trtri = Subroutine("trmm", letters=4), Subroutine("trtri", letters=2)
LEFT, RIGHT = map(ord, "LR")
_LEAST_ORDER = 24


@routine
def derived_product(pool: int, a: Any, b: Any, out: Any) -> None:
    """`product` for a derivative, in which a zero stays zero whatever it meets."""
    rows, terms, columns = a.shape[0], a.shape[1], b.shape[1]
    below, right, first, second = -1, -1, 0, 0
    if min(rows, terms, columns) >= _LEAST_ORDER:
        below = _only_diagonal(b)
        right = _only_diagonal(nt.window(a, (0, 0), (terms, rows), (a.strides[1], a.strides[0])))
        first, second = _triangle_of(a), _triangle_of(b)
    if below >= 0:
        for i in range(rows):
            for j in range(columns):
                out[i, j] = nt.times(a[i, j + below], b[j + below, j])
    elif right >= 0:
        for i in range(rows):
            for j in range(columns):
                out[i, j] = nt.times(a[i, i + right], b[i + right, j])
    elif first:
        _times_triangle(RIGHT, first, a, b, out)
    elif second:
        _times_triangle(LEFT, second, b, a, out)
    else:
        nt.product(pool, a, b, out)


@routine
def _only_diagonal(m: Any) -> int:
    """How far below the main one lies the only diagonal that is not zero, if it is whole; or else -1."""
    rows, columns = m.shape
    below = 0
    while below <= rows - columns and m[below, 0] == 0:
        below += 1
    if below > rows - columns:
        return -1
    for i in range(rows):
        others = 0
        for j in range(columns):
            others += (m[i, j] != 0) & (j != i - below)
        if others:
            return -1
    return below


@routine
def _triangle_of(m: Any) -> int:
    """`LOWER` or `UPPER` if it is such a triangle and fit for BLAS; or else 0."""
    n = m.shape[0]
    if n != m.shape[1] or min(m.strides[0], m.strides[1]) != 1 or max(m.strides[0], m.strides[1]) < n:
        return 0
    above, below = 0, 0
    for i in range(n):
        for j in range(i):
            above += m[j, i] != 0
            below += m[i, j] != 0
        if above and below:
            return 0
    return UPPER if above else LOWER


@routine
def _times_triangle(side: int, triangle: int, t: Any, other: Any, out: Any) -> None:
    """BLAS sees a matrix that lies by rows as its transpose, and so has `t` on the other `side`."""
    rows, columns = out.shape
    for i in range(rows):
        for j in range(columns):
            out[i, j] = other[i, j]
    if t.strides[1] == 1:
        trmm(side, LOWER + UPPER - triangle, AS_IS, AS_IS, columns, rows, 1.0, t, t.strides[0], out, columns)
    else:
        trmm(side, triangle, TRANSPOSED, AS_IS, columns, rows, 1.0, t, t.strides[1], out, columns)


@routine
def invert_factor(pool: int, a: Any, out: Any) -> None:
    """`invert_or_fill`, for a matrix that is likely to be a triangular factor."""
    n = a.shape[0]
    triangle = _triangle_of(a) if n >= _LEAST_ORDER else 0
    if triangle:
        for i in range(n):
            for j in range(n):
                out[i, j] = a[i, j]
    if not triangle or trtri(LOWER + UPPER - triangle, AS_IS, n, out, n) != 0:
        nt.invert_or_fill(pool, a, out)


@routine
def add_product(pool: int, a: Any, b: Any, out: Any) -> None:
    """`out += a @ b`, where `out` may be only a first part of the product."""
    rows, terms, columns = out.shape[0], a.shape[1], out.shape[1]
    left = nt.window(a, (0, 0), (rows, terms), a.strides)
    right = nt.window(b, (0, 0), (terms, columns), b.strides)
    target = nt.window(out, (0, 0), out.shape, out.strides)
    if not nt._row_length(out):
        left, right, target = nt._flipped(right), nt._flipped(left), nt._flipped(out)
    first, second, third = nt._row_length(right), nt._row_length(left), nt._row_length(target)
    how = AS_IS if first else TRANSPOSED, AS_IS if second else TRANSPOSED
    first, second = first or nt._row_length(nt._flipped(right)), second or nt._row_length(nt._flipped(left))
    rows, columns = target.shape
    if min(first, second, third) > 0 and min(rows, columns) > 1 and rows * terms * columns > _LEAST_ORDER**2:
        gemm(how[0], how[1], columns, rows, terms, 1.0, right, first, left, second, 1.0, target, third)
        return
    found = nt.scratch(pool, target.shape, target)
    nt.product(pool, left, right, found)
    for i in range(rows):
        for j in range(columns):
            target[i, j] += found[i, j]
    nt.release(found)

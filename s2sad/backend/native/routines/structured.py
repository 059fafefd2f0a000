"""Products of derivatives, in which a factor often turns out to be diagonal or triangular.

A Jacobian's seeds are diagonal up to its first product, and a factorisation's derivative is all triangles.
A dense matrix shows what it is within a few elements, so to look costs nothing.
"""

from __future__ import annotations

from typing import Any

from s2sad.backend.native.routines.library import Subroutine, cold_routine, nt, routine, small_routine
from s2sad.backend.native.routines.matrices import AS_IS, LOWER, TRANSPOSED, UPPER, gemm

trmm, trtri = Subroutine("trmm", letters=4), Subroutine("trtri", letters=2)
LEFT, RIGHT = map(ord, "LR")
_LEAST_ORDER = 24


@cold_routine
def derived_product(pool: int, a: Any, b: Any, out: Any) -> None:
    """`product` for a derivative, in which a zero stays zero whatever it meets."""
    rows, terms, columns = a.shape[0], a.shape[1], b.shape[1]
    if min(rows, terms, columns) >= _LEAST_ORDER:
        shift = _only_diagonal(b)
        if shift >= 0:
            diagonal = nt.window(b, (shift, 0), out.shape, (0, b.strides[0] + b.strides[1]))
            _scale(nt.window(a, (0, shift), out.shape, a.strides), diagonal, out)
            return
        shift = _only_diagonal(nt._flipped(a))
        if shift >= 0:
            diagonal = nt.window(a, (0, shift), out.shape, (a.strides[0] + a.strides[1], 0))
            _scale(nt.window(b, (shift, 0), out.shape, b.strides), diagonal, out)
            return
        if _times_triangle(RIGHT, a, b, out) or _times_triangle(LEFT, b, a, out):
            return
    nt.product_by_blas(pool, a, b, out)


@small_routine
def _scale(m: Any, factors: Any, out: Any) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = nt.times(m[i, j], factors[i, j])


@routine
def _any(line: Any, start: int, stop: int) -> bool:
    """Whether some element in this range is not zero. They are contiguous."""
    elements, found = nt.window(line, (0, 0), (stop,), (1,)), False
    for k in range(start, stop):
        found |= elements[k] != 0
    return found


@small_routine
def _only_diagonal(m: Any) -> int:
    """How far below the main one lies the only diagonal that is not zero, if it is whole; or else -1."""
    rows, columns = m.shape
    below = 0
    while below <= rows - columns and m[below, 0] == 0:
        below += 1
    if below > rows - columns:
        return -1
    return -1 if _any_beside(m, below, -1) or _any_beside(m, below, 1) else below


@small_routine
def _any_beside(m: Any, below: int, side: int) -> bool:
    """Whether it may have more than zeros to the left (-1) or right (1) of the diagonal so far `below`."""
    lines = nt.window(m, (0, 0), m.shape, m.strides)
    if m.strides[1] != 1:
        lines, below, side = nt._flipped(m), -below, -side
    count, length = lines.shape
    for i in range(count):
        start, stop = (0, min(i - below, length)) if side < 0 else (max(i - below + 1, 0), length)
        if lines.strides[1] != 1 or _any(nt.window(lines, (i, 0), m.shape, m.strides), start, stop):
            return True
    return False


@cold_routine
def _triangle_of(m: Any) -> int:
    """`LOWER` or `UPPER` if it is such a triangle and fit for BLAS; or else 0."""
    n = m.shape[0]
    if n != m.shape[1] or min(m.strides[0], m.strides[1]) != 1 or max(m.strides[0], m.strides[1]) < n:
        return 0
    return LOWER if not _any_beside(m, 0, 1) else 0 if _any_beside(m, 0, -1) else UPPER


@cold_routine
def _times_triangle(side: int, t: Any, other: Any, out: Any) -> bool:
    """If `t` is one. BLAS sees a matrix that lies by rows as its transpose, so has it on the other `side`."""
    triangle = _triangle_of(t)
    if not triangle:
        return False
    rows, columns = out.shape
    nt.copy_matrix(other, out)
    if t.strides[1] == 1:
        trmm(side, LOWER + UPPER - triangle, AS_IS, AS_IS, columns, rows, 1.0, t, t.strides[0], out, columns)
    else:
        trmm(side, triangle, TRANSPOSED, AS_IS, columns, rows, 1.0, t, t.strides[1], out, columns)
    return True


@cold_routine
def invert_factor(pool: int, a: Any, out: Any) -> None:
    """`invert_or_fill`, for a matrix that is likely to be a triangular factor."""
    n = a.shape[0]
    triangle = _triangle_of(a) if n >= _LEAST_ORDER else 0
    if triangle:
        nt.copy_matrix(a, out)
    if not triangle or trtri(LOWER + UPPER - triangle, AS_IS, n, out, n) != 0:
        nt.invert_or_fill(pool, a, out)


@small_routine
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

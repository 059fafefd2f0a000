"""Eigenvalues and singular values that are equal, exactly or to rounding.

The vectors of tied values are one basis of their subspace, and LAPACK's choice of it has no derivative. So
derivatives move the subspace and do not turn the basis within it. That is right, at any order, if it gives
the same for every basis. `api/checks/ties.py` tests this: it is told here of each tie, and supplies another
basis.

Values that are close but not tied have a different danger. A derivative of order `k` divides by their gap `k`
times, and terms of that size may have to cancel. There the test is whether rounding changes the result.
If it does, they are taken as tied after all, which errs by about their gap, and tested as such.
"""

from __future__ import annotations

import functools
import threading
from typing import Any

import numpy as np


class TieError(np.linalg.LinAlgError):
    """A derivative met a tie, and nothing is there to test whether the tied vectors matter."""


class _Thread(threading.local):
    tie_test: Any = None
    kink_test: Any = None
    has_hit_a_cache = False
    """For the rest of the derivative call: see `compiler/cache_misses.py`."""
    repeat: Any = None
    """It is there while the function runs again, without its effects: see `api/checks/repeats.py`."""


this_thread = _Thread()


@functools.cache
def tie_tolerances(dtype: Any) -> tuple[float, float]:
    """The widest gap that is a tie: as a part of the largest value, and as a part of the two values."""
    epsilon = float(np.finfo(dtype).eps)
    return epsilon**0.8, epsilon**0.6


def narrow_gap(dtype: Any, order: int) -> float:
    """As a part of the largest value, the gap below which a derivative may keep under 40% of its digits."""
    return float(tie_tolerances(dtype)[1] ** (1 / order))


def _report_narrow_gaps(divisors: Any, values: Any, order: int) -> None:
    test = this_thread.tie_test
    if not divisors.size or (test is not None and test.has_narrow_gaps):
        return
    if (abs(divisors) < narrow_gap(values.dtype, order) * abs(values).max(-1)[..., None, None]).any():
        if test is None:
            raise TieError("this derivative may be lost in rounding, between close eigenvalues")
        test.note_narrow_gaps(values.dtype)


def tied_pairs(values: Any, conditions: Any = 1.0) -> Any:
    """For each two values, whether ties link them. `conditions` magnify each value's rounding error."""
    of_largest, of_own = tie_tolerances(values.dtype)
    sizes = np.abs(values)
    largest = sizes.max(-1, keepdims=True, initial=0)
    reach = np.maximum(of_largest * conditions, _widened_tie()) * largest
    return _linked(values, np.maximum(reach, of_own * sizes))


def _widened_tie() -> float:
    return 0.0 if this_thread.tie_test is None else float(this_thread.tie_test.widened_tie)


def _linked(values: Any, reach: Any) -> Any:
    reach = np.minimum(reach[..., None, :], reach[..., None])
    tied = (np.abs(values[..., None, :] - values[..., None]) <= reach) | np.eye(values.shape[-1], dtype=bool)
    while np.count_nonzero(tied) > values.size:
        links = tied.astype(np.float32)
        if np.array_equal(wider := links @ links > 0, tied):
            break
        tied = wider
    return tied


def tied_with_zero(singular_values: Any) -> Any:
    zero = np.zeros_like(singular_values[..., :1])
    return tied_pairs(np.concatenate([singular_values, zero], -1))[..., -1, : singular_values.shape[-1]]


def _report_tie(values: Any) -> None:
    if this_thread.tie_test is None:
        raise TieError("this derivative may depend on the vectors of tied eigenvalues or singular values")
    this_thread.tie_test.note(values)


def gaps(values: Any) -> Any:
    """`values[j] - values[i]` at `[i, j]`, but infinity where the two are tied, as on the diagonal."""
    count = values.shape[-1]
    result = np.subtract(values[..., None, :], values[..., None], order="C")
    result.reshape(*values.shape[:-1], count * count)[..., :: count + 1] = np.inf
    narrow = max(tie_tolerances(values.dtype)[1], _widened_tie())
    if not values.size or abs(result).min() > narrow * abs(values).max():
        return result
    tied = tied_pairs(values)
    if np.count_nonzero(tied) > values.size:
        _report_tie(values)
    result = np.where(tied, np.inf, result)
    _report_narrow_gaps(result, values, 1)
    return result


def tie_shares(values: Any) -> Any:
    """The matrix that gives each of several equal values the mean of their slopes, whatever the basis.

    Small values that differ, such as 1e-20 and 1e-18 beside 1, keep their own. So do those under test.
    """
    of_largest, of_own = tie_tolerances(values.dtype)
    test, count, dtype = this_thread.tie_test, values.shape[-1], values.real.dtype
    if values.ndim == 1:  # For a small matrix this is several times faster than NumPy.
        ordered = sorted(values.real.tolist())
        if all(upper - lower > of_own * abs(upper) for lower, upper in zip(ordered, ordered[1:])):
            return np.eye(count, dtype=dtype)
    if count < 2 or (test is not None and test.is_turned(values)):
        return np.zeros((*values.shape, count), dtype) + np.eye(count, dtype=dtype)
    sizes = np.abs(values)
    tied = _linked(values, np.minimum(of_largest * sizes.max(-1, keepdims=True), of_own * sizes))
    return (tied / tied.sum(-1, keepdims=True)).astype(dtype)


def completion_weights(basis: Any, count: int) -> Any:
    """For each column of a square basis: 0 for the first `count`, and 1 for another that those determine.

    The rest get NaN, since LAPACK's choice among them is arbitrary, until a test asks whether it matters.
    """
    weights = np.zeros(basis.shape[-1], basis.real.dtype)
    test = this_thread.tie_test
    is_known = not has_arbitrary_columns(basis, count) or (test is not None and test.may_complete())
    weights[count:] = 1 if is_known else np.nan
    return weights


def has_arbitrary_columns(basis: Any, count: int) -> bool:
    return bool(basis.shape[-1] - count > (basis.dtype.kind == "f"))


def singular_divisors(s: Any, a: Any) -> tuple[Any, Any]:
    """`s[i] + s[j]` at `[i, j]`, and `s` as a row, with infinity in place of a zero."""
    sums = s[..., None, :] + s[..., None]
    if not s.size or s.min() > tie_tolerances(s.dtype)[0] * s.max():
        return sums, s[..., None, :].copy()
    zero = tied_with_zero(s)
    # One zero of a real square matrix has one pair of vectors, which go on smoothly as it changes sign.
    if zero.sum(-1).max() > (a.shape[-2] == a.shape[-1] and a.dtype.kind != "c"):
        _report_tie(s)
    return np.where(zero[..., None, :] & zero[..., None], np.inf, sums), np.where(zero, np.inf, s)[
        ..., None, :
    ]


def over_gaps(t: Any, divisors: Any, left: Any, right: Any, order: int = 1) -> Any:
    """The `x` with `x @ right - left @ x == t`, and with zeros where the divisors are infinite.

    Both matrices are diagonal, so this is a division. They are given for their derivatives, which are not.
    `order` is that of the derivative which this division is part of.
    """
    if order > 1:
        _report_narrow_gaps(divisors, right.diagonal(0, -2, -1), order)
    result, test = t / divisors, this_thread.tie_test
    if test is not None and test.has_narrow_gaps:
        result = test.with_noise(result)
    return result if not np.isnan(result).any() else np.where(np.isinf(divisors) | (t == 0), 0, result)


def diagonal_form(values: Any, left: Any, a: Any, right: Any, UPLO: str | None = None) -> Any:
    """`left @ a @ right`, which is known to be diagonal, with these values."""
    return (values[..., None] * np.eye(values.shape[-1], dtype=right.dtype)).astype(right.dtype, copy=False)


def defective(values: Any, inverse: Any) -> Any:
    """Which eigenvalues are tied and share an eigenvector, from the inverse of the matrix of vectors."""
    with np.errstate(all="ignore"):
        conditions = np.nan_to_num(np.abs(inverse).max(-1, initial=1), nan=np.inf)
        is_sensitive = conditions > np.finfo(values.dtype).eps ** -0.25
        if not is_sensitive.any():
            return is_sensitive
        is_tied = tied_pairs(values, conditions).sum(-1) > 1
    return is_sensitive & is_tied


def eigenvalue_weights(values: Any, inverse: Any) -> Any:
    """Ones. A test gives zeros for defective eigenvalues, which have no derivative, to see if they matter."""
    lacking = defective(values, inverse)
    if lacking.any():
        _report_tie(values)
    is_tried = this_thread.tie_test is not None and this_thread.tie_test.is_trying
    return (~(lacking & is_tried)).astype(values.real.dtype)


def pivot_padding(upper: Any) -> Any:
    """What to add to a triangular factor in place of its zero pivots, after which it is an arbitrary choice.

    A test gives other numbers, to see whether that part of the factorisation matters.
    """
    sizes = np.abs(upper).max(-2, initial=0)
    is_zero = np.abs(upper.diagonal(0, -2, -1)) <= tie_tolerances(upper.dtype)[0] * sizes
    if not is_zero.any():
        return np.zeros_like(upper)
    _report_tie(sizes)
    pivots = np.where(sizes > 0, sizes, sizes.max() or 1) * (np.pi if this_thread.tie_test.is_trying else 1)
    return ((is_zero * pivots)[..., None] * np.eye(upper.shape[-1])).astype(upper.dtype)


def eigh(a: Any, UPLO: Any = "L") -> tuple[Any, Any]:
    return _in_tested_basis(*np.linalg.eigh(a, UPLO))


def eigh_by(first: Any, second: Any, routine: Any, **options: Any) -> tuple[Any, Any]:
    return _in_tested_basis(*routine(first, second, **options))


def complex_eig(a: Any, routine: Any = np.linalg.eig) -> tuple[Any, Any]:
    """Eigenvalues and eigenvectors, as complex arrays whatever their values are."""
    values, vectors = routine(a)
    dtype = np.result_type(values, np.complex64)
    return _in_tested_basis(values.astype(dtype, copy=False), vectors.astype(dtype, copy=False))


def _in_tested_basis(values: Any, vectors: Any) -> tuple[Any, Any]:
    if this_thread.tie_test is not None:
        this_thread.tie_test.turn(values, vectors)
    return values, vectors


def svd(a: Any, routine: Any = np.linalg.svd, **options: Any) -> tuple[Any, Any, Any]:
    u, s, vh = routine(a, **options)
    if this_thread.tie_test is not None:
        this_thread.tie_test.turn(s, u, vh)
        this_thread.tie_test.turn_completions(s.shape[-1], u, vh.mT)
    return u, s, vh


def qr(a: Any, mode: Any = "reduced") -> tuple[Any, Any]:
    q, r = np.linalg.qr(a, mode)
    if this_thread.tie_test is not None:
        this_thread.tie_test.turn_completions(min(r.shape[-2:]), q)
    return q, r

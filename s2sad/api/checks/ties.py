"""Testing a derivative that met tied eigenvalues or singular values (see `runtime/ties.py`).

It is taken again with another basis for the tied vectors, and refused if it changes. No test within one run
would do: in `(v * np.log(w)) @ v.T` at the identity the cotangent of `v` is zero, and yet a term is lost.
"""

from __future__ import annotations

import sys
import traceback
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from s2sad.api.checks.kinks import CallsKinkTest
from s2sad.api.checks.repeats import Repeat
from s2sad.backend.loading import ORIGINS
from s2sad.compiler.trees import flatten
from s2sad.errors import Position, UnsupportedError
from s2sad.frontend.guesses import Restart
from s2sad.runtime import ties
from s2sad.syntax.source import is_library

R = TypeVar("R")
_MOST_SPECTRA = 64
_MAGNIFICATION = 100
_LARGEST_NOISE = 1e4
"""In machine epsilons, for a derivative that is zero but for rounding."""
_REMEDY = (
    "For a function of the matrix use expm, sqrtm or polar from scipy.linalg, or solve, pinv or "
    "slogdet. For the values alone use eigvalsh or svdvals. Otherwise move the matrix off the "
    "tie. If the function draws random numbers, have it start from a fixed seed."
)


class TieTest:
    """Notes the spectra whose ties a derivative meets, and in a later run turns their vectors."""

    is_trying = False
    has_completions = False
    """Whether it met a full basis whose last columns are arbitrary, and whose slopes are therefore NaN."""
    is_completing = False
    """Whether those columns move as a subspace instead, as tied vectors do."""
    nudge = 0.0
    """How far the basis is from that of the first trial."""
    has_narrow_gaps = False
    """Whether it divided by a gap so narrow that rounding errors may have grown large."""
    epsilon = 0.0
    """The precision of the values with that gap."""
    widened_tie = 0.0
    """As a part of the largest value, the gap that counts as a tie once narrow gaps have spoilt a result."""
    noise: np.random.Generator | None = None
    """It is there while quotients by gaps are given magnified rounding errors."""
    spectra: tuple[Any, ...] = ()
    calls: tuple[Position, ...] = ()

    @property
    def met_ties(self) -> bool:
        return bool(self.spectra) or self.has_narrow_gaps or self.has_completions

    def note(self, values: Any) -> None:
        if not self.is_trying and not self._knows(values):
            self.spectra += (values.copy(),)
            self.calls = self.calls or _users_calls()

    def note_narrow_gaps(self, dtype: Any) -> None:
        self.epsilon = float(np.finfo(dtype).eps)
        self.has_narrow_gaps, self.calls = True, self.calls or _users_calls()

    def with_noise(self, quotients: Any) -> Any:
        """Those at `[i, j]` and `[j, i]` are the ones that may cancel, so they err in opposite directions."""
        if self.noise is None:
            return quotients
        signs = 2 * np.tri(*quotients.shape[-2:]) - 1
        errors = _MAGNIFICATION * self.epsilon * signs * self.noise.uniform(0.25, 0.75, signs.shape)
        return (quotients * (1 + errors)).astype(quotients.dtype)

    def _knows(self, values: Any) -> bool:
        """A constant matrix may have ties too, and its vectors must stay as they are."""
        if len(self.spectra) >= _MOST_SPECTRA:
            return True
        slack = np.finfo(values.dtype).eps ** 0.4 * np.nanmax(np.abs(values), initial=0)
        return any(
            known.shape == values.shape and np.allclose(known, values, 0, slack, equal_nan=True)
            for known in self.spectra
        )

    def is_turned(self, values: Any) -> bool:
        return self.is_trying and self._knows(values)

    def may_complete(self) -> bool:
        self.has_completions = True
        return self.is_completing

    def turn_completions(self, count: int, *bases: Any) -> None:
        """Give another basis, in place, to the columns that only fill a matrix up to a square."""
        for basis in bases if self.is_trying and self.is_completing else ():
            if ties.has_arbitrary_columns(basis, count):
                size = basis.shape[-1] - count
                basis[..., count:] @= self._orthonormal(np.random.default_rng(1), size, size, basis.dtype)

    def turn(self, values: Any, columns: Any, rows: Any = None) -> None:
        """Give the tied vectors another basis, in place. `rows` are the right singular vectors."""
        if not self.is_turned(values):
            return
        self.calls = _users_calls()  # A reverse sweep may not have known them.
        rng = np.random.default_rng(0)
        for index in np.ndindex(values.shape[:-1]):
            sides = [columns[index]] if rows is None else [columns[index], rows[index].T]
            count = values.shape[-1] - (0 if rows is None else ties.tied_with_zero(values[index]).sum())
            groups = ties.tied_pairs(values[index])[:count, :count]
            for group in np.unique(groups[groups.sum(-1) > 1], axis=0):
                places = np.flatnonzero(group)
                turn = self._orthonormal(rng, len(places), len(places), columns.dtype)
                for side, matrix in zip(sides, (turn, turn.conj())):
                    side[:, places] = side[:, places] @ matrix
            if count < values.shape[-1]:
                self._turn_null_vectors(rng, sides, count)

    def _turn_null_vectors(self, rng: Any, sides: list[Any], rank: int) -> None:
        """Left and right are unrelated here, and may be any that are orthogonal to the others."""
        for side in sides:
            is_phase_free = side.dtype.kind == "c" and side is max(sides, key=len)
            if len(side) - rank > 1 or is_phase_free:
                drawn = self._orthonormal(rng, len(side), side.shape[1] - rank, side.dtype)
                side[:, rank:] = np.linalg.qr(np.hstack([side[:, :rank], drawn]))[0][:, rank:]

    def _orthonormal(self, rng: Any, height: int, width: int, dtype: Any) -> Any:
        real, imaginary, other = rng.standard_normal((3, height, width))
        drawn = real + self.nudge * other
        return np.linalg.qr(drawn + 1j * imaginary if dtype.kind == "c" else drawn)[0]


def _users_calls() -> tuple[Position, ...]:
    found: list[Position] = []
    for frame, line in traceback.walk_stack(sys._getframe()):
        if frame.f_code is tested_at_ties.__code__ and found:
            break
        if ORIGINS in frame.f_globals:
            found[:0] = frame.f_globals[ORIGINS].get(line, ())
        elif not is_library(frame.f_code):
            found.insert(0, Position(frame.f_code.co_filename, line))
    return tuple(dict.fromkeys(found))


def tested_at_ties(
    function: Any,
    run: Callable[..., R],
    *args: Any,
    derivative: Callable[[R], Any] = lambda result: result,
    again: Callable[..., R] | None = None,
    has_met_kinks: bool = False,
) -> R:
    """`run(*args)`, a derivative of the function. `again` does the same from the start, if `run` does not.

    `has_met_kinks` tells of what came before `run`.
    """
    thread = ties.this_thread
    outer = thread.tie_test, thread.kink_test
    test = thread.tie_test = outer[0] or TieTest()  # The outermost derivative tests the ties of those within.
    kinks = thread.kink_test = CallsKinkTest(function, _users_calls)
    try:
        result = until_no_guess_fails(run, *args)
        met_kinks, met_ties = has_met_kinks or kinks.has_met, outer[0] is None and test.met_ties
        if not met_kinks and not met_ties:
            return result
        repeat = Repeat()

        def repeated(step: Any = None) -> R:
            with repeat:
                repeat.move = step
                return until_no_guess_fails(again or run, *args)

        if met_ties:
            result, test.is_trying = _examined(test, result, derivative, repeated), False
        return kinks.mended_result(result, repeated) if met_kinks else result
    finally:
        thread.tie_test, thread.kink_test = outer
        thread.has_hit_a_cache &= outer[0] is not None


def until_no_guess_fails(run: Callable[..., R], *args: Any) -> R:
    while True:
        try:
            return run(*args)
        except Restart:
            continue


def _examined(test: TieTest, result: R, derivative: Callable[[R], Any], again: Callable[[], R]) -> R:
    def take() -> Any:
        return derivative(again())

    if test.has_completions and any(np.isnan(x).any() for x in _arrays(derivative(result))):
        test.is_completing = True
        completed = again()
        if _holds(test, derivative(completed), take):
            return completed
        test.is_completing = False
    if test.has_narrow_gaps and not _survives_rounding(test, derivative(result), take):
        test.widened_tie, test.spectra = test.epsilon**0.45, ()
        result = again()
        found = derivative(result)
        if not (_survives_rounding(test, found, take) and _holds(test, found, take)):
            raise UnsupportedError(
                "This matrix has eigenvalues or singular values so close together that the derivative is "
                "lost in rounding: it changed when the function was run again with other errors.",
                _REMEDY,
                test.calls,
            )
    elif test.spectra and not _holds(test, derivative(result), take):
        raise UnsupportedError(
            "This matrix has equal eigenvalues or singular values, or is short of full rank. Part of its "
            "factorisation is then an arbitrary choice, which has no derivative, and the result changed "
            "when the function was run again with another choice.",
            _REMEDY,
            test.calls,
        )
    return result


def _survives_rounding(test: TieTest, found: Any, take: Callable[[], Any]) -> bool:
    """Whether about a third of the digits are right."""
    first, test.is_trying, test.noise = _arrays(found), False, np.random.default_rng(0)
    try:
        error = max(_distances(first, _arrays(take())), default=0.0) / _MAGNIFICATION
    finally:
        test.noise = None
    size = max([np.max(np.abs(x), where=np.isfinite(x), initial=0) for x in first], default=0.0)
    return bool(error <= max(test.epsilon ** (1 / 3) * size, _LARGEST_NOISE * test.epsilon))


def _holds(test: TieTest, found: Any, take: Callable[[], Any]) -> bool:
    def in_another_basis(nudge: float) -> list[Any]:
        test.is_trying, test.nudge = True, nudge
        return _arrays(take())

    first = _arrays(found)
    epsilon = max(float(np.finfo(x.dtype).eps) for x in (*test.spectra, *first))
    try:
        second = in_another_basis(0.0)
    except (ArithmeticError, ValueError, AssertionError):
        return False
    sizes = [np.max(np.abs(x), where=np.isfinite(x), initial=0) for x in first]
    changes = _distances(first, second)
    doubtful = [k for k, change in enumerate(changes) if change > epsilon**0.45 * sizes[k]]
    if not doubtful or any(changes[k] > _LARGEST_NOISE * epsilon for k in doubtful):
        return not doubtful
    # Rounding errors are as large after a slight turn as after a wide one; a true change is not.
    slight = max(max(_distances(second, in_another_basis(k * epsilon**0.5))) for k in (1, 2, 3))
    return all(changes[k] <= epsilon**-0.25 * slight for k in doubtful)


def _arrays(derivative: Any) -> list[Any]:
    if hasattr(derivative, "tocsr"):  # A sparse Jacobian.
        return [derivative.tocsr().data]
    return [np.asarray(leaf) for leaf in flatten(derivative)[0]]


def _distances(first: list[Any], second: list[Any]) -> list[float]:
    if [x.shape for x in first] != [x.shape for x in second]:
        return [np.inf] * len(first)
    with np.errstate(all="ignore"):
        apart = [np.where((a == b) | ((a != a) & (b != b)), 0, np.abs(a - b)) for a, b in zip(first, second)]
    return [float(np.nan_to_num(np.max(x, initial=0), nan=np.inf)) for x in apart]

"""Caches that compare their input with the last one: `if t != self.last`, `np.array_equal(x, self.x)`."""

from __future__ import annotations

import dataclasses
import functools
import sys
from collections.abc import Callable, Iterator, Sequence
from types import FrameType, NoneType
from typing import Any

import numpy as np

from s2sad.errors import UnsupportedError
from s2sad.memoisation import key_tests
from s2sad.memoisation.copies import Locations
from s2sad.memoisation.key_tests import KeyTest, Step, Verdict
from s2sad.taping.caches import call_stacks
from s2sad.taping.caches.digests import Digests
from s2sad.taping.caches.state import REMEDY, CacheState, Refill, contents, not_a_cache, reproduces
from s2sad.taping.introspection import Boundary
from s2sad.taping.refusals import Refusals
from s2sad.taping.rewrite.frames import user_calls
from s2sad.taping.tape.table import NUMBERS

EQUALITIES: dict[Any, bool] = {
    **dict.fromkeys([np.array_equal, np.array_equiv, np.allclose, np.isclose, np.equal], True),
    np.not_equal: False,
}
"""Functions that compare two values, and what they give for equal ones."""


def _classify(steps: Sequence[Step], texts: Sequence[str]) -> KeyTest:
    # The test may be in a helper that only compares, such as `same(a, b)` or a key's `__eq__`.
    is_asked = bool(steps) and key_tests.is_comparison(*steps[0])
    return key_tests.classify_comparison(steps, texts) if is_asked else key_tests.PLAIN


@dataclasses.dataclass(eq=False, repr=False)
class KeyComparisons(Boundary):
    """Turns `t == self.last` into False where a hit would lose the derivative of `t`."""

    refusals: Refusals
    caches: CacheState
    digests: Digests

    def tested(self, outcome: Any, left: Any, right: Any, when_equal: bool) -> Any:
        """The outcome of a comparison, or that for unequal values if a cache must miss here."""
        if self.caches.refills:
            self.settle()
        if type(outcome) is np.ndarray and outcome.dtype.kind == "b":
            if (outcome == when_equal).any() and self.must_miss(left, right, (outcome == when_equal).all()):
                return np.full_like(outcome, not when_equal)
        elif type(outcome) in (bool, np.bool_) and outcome == when_equal and self.must_miss(left, right):
            return type(outcome)(not when_equal)
        return outcome

    def distance(self, difference: Any, left: Any, right: Any) -> Any:
        """For `abs(t - last) > tolerance`: the difference, or infinity if a cache must miss here."""
        if self.caches.refills:
            self.settle()
        is_number = type(difference) in NUMBERS or type(difference) is np.ndarray
        if is_number and np.size(difference) and not np.any(difference) and self.must_miss(left, right):
            return np.full(difference.shape, np.inf) if type(difference) is np.ndarray else np.float64(np.inf)
        return difference

    def must_miss(self, left: Any, right: Any, wholly: Any = True) -> bool:
        """For two values that are equal, `wholly` or in some elements."""
        if left is right or (self._is_constant(left) and self._is_constant(right)):
            return False
        frames = call_stacks.innermost_frames()
        test = call_stacks.analysed(_classify, call_stacks.instructions_of(frames))
        if test.verdict is Verdict.PLAIN or self.digests.provenance(left) == self.digests.provenance(right):
            return False
        if test.verdict is Verdict.UNCLEAR:
            if wholly or test.is_mask:
                self.refusals.refuse(
                    UnsupportedError,
                    "A value that carries a derivative equals one that this code remembered earlier. "
                    "If this is a cache, a hit would lose the derivative; "
                    "but a miss may do more than fill it again.",
                    REMEDY,
                )
            return False
        calls, frame = user_calls(), frames[test.depth]
        self.caches.count_miss(self.refusals, calls)
        keys, payload = (
            [(read, contents(read())) for read in _readers(frame, fields)]
            for fields in (test.keys, test.payload)
        )
        if any(before is not None for _, before in payload):
            self.caches.refills.append(Refill(frame, test.lines, keys, payload, calls))
            self.caches.invalidate()
        return True

    def _is_constant(self, value: Any) -> bool:
        """A quick test for the commonest operands."""
        is_simple = type(value) in NUMBERS or type(value) in (str, NoneType)
        return is_simple and not self.digests.provenance(value)

    def settle(self) -> None:
        """After a forced miss, a cache whose key is unchanged must hold the same values as before."""
        running, frame = set(), sys._getframe().f_back
        while frame is not None:
            running.add(frame)
            frame = frame.f_back
        refills, self.caches.refills = self.caches.refills, []
        for refill in refills:
            if refill.frame in running and refill.frame.f_lineno in refill.lines:
                self.caches.refills.append(refill)
            elif _are_unchanged(refill.keys, exactly=True) and not _are_unchanged(
                refill.payload, exactly=False
            ):
                self.refusals.fail(not_a_cache(refill.calls))


def _readers(frame: FrameType, fields: Locations) -> Iterator[Callable[[], Any]]:
    """A way to read each of these fields, where the frame's variables or their attributes hold it."""
    code, names = frame.f_code, [field[1:] for field in fields]
    named = [frame.f_globals[name] for name in code.co_names if name in frame.f_globals]
    values = {id(each): each for each in (*frame.f_locals.values(), *named)}.values()
    tables = [each if type(each) is dict else getattr(each, "__dict__", None) for each in values]
    for name in names:
        if name in code.co_freevars:
            yield functools.partial(lambda name: frame.f_locals.get(name), name)
        for table in (frame.f_globals, *tables):
            if type(table) is dict and name in table:
                yield functools.partial(table.get, name)


def _are_unchanged(fields: Sequence[tuple[Callable[[], Any], Any]], exactly: bool) -> bool:
    return all(reproduces(before, contents(read()), exactly=exactly) for read, before in fields)

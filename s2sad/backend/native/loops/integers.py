"""What is known about integers, so that most checks of bounds and overflow are dropped or hoisted."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

from s2sad.backend.native.loops.code import Scope, Writer
from s2sad.backend.native.loops.form.building import any_of, apply
from s2sad.backend.native.loops.form.nodes import ONE, ZERO, Affine, Expression, For, Index, Name, Statement
from s2sad.backend.native.loops.form.types import INT64
from s2sad.backend.native.loops.guesses import Guesses

SMALL = 2**46
"""No size reaches this, and a sum of modest multiples of numbers below it cannot overflow."""
_MODEST = 2**15


@dataclass
class _Counted:
    """A loop that is being written, and the checks that are to go before it."""

    index: str
    scope: Scope
    idle: Affine
    """Not negative if the loop makes no trip."""
    checks: dict[tuple[Affine, str | None], int] = field(default_factory=dict)


class Integers:
    def __init__(self, code: Writer, guesses: Guesses) -> None:
        self.code, self.guesses = code, guesses
        self._lowest: dict[str, Affine] = {}
        self._highest: dict[str, Affine] = {}
        self._small: set[str] = set()
        self._loops: list[_Counted] = []
        self.equalities: dict[Statement, tuple[str, Affine]] = {}
        """For each check that two sizes are equal, the value that it gives to a name."""

    def named(self, value: Expression, hint: str = "", *, needed: bool = False) -> Affine:
        """An integer of any size that depends only on the names in it."""
        if (name := self.code.recall(value)) is None:
            name = self.code.let(value, hint, needed=needed)
            self.code.remember(value, name)
        return Affine.of(name)

    def bounded(self, value: Expression, hint: str = "", *, needed: bool = False) -> Affine:
        """A small integer. It is computed as far out as it can be, unless that involves a check."""
        with self.code.outside(len(self.code.scopes) - 1 if needed else self.code.depth_of(value)):
            result = self.named(value, hint, needed=needed)
        self._small.update(result.names)
        return result

    def size(self, value: Expression, hint: str = "", *, needed: bool = False) -> Affine:
        return self.as_size(self.bounded(value, hint, needed=needed).names[0])

    def as_size(self, name: str) -> Affine:
        self._small.add(name)
        self._lowest[name] = ZERO
        return Affine.of(name)

    def small(self, value: Affine, guess: str | None = None) -> Affine:
        """The same value, now safe to add to others."""
        for name in value.names:
            if name not in self._small:
                with self.code.outside(self.code.depths[name] if guess else len(self.code.scopes) - 1):
                    self.code.check(apply("is_small", Affine.of(name)), guess)
                self._small.update([name] if guess else [])
        if abs(value.offset) >= SMALL:
            self.code.check(False)
        return value

    def is_small(self, value: Affine) -> bool:
        return abs(value.offset) < SMALL and self._small.issuperset(value.names)

    def can_combine(self, result: Affine) -> bool:
        """Whether a sum may be kept as it is, with no check each time that it is computed."""
        if abs(result.offset) >= SMALL or sum(abs(factor) for _, factor in result.terms) > _MODEST:
            return False
        if "integers" in self.guesses:
            self.small(result, "integers")
        return self._small.issuperset(result.names)

    def product(self, a: Affine, b: Affine) -> Affine:
        """The product of sizes, or of a step and a position, which cannot overflow."""
        if a.constant is not None:
            return b * a.constant
        return a * b.constant if b.constant is not None else self.bounded(apply("multiply", a, b))

    def count(self, shape: Index) -> Affine:
        total = ONE
        for size in shape:
            total = self.product(total, self.canonical(size))
        return total

    def canonical(self, value: Affine) -> Affine:
        """The value in terms of the earliest names, by the equalities that have been checked."""
        while equal := {n: other for n in value.names if (other := self.code.recall(("equals", n)))}:
            value = value.substitute(equal)
        return value

    def are_equal(self, a: Affine, b: Affine) -> bool:
        return self.canonical(a - b) == ZERO

    def equate(self, a: Affine, b: Affine, guess: str | None = None) -> None:
        difference = self.canonical(a - b)
        if difference != ZERO:
            self.code.check(apply("equal", a, b), guess)
            if difference.terms:
                name = max(difference.names, key=lambda name: (self.code.depths[name], name))
                if abs(factor := difference.factor(name)) == 1:
                    self.code.remember(("equals", name), value := Affine.of(name) - difference * factor)
                    for check in self.code.scopes[-1].body[-1:]:
                        self.equalities[check] = name, value

    def least(self, value: Affine, among: Collection[str] | None = None) -> Affine:
        """A value that this one is never below, in terms of no loop's index, or of none `among` these."""
        while indices := [x for x in value.names if x in self._highest and (among is None or x in among)]:
            name = max(indices, key=self.code.depths.__getitem__)
            value = value.substitute(
                {name: (self._lowest if value.factor(name) > 0 else self._highest)[name]}
            )
        return value

    def is_evident(self, value: Affine) -> bool:
        """Whether the value cannot be negative, whatever has been checked."""
        form = self.least(value)
        return form.offset >= 0 and all(factor > 0 and name in self._lowest for name, factor in form.terms)

    def is_natural(self, value: Affine) -> bool:
        """Whether the value is known not to be negative."""
        for form in (lowest := self.least(value), self.least(self.canonical(lowest))):
            if self.is_evident(form):
                return True
            if (known := self.code.recall(("natural", form.terms))) is not None and form.offset >= known:
                return True
        return False

    def require(self, value: Affine, guess: str | None = None) -> None:
        """Check that the value is not negative: before the loop, if every trip would check."""
        if self.is_natural(value):
            return
        loop = self._hoisting(value)
        if loop is None:
            self.code.check(not_negative(value), guess)
            self.code.remember(("natural", value.terms), value.offset)
            return
        ends = self._lowest if value.factor(loop.index) > 0 else self._highest
        worst = value.substitute({loop.index: ends[loop.index]})
        key = Affine(worst.terms), guess
        loop.checks[key] = min(worst.offset, loop.checks.get(key, worst.offset))

    def _hoisting(self, value: Affine) -> _Counted | None:
        if not self._loops or (loop := self._loops[-1]).scope is not self.code.scopes[-1]:
            return None
        inside = len(self.code.scopes) - 1
        return loop if all(n == loop.index or self.code.depths[n] < inside for n in value.names) else None

    def position(self, index: Affine, size: Affine) -> Affine:
        """Where an index points in an axis, once it is known to be within it."""
        if self.can_combine(index):
            if self.is_natural(-index - 1):
                self.require(index + size)
                return index + size
            lowest = self.least(index).constant
            hopeful = "indices" in self.guesses and (lowest is None or lowest >= 0) and self._hoisting(index)
            if hopeful or self.is_natural(index):
                self.require(index, "indices")
                self.require(size - 1 - index)
                return index
        return self.size(apply("position", index, size), needed=True)

    @contextlib.contextmanager
    def counted(
        self,
        start: Affine,
        stop: Affine,
        step: int,
        hint: str = "",
        *,
        breaks: bool = False,
        **notes: Any,
    ) -> Iterator[Affine]:
        """Write a loop over a range of small integers."""
        sign = 1 if step > 0 else -1
        last = stop - sign
        if abs(step) > 1:
            last = start + self.bounded(apply("floor_divide", (last - start) * sign, abs(step))) * step
        with self.code.scope() as scope:
            index = self.code.name(hint or "k")
            self._small.add(index)
            self._lowest[index], self._highest[index] = (start, last)[::sign]
            loop = _Counted(index, Scope() if breaks else scope, (start - stop) * sign)
            self._loops.append(loop)
            try:
                yield Affine.of(index)
            finally:
                self._loops.pop()
        for (terms, guess), offset in loop.checks.items():
            if loop.idle.constant is not None and loop.idle.constant < 0:
                self.require(terms + offset, guess)
            elif not self.is_natural(loop.idle):
                self.code.check(any_of(map(not_negative, [loop.idle, terms + offset])), guess)
        self.code.add(For(Name(index, INT64), start, stop, Affine.of(step), scope.body, **notes))

    @contextlib.contextmanager
    def nest(self, shape: Index) -> Iterator[Index]:
        """Write loops over every position in a shape."""
        with contextlib.ExitStack() as stack:
            yield tuple(
                ZERO if n == ONE else stack.enter_context(self.counted(ZERO, n, 1, is_sweep=True))
                for n in shape
            )


def not_negative(value: Affine) -> Expression:
    """The test `value >= 0`, written without minus signs."""
    above = Affine(tuple(term for term in value.terms if term[1] > 0), max(value.offset, 0))
    return apply("greater_equal", above, above - value)

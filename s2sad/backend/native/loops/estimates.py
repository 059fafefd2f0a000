"""What sizes and trip counts come to in one call, by which to choose among ways of computing the same."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from typing import Any

from s2sad.backend.native.loops.form.nodes import (
    POOL,
    Affine,
    Apply,
    Assign,
    Body,
    Evaluate,
    Expression,
    For,
    Name,
    Pack,
    walk,
)

_OPERATIONS: dict[str, Any] = {
    "add": operator.add,
    "negative": operator.neg,
    "floor_divide": operator.floordiv,
    **dict.fromkeys(["multiply", "exact_multiply", "small_product"], operator.mul),
    **dict.fromkeys(["borrow", "retyped", "keep", "shape", "small"], lambda same: same),
    "max": max,
    "min": min,
    "absolute": abs,
    "empty": lambda pool, shape: shape,
}


class Estimates:
    """`given` has the values of some parameters. An array's is its shape."""

    def __init__(self, body: Body, given: Mapping[str, Any]) -> None:
        self._body, self._known, self._read = body, dict(given), 0

    def of(self, value: Expression) -> Any:
        """Or None. The body may have grown since the last time."""
        statements, self._read = self._body[self._read :], len(self._body)
        for statement in walk(statements) if self._known else ():
            match statement:
                case Assign(targets=(target,), value=assigned):
                    is_first = target.name not in self._known
                    self._known[target.name] = self._of(assigned) if is_first else None
                case For(index=index, start=start, stop=stop):
                    ends = self._of(Pack((start, stop)))
                    self._known[index.name] = ends and sum(ends) // 2
                case Evaluate(Apply("insist", (Apply("equal", (Affine() as a, Affine() as b)),))):
                    self._equate(a - b)
        return self._of(value)

    def _equate(self, zero: Affine) -> None:
        """A size that comes off a tape is known once it has been checked against another."""
        for name, factor in zero.terms:
            if (
                self._known.get(name) is None
                and (rest := self._of(zero - Affine.of(name) * factor)) is not None
            ):
                self._known[name] = -rest // factor

    def _of(self, value: Expression) -> Any:
        if isinstance(value, Name):
            return 0 if value == POOL else self._known.get(value.name)
        if isinstance(value, Affine):
            terms: list[tuple[Any, int]] = [(self._known.get(name), factor) for name, factor in value.terms]
            return None if any(x is None for x, _ in terms) else value.offset + sum(x * k for x, k in terms)
        if isinstance(value, Pack):
            return None if None in (items := tuple(map(self._of, value.items))) else items
        if not isinstance(value, Apply) or value.operation not in ("field", *_OPERATIONS):
            return None
        if (args := self._of(Pack(value.args))) is None or (
            value.operation == "floor_divide" and not args[1]
        ):
            return None
        return (
            args[0][value.options[0]] if value.operation == "field" else _OPERATIONS[value.operation](*args)
        )

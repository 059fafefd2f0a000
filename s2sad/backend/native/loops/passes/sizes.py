"""Which sizes are known to be equal at each statement, from the checks that come before it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from s2sad.backend.native.loops.form.nodes import Affine, Body, Expression, Statement


class Sizes:
    def __init__(self, checks: Mapping[Statement, tuple[str, Affine]]) -> None:
        self._checks = checks
        self._equal: dict[str, Affine] = {}

    def through(self, body: Body) -> Iterator[Statement]:
        """The statements, with what is known kept up to date. Afterwards it is as it was before."""
        learned = []
        for statement in list(body):
            if statement in self._checks:
                name, value = self._checks[statement]
                if name not in self._equal and name not in (value := self._canonical(value)).names:
                    self._equal[name] = value
                    learned.append(name)
            yield statement
        for name in learned:
            del self._equal[name]

    def _canonical(self, value: Affine) -> Affine:
        while any(name in self._equal for name in value.names):
            value = value.substitute(self._equal)
        return value

    def distance(self, a: Expression, b: Expression) -> int | None:
        """`a - b`, if that is a constant."""
        if isinstance(a, Affine) and isinstance(b, Affine):
            return 0 if a == b else self._canonical(a - b).constant
        return None

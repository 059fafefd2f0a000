"""Sizes and indices, as sums of multiples of named integers."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Affine:
    terms: tuple[tuple[str, int], ...] = ()
    offset: int = 0

    @staticmethod
    def of(value: Affine | int | str) -> Affine:
        if isinstance(value, Affine):
            return value
        return Affine(((value, 1),)) if isinstance(value, str) else Affine((), int(value))

    @property
    def constant(self) -> int | None:
        return None if self.terms else self.offset

    @property
    def names(self) -> list[str]:
        return [name for name, _ in self.terms]

    def factor(self, name: str) -> int:
        return dict(self.terms).get(name, 0)

    def substitute(self, values: Mapping[str, Affine]) -> Affine:
        if not any(name in values for name, _ in self.terms):
            return self
        parts = (values.get(name, Affine.of(name)) * factor for name, factor in self.terms)
        return sum(parts, Affine.of(self.offset))

    def __add__(self, other: Affine | int) -> Affine:
        other, terms = Affine.of(other), dict(self.terms)
        for name, factor in other.terms:
            terms[name] = terms.get(name, 0) + factor
        return Affine(tuple(sorted(term for term in terms.items() if term[1])), self.offset + other.offset)

    def __mul__(self, factor: int) -> Affine:
        return Affine(tuple((name, own * factor) for name, own in self.terms if factor), self.offset * factor)

    def __neg__(self) -> Affine:
        return self * -1

    def __sub__(self, other: Affine | int) -> Affine:
        return self + -other

    def __str__(self) -> str:
        text = ""
        for name, factor in sorted(self.terms, key=lambda term: term[1] < 0):
            term = name if abs(factor) == 1 else f"{abs(factor)} * {name}"
            text += f" {'-' if factor < 0 else '+'} {term}"
        if self.offset or not text:
            text += f" {'-' if self.offset < 0 else '+'} {abs(self.offset)}"
        return text[3:] if text[1] == "+" else f"-{text[3:]}"

    def not_negative(self) -> str:
        """The test `self >= 0`, written without minus signs."""
        above = Affine(tuple(term for term in self.terms if term[1] > 0), max(self.offset, 0))
        return f"{above} >= {above - self}"


ZERO, ONE = Affine.of(0), Affine.of(1)
Index = tuple[Affine, ...]
"""A position in an array, or its shape."""


def listed(items: Iterable[object]) -> str:
    """The text of a tuple."""
    texts = [str(item) for item in items]
    return f"({texts[0]},)" if len(texts) == 1 else f"({', '.join(texts)})"


def grouped(item: object) -> str:
    """The text of an expression, made safe to use as an operand."""
    text, depth = str(item), 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if depth == 0 and character in " -~":
            return f"({text})"
    return text

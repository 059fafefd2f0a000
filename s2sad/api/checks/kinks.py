"""Mending the result of a call whose higher derivative met a kink (see `runtime/kinks.py`)."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any

from s2sad.compiler.cache import family_of
from s2sad.compiler.trees import flatten
from s2sad.errors import Position, UnsupportedError
from s2sad.runtime.kinks import KinkTest, Step

_with_lasting_kinks: set[Hashable] = set()
"""A hint, which only spares some runs."""


class CallsKinkTest(KinkTest):
    """Each derivative call has its own, even one that is made within another."""

    calls: tuple[Position, ...] = ()

    def __init__(self, function: Any, users_calls: Callable[[], tuple[Position, ...]]) -> None:
        self.function, self._users_calls = function, users_calls
        if _with_lasting_kinks:
            self.are_lasting = family_of(function) in _with_lasting_kinks

    def note(self) -> None:
        if not self.has_met and not self.are_lasting:
            self.calls = self.calls or self._users_calls()
        self.has_met = True

    def mended_result(self, result: Any, again: Callable[[Step], Any]) -> Any:
        def beside(step: Step) -> list[Any]:
            try:
                return _leaves(again(step))
            except UnsupportedError:
                return []

        found = _leaves(result)
        mended = self.mended(found, beside)
        if self.are_lasting:
            _with_lasting_kinks.add(family_of(self.function))
        if mended is None:
            raise UnsupportedError(
                "A length, a square root or an absolute value is exactly zero here, and higher derivatives "
                "depend on the side from which that is approached, or are lost in rounding there.",
                "Write the formula in terms of the square, with a series for small values if need be, "
                "or move the point off the zero.",
                self.calls or self._users_calls(),
            )
        if hasattr(result, "tocsr"):
            result.data[:] = mended[0]
            return result
        return result if mended is found else flatten(result)[1].rebuild(mended)


def _leaves(result: Any) -> list[Any]:
    return [result.data] if hasattr(result, "tocsr") else flatten(result)[0]

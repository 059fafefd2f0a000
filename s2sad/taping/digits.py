"""Active numbers as text. `print(x)` is harmless, but `float(str(x))` would lose the derivative."""

from __future__ import annotations

import io
import numbers
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from s2sad.errors import OpaqueCallError
from s2sad.taping.caches.state import CacheState
from s2sad.taping.introspection import Boundary
from s2sad.taping.refusals import Refusals
from s2sad.taping.rewrite.frames import running_frames
from s2sad.taping.tape.base import Tape

_NUMERAL = re.compile(r"\d+(?:\.\d+)?")


class Digits(Boundary):
    """The text that one derivative's active numbers have been turned into."""

    def __init__(self, tape: Tape, refusals: Refusals, caches: CacheState, enclosing: Digits | None) -> None:
        self.tape, self.refusals, self.caches = tape, refusals, caches
        self.chain: tuple[Digits, ...] = (self, *enclosing.chain) if enclosing else (self,)
        self.numerals: set[str] = set()
        """Such as "1.25", after `f"cost {x:.2f}"`."""
        self.files: set[str] = set()
        """The files that they were written to."""

    def shown(self, text: Any, *values: Any) -> Any:
        """Remember the digits in the text, if it was made from active values."""
        found = [numeral for part in _texts([text]) for numeral in _NUMERAL.findall(part)]
        for each in self.chain if found else ():
            if each.tape.reaches_active(*values):
                # Whole numbers beside others are counters, and would match by chance.
                each.numerals.update([numeral for numeral in found if "." in numeral] or found)
                self.caches.is_quiet = False
        return text

    def note_writing(self, given: Sequence[Any]) -> None:
        """Remember the files that a call is given along with such digits."""
        if (files := set(_files(given))) and self.has_digits(given):
            self.files |= files

    def check_sending(self, function: Any, given: Sequence[Any]) -> None:
        """Refuse to start another program that could read such digits."""
        starts = getattr(function, "__module__", None) == "subprocess" or function in (os.system, os.popen)
        if starts and (self.files or self.has_digits(given)):
            self.refusals.refuse(
                OpaqueCallError,
                "A number that carries a derivative was turned into text, which another program could read.",
                "Wrap the run of that program in a function, and give that a rule with s2sad.jvp_rule.",
            )

    def check_parsing(self, given: Sequence[Any], result: Any) -> None:
        """Refuse a call that turned such digits back into numbers."""
        if _holds_fractions(result) and (self.has_digits(given) or not self.files.isdisjoint(_files(given))):
            self.refusals.refuse(
                OpaqueCallError,
                "A number that carries a derivative was turned into text, and is read back here.",
                "Keep the number itself. "
                "If the text is only a report, format s2sad.stop_gradient(x) instead.",
            )

    def has_digits(self, given: Sequence[Any]) -> bool:
        return any(
            not self.numerals.isdisjoint(_NUMERAL.findall(text)) and not _is_literal(text)
            for text in _texts(given)
        )

    def has_digits_outwards(self, given: Sequence[Any]) -> bool:
        """Whether the values hold digits that this derivative, or an enclosing one, has seen."""
        return not self.caches.is_quiet and any(x.numerals and x.has_digits(given) for x in self.chain)


def _files(given: Sequence[Any]) -> Iterator[str]:
    """The files on disk that these values name or have open."""
    for value in given:
        name = getattr(value, "name", None) if isinstance(value, io.IOBase) else value
        if isinstance(name, os.PathLike) or (isinstance(name, str) and os.path.isfile(name)):
            yield os.path.abspath(name)


def _is_literal(text: str) -> bool:
    return any(text is constant for frame in running_frames() for constant in frame.f_code.co_consts)


def _texts(values: Iterable[Any]) -> Iterator[str]:
    for value in values:
        if isinstance(value, str):
            yield value
        elif isinstance(value, (bytes, bytearray)):
            yield value.decode("latin-1")
        elif isinstance(value, (list, tuple)):
            yield from _texts(value)
        elif isinstance(value, np.ndarray) and value.dtype.kind in "US":
            yield from _texts(value.ravel().tolist())
        elif isinstance(value, io.StringIO) and not value.closed:
            yield value.getvalue()


def _holds_fractions(value: Any) -> bool:
    if isinstance(value, (list, tuple, dict)):
        return any(map(_holds_fractions, value.values() if isinstance(value, dict) else value))
    if hasattr(type(value), "__array__"):
        return np.asarray(value).dtype.kind in "fcV"
    return isinstance(value, numbers.Number) and not isinstance(value, numbers.Integral)

"""Numbers as text. Showing an active number is harmless; reading it back would lose its derivative."""

from __future__ import annotations

import io
import itertools
import numbers
import os
import re
import string
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from s2sad.errors import OpaqueCallError
from s2sad.taping.rewrite.instrument import is_users, running_frames

if TYPE_CHECKING:
    from s2sad.taping.session import Session

_NUMERAL = re.compile(r"\d+(?:\.\d+)?")
_CONVERSIONS: dict[int, Any] = {ord("s"): str, ord("r"): repr, ord("a"): ascii}


def format_(session: Session, value: Any, conversion: int, specification: str = "") -> Any:
    if conversion >= 0:
        return format(converted(session, _CONVERSIONS[conversion], value), specification)
    method: Any = type(value).__format__
    if is_users(method):
        return session.call(method, value, specification)
    if method is object.__format__ and not specification:
        return converted(session, str, value)
    return shown(session, format(value, specification), value)


class Entries:
    """A mapping for `%` and `format_map` to read, whose own code is dispatched."""

    def __init__(self, session: Session, mapping: Any) -> None:
        self.session, self.mapping = session, mapping

    def __getitem__(self, key: str) -> Any:
        return self.session.getitem(self.mapping, key)


class Formatter(string.Formatter):
    """`str.format`, with the attributes and items that its fields name dispatched."""

    def __init__(self, session: Session) -> None:
        self.session, self.positions = session, itertools.count()

    def parse(self, format_string: str) -> Iterator[Any]:
        """The base class numbers `{}`, but before Python 3.14 not `{.cost}`."""
        for literal, field, specification, conversion in super().parse(format_string):
            is_unnumbered = field is not None and field[:1] in ("", ".", "[")
            yield (
                literal,
                f"{next(self.positions)}{field}" if is_unnumbered else field,
                specification,
                conversion,
            )

    def get_field(self, field_name: str, args: Any, kwargs: Any) -> tuple[Any, Any]:
        first, *steps = re.findall(r"\[[^]]+\]|\.?[^.[]+", field_name)
        value = args[int(first)] if first.isdigit() else kwargs[first]
        for step in steps:
            key = step[1:-1]
            if step[0] == ".":
                value = self.session.getattr(value, step[1:])
            else:
                value = self.session.getitem(value, int(key) if key.isdigit() else key)
        return value, first

    def convert_field(self, value: Any, conversion: str | None) -> Any:
        return value if conversion is None else converted(self.session, _CONVERSIONS[ord(conversion)], value)

    def format_field(self, value: Any, format_spec: str) -> Any:
        return format_(self.session, value, -1, format_spec)


def converted(session: Session, conversion: Any, value: Any, *, is_kept: bool = True) -> Any:
    """`str`, `repr` or `ascii`. The user's methods are dispatched: they may keep what they compute."""
    cls: Any = type(value)
    method = cls.__str__ if conversion is str and cls.__str__ is not object.__str__ else cls.__repr__
    if conversion is not ascii and is_users(method):
        return session.call(method, value)
    return shown(session, conversion(value), value) if is_kept else conversion(value)


def shown(session: Session, text: Any, *values: Any) -> Any:
    """Remember the digits in the text, if it was made from active values."""
    for each in session.chain:
        if each.reaches_active(*values):
            found = [numeral for part in _texts([text]) for numeral in _NUMERAL.findall(part)]
            # Whole numbers beside others are counters, and would match by chance.
            each.numerals.update([numeral for numeral in found if "." in numeral] or found)
    return text


def note_writing(session: Session, given: Sequence[Any]) -> None:
    """Remember the files that a call is given along with such digits."""
    if (files := set(_files(given))) and has_digits(session, given):
        session.files |= files


def check_sending(session: Session, function: Any, given: Sequence[Any]) -> None:
    """Refuse to start another program that could read such digits."""
    starts = getattr(function, "__module__", None) == "subprocess" or function in (os.system, os.popen)
    if starts and (session.files or has_digits(session, given)):
        session.refuse(
            OpaqueCallError,
            "A number that carries a derivative was turned into text, which another program could read.",
            "Wrap the run of that program in a function, and give that a rule with s2sad.jvp_rule.",
        )


def check_parsing(session: Session, given: Sequence[Any], result: Any) -> None:
    """Refuse a call that turned such digits back into numbers."""
    if _holds_fractions(result) and (
        has_digits(session, given) or not session.files.isdisjoint(_files(given))
    ):
        session.refuse(
            OpaqueCallError,
            "A number that carries a derivative was turned into text, and is read back here.",
            "Keep the number itself. If the text is only a report, format s2sad.stop_gradient(x) instead.",
        )


def has_digits(session: Session, given: Sequence[Any]) -> bool:
    return any(
        not session.numerals.isdisjoint(_NUMERAL.findall(text)) and not _is_literal(text)
        for text in _texts(given)
    )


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

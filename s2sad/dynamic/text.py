"""Numbers as text. Showing an active number is harmless; reading it back would lose its derivative."""

from __future__ import annotations

import io
import numbers
import re
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from s2sad.dynamic.instrument import is_users, running_frames
from s2sad.errors import OpaqueCallError

if TYPE_CHECKING:
    from s2sad.dynamic.session import Session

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


def converted(session: Session, conversion: Any, value: Any) -> Any:
    """`str`, `repr` or `ascii`. The user's methods are dispatched: they may keep what they compute."""
    cls: Any = type(value)
    method = cls.__str__ if conversion is str and cls.__str__ is not object.__str__ else cls.__repr__
    if conversion is not ascii and is_users(method):
        return session.call(method, value)
    return shown(session, conversion(value), value)


def shown(session: Session, text: Any, *values: Any) -> Any:
    """Remember the digits in the text, if it was made from active values."""
    for each in session.chain:
        if each.reaches_active(*values):
            each.numerals.update(numeral for part in _texts([text]) for numeral in _NUMERAL.findall(part))
    return text


def check_parsing(session: Session, given: Iterable[Any], result: Any) -> None:
    """Refuse a call that turned such digits back into numbers."""
    if not _holds_fractions(result):
        return
    for text in _texts(given):
        if not session.numerals.isdisjoint(_NUMERAL.findall(text)) and not _is_literal(text):
            session.refuse(
                OpaqueCallError,
                "A number that carries a derivative was turned into text, and is read back here.",
                "Keep the number itself. To round it as a constant, use round(x, digits).",
            )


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
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "fc"
    return isinstance(value, numbers.Number) and not isinstance(value, numbers.Integral)

"""`str`, `repr`, `format` and `%`, with the user's methods dispatched."""

from __future__ import annotations

import dataclasses
import itertools
import re
import string
from collections.abc import Iterator
from typing import Any

from s2sad.taping.digits import Digits
from s2sad.taping.dispatcher import Dispatcher
from s2sad.taping.introspection import Boundary
from s2sad.taping.rewrite.instrument import is_users

_CONVERSIONS: dict[int, Any] = {ord("s"): str, ord("r"): repr, ord("a"): ascii}


@dataclasses.dataclass(eq=False, repr=False)
class Formatting(Boundary):
    """Conversions to text."""

    dispatcher: Dispatcher
    digits: Digits

    def format_(self, value: Any, conversion: int, specification: str = "") -> Any:
        if type(value) in (str, int) and conversion < 0:
            return format(value, specification)
        if conversion >= 0:
            return format(self.converted(_CONVERSIONS[conversion], value), specification)
        method: Any = type(value).__format__
        if is_users(method):
            return self.dispatcher.call(method, value, specification)
        if method is object.__format__ and not specification:
            return self.converted(str, value)
        return self.digits.shown(format(value, specification), value)

    def converted(self, conversion: Any, value: Any, *, is_kept: bool = True) -> Any:
        """`str`, `repr` or `ascii`. The user's methods are dispatched: they may keep what they compute."""
        cls: Any = type(value)
        method = cls.__str__ if conversion is str and cls.__str__ is not object.__str__ else cls.__repr__
        if conversion is not ascii and is_users(method):
            return self.dispatcher.call(method, value)
        return self.digits.shown(conversion(value), value) if is_kept else conversion(value)


class Entries:
    """A mapping for `%` and `format_map` to read, whose own code is dispatched."""

    def __init__(self, dispatcher: Dispatcher, mapping: Any) -> None:
        self.dispatcher, self.mapping = dispatcher, mapping

    def __getitem__(self, key: str) -> Any:
        return self.dispatcher.getitem(self.mapping, key)


class Formatter(string.Formatter):
    """`str.format`, with the attributes and items that its fields name dispatched."""

    def __init__(self, formatting: Formatting) -> None:
        self.formatting, self.dispatcher = formatting, formatting.dispatcher
        self.positions = itertools.count()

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
                value = self.dispatcher.getattr(value, step[1:])
            else:
                value = self.dispatcher.getitem(value, int(key) if key.isdigit() else key)
        return value, first

    def convert_field(self, value: Any, conversion: str | None) -> Any:
        return (
            value if conversion is None else self.formatting.converted(_CONVERSIONS[ord(conversion)], value)
        )

    def format_field(self, value: Any, format_spec: str) -> Any:
        return self.formatting.format_(value, -1, format_spec)

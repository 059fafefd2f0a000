"""Tuples that nest as deep as the data does, such as the tree `("add", ("sin", "x"), 2.0)`.

Once some do, each tuple within a stored tuple is *boxed*: it is a record, with a field for each position.
It is opened, one level at a time, wherever it is used.
"""

from __future__ import annotations

import functools
from collections.abc import Hashable
from typing import Any

from s2sad.frontend.values.kinds import Record, Value

BOXING: tuple[str, Hashable] = ("boxing", ())


@functools.cache
def box_class(cls: type, size: int) -> type:
    return type(cls.__name__, (cls,), {"__slots__": (), "_boxed_size": size})


def size_of(cls: type) -> int | None:
    """None for any class but a box's."""
    return vars(cls).get("_boxed_size")


def boxed(real: Any) -> Any:
    """A tuple from outside as an instance of its box's class. Anything else stays as it is."""
    cls: Any = type(real)
    is_tuple = cls is tuple or (issubclass(cls, tuple) and hasattr(cls, "_fields") and size_of(cls) is None)
    return tuple.__new__(box_class(cls, len(real)), real) if is_tuple else real


def may_be_box(value: Value) -> bool:
    return type(value) is Record and any(size_of(cls) is not None for cls in value.classes)

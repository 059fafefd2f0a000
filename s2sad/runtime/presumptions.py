"""Sizes on which a result's rank depends, as in `a.squeeze()`. Compiled code is right for one value."""

from __future__ import annotations

import functools

from s2sad.runtime.probes import LeftOut


def presumed(value: int, usual: int, or_decline: bool = False) -> int:
    """The value. The front end takes it to be the `usual` constant, or else the one that it has met.

    Where it cannot, the value stays a variable, unless `or_decline`.
    """
    return value


def other_than_presumed(value: int) -> LeftOut:
    return _class_for(int(value))()


@functools.cache
def _class_for(value: int) -> type[LeftOut]:
    """The front end remembers only the class of what a line has raised."""
    return type("OtherThanPresumed", (LeftOut,), {"value": value})

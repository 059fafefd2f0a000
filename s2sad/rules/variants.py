"""Primitives that stand for one way of calling a function."""

from __future__ import annotations

import dataclasses
from typing import Any

from s2sad.ir.primitive import Derivative, Primitive
from s2sad.rules.define import primitive
from s2sad.rules.registry import Function, entry

VARIANTS: dict[tuple[Function, str], Primitive] = {}
"""By function and form."""


def variant(function: Function, parameters: str, derivative: Derivative, **properties: Any) -> Function:
    """A stand-in for `function` that is a primitive, for the function's composite to call.

    Generated code calls `function` itself. It serves where the number of operands or results depends on
    the call, or where the results are to be given back as a named tuple.
    """

    def stand_in(*args: Any, **kwargs: Any) -> Any:
        return function(*args, **kwargs)

    stand_in.__name__ = stand_in.__qualname__ = function.__name__  # For messages.
    made = primitive(stand_in, parameters, derivative, **properties)
    assert (function, parameters) not in VARIANTS, f"{function} already has this form"
    made = dataclasses.replace(made, function=function, form=parameters)
    entry(stand_in).primitive = VARIANTS[function, parameters] = made
    return stand_in

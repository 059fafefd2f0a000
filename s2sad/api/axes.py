"""What `in_axes` and `out_axes` mean. Compiled code and the plain loop share all of it."""

from __future__ import annotations

import numbers
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from s2sad.api.arguments import parameters_of
from s2sad.compiler.containers import contents_of
from s2sad.compiler.derivatives import Slot
from s2sad.compiler.trees import Branch, Fixed, Node, Structure, describe
from s2sad.errors import ArgumentError


def checked_axes(option: str, axes: Any) -> Any:
    if axes is not None and (type(axes) is bool or not isinstance(axes, (int, np.integer))):
        if (contents := contents_of(axes)) is None:
            raise ArgumentError(f"{option} must hold integers and None, but it has {describe(axes)}.")
        for part in contents[2]:
            checked_axes(option, part)
    return axes


class Split:
    """A tree's numbers and arrays, each with its axis and with what a message calls it.

    `axes` is a prefix of the tree. With `skips_none`, a part whose axis is None is not looked into.
    """

    def __init__(self, tree: Any, axes: Any, what: str, *, skips_none: bool) -> None:
        self.leaves: list[Any] = []
        self.axes: list[Any] = []
        self.labels: list[str] = []
        self.constants: list[Any] = []
        """The other things that have an axis, such as strings."""
        self._skips_none = skips_none
        self.rebuild = Structure(self._visit(tree, axes, what), self.leaves, False).rebuild

    def _visit(self, part: Any, axes: Any, label: str) -> Node:
        if axes is None and self._skips_none:
            return Fixed(part)
        is_leaf = isinstance(part, (numbers.Number, Slot)) or hasattr(part, "__array__")
        contents, nested = None if is_leaf else contents_of(part), contents_of(axes)
        if contents is None and nested is None:
            if not is_leaf:
                self.constants.append(part)
                return Fixed(part)
            self.leaves.append(part)
            self.axes.append(axes if axes is None else int(axes))
            self.labels.append(label)
            return len(self.leaves) - 1
        given = dict(zip(nested[1], nested[2])) if nested else {}
        if contents is None or (nested and given.keys() != set(contents[1])):
            raise ArgumentError(f"The axes {axes!r} do not fit {label}, which is {describe(part)}.")
        step, keys, parts = contents
        labels = [f"{label}[{key!r}]" if step == "item" else f"{label}.{key}" for key in keys]
        children = [self._visit(x, given.get(key, axes), name) for key, x, name in zip(keys, parts, labels)]
        return Branch(part, step, keys, children)


def argument_axes(
    function: Any, in_axes: Any, count: int, keywords: Sequence[str]
) -> dict[Any, tuple[Any, str]]:
    """The axes and the name of each argument that is mapped. Those given by keyword are, along axis 0."""
    if isinstance(in_axes, Mapping) or (isinstance(in_axes, (tuple, list)) and len(in_axes) != count):
        raise ArgumentError(
            f"in_axes is {in_axes!r}, but the call has {count} positional argument{'s' * (count != 1)}.",
            "Give one integer, or a tuple with an entry for each of them.",
        )
    names = dict(enumerate(x.name for x in parameters_of(function) if x.kind <= x.POSITIONAL_OR_KEYWORD))
    each = in_axes if isinstance(in_axes, (tuple, list)) else [in_axes] * count
    found = {k: (axes, names.get(k, f"args[{k}]")) for k, axes in enumerate(each) if axes is not None}
    return {**found, **{name: (0, name) for name in keywords}}


def checked_axis(axis: int, ndim: int, label: str) -> int:
    if not -ndim <= axis < ndim:
        raise ArgumentError(
            f"vmap cannot use axis {axis} of {label}, which has {ndim} ax{'i' if ndim == 1 else 'e'}s.",
            "" if ndim else "Pass an array, or share this argument among the examples with None in in_axes.",
        )
    return axis % ndim


def require_equal(first: int, other: int, first_label: str, label: str) -> None:
    if first != other:
        raise ArgumentError(
            f"The mapped axes differ in length: {first_label} has {first}, but {label} has {other}.",
            "Share an argument among the examples with None in in_axes.",
        )


def require_common(differs: bool, label: str) -> None:
    if differs:
        raise ArgumentError(f"out_axes is None for {label}, but it differs from one example to another.")


def placed(call: Callable[..., Any], rows: Any, ndim: int, axis: int | None, label: str) -> Any:
    """A result, from its value for each example. Each step goes through `call`."""
    if axis is None:
        first = call(operator.getitem, rows, 0)
        unequal = call(
            np.logical_and, call(np.not_equal, rows, first), call(np.equal, rows, rows)
        )  # Not NaN.
        call(require_common, call(np.any, unequal), label)
        return first
    place = checked_axis(axis, ndim, label)
    return call(np.ascontiguousarray, call(np.moveaxis, rows, 0, place)) if place else rows

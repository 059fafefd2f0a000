"""Inlining a composite, and holding it to the library function that it stands for.

A composite states the function's values. Two other things are taken from the function itself: the layout
of its results (see `autodiff/layouts.py`), and its exception where it does not take such arguments.
"""

from __future__ import annotations

import contextlib
import enum
import functools
import pkgutil
from collections.abc import Mapping
from typing import Any

import numpy as np

from s2sad.frontend.guards.classes import package_of
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import SHORT, Container, External, Value
from s2sad.frontend.values.predicates import as_operand, is_atom, is_list, is_sequence
from s2sad.ir.nodes import Block, Op, Operand, Role, Var, map_leaves, operations, variables, walk
from s2sad.ir.rewrite import merges
from s2sad.ir.types import Array, Scalar, Shape, Stack, example_of, kind_of
from s2sad.limits import filtering_warnings
from s2sad.rules.registry import Rule
from s2sad.runtime import layouts, markers

_ABOUT_TYPES = (TypeError, AttributeError, NotImplementedError, np.exceptions.AxisError)
"""The exceptions that do not depend on sizes or values, so that an example of each type shows them."""


class _Unusual(Exception):
    """An argument is not made of numbers, arrays and plain constants."""


def inline(ev: Evaluator, rule: Rule, args: tuple[Value, ...], kwargs: Mapping[str, Value]) -> Value:
    block, start = ev.ir.block, len(ev.ir.block.body)
    result = ev.inline(rule.composite, args, kwargs)
    if ev.env.frame.is_rule or ev.env.active_rules or ev.ir.block is not block:
        return result
    inlined, name = Block(block.body[start:]), full_name(rule.function)
    has_effects = any(op.primitive.effect and op.function is not markers.throw for op in operations(inlined))
    if name is None or has_effects:
        return result
    try:
        arguments = tuple([_operand(ev, x) for x in (*args, *kwargs.values())])
    except _Unusual:
        return result
    call: dict[str, Any] = {"function": name, "keywords": tuple(kwargs)} if kwargs else {"function": name}
    given = _with_views(variables(arguments), inlined)
    if any(op.primitive.writes and op.args[0] in given for op in operations(inlined)):
        return result
    if _is_rejected(arguments, call):
        ev.ir.emit(layouts.called, arguments, **call)
        block.body.insert(start, block.body.pop())
    elif not rule.keeps_layout:
        for part, array in enumerate(result) if isinstance(result, tuple) else [(None, result)]:
            has_axes = type(array) is Var and isinstance(array.type, Array) and array.type.ndim > 1
            if has_axes and array not in given:
                where = {} if part is None else {"part": part}
                ev.ir.emit(layouts.laid_out_as, as_operand(array), arguments, **call, **where, copy=True)
                block.body[-1].role = Role.RULE  # type: ignore[union-attr]
    return result


def _with_views(given: list[Var], block: Block) -> set[Var]:
    """These variables, and those in the block that may share memory with them or hold them."""
    flows: list[tuple[Var, Operand]] = []
    for statement in walk(block):
        if not isinstance(statement, Op):
            flows += merges(statement)
        elif not statement.makes_memory:
            flows += [(out, statement.args[0]) for out in statement.outs]
        elif statement.primitive.writes and isinstance(statement.args[0].type, Stack):
            flows.append((statement.args[0], statement.args))
    found = {var for var in given if isinstance(var.type, Array)}
    while new := {var for var, source in flows if not found.isdisjoint(variables(source))} - found:
        found |= new
    return found


@functools.cache
def full_name(function: Any) -> str | None:
    """A name of NumPy's or SciPy's under which generated code finds the function. A random draw has none."""
    owner = getattr(function, "__objclass__", None) or getattr(function, "__self__", None)
    home = f"numpy.{owner.__name__}" if isinstance(owner, (type, np.ufunc)) else None
    steps = str(home or getattr(function, "__module__", "numpy")).split(".")
    for count in range(1, len(steps) + 1) if steps[0] in ("numpy", "scipy") and callable(function) else ():
        name = ".".join([*steps[:count], getattr(function, "__name__", "")])
        with contextlib.suppress(AttributeError, ValueError), filtering_warnings("ignore"):
            if pkgutil.resolve_name(name) == function and "random" not in steps:
                return name
    return None


def _operand(ev: Evaluator, value: Value) -> Operand:
    """Unlike `operands.operand`, it takes only what the composite has read, so it never declines."""
    if type(value) is slice:
        return slice(*[_operand(ev, part) for part in (value.start, value.stop, value.step)])
    if type(value) is tuple:
        return tuple([_operand(ev, item) for item in value])
    if type(value) is Container and is_list(value) and type(value.value) is tuple:
        return [_operand(ev, item) for item in value.value]
    if (
        type(value) is External
        and is_sequence(value)
        and value.text in ev.world.read_by_item
        and len(value.value) <= SHORT
        and ("asarray", value.path) not in ev.env.hints
    ):
        return (list if is_list(value) else tuple)([_operand(ev, item) for item in ev.items(value)])
    if type(value) is Var and isinstance(value.type, (Array, Scalar, Shape)) and value.type != Shape(None):
        return value
    is_users_class = isinstance(value, type) and package_of(value) not in ("builtins", "numpy")
    if is_atom(value) and not is_users_class and not isinstance(value, enum.Enum):
        return as_operand(value)
    raise _Unusual


def _example(leaf: Operand) -> Any:
    """A value of the leaf's type. Integers are 0: they may be axes, or pivots that LAPACK does not check."""
    if type(leaf) is not Var:
        return leaf
    example = example_of(leaf.type)
    if isinstance(leaf.type, (Scalar, Array)) and kind_of(leaf.type) in "iu":
        example *= 0  # In place, so that a 0-d array stays one.
    return example


def _is_rejected(arguments: tuple[Operand, ...], call: dict[str, Any]) -> bool:
    examples = map_leaves(_example, arguments)
    has_arrays = any(type(each) is np.ndarray for each in examples)
    if has_arrays and any(type(each) is list and each and np.isscalar(each[0]) for each in examples):
        return False  # Some functions raise TypeError because the lengths differ, as the examples' do.
    try:
        with np.errstate(all="ignore"), filtering_warnings("ignore"):
            layouts.called(examples, **call)
    except Exception as error:
        return isinstance(error, _ABOUT_TYPES)
    return False

"""Inlining a composite, and holding it to the library function that it stands for.

A composite states the function's values. Two other things are taken from the function itself: the layout
of its results (see `autodiff/layouts.py`), and its exception where it does not take such arguments.
"""

from __future__ import annotations

import contextlib
import enum
import functools
import pkgutil
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from s2sad.frontend.guards.world import package_of
from s2sad.frontend.lower import inlining
from s2sad.frontend.values.kinds import SHORT, Container, Outside, Value, is_atom, is_list, is_sequence
from s2sad.ir.nodes import Block, Op, Operand, Role, Var, map_leaves, operations, variables, walk
from s2sad.ir.rewrite import merges
from s2sad.ir.types import Array, Scalar, Shape, Stack, example_of, kind_of
from s2sad.rules.registry import Rule
from s2sad.runtime import layouts, markers

if TYPE_CHECKING:
    from s2sad.frontend.state.evaluator import Lowering

_ABOUT_TYPES = (TypeError, AttributeError, NotImplementedError, np.exceptions.AxisError)
"""The exceptions that do not depend on sizes or values, so that an example of each type shows them."""


class _Unusual(Exception):
    """An argument is not made of numbers, arrays and plain constants."""


def inline(lw: Lowering, rule: Rule, args: tuple[Value, ...], kwargs: Mapping[str, Value]) -> Value:
    block, start = lw.builder.block, len(lw.builder.block.body)
    result = inlining.inline(lw, rule.composite, args, kwargs)
    if lw.frame.is_rule or lw.active_rules or lw.builder.block is not block:
        return result
    inlined, name = Block(block.body[start:]), full_name(rule.function)
    has_effects = any(op.primitive.effect and op.function is not markers.throw for op in operations(inlined))
    if name is None or has_effects:
        return result
    try:
        arguments = _operand(lw, (*args, *kwargs.values()))
    except _Unusual:
        return result
    call: dict[str, Any] = {"function": name, "keywords": tuple(kwargs)} if kwargs else {"function": name}
    given = _with_views(variables(arguments), inlined)
    if any(op.primitive.writes and op.args[0] in given for op in operations(inlined)):
        return result
    if _is_rejected(arguments, call):
        lw.emit(layouts.called, arguments, **call)
        block.body.insert(start, block.body.pop())
    elif not rule.keeps_layout:
        for part, array in enumerate(result) if isinstance(result, tuple) else [(None, result)]:
            has_axes = type(array) is Var and isinstance(array.type, Array) and array.type.ndim > 1
            if has_axes and array not in given:
                where = {} if part is None else {"part": part}
                lw.emit(layouts.laid_out_as, array, arguments, **call, **where, copy=True)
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
        with contextlib.suppress(AttributeError, ValueError), warnings.catch_warnings(action="ignore"):
            if pkgutil.resolve_name(name) == function and "random" not in steps:
                return name
    return None


def _operand(lw: Lowering, value: Value) -> Operand:
    """Unlike `Lowering.operand`, it takes only what the composite has read, so it never declines."""
    if type(value) is slice:
        return slice(*_operand(lw, (value.start, value.stop, value.step)))
    if type(value) is tuple:
        return tuple([_operand(lw, item) for item in value])
    if type(value) is Container and is_list(value) and type(value.value) is tuple:
        return [_operand(lw, item) for item in value.value]
    is_read = type(value) is Outside and is_sequence(value) and value.text in lw.world.itemised
    if is_read and len(value.value) <= SHORT and ("asarray", value.path) not in lw.hints:
        return (list if is_list(value) else tuple)([_operand(lw, item) for item in lw.items(value)])
    if type(value) is Var and isinstance(value.type, (Array, Scalar, Shape)) and value.type != Shape(None):
        return value
    is_users_class = isinstance(value, type) and package_of(value) not in ("builtins", "numpy")
    if is_atom(value) and not is_users_class and not isinstance(value, enum.Enum):
        return value
    raise _Unusual


def _example(leaf: Operand) -> Any:
    """An integer may be an axis, and 0 suits every rank."""
    if type(leaf) is not Var:
        return leaf
    is_integer = isinstance(leaf.type, Scalar) and kind_of(leaf.type) in "iu"
    return example_of(leaf.type) * 0 if is_integer else example_of(leaf.type)


def _is_rejected(arguments: tuple[Operand, ...], call: dict[str, Any]) -> bool:
    examples = map_leaves(_example, arguments)
    has_arrays = any(type(each) is np.ndarray for each in examples)
    if has_arrays and any(type(each) is list and each and np.isscalar(each[0]) for each in examples):
        return False  # Some functions raise TypeError because the lengths differ, as the examples' do.
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            layouts.called(examples, **call)
    except Exception as error:
        return isinstance(error, _ABOUT_TYPES)
    return False

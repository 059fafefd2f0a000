"""Tapes and users' lists."""

from __future__ import annotations

from typing import Any

from s2sad.backend.native.loops.form.building import apply, cast, kept, total_of
from s2sad.backend.native.loops.form.nodes import POOL, Affine, Apply, Expression, Name
from s2sad.backend.native.loops.form.types import is_counted
from s2sad.backend.native.loops.lowering import LoopLowering
from s2sad.backend.native.loops.values import View
from s2sad.backend.native.operations.elementwise import together
from s2sad.backend.native.operations.table import lowers
from s2sad.ir.nodes import Op, Operand, Role, Var
from s2sad.ir.types import Scalar
from s2sad.runtime import indexes, lists


@lowers(lists.new_list)
def _new(low: LoopLowering, op: Op, fields: Any = ()) -> Name:
    tape = low.code.own(Apply("new_tape", (POOL,), low.type_of(op.out)), op.out.name or "tape")
    if op.role is Role.DERIVED and op.out.name == "tape":
        low.code.trace_tapes.add(tape)
    return tape


@lowers(lists.copy_list)
def _copy(low: LoopLowering, op: Op, items: Var) -> Name:
    copy = Apply("copy_tape", (low.value(items),), low.type_of(op.out))
    return low.code.own(copy, op.out.name or "tape", work=apply("length", low.value(items)))


@lowers(indexes.identity_of)
def _identity(low: LoopLowering, op: Op, index: Var) -> Name:
    address = low.code.let(apply("address_of", low.value(index)), "identity")
    low.code.do("release", low.value(index))
    return address


@lowers(lists.push)
def _push(low: LoopLowering, op: Op, items: Var, fields: tuple[Operand, ...]) -> None:
    record = tuple(low.handed(value, low.regions.field(items, k)) for k, value in enumerate(fields))
    if op not in low.reserved:
        low.code.do("reserve", low.value(items), 1)
    low.code.do("push", low.value(items), record)


def length(low: LoopLowering, items: Var) -> Affine:
    return low.integers.as_size(low.code.let(apply("length", low.value(items)), "n").name)


@lowers(lists.pop)
def _pop(low: LoopLowering, op: Op, items: Var) -> None:
    if op.role is not Role.DERIVED:
        low.integers.require(length(low, items) - 1)
    names = list(map(low.variable, op.outs))
    low.code.unpack(names, apply("pop", low.value(items)), needed=True, owns=True)
    for position, (out, name) in enumerate(zip(op.outs, names)):
        low.bind(out, name, low.regions.field(items, position))


def _item(low: LoopLowering, items: Var, position: Affine, var: Var) -> None:
    item, type_ = apply("item", low.value(items), position), low.type_of(var)
    name = (
        low.code.own(kept(item, type_), var.name)
        if is_counted(type_)
        else low.code.let(cast(item, type_), var.name)
    )
    low.bind(var, name, low.regions.field(items, 0))


def _any_item(low: LoopLowering, items: Var, position: Affine) -> View:
    """An item, held in the variable that stands for them all."""
    field = low.regions.field(items, 0)
    _item(low, items, position, field)
    return low.array(field)


@lowers(lists.item)
def _read(low: LoopLowering, op: Op, items: Var, index: Operand) -> None:
    _item(low, items, low.integers.position(low.integer(index), length(low, items)), op.out)


@lowers(lists.replace_item)
def _replace(low: LoopLowering, op: Op, items: Var, index: Operand, value: Operand) -> None:
    position = low.integers.position(low.integer(index), length(low, items))
    _overwrite(low, items, position, low.handed(value, low.regions.field(items, 0)))


def _overwrite(low: LoopLowering, items: Var, position: Affine, value: Expression) -> None:
    if is_counted(value.type):
        low.code.do("release", apply("item", low.value(items), position))
    low.code.do("replace", low.value(items), position, (value,))


@lowers(lists.add_to_item)
def _add(low: LoopLowering, op: Op, items: Var, index: Operand, value: Operand) -> None:
    position, field = (
        low.integers.position(low.integer(index), length(low, items)),
        low.regions.field(items, 0),
    )
    old = _any_item(low, items, position)
    terms = together(low, [old, low.array(value)])
    total = low.arrays.formula(
        old.dtype, terms[0].shape, lambda at: total_of(low.arrays.element(x, at, old.dtype) for x in terms)
    )
    if isinstance(field.type, Scalar):
        item = low.arrays.element(total, ())
    else:
        low.layouts.note_shape(field, total.shape)
        item = low.arrays.window(low.arrays.copy(total, low.regions.of(field)))
    _overwrite(low, items, position, item)


@lowers(lists.list_to_array)
def _to_array(low: LoopLowering, op: Op, items: Var) -> View:
    count, region = length(low, items), low.regions.of(op.out)
    shape: tuple[Affine, ...] = ()
    if not isinstance(low.regions.field(items, 0).type, Scalar):
        low.integers.require(count - 1)
        shape = _any_item(low, items, Affine()).shape
    result = View.of(low.arrays.allocate((count, *shape), low.dtype(low.regions.field(items, 0)), region))
    with low.integers.counted(Affine(), count, 1) as position:
        row = _any_item(low, items, position)
        for size, wanted in zip(row.shape, shape):
            low.integers.equate(size, wanted)
        low.arrays.fill(result.remapped(shape, lambda index: (position, *index)), row)
    return result

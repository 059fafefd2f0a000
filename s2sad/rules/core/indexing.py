"""Reading and writing elements and slices."""

from __future__ import annotations

import operator
from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.ir.nodes import Op, Operand, type_of, variables
from s2sad.ir.primitive import Constant, Sharing, Structural
from s2sad.ir.types import INT, NUMERIC, Array, Numeric, Scalar, Shape, Type, is_mutable, kind_of, ndim_of
from s2sad.rules.define import primitive
from s2sad.runtime import arrays

STORES = (operator.setitem, arrays.add_into, arrays.subtract_from, np.add.at)
"""`add_into` and `subtract_from` take basic indices only; the others take any."""


def index_parts(index: Operand) -> tuple[Operand, ...]:
    return index if type(index) is tuple else (index,)


def _is_integer(part: Operand) -> bool:
    type_ = type_of(part)
    return type_ is INT or (isinstance(type_, Scalar) and kind_of(type_) in "iu")


def is_basic(index: Operand) -> bool:
    """Whether the index gives an element or a view, rather than a copy."""
    parts = index_parts(index)
    return all(part is None or part is ... or type(part) is slice or _is_integer(part) for part in parts)


def may_repeat(index: Operand) -> bool:
    """Whether the index may name one element twice."""
    arrays_ = [type_of(part) for part in index_parts(index) if not is_basic(part)]
    return any(kind_of(type_) != "b" for type_ in arrays_)


def _example_part(part: Operand) -> Any:
    if part is None or part is ...:
        return part
    type_ = type_of(part)
    if type(part) is slice and all(map(_is_integer, variables(part))):
        return slice(None)
    if _is_integer(part):
        return 0
    if kind_of(type_) == "b":
        return np.ones((1,) * (ndim_of(type_) or 0), bool)
    if isinstance(type_, Array) and kind_of(type_) in "iu":
        return np.zeros((1,) * type_.ndim, int)
    raise NotStatic("an index is not made of integers, slices and arrays")


def item_type(container: Operand, index: Operand) -> Type:
    type_ = type_of(container)
    if isinstance(type_, Shape) and _is_integer(index):
        return INT
    if isinstance(type_, Numeric) and is_basic(index):
        return NUMERIC
    if not isinstance(type_, Array):
        raise NotStatic(f"a {type_} is indexed")
    if type_.ndim == 1 and type_of(index) is INT:  # The commonest by far.
        return Scalar(type_.dtype.type)
    try:
        item = np.ones((1,) * type_.ndim, type_.dtype)[tuple(map(_example_part, index_parts(index)))]
    except IndexError as error:
        raise NotStatic(f"the index does not suit the array ({error})") from None
    return Array(item.dtype, item.ndim) if isinstance(item, np.ndarray) else Scalar(type(item))


def _item_sharing(op: Op) -> Sharing:
    return Sharing.VIEW if is_mutable(op.out.type) and is_basic(op.args[1]) else Sharing.FRESH


def _store_type(target: Operand, index: Operand, value: Operand) -> tuple[Type, ...]:
    if not isinstance(type_of(target), Array) or kind_of(type_of(value)) == "O":
        raise NotStatic("a write is not of numbers into an array of known type")
    item_type(target, index)
    return ()


primitive(operator.getitem, "a index", Structural(), infer=item_type, sharing=_item_sharing)
for _store in STORES:
    primitive(_store, "a index value", Structural(), infer=_store_type, writes=True)


def _last_writes_type(shape: Operand, index: Operand) -> Type:
    type_ = type_of(shape)
    assert isinstance(type_, Shape) and type_.ndim is not None
    return item_type(np.ones((1,) * type_.ndim, bool), index)


primitive(arrays.last_writes, "shape index", Constant(), infer=_last_writes_type)

"""Tapes and users' lists. The transforms differentiate these themselves."""

from __future__ import annotations

from s2sad.errors import NotStatic
from s2sad.ir.nodes import Operand, type_of
from s2sad.ir.primitive import Structural
from s2sad.ir.types import Array, Stack, Type, dtype_of, ndim_of
from s2sad.rules.define import primitive
from s2sad.runtime import lists


def fields_of(items: Operand, *others: Operand) -> tuple[Type, ...]:
    type_ = type_of(items)
    assert isinstance(type_, Stack)
    return type_.fields


def _array_type(items: Operand) -> Type:
    (field,) = fields_of(items)
    dtype, ndim = dtype_of(field), ndim_of(field)
    if dtype is None or ndim is None:
        raise NotStatic("the items of a list have no known rank")
    return Array(dtype, ndim + 1)


primitive(lists.new_list, "| fields", Structural(), infer=lambda fields: Stack(fields))
primitive(lists.push, "items fields", Structural(), infer=lambda *operands: (), writes=True)
primitive(lists.pop, "items", Structural(), infer=fields_of, writes=True, fetches=True)
primitive(
    lists.item, "items index", Structural(), infer=lambda items, index: fields_of(items)[0], fetches=True
)
for _store in (lists.replace_item, lists.add_to_item):
    primitive(_store, "items index value", Structural(), infer=lambda *operands: (), writes=True)
primitive(lists.copy_list, "items", Structural(), infer=type_of)
primitive(lists.list_to_array, "items", Structural(), infer=_array_type)

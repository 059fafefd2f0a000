"""The columns of the tables of records. Rows from outside come first, then those that the call makes."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import Any

from s2sad.errors import NotStatic
from s2sad.frontend.state.emitter import Emitter
from s2sad.frontend.state.heap import Heap, Rows, Scope
from s2sad.frontend.values.forms import Leaf, Slot
from s2sad.frontend.values.layout import Table
from s2sad.ir.nodes import Block, Loop, Operand, Role, Var
from s2sad.ir.types import INT, Stack, Type
from s2sad.rules.symbolic import Builder
from s2sad.runtime import lists

TEXTS, RANKS = "texts", "ranks"
"""What the reader calls the list of strings by their codes, and that of their places in sorted order."""
LETTERS, OFFSETS = "letters", "offsets"
"""The codes of the letters of all the strings in one list, and where each string starts in that."""


def has_outside_rows(heap: Heap, table: Table) -> bool:
    survey = heap.layout.survey
    return survey is not None and any(cls in survey.objects for cls in table.classes)


def rows_of(heap: Heap, cls: type) -> Rows:
    table = heap.layout.table(cls)
    is_outside = has_outside_rows(heap, table)
    if is_outside:
        heap.world.require_unsealed()
    for scope in heap.scopes:
        if table in scope.rows:
            return scope.rows[table]
    scope = heap.outside_scope if is_outside else heap.scopes[-1]
    return scope.rows.setdefault(table, Rows(table, scope))


def to_change(ir: Emitter, cls: type) -> Rows:
    rows = rows_of(ir.heap, cls)
    if rows.scope is not ir.heap.scopes[-1]:
        raise NotStatic("a function that is differentiated within another changes objects that it captures")
    ir.written.append(None)
    return rows


def column(rows: Rows, slot: Slot, leaf: Leaf) -> Var:
    if (slot, leaf) not in rows.columns:
        name = str(slot.key[-1]).strip("_")  # type: ignore[index]
        name = f"{name}_{leaf.name}" if leaf.name else f"has_{name}" if leaf.route[-1] is None else name
        rows.columns[slot, leaf] = Var(Stack((leaf.type,)), f"{name}_of" if name.isidentifier() else "")
    return rows.columns[slot, leaf]


def class_column(rows: Rows) -> Var:
    if None not in rows.columns:
        rows.columns[None] = Var(Stack((INT,)), "class_of")
    return rows.columns[None]


def _has_class_column(table: Table) -> bool:
    return len(table.classes) > 1 or not any(field.slot.form.leaves() for field in table.fields.values())


def count(ir: Emitter, cls: type) -> Var:
    """How many rows the table has. A column that it always has is chosen once its fields are known."""
    rows = to_change(ir, cls)
    ir.heap.layout.used.update([rows.table, *(field.slot for field in rows.table.fields.values())])
    if _has_class_column(rows.table):
        return ir.emit(len, class_column(rows))
    slot = next(field.slot for field in rows.table.fields.values() if field.slot.form.leaves())
    return ir.emit(len, column(rows, slot, slot.form.leaves()[0]))


def add_row(ir: Emitter, cls: type, fields: Mapping[Slot, Mapping[Leaf, Operand]]) -> None:
    rows = to_change(ir, cls)
    rows.is_grown = True
    if _has_class_column(rows.table):
        ir.emit(lists.push, class_column(rows), (ir.heap.layout.class_code(cls),))
    for slot, operands in fields.items():
        for leaf, operand in operands.items():
            ir.emit(lists.push, column(rows, slot, leaf), (operand,))


def loaded(heap: Heap, what: Hashable, type_: Type, name: str) -> Var:
    """An input that the reader supplies."""
    if what not in heap.loaded:
        heap.loaded[what] = Var(type_, name)
    return heap.loaded[what]


def make_columns(heap: Heap, scope: Scope) -> tuple[Block, dict[Var, Operand]]:
    """The code that makes a scope's columns, and for those that are never changed, the inputs to use."""
    builder, inputs = Builder(Role.RULE), dict[Var, Operand]()
    for rows in scope.rows.values():
        is_outside = has_outside_rows(heap, rows.table)
        for key, var in rows.columns.items():
            given = loaded(heap, key or rows.table, var.type, var.name) if is_outside else None
            if given and not rows.is_grown and not (key and key[0] in rows.written):
                inputs[var] = given
            else:
                copy_into(builder, var, given)
    return builder.block, inputs


def copy_into(builder: Builder, made: Var, given: Var | None, each: Callable[..., Any] | None = None) -> None:
    """Make a list, with the items of another. A loop, since the new one may come to carry derivatives."""
    assert isinstance(made.type, Stack)
    builder.emit(lists.new_list, fields=made.type.fields)
    builder.block.body[-1].outs = [made]
    if given is not None:
        index, size = Var(INT, "k"), builder.emit(len, given)
        with builder.inside() as body:
            item = builder.emit(lists.item, given, index)
            builder.emit(lists.push, made, (builder.emit(each, item) if each else item,))
        builder.add(Loop(index, (0, size, 1), [], [], body, []))

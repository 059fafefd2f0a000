"""Objects that exist at run time: their classes and their attributes."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from s2sad.frontend.control import raising, variants
from s2sad.frontend.heap import storage, survey, tables
from s2sad.frontend.state.emitter import Emitter
from s2sad.frontend.state.environment import Environment
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.state.heap import Heap
from s2sad.frontend.values import boxes
from s2sad.frontend.values.hints import Retry, Storage, storage_hint
from s2sad.frontend.values.kinds import UNBOUND, Container, Record, Value
from s2sad.ir.nodes import Operand, Var
from s2sad.runtime import lists


def promote(ev: Evaluator, made: Container) -> Value:
    """An object that has just been made, as a record."""
    if type(made.value) is not Record:
        if made.frozen:
            raise Retry("an object is stored as it is made", storage_hint([made.site], Storage.EARLY_RECORD))
        encoder = storage.Encoder(ev)
        encoder.move(made)
        encoder.finish()
    return ev.env.usable(made)


def class_tag(ir: Emitter, env: Environment, record: Record) -> Operand:
    column = tables.class_column(tables.rows_of(env.heap, record.classes[0]))
    tag = storage.quietly(ir, lists.item, column, record.index)
    if type(record.index) is Var:  # A test of any reading of the tag then narrows the record.
        env.tag_tests[tag] = env.tag_tests.setdefault(record.index, [])
    return tag


def _codes(heap: Heap, classes: Iterable[type]) -> list[int]:
    return [heap.layout.class_code(cls) for cls in classes]


def is_among(ev: Evaluator, record: Record, classes: Sequence[type]) -> Value:
    """Whether the record's class is one of these, which are among those that it may have."""
    if len(classes) in (0, len(record.classes)):
        return bool(classes)
    others = [cls for cls in record.classes if cls not in classes]
    return variants.is_among(
        ev, class_tag(ev.ir, ev.env, record), _codes(ev.heap, classes), _codes(ev.heap, others)
    )


def split(
    ev: Evaluator,
    record: Record,
    action: Callable[[Record], Value],
    groups: Iterable[Sequence[type]] | None = None,
) -> Value:
    """`action(record)`, lowered once for each of its classes, or for each of these groups of them."""
    parts = sorted(map(tuple, groups or [(cls,) for cls in record.classes]), key=len)
    if len(parts) == 1:
        return action(record)
    arms = [(_codes(ev.heap, part), lambda part=part: action(Record(record.index, part))) for part in parts]
    return variants.switch(ev, class_tag(ev.ir, ev.env, record), arms)


def unboxed(ev: Evaluator, record: Record, action: Callable[[Value], Value]) -> Value:
    """`action(value)`, for each of the tuples, or the other objects, that a record may stand for."""

    def opened(one: Record) -> Value:
        (cls,) = one.classes
        if (size := boxes.size_of(cls)) is None:
            return action(one)
        return action(tuple.__new__(cls.__bases__[0], [attribute(ev, one, k) for k in range(size)]))

    return split(ev, record, lambda one: raising.rarely(ev, one.index, lambda: opened(one), one.classes))


def owns(heap: Heap, cls: type, name: Any) -> bool:
    """Whether any record of the class has the attribute."""
    layout = heap.layout
    field = layout.field(cls, name)
    survey.update(heap)
    if cls not in field.owners:
        layout.used.add(layout.table(cls))
    return cls in field.owners


def attribute(ev: Evaluator, record: Record, name: Any) -> Value:
    """The object's own attribute, or UNBOUND. Its classes are alike in whether they own it."""
    if not all([owns(ev.heap, cls, name) for cls in record.classes]):  # noqa: C419  (Each is to be asked.)
        return UNBOUND
    rows, slot = (
        tables.rows_of(ev.heap, record.classes[0]),
        ev.heap.layout.field(record.classes[0], name).slot,
    )
    return storage.decode(
        ev,
        slot,
        lambda leaf: storage.quietly(ev.ir, lists.item, tables.column(rows, slot, leaf), record.index),
    )


def set_attribute(ev: Evaluator, record: Record, name: Any, value: Value) -> None:
    layout = ev.heap.layout
    for cls in record.classes:
        layout.note_presence(cls, name, present=True)
    survey.update(ev.heap)
    slot = layout.field(record.classes[0], name).slot
    operands = storage.encode(ev, slot, value)
    rows = tables.to_change(ev.ir, record.classes[0])
    rows.written.add(slot)
    for leaf, operand in operands.items():
        ev.ir.emit(lists.replace_item, tables.column(rows, slot, leaf), record.index, operand)

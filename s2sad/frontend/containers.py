"""Lists, tuples and dicts. They exist at compile time only, but for a list that grows in a loop."""

from __future__ import annotations

import operator
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from s2sad.frontend import attributes, control, operands
from s2sad.frontend.outside import number_class
from s2sad.frontend.table import intrinsic
from s2sad.frontend.values import (
    Container,
    Hint,
    Lazy,
    Maybe,
    Outside,
    Range,
    Value,
    has_type,
    is_constant,
    is_dict,
    is_integer,
    is_list,
    is_scalar,
    is_sequence,
    is_tuple,
    numeric_type,
)
from s2sad.ir.nodes import Var
from s2sad.ir.types import NUMERIC, Scalar, Shape, Type, join
from s2sad.runtime import lists

if TYPE_CHECKING:
    from s2sad.frontend.lowering import Lowering

_LONGEST_TUPLE = 16
"""An outside tuple of more numbers than this is data, like a list, rather than a record."""
_LONGEST_SEQUENCE = 2000


def new_list(lw: Lowering, items: Sequence[Value]) -> Container:
    made = Container((), cls=list, site=lw.site)
    field = lw.hinted("grow")
    if field is None:
        made.value = tuple(items)
    else:
        made.value = lw.emit(lists.new_list, fields=(field,))
        for item in items:
            append(lw, made, item)
    return made


def new_dict(lw: Lowering, entries: Mapping[Any, Value]) -> Container:
    return Container(dict(entries), cls=dict, site=lw.site)


def contents(lw: Lowering, container: Container) -> Any:
    for source, version in (container.sources or {}).items():
        if source.version != version:
            lw.decline("an object that differs from path to path is changed under another name")
        source.frozen = True
    return lw.usable(container.value)


def change(lw: Lowering, container: Value, new_contents: Any) -> None:
    if type(container) is not Container:
        lw.decline("an object that outlives the call is changed")
    if container.frozen or container.sources is not None:
        lw.decline("an object is changed, and which one it is depends on the path taken")
    container.version += 1
    lw.set(container, new_contents)


def opened(lw: Lowering, owner: Outside) -> Value:
    """An outside tuple, list, dict or plain object with all its parts read. Anything else stays as it is."""
    if is_tuple(owner):
        return tuple.__new__(type(owner.value), lw.items(owner))
    if is_list(owner) or is_dict(owner):
        parts: Any = tuple(lw.items(owner)) if is_list(owner) else entries(lw, owner)
    else:
        parts = attributes.all_of(lw, owner)
    return owner if parts is None else Container(parts, cls=type(owner.value), sources={}, born=-1)


def common_type(items: Sequence[Value], start: Type | None = None) -> Type | None:
    for item in items:
        type_ = numeric_type(item)
        start = type_ and join(start or type_, type_)
        if start is None or start == NUMERIC:
            return None
    return start


def growth_hint(container: Container, items: Sequence[Value], field: Type | None = None) -> Hint | None:
    """That the list is to be a run-time one, if it has only numbers or only like arrays."""
    field = common_type(items, field)
    return (("grow", container.site), field) if field and container.site else None


def outside_numbers(lw: Lowering, value: Value, *, needed: bool = False) -> Var | None:
    """An outside sequence of numbers as one array, so that its length is not assumed."""
    if type(value) is not Outside or not is_sequence(value):
        return None
    key, cls = ("asarray", value.path), number_class(value.value)
    if cls is None:
        return None
    if key not in lw.hints:
        is_record = is_tuple(value) and len(value.value) <= _LONGEST_TUPLE
        are_axes = lw.frame.is_rule and cls is int and len(value.value) <= _LONGEST_TUPLE
        if (is_record or are_axes) and not needed:
            return None
        if value.text in lw.world.itemised:  # No number may be an input twice.
            lw.decline("", (key, True))
        lw.hints[key] = True
    return lw.world.as_array(value)


def element(lw: Lowering, array: Var, index: Value, cls: Any) -> Value:
    """An item of a sequence that is held as an array, in the class that it had."""
    item = lw.call(operator.getitem, (array, index))
    return lw.emit(cls, item) if cls in (int, float, bool) else item


def known_items(lw: Lowering, sequence: Value) -> Sequence[Value]:
    """The items of a list or a tuple."""
    if isinstance(sequence, tuple):
        return sequence
    if type(sequence) is Outside:
        if len(sequence.value) > _LONGEST_SEQUENCE:
            lw.decline(f"a sequence of {len(sequence.value)} items is too long to take apart")
        return [_outside_item(lw, sequence, position) for position in range(lw.world.length(sequence))]
    if type(sequence) is Var:
        return [lw.helper(operator.getitem, sequence, axis) for axis in range(length(lw, sequence))]
    items = contents(lw, sequence)
    if type(items) is Var:
        lw.decline("the length of a list is needed in advance, but it grows as the code runs")
    return tuple(items)


def _outside_item(lw: Lowering, sequence: Outside, position: int) -> Value:
    if ("asarray", sequence.path) in lw.hints and (array := outside_numbers(lw, sequence)):
        return element(lw, array, position, number_class(sequence.value))
    if position < 0 or position >= len(sequence.value):
        size = lw.world.length(sequence)
        if not -size <= position < size:
            _out_of_range(lw)
        position %= size
    return lw.world.item(sequence, position)


def _out_of_range(lw: Lowering) -> None:
    control.require(lw, False, IndexError, "index out of range")


@intrinsic(len)
def length(lw: Lowering, value: Value, /) -> Value:
    if has_type(value, Shape):
        return (
            lw.decline("the rank of an array is not known in advance")
            if value.type.ndim is None
            else value.type.ndim
        )
    if type(value) is Var:
        return NotImplemented
    if isinstance(value, (tuple, str, range, frozenset)):
        return len(value)
    if is_dict(value):
        return len(entries(lw, value))
    if type(value) is Range:
        return lw.call(max, (trip_count(lw, value.bounds), 0))
    if type(value) is Container and is_list(value):
        items = contents(lw, value)
        return lw.emit(len, items) if type(items) is Var else len(items)
    if is_sequence(value):
        array = outside_numbers(lw, value)
        return lw.emit(len, array) if array else lw.world.length(value)
    return attributes.call_special(lw, value, "__len__")


def trip_count(lw: Lowering, bounds: tuple[Value, Value, Value]) -> Value:
    """The length of a range, or a negative number if it is empty."""
    start, stop, step = bounds
    if type(step) is int and step == 1:
        return stop if type(start) is int and start == 0 else lw.helper(operator.sub, stop, start)
    if type(step) is int and step == -1:
        return lw.helper(operator.sub, start, stop)
    return lw.helper(operator.neg, lw.call(operator.floordiv, (lw.helper(operator.sub, start, stop), step)))


def repeated(lw: Lowering, sequence: Value, count: Value) -> Value:
    items = lw.items(sequence)
    is_sized_by_data = type(count) is Var and not (lw.frame.is_rule and lw.integers.is_decidable(count))
    if is_list(sequence) and (is_sized_by_data or lw.hinted("grow")):
        made = new_list(lw, ())
        control.loop(lw, (0, count, 1), lambda _: [append(lw, made, item) for item in items])
        return made
    if len(items) * lw.constant(count) > _LONGEST_SEQUENCE:
        lw.decline("a sequence is too long to take apart")
    items *= lw.constant(count)
    return new_list(lw, items) if is_list(sequence) else tuple(items)


@intrinsic(operator.getitem)
def _get_item(lw: Lowering, owner: Value, index: Value, /) -> Value:
    if type(owner) is Maybe:
        return lw.call(operator.getitem, (operands.present(lw, owner), index))
    if numeric_type(owner) or (has_type(owner, Shape) and is_integer(index)):
        return NotImplemented
    if is_dict(owner):
        key = lw.constant(index)
        if not has_key(lw, owner, key):
            control.throw(lw, lw.call(KeyError, (key,)))
        return lw.world.item(owner, key) if type(owner) is Outside else lw.usable(contents(lw, owner)[key])
    if is_sequence(owner) and not attributes.overrides(lw, owner, "getitem"):
        if type(index) is not slice:
            return lw.usable(_sequence_item(lw, owner, index))
        items = lw.items(owner)[lw.constant(index)]
        return new_list(lw, items) if is_list(owner) else tuple(items)
    if isinstance(owner, (str, range)):
        try:
            return owner[lw.constant(index)]
        except IndexError:
            _out_of_range(lw)
    if type(owner) is Outside and type(owner.value) is type(np.s_) and not owner.value.maketuple:
        lw.world.identical(owner)
        return index
    return attributes.call_special(lw, owner, "__getitem__", index)


def _sequence_item(lw: Lowering, sequence: Value, index: Value) -> Value:
    if not is_integer(index):
        lw.decline("a sequence is indexed by something other than an integer")
    if type(sequence) is Container and type(stack := contents(lw, sequence)) is Var:
        return lw.emit(lists.item, stack, index)
    is_pinned = lw.frame.is_rule and lw.integers.roots(index) is not None
    if type(index) is Var and not is_pinned:
        is_short = type(sequence) is not Outside or (
            is_tuple(sequence) and len(sequence.value) <= _LONGEST_TUPLE
        )
        if not (is_short and lw.integers.is_literal(index)):
            array = outside_numbers(lw, sequence, needed=True)
            if array is not None:
                return element(lw, array, index, number_class(sequence.value))
            items = lw.items(sequence)
            if isinstance(type_ := common_type(items), Scalar):
                return element(lw, lw.emit(np.array, items), index, type_.cls)
            if lw.integers.roots(index) is None:
                return _chosen(lw, items, index)
    position = int(lw.constant(index))
    if type(sequence) is Outside:
        return _outside_item(lw, sequence, position)
    known = known_items(lw, sequence)
    if not -len(known) <= position < len(known):
        _out_of_range(lw)
    return known[position]


def _chosen(lw: Lowering, items: Sequence[Value], index: Var, position: int = 0) -> Value:
    """One of a few arrays or records, by a chain of branches."""
    if len(items) > _LONGEST_TUPLE:
        lw.decline("a long sequence of objects is indexed as the code runs")
    if position == len(items):
        _out_of_range(lw)
    either = [lw.helper(operator.eq, index, value) for value in (position, position - len(items))]
    test = lw.helper(operator.or_, *either)
    return control.branch(lw, test, lambda: items[position], lambda: _chosen(lw, items, index, position + 1))


def holds(lw: Lowering, owner: Value, index: Value, value: Value) -> bool:
    """Whether storing the value would change nothing, as after `items[k] += array`."""
    if not is_list(owner) and not is_dict(owner):
        return False
    return (
        not is_scalar(value)
        and not is_constant(value)
        and (
            type(owner) is Container
            and type(contents(lw, owner)) is Var
            or _get_item(lw, owner, index) is value
        )
    )


@intrinsic(operator.setitem)
def _set_item(lw: Lowering, owner: Value, index: Value, value: Value, /) -> Value:
    if numeric_type(owner):
        return NotImplemented
    if is_dict(owner):
        return change(lw, owner, {**entries(lw, owner), lw.constant(index): value})
    if is_list(owner):
        stored = lw.items(value) if type(index) is slice else value
        return _edit(lw, owner, operator.setitem, lw.constant(index), stored)
    return attributes.call_special(lw, owner, "__setitem__", index, value)


@intrinsic(operator.delitem)
def _delete_item(lw: Lowering, owner: Value, index: Value, /) -> None:
    _edit(lw, owner, operator.delitem, lw.constant(index))


def _edit(lw: Lowering, owner: Value, method: Any, *args: Any) -> Value:
    """Apply one of Python's own methods to the compile-time contents of a list or a dict."""
    if not is_list(owner) and not is_dict(owner):
        lw.decline("a part of an object is deleted")
    parts: Any = lw.items(owner) if is_list(owner) else entries(lw, owner)
    try:
        result = method(parts, *args)
    except (LookupError, TypeError, ValueError) as error:
        lw.decline(f"a list or a dict raises {error!r}")
    change(lw, owner, tuple(parts) if is_list(owner) else parts)
    return lw.usable(result)


@intrinsic(list.append)
def append(lw: Lowering, owner: Value, item: Value, /) -> None:
    items = contents(lw, owner) if type(owner) is Container else ()
    change(lw, owner, items if type(items) is Var else (*items, item))
    if type(items) is Var:
        (field,) = items.type.fields
        hint = growth_hint(owner, [item], field)
        if hint is None or hint[1] != field:
            lw.decline("a list that grows as the code runs holds unlike things", hint)
        items.name = items.name or owner.name
        lw.emit(lists.push, items, (item,))


@intrinsic(list.pop)
def _pop(lw: Lowering, owner: Value, index: Value = -1, /) -> Value:
    if type(owner) is Container and type(stack := contents(lw, owner)) is Var and lw.constant(index) == -1:
        change(lw, owner, stack)
        return lw.emit(lists.pop, stack)[0]
    return _edit(lw, owner, list.pop, lw.constant(index))


def entries(lw: Lowering, mapping: Value) -> dict[Any, Value]:
    if not is_dict(mapping):
        lw.decline("a mapping is not a plain dict")
    if type(mapping) is Container:
        return dict(contents(lw, mapping))
    if len(mapping.value) > _LONGEST_SEQUENCE:
        lw.decline("a dict is too large to take apart")
    keys = lw.world.keys(mapping, mapping.text, list(mapping.value))
    if not all(type(key) in (str, int, bool, tuple, type(None)) for key in keys):
        lw.decline("a dict has keys that are not plain constants")
    return {key: lw.world.item(mapping, key) for key in keys}


def has_key(lw: Lowering, mapping: Value, key: Any) -> bool:
    if type(mapping) is Container:
        return key in contents(lw, mapping)
    found = key in mapping.value
    lw.world.guards.require(f"{lw.world.literal(key)} {'in' if found else 'not in'} {mapping.text}")
    return found


@intrinsic(dict.get)
def _get(lw: Lowering, mapping: Value, key: Value, default: Value = None, /) -> Value:
    return _get_item(lw, mapping, key) if has_key(lw, mapping, lw.constant(key)) else default


@intrinsic(dict.update)
def update(lw: Lowering, mapping: Value, source: Value = (), /, **more: Value) -> None:
    def add(pair: Value) -> None:
        _set_item(lw, mapping, *lw.items(pair))

    if is_dict(source):
        more = {**entries(lw, source), **more}
    else:
        for pair in lw.items(source):
            add(pair)
    change(lw, mapping, {**entries(lw, mapping), **more})


@intrinsic(dict, dict.copy)
def _dict(lw: Lowering, source: Value = (), /, **more: Value) -> Value:
    made = new_dict(lw, {})
    update(lw, made, source, **more)
    return made


def _editing(method: Any, constants: int) -> None:
    @intrinsic(method)
    def edit(lw: Lowering, owner: Value, /, *args: Value) -> Value:
        return _edit(lw, owner, method, *lw.constant(args[:constants]), *args[constants:])


def _viewing(method: Any) -> None:
    @intrinsic(method)
    def view(lw: Lowering, mapping: Value, /) -> Value:
        return Lazy(type(method({})), (mapping, method))


for _method in (list.insert, list.reverse, list.clear, dict.pop, dict.setdefault, dict.clear):
    _editing(_method, 1)
for _method in (dict.keys, dict.values, dict.items):
    _viewing(_method)

"""Taking any value apart into the leaves of a slot. `values/forms.py` says what the leaves are.

An object is held by value for as long as that cannot be told from the real thing. Then it becomes a `Record`:
on the spot if nothing else can know it yet, and otherwise from where it is made, in the next attempt.
"""

from __future__ import annotations

import dataclasses
import functools
import operator
from collections.abc import Callable, Sequence
from types import FunctionType, MethodType
from typing import Any, NamedTuple, NoReturn

import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend.guards.classes import is_plain
from s2sad.frontend.guards.world import GLOBAL_PATH
from s2sad.frontend.heap import containers, functions, tables
from s2sad.frontend.state.emitter import Emitter
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values import boxes, forms
from s2sad.frontend.values.collection import (
    OutsideTable,
)
from s2sad.frontend.values.forms import (
    FOREIGN,
    RECORD,
    TAG,
    TEXT_CODE,
    Bare,
    Case,
    Fixed,
    Form,
    Handle,
    Leaf,
    Numbered,
    Packed,
    Product,
    Route,
    Slot,
    Static,
    Stretch,
    is_immutable,
)
from s2sad.frontend.values.hints import Retry, Storage, outside_site, storage_hint
from s2sad.frontend.values.kinds import (
    SHORT,
    UNBOUND,
    Closure,
    Container,
    External,
    Foreign,
    Maybe,
    Partial,
    Record,
    Text,
    Value,
    Variant,
)
from s2sad.frontend.values.list_layouts import GrowableList, OutsideList, PackedList, packing_hint
from s2sad.frontend.values.predicates import as_operand, is_tuple, numeric_type
from s2sad.frontend.values.tags import is_fixed, is_same_static, static_name
from s2sad.ir.nodes import UNDEFINED, Operand, Role, Var, type_of
from s2sad.ir.types import TEXT, Array, Scalar, Stack
from s2sad.runtime import arrays, lists

_DEEPEST_COPY = 3


class Extension(NamedTuple):
    case_of: Callable[[Evaluator, Any], Case]
    leaves_of: Callable[[Evaluator, Any], Sequence[Operand]]
    """In the order of the case's `leaves`."""


_extensions: dict[type, Extension] = {}
decoders: dict[type, Callable[[Evaluator, Any, list[Operand]], Value]] = {}


def register(
    kind: type,
    case: type[Case],
    case_of: Callable[[Evaluator, Any], Case],
    leaves_of: Callable[[Evaluator, Any], Sequence[Operand]],
    value_from: Callable[[Evaluator, Any, list[Operand]], Value],
) -> None:
    """Let slots hold values of another class, or containers whose contents are of that class."""
    _extensions[kind], decoders[case] = Extension(case_of, leaves_of), value_from


def encode(ev: Evaluator, slot: Slot, value: Value) -> dict[Leaf, Operand]:
    """The leaves of a value, in a slot that is widened to suit it."""
    encoder = Encoder(ev)
    operands = encoder.widen(slot, value)
    encoder.finish()
    return encoder.filled(slot, operands)


class Encoder:
    """Takes values apart. The objects in them that become records get their rows in `finish`."""

    def __init__(self, ev: Evaluator) -> None:
        self.ev, self.heap, self.layout = ev, ev.heap, ev.heap.layout
        self._moving: list[tuple[type, dict[Any, Value]]] = []
        self._is_in_box = False
        self.conditions: list[Callable[[], Value]] = []
        """The tests under which the part in hand exists. Its operands are undefined if one fails."""

    def widen(self, slot: Slot, value: Value) -> dict[Route, Operand]:
        operands: dict[Route, Operand] = {}
        self.layout.widen(slot, self.form(value, (), operands))
        return operands

    def filled(self, slot: Slot, operands: dict[Route, Operand]) -> dict[Leaf, Operand]:
        """An operand for each leaf of the slot. Nothing reads those of the cases that the value is not."""
        self.layout.used.add(slot)
        found = {}
        for leaf in slot.form.leaves():
            operand = operands.get(leaf.route, UNDEFINED)
            if operand is UNDEFINED and leaf.route[-1] == TEXT_CODE:
                operand = operands.get((*leaf.route[:-1], TAG), UNDEFINED)
            found[leaf] = self._filler(leaf) if operand is UNDEFINED else operand
        return found

    def _filler(self, leaf: Leaf) -> Operand:
        type_ = leaf.type
        if leaf.route[-1] in forms.ABSENCES:
            return True
        if isinstance(type_, Array):
            return quietly(self.ev.ir, np.zeros, (0,) * type_.ndim, dtype=type_.dtype)
        if isinstance(type_, Stack):
            return quietly(self.ev.ir, lists.new_list, fields=type_.fields)
        return type_.cls(0) if isinstance(type_, Scalar) else "" if type_ == TEXT else UNDEFINED

    def form(self, value: Value, route: Route, operands: dict[Route, Operand]) -> Form:
        """The value's own form. Its operands are put under their routes."""
        value = self.ev.env.usable(value)
        if value is UNDEFINED:
            return Form()
        if value is None or value is UNBOUND:
            operands[*route, value] = False
            return Form((), frozenset([value]))
        if type(value) is Maybe:
            inner = self._conditional(lambda: value.present, value.value, route, operands)
            operands[*route, value.absent] = as_operand(value.present)
            return Form(inner.cases, inner.absences | {value.absent})
        if type(value) is Variant:
            return self._union(value, route, operands)
        case = self._case(value, route, operands)
        operands[*route, TAG] = self.layout.code(case.key)
        return Form((case,))

    def _conditional(
        self, test: Callable[[], Value], value: Value, route: Route, operands: dict[Route, Operand]
    ) -> Form:
        self.conditions.append(test)
        found = self.form(value, route, operands)
        self.conditions.pop()
        return found

    def _union(self, value: Variant, route: Route, operands: dict[Route, Operand]) -> Form:
        found, tag = list[Form](), value.tag
        for code, case in value.cases.items():
            row = operands.pop((*route, RECORD), None) if found else None
            is_it = functools.partial(self.ev.helper, operator.eq, value.tag, code)
            found.append(self._conditional(is_it, case, route, operands))
            if row is not None:  # Tuples of several lengths are boxed in one table.
                own = operands.get((*route, RECORD), row)
                operands[*route, RECORD] = (
                    row if own is row else quietly(self.ev.ir, arrays.select, is_it(), own, row)
                )
            if (stored := operands[*route, TAG]) != code:
                tag = quietly(self.ev.ir, arrays.select, is_it(), stored, tag)
        whole = forms.joined(found)
        handles = sum(type(case) is Handle for form in found for case in form.cases)
        if len(whole.cases) != len(found) - max(handles - 1, 0):
            raise Retry("a value is one of several things that are stored alike", value.hint)
        operands[*route, TAG] = tag
        return whole

    def _case(self, value: Value, route: Route, operands: dict[Route, Operand]) -> Case:
        case: Case
        if is_tuple(value) and (depth := sum(map(_is_key_of_a_tuple, route)) + self._is_in_box):
            value = self.inner(value, depth)
        if type(value) is External and is_tuple(value):
            value = self.ev.opened(value)
        if type(value) is Container:
            value = self.held(value)
        held = containers.contents(value) if type(value) is Container else value
        if isinstance(value, tuple):
            return self.product(type(value), None, value, (), route, operands)
        if type(value) is Partial and value.is_method:
            return self.product(MethodType, None, (value.function, *value.args), (), route, operands)
        if type(value) is Partial and not self._is_the_only_one(value):
            return self._partial(value, route, operands)
        if type(value) is Closure and (not self._can_stay(value) or self._is_one_of_many(value)):
            return self.closure(value, route, operands)
        if type(value) is _Copy:
            return self._copy(value.container, route, operands)
        if type(value) is Var or numeric_type(value):
            case, parts = Bare(type_of(as_operand(value))), [as_operand(value)]
        elif type(value) is Record:
            case, parts = Handle(value.classes), [value.index]
        elif type(value) is Text:
            case, parts = Numbered(TEXT_CODE), [value.code]
        elif type(value) is Foreign:
            case, parts = Numbered(FOREIGN), [value.index]
        elif type(held) is PackedList and type(value) is Container:
            case, parts = Packed(held.cls, (value.site,)), [held.array]
        elif type(held) is OutsideList:
            case, parts = Stretch(held.pool.key), [held.start, held.count]
        elif type(value) is OutsideTable:
            if value.outside is not None:
                raise Retry("a container from outside is stored", (("borrow", id(value.outside.value)), True))
            case, parts = Stretch(value.pool.key, value.cls), [value.start, value.count]
        elif type(held) in _extensions:
            extension = _extensions[type(held)]
            case, parts = extension.case_of(self.ev, value), list(extension.leaves_of(self.ev, value))
        else:
            return Fixed(value) if is_fixed(value) else self.static(value)
        operands.update(zip([leaf.route for leaf in case.leaves((*route, case.key))], parts, strict=True))
        return case

    def inner(self, value: Value, depth: int) -> Value:
        """A tuple that is within so many others, boxed if need be."""
        if boxes.BOXING not in self.ev.env.hints:
            if depth > _DEEPEST_COPY:
                raise Retry("tuples are nested deeply", (boxes.BOXING, True))
            return value
        if type(value) is External:
            return self.ev.world.as_box(value)
        if not isinstance(value, tuple):
            return value
        return self.move(Container(dict(enumerate(value)), cls=boxes.box_class(type(value), len(value))))

    def product(
        self,
        cls: type,
        names: tuple[Any, ...] | None,
        parts: Sequence[Value],
        sites: tuple[Any, ...],
        route: Route,
        operands: dict[Route, Operand],
    ) -> Product:
        if len(route) > 4 * SHORT:
            raise NotStatic("tuples are nested to a depth that is only known as the code runs")
        case = Product(cls, names, (Form(),) * len(parts), sites)
        inner = [self.form(x, (*route, case.key, step), operands) for x, step in zip(parts, case.steps)]
        return dataclasses.replace(case, parts=tuple(inner))

    def _partial(self, value: Partial, route: Route, operands: dict[Route, Operand]) -> Product:
        """Those of one function and the same strings are one case, as a string may name what is called."""
        positional = [(k, x if type(x) is str else None) for k, x in enumerate(value.args)]
        names = (static_name(value.function),), *positional, *value.kwargs
        parts = value.function, *value.args, *value.kwargs.values()
        return self.product(functools.partial, names, parts, (), route, operands)

    def _is_the_only_one(self, value: Value) -> bool:
        return static_name(value) is not None and self._can_stay(value) and not self._has_rival(value)

    def _is_one_of_many(self, closure: Closure) -> bool:
        return self._has_rival(closure) or ("closures", closure.node) in self.ev.env.hints

    def closure(self, value: Closure, route: Route, operands: dict[Route, Operand]) -> Case:
        ev, name = self.ev, ("model", static_name(value))
        if ("closures", value.node) not in ev.env.hints and static_name(value) in self.heap.statics:
            raise Retry("functions of one definition are stored", (("closures", value.node), True))
        captured, shared = functions.captured_by(ev.env, value), functions.shared_frame(ev.env, value)
        if (other := self.heap.models.setdefault(name, (value, shared))[1]) is not shared:
            hint = (("own frames", frame.scope), True) if (frame := shared or other) else None
            raise Retry("functions that are stored as the code runs capture different frames", hint)
        self.heap.homes[name] = ev.env.home_of(shared.live if shared else None)
        return self.product(FunctionType, (name, *captured), (None, *captured.values()), (), route, operands)

    def _copy(self, container: Container, route: Route, operands: dict[Route, Operand]) -> Product:
        held = containers.contents(container)
        if container.cls is dict and (dict, tuple(held)) in route:
            raise Retry("dicts are nested as the code runs", storage_hint([container.site], Storage.RECORD))
        if container.frozen or container.sources is not None:
            self.heap.duplicated.add(container.site)
        container.frozen = True  # The copy would not see a change.
        names, parts = (tuple(held), list(held.values())) if type(held) is dict else (None, held)
        try:
            return self.product(container.cls, names, parts, (container.site,), route, operands)
        except Retry as failure:  # A part with no run-time form, such as an iterator, can stay where it is.
            failure.hint = failure.hint or containers.sharing_hint(self.ev.env, container)
            raise

    def held(self, container: Container) -> Any:
        """The container if it stays as it is, or else a `_Copy` or the `Record` that it becomes."""
        held, site = containers.contents(container), container.site
        if self._is_copied(container, ()):
            return _Copy(container)
        if type(held) in (tuple, GrowableList) and held != () and container.created >= 0:
            hints, hint = self.ev.env.hints, packing_hint(container, held, False)
            if hint and ("unpacked", site) not in hints and ("shared", site) not in hints:
                raise Retry("a list that is stored as the code runs is used elsewhere", hint)
        is_new = container.created > self.ev.env.region.start and not self.conditions
        if self._is_dict_record(container) and is_new and not container.frozen and container.sources is None:
            return self.move(container)
        if container.cls in (list, dict) or type(held) is not dict:
            return container
        if self._can_stay(container) and not self._has_rival(container):
            return container
        if not is_new or container.frozen or container.sources is not None:
            self._escalate(container)
        return self.move(container)

    def _is_dict_record(self, container: Container) -> bool:
        return bool(self.layout.storage(container.site)) and containers.is_row(self.ev.env, container)

    def _is_copied(self, container: Container, outer: tuple[type, ...]) -> bool:
        held, site = containers.contents(container), container.site
        is_own = container.sources is not None or self.ev.env.is_of_this_trip(container)
        if not (is_own or is_immutable(container.cls)) or container.created < 0:
            return False
        if type(held) not in (tuple, dict) or not 0 < len(held) <= (
            SHORT if type(held) is tuple else 4 * SHORT
        ):
            return False
        if self.layout.storage(site) or ("shared", site) in self.ev.env.hints:
            return False
        if container.cls in (list, dict):
            return True
        if len(outer) >= _DEEPEST_COPY or container.cls in outer:
            return False
        parts = [x.value if type(x) is Maybe else x for x in held.values()]
        return all(
            type(x.value) is Record
            or (x.cls not in (list, dict) and self._is_copied(x, (*outer, container.cls)))
            for x in parts
            if type(x) is Container
        )

    def move(self, container: Container) -> Record:
        """Make a record of an object that nothing outside the current region knows."""
        ev, cls = self.ev, container.cls
        table = self.layout.table(cls)
        waiting = sum(self.layout.table(other) is table for other, _ in self._moving)
        count = tables.count(ev.ir, cls)
        record = Record(ev.helper(operator.add, count, waiting) if waiting else count, (cls,))
        self._moving.append((cls, dict(containers.contents(container))))
        container.value = record
        return record

    def finish(self) -> None:
        rows = []
        for cls, attributes in self._moving:  # It grows, as the attributes lead to further objects.
            self._is_in_box = boxes.size_of(cls) is not None
            for name in attributes:
                self.layout.note_presence(cls, name, present=True)
            row = {}
            for name, field in list(self.layout.table(cls).fields.items()):
                if name not in attributes and cls in field.owners:
                    self.layout.note_presence(cls, name, present=False)
                if cls in field.owners:
                    row[field.slot] = self.widen(field.slot, attributes.get(name, UNBOUND))
            rows.append((cls, row))
        for cls, row in rows:
            slots = [field.slot for field in self.layout.table(cls).fields.values()]
            tables.add_row(self.ev.ir, cls, {slot: self.filled(slot, row.get(slot, {})) for slot in slots})
        self._moving, self._is_in_box = [], False

    def _can_stay(self, value: Value) -> bool:
        """Whether one run of the code makes only one such value, so that a slot need not say which."""
        if type(value) is Container and (value.sources is not None or self._must_move(value)):
            return False
        return self.ev.env.home_of(value) is not None

    def _must_move(self, container: Container) -> bool:
        return container.cls not in (list, dict) and self.layout.storage(container.site) >= Storage.RECORD

    def _has_rival(self, value: Value) -> bool:
        return not is_same_static(self.heap.statics.get(static_name(value), value), value)

    def _escalate(self, value: Value) -> NoReturn:
        why = "a function or an object that is stored as the code runs is not always the same one"
        raise Retry(why, containers.sharing_hint(self.ev.env, value, Storage.RECORD))

    def static(self, value: Value) -> Static:
        name = static_name(value)
        if type(value) is External:
            text = self.heap.static_texts.setdefault(name, value.text)
            self.heap.statics.setdefault(name, value)
            first = External(value.value, text, getattr(self.heap.statics[name], "path", GLOBAL_PATH), "")
            if text != value.text and not self.ev.world.are_one(value, first):
                raise NotStatic("an object that is stored is also known by another name")
            return outside_static(value.value)
        if not self._is_the_only_one(value):
            self._escalate(value)
        self.heap.statics[name] = value
        self.heap.homes[name] = self.ev.env.home_of(value)
        return Static(name, value.cls, value.site) if type(value) is Container else Static(name)


def _is_key_of_a_tuple(step: Any) -> bool:
    return type(step) is tuple and isinstance(step[0], type) and issubclass(step[0], tuple)


@dataclasses.dataclass
class _Copy:
    container: Container


def outside_static(real: Any) -> Static:
    cls = type(real)
    if cls in (list, dict):
        return Static(("outside", id(real)), cls, outside_site(id(real)), real)
    if is_plain(cls):
        return Static(("outside", id(real)), cls, outside_site(cls), real)
    return Static(("outside", id(real)), real=real)


def quietly(ir: Emitter, function: Any, /, *args: Operand, **options: Any) -> Var:
    """An operation that the user did not write, and that is dropped if nothing uses it."""
    role, ir.role = ir.role, Role.RULE
    made = ir.emit(function, *args, **options)
    ir.role = role
    return made

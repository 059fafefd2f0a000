"""Recursive functions, as callees that call themselves.

    def total(node): return node.mass + sum(total(child) for child in node.children)

Each argument and the result pass through a slot, which widens until it suits every depth. A recursive call
diverges while the result's slot is empty, so the base case is what teaches it. Variables and attributes from
outside that the function changes, as by `nonlocal calls; calls += 1`, are passed in and handed back.

A shallow recursion whose end is known at compile time is still unrolled, as is one that fails here.
"""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from s2sad.errors import NotStatic
from s2sad.frontend.calling.callees import (
    Callee,
    Callees,
    falling_back,
    is_own,
    name_of,
    new_hint_kind,
    parameters_of,
    setting_of,
)
from s2sad.frontend.calling.templates import state_of
from s2sad.frontend.control import raising
from s2sad.frontend.control.merging import Merger
from s2sad.frontend.guards.classes import is_plain
from s2sad.frontend.heap import containers, storage
from s2sad.frontend.lower import inlining
from s2sad.frontend.state.environment import Region
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.forms import Leaf, Slot
from s2sad.frontend.values.hints import Retry
from s2sad.frontend.values.kinds import (
    UNBOUND,
    Cell,
    Closure,
    Conflict,
    Container,
    External,
    Frame,
    Value,
    now,
)
from s2sad.frontend.values.list_layouts import packing_hint
from s2sad.frontend.values.predicates import numeric_type
from s2sad.ir.nodes import UNDEFINED, Operand, Var

_MOST_UNROLLED = 24
"""How many calls of itself a function may make, in all, and still be unrolled."""
_MOST_UNDER_BRANCHES = 2
"""How deep it may go under run-time branches and loops, as `integrate(lambda x: integrate(...))` does."""


class _Place(NamedTuple):
    """A variable, or with a key, an object's attribute or a dict's entry."""

    cell: Cell
    key: Any = UNBOUND

    def of(self, held: Any) -> Value:
        found: Value = held if self.key is UNBOUND or type(held) is Conflict else held.get(self.key, UNBOUND)
        return found


@dataclass(eq=False)
class _Member:
    """One function of a recursion. Its operands are the leaves of its slots, as they were at its start."""

    function: Value
    key: Hashable
    state: list[_Place]
    setting: Hashable
    callee: Callee = field(default_factory=lambda: Callee(""))
    taken: list[list[Leaf]] = field(default_factory=list)
    given: list[list[Leaf]] = field(default_factory=list)
    at_calls: dict[tuple[Cell, int], Value] = field(default_factory=dict)
    """What changed cells held at the calls within it. They may be set back by its end, as in backtracking."""


class Recursions:
    def __init__(self, ev: Evaluator, callees: Callees) -> None:
        self._ev, self._callees = ev, callees
        self._members: dict[Any, _Member] = {}
        """Those of the outermost recursive call that is being lowered."""
        self._finished: dict[Any, _Member] = {}
        self._open: list[_Member] = []
        self._bodies: dict[Region, _Member] = {}
        self._began = 0
        self._inlined: dict[Any, tuple[list[Region], list[int]]] = {}
        """For each function being inlined: where each of its calls under way began, and its calls so far."""

    def is_recursive(self, frame: Frame) -> bool:
        hints = self._ev.env.hints
        return ("recursive", frame.node) in hints and ("unroll", frame.node) not in hints

    def watching(self, function: Value, frame: Frame, lower: Callable[[], Value]) -> Value:
        """`lower()`, unless that shows the function to be one that is better not unrolled."""
        env, identity = self._ev.env, _identity(function)
        regions, calls = self._inlined.setdefault(identity, ([], [0]))
        calls[0] = calls[0] + 1 if regions else 0
        is_open_ended = calls[0] > _MOST_UNROLLED or len({*regions, env.region}) > _MOST_UNDER_BRANCHES
        # An object from outside may be the root of a tree, whose size must not be compiled in.
        is_open_ended |= bool(regions) and any(
            _is_outside_object(cell.value) for cell in frame.cells.values()
        )
        if is_open_ended and ("recursive", frame.node) not in env.hints:
            raise Retry("", (("recursive", frame.node), True))
        regions.append(env.region)
        try:
            return lower()
        except NotStatic as error:
            # Unrolling is the last resort, so what stopped the other way is the better reason.
            if not new_hint_kind(error, env.hints) and (reason := env.hints.get(("unroll", frame.node))):
                raise NotStatic(*reason) from None
            raise
        finally:
            regions.pop()

    def call(self, function: Value, frame: Frame, bind: Callable[[], Frame]) -> Value:
        """`bind` makes another frame like this one."""
        with falling_back(self._ev.env, ("unroll", frame.node)), raising.calling(self._ev):
            arguments = [frame.cells[name].value for name in parameters_of(frame)]
            if not self._open:
                return self._called(self._outermost(function, frame, arguments, bind), arguments)
            self._note_changes()
            if (member := self._members.get(_identity(function))) is None:
                outer, key = self._open[-1], (self._open[0].key, frame.node)
                member = self._lowered(
                    _Member(function, key, list(outer.state), outer.setting), arguments, bind
                )
            if member.setting != setting_of(self._ev.ir, self._ev.env):
                raise NotStatic("a function calls itself under other settings, or to differentiate itself")
            if type(function) is External and type(first := member.function) is External:
                self._ev.world.guards.require(f"{function.text} is {first.text}")
            return self._called(member, arguments)

    def generate(self, function: Value, frame: Frame, bind: Callable[[], Frame], is_passing_on: bool) -> None:
        """A generator's call, with the code of its consumer within it."""

        def bind_alike() -> Frame:
            return dataclasses.replace(bind(), on_yield=frame.on_yield)

        with falling_back(self._ev.env, ("unroll", frame.node)):
            if not is_passing_on and self._ev.env.frame.scope is frame.scope:
                raise NotStatic("a generator that calls itself does more than pass the items on")
            outer = self._open, self._members, self._began
            self._open = self._open if is_passing_on else []
            try:
                self.call(function, frame, bind_alike)
            finally:
                if not is_passing_on:
                    self._open, self._members, self._began = outer

    def _note_changes(self) -> None:
        changed: dict[tuple[Cell, int], Value] = {}
        for region in self._ev.env.regions():
            changed |= {(cell, id(cell.value)): cell.value for cell in region.before}
            if member := self._bodies.get(region):
                member.at_calls |= {key: x for key, x in changed.items() if key[0].created < region.start}

    def _outermost(
        self, function: Value, frame: Frame, arguments: list[Value], bind: Callable[[], Frame]
    ) -> _Member:
        """Calls from several places share a callee if they pass numbers and arrays of the same types."""
        ev = self._ev
        types = (None,) if frame.on_yield else tuple(map(numeric_type, arguments))
        key = frame.node, types if all(types) else ev.env.site
        state: dict[Cell, Hashable] = {}
        with contextlib.suppress(NotStatic):
            state_of([function, *ev.heap.changeable()], state)
            known = function, key, tuple(state.items()), setting_of(ev.ir, ev.env)
            if all(types) and known in self._finished:
                return self._finished[known]
        self._members, self._began = {}, now()
        member = self._lowered(_Member(function, key, [], setting_of(ev.ir, ev.env)), arguments, bind)
        self._finished[function, key, tuple(state.items()), member.setting] = member
        return member

    def _slot(self, member: _Member, name: Hashable) -> Slot:
        return self._ev.heap.slot(("recursion", member.key, name))

    def _state_slots(self, member: _Member) -> list[Slot]:
        return [self._slot(member, ("state", k, place.cell.name)) for k, place in enumerate(member.state)]

    def _called(self, member: _Member, arguments: list[Value]) -> Value:
        slots, result = self._state_slots(member), self._slot(member, "result")
        values = [*arguments, *(place.of(place.cell.value) for place in member.state)]
        operands = self._encoded(
            [*(self._slot(member, k) for k in range(len(arguments))), *slots], values, member.taken
        )
        outs = [{leaf: Var(leaf.type) for leaf in leaves} for leaves in member.given]
        self._callees.emit(member.callee, operands, [out for each in outs for out in each.values()])
        self._set_state(member, slots, outs[1:])
        return self._decoded(result, outs[0])

    def _encoded(self, slots: list[Slot], values: list[Value], leaves: list[list[Leaf]]) -> list[Operand]:
        """If a slot has widened since `leaves` were noted, the attempt is stale and only has to go on."""
        found = [storage.encode(self._ev, slot, value) for slot, value in zip(slots, values, strict=True)]
        return [
            each.get(leaf, UNDEFINED) for each, wanted in zip(found, leaves, strict=True) for leaf in wanted
        ]

    def _decoded(self, slot: Slot, known: dict[Leaf, Var]) -> Value:
        return storage.decode(self._ev, slot, lambda leaf: known.get(leaf) or Var(leaf.type))

    def _set_state(self, member: _Member, slots: list[Slot], known: list[dict[Leaf, Var]]) -> None:
        for (cell, key), slot, leaves in zip(member.state, slots, known, strict=True):
            for var in leaves.values():
                var.name = key if type(key) is str else cell.name
            self._ev.heap.layout.used.add(slot)
            value: Any = self._decoded(slot, leaves) if slot.form else UNDEFINED  # A result not yet returned.
            held: Any = cell.value
            changed: Any = value if key is UNBOUND else {**held, key: value}
            self._ev.env.set(cell, changed)

    def _lowered(self, member: _Member, arguments: list[Value], bind: Callable[[], Frame]) -> _Member:
        """Lower its body until all that it changes outside is known."""
        for k, argument in enumerate(arguments):
            storage.encode(self._ev, self._slot(member, k), argument)
        identity, others = _identity(member.function), self._members
        self._open.append(member)
        try:
            while True:
                self._members = {**others, identity: member}
                if not (changed := [x for x in self._changed_by(member, bind()) if x not in member.state]):
                    break
                member.state += changed
        finally:
            self._open.pop()
        self._callees.finish(member.callee)
        if type(member.function) is Closure and member.function.created > self._began:
            del self._members[identity]  # It has the present values of its frame's variables built in.
        return member

    def _changed_by(self, member: _Member, frame: Frame) -> list[_Place]:
        ev, names, state = self._ev, parameters_of(frame), self._state_slots(member)
        for slot, place in zip(state, member.state, strict=True):
            storage.encode(ev, slot, place.of(place.cell.value))
        taken = [*(self._slot(member, k) for k in range(len(names))), *state]
        given = [self._slot(member, "result"), *state]
        member.taken, member.given = ([storage.leaves(slot) for slot in slots] for slots in (taken, given))
        params = [
            {leaf: Var(leaf.type, name) for leaf in leaves}
            for leaves, name in zip(member.taken, [*names, *[""] * len(state)], strict=True)
        ]
        member.callee = callee = Callee(name_of(frame), [var for each in params for var in each.values()])
        callee.has_effects, frame.site = True, ("recursion", member.key)
        with self._callees.lowering(callee, frame) as region:
            self._bodies[region], member.at_calls = member, {}
            for name, slot, leaves in zip(names, taken, params):
                frame.cells[name].value = self._decoded(slot, leaves)
            self._set_state(member, state, params[len(names) :])
            values = [inlining.lower_body(ev, frame), *(place.of(place.cell.value) for place in member.state)]
            ev.heap.layout.used.add(given[0])
            region.block.results = self._encoded(given, values, member.given)
        if region.diverged and not ev.heap.is_stale:
            raise NotStatic(f"`{callee.name}` never returns")
        seen = [*region.changes.items(), *((cell, x) for (cell, _), x in member.at_calls.items())]
        places = (x for cell, end in seen if not is_own(cell, frame) for x in self._places(cell, end))
        return list(dict.fromkeys(places))

    def _places(self, cell: Cell, end: Any) -> list[_Place]:
        start: Any = cell.value
        if end is start:
            return []
        if not isinstance(cell, Container):
            return [_Place(cell)]
        if type(start) is dict and type(end) is dict and (cell.cls is not dict or list(start) == list(end)):
            return [_Place(cell, key) for key in {**start, **end} if start.get(key) is not end.get(key)]
        # A list or a dict that changes as the code runs is held in the same way as if a loop changed it.
        merger = Merger(self._ev, lambda a, b, type_, name: Var(type_), now(), repeats=True)
        merged = merger.cell(cell, start, end)
        hint = merged.hint if type(merged) is Conflict else None
        hint = hint or (packing_hint(cell, end, False) if cell.cls is list else None)
        raise Retry(
            "a recursive function changes a list or a dict",
            hint or containers.sharing_hint(self._ev.env, cell),
        )


def _identity(function: Value) -> Any:
    return function.value if type(function) is External else function


def _is_outside_object(value: Value) -> bool:
    real = value.value if type(value) is External else None
    if isinstance(real, (tuple, list, dict)):
        parts = real.values() if isinstance(real, dict) else real
        return any(type(part) is type(real) and _is_nested(part) for part in parts)
    return real is not None and is_plain(type(real))


def _is_nested(real: Any) -> bool:
    return any(type(part) is type(real) for part in (real.values() if isinstance(real, dict) else real))

"""Whether a call of the user's function is inlined, or goes to a callee that is lowered once.

A first attempt inlines everything and measures it. What turns out to be large, and is called from several
places, gets the hint "call". If it then cannot be lowered by itself, it gets the hint "inline" after all.
"""

from __future__ import annotations

import itertools
import os
from collections import Counter, defaultdict
from collections.abc import Hashable
from typing import Any, NamedTuple

from s2sad.errors import NotStatic
from s2sad.frontend.calling.callees import (
    Callee,
    Callees,
    falling_back,
    is_own,
    name_of,
    parameters_of,
    setting_of,
)
from s2sad.frontend.calling.templates import Template, state_of
from s2sad.frontend.control import raising
from s2sad.frontend.lower import inlining
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.hints import Retry, Site
from s2sad.frontend.values.kinds import Cell, Container, Frame, Value
from s2sad.ir.calls import call_of
from s2sad.ir.nodes import (
    Block,
    Statement,
    Var,
    inputs_of,
    operations,
    substitute,
    type_of,
    variables,
    walk,
)
from s2sad.ir.types import Stack, is_mutable
from s2sad.syntax.scopes import Node

SMALL = 16
"""A function of this many statements is always inlined."""
_LARGE = 48
"""One of more stays a function even if it is called once, provided that it works on numbers alone."""
_MOST_COPIED = 100
"""How many statements are repeated for a function on arrays, whose loops then fuse with its caller's."""
_MOST_LEAVES = 40
_MOST_UNSHARED = 4
"""With this many callees for one function, and none used twice, nothing is gained."""

_AT_RUN_TIME = ("storage", "shared")
"""The hints that move an object to run time, which costs more than inlining does."""


class _Lowered(NamedTuple):
    callee: Callee
    result: Template
    """Each leaf is a parameter, a result of the callee, or what the caller has already."""


class Helpers:
    def __init__(self, ev: Evaluator, callees: Callees) -> None:
        self._ev, self._callees = ev, callees
        self._lowered: dict[Hashable, _Lowered] = {}
        self._sites: dict[Node, Counter[Site]] = defaultdict(Counter)
        self._unshared: Counter[Node] = Counter()
        self._newly_chosen = 0
        self._is_forced = os.environ.get("S2SAD_INLINE") == "0"

    def call(self, function: Value, frame: Frame) -> Value:
        env, node = self._ev.env, frame.node
        may_call = bool(env.active_calls) and not env.active_rules
        may_call = may_call and ("inline", node) not in env.hints
        if may_call and (self._is_forced or ("call", node) in env.hints):
            with falling_back(self._ev.env, ("inline", node), _AT_RUN_TIME), raising.calling(self._ev):
                return self._called(function, frame)
        body = self._ev.ir.block.body
        start, site = len(body), env.site
        result = inlining.lower_body(self._ev, frame)
        if may_call and self._is_worth_calling(node, site, body[start:]):
            env.hints["call", node] = True
            self._newly_chosen += 1
        if self._newly_chosen and not env.active_calls:
            raise Retry("", (("chosen", ()), len(env.hints)))
        return result

    def _is_worth_calling(self, node: Node, site: Site, inlined: list[Statement]) -> bool:
        statements = list(itertools.islice(walk(Block(inlined)), _MOST_COPIED + 1))
        if len(statements) <= SMALL:
            return False
        sites = self._sites[node]
        sites[site] += 1
        copies = max(len(sites), sites[site] // SMALL) - 1  # A loop's body is lowered a few times anyway.
        if any(is_mutable(var.type) for each in statements for var in inputs_of(each)):
            return copies * len(statements) > _MOST_COPIED
        return copies > 0 or len(statements) > _LARGE

    def _called(self, function: Value, frame: Frame) -> Value:
        ev = self._ev
        given = Template({name: frame.cells[name].value for name in parameters_of(frame)}, since=0)
        state: dict[Cell, Hashable] = {}
        state_of([function, *given.whole, *ev.heap.changeable()], state)
        if len(given.leaves) > _MOST_LEAVES or not given.opened.isdisjoint(state):
            raise NotStatic("its arguments are too many to pass")
        key = Template(function, since=0).shape, given.shape, tuple(state.items()), setting_of(ev.ir, ev.env)
        if (lowered := self._lowered.get(key)) is None:
            lowered = self._lower(frame, given)
            self._lowered.update({key: lowered} if lowered.callee.target.is_defined else {})
            self._unshared[frame.node] += 1
            if self._unshared[frame.node] > _MOST_UNSHARED and not self._is_forced:
                raise NotStatic("no two of its calls are alike")
        else:
            self._unshared[frame.node] = 0
        callee = lowered.callee
        outs = [Var(type_of(x), getattr(x, "name", "")) for x in callee.body.results]
        self._callees.emit(callee, given.leaves, outs)
        places: Any = zip([*callee.params, *callee.body.results], [*given.leaves, *outs], strict=True)
        result: Value = lowered.result.around(substitute(lowered.result.leaves, dict(places)), {})
        return result

    def _lower(self, frame: Frame, given: Template) -> _Lowered:
        ev, copies = self._ev, dict[Container, Container]()
        callee = Callee(name_of(frame), list(map(Var, map(type_of, given.leaves), given.names)))
        with self._callees.lowering(callee, frame) as region:
            for name, value in given.around(callee.params, copies).items():
                frame.cells[name].value = value
            for copy in copies.values():
                copy.frozen = True
            returned = inlining.lower_body(ev, frame)
            result = Template(returned, since=region.start)
        changed = (
            cell for cell, x in region.changes.items() if x is not cell.value and not is_own(cell, frame)
        )
        if region.diverged or any(changed):
            raise NotStatic("it always raises, or changes what it captures")
        merged = {source for each in result.opened for source in each.sources or ()}
        if not (result.opened | merged).isdisjoint(copies.values()) or (copies and _fills_lists(callee.body)):
            raise NotStatic("an object that it is given lives on")
        made = {out for statement in callee.body.body for out in statement.outs}
        callee.body.results += {x: None for x in result.leaves if type(x) is Var and x in made}
        self._callees.finish(callee)
        return _Lowered(callee, result)


def _fills_lists(body: Block) -> bool:
    stores = (op for op in operations(body) if op.primitive.writes or call_of(op))
    return any(isinstance(var.type, Stack) for op in stores for var in variables(op.args))

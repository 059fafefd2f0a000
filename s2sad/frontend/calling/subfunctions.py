"""Lowering code as a function of its own, such as the `f` of a `grad(f)` within the user's function."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

from s2sad.errors import NotStatic
from s2sad.frontend.analysis import alternatives
from s2sad.frontend.analysis.pruning import prune
from s2sad.frontend.control import loops
from s2sad.frontend.heap import flattening, operands, scopes
from s2sad.frontend.heap.flattening import Rebuild
from s2sad.frontend.semantics import powers, strings
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import Value
from s2sad.ir.calls import bodies_within, calls_in
from s2sad.ir.nodes import Block, Function, Operand, Var, type_of
from s2sad.ir.rewrite import clone, free_variables, replace_uses


class Subfunction(NamedTuple):
    """`function` takes the operands that it was made for, then `captured`. Transform it at `level`."""

    function: Function
    captured: list[Var]
    rebuild: Rebuild
    level: int


def subfunction(
    ev: Evaluator, body: Callable[[list[Var]], Value], inputs: Sequence[Operand], mode: str
) -> Subfunction:
    """What `body` computes from stand-ins for `inputs`, as a function to be transformed in this mode."""
    params = [Var(type_of(x), x.name if isinstance(x, Var) else "") for x in inputs]
    outer, ev.ir.modes = ev.ir.modes, (*ev.ir.modes, mode)
    ev.ir.integers.stands_for.update(zip(params, inputs))
    is_outermost = ev.env.region.is_outermost
    call, ev.ir.assumptions.call = ev.ir.assumptions.call, None  # The body is the user's code again.
    with ev.env.new_region() as inner, scopes.nested(ev, is_outermost=is_outermost):
        inner.block.results, rebuild = flattening.flatten(ev, operands.presumed_present(ev, body(params)))
    ev.ir.modes, ev.ir.assumptions.call = outer, call
    if inner.diverged or any(cell.value is not value for cell, value in inner.changes.items()):
        raise NotStatic(
            "a function that is differentiated within another raises, or changes what it captures"
        )
    if not all(target.is_defined for _, target in calls_in(inner.block)):
        raise NotStatic("a function takes its own derivative, recursively")
    ev.ir.assumptions.flows += zip(params, inputs)
    check_types(ev, inner.block)
    ev.ir.assumptions.unused.append(inner.block)
    function = clone(Function("inner", params, inner.block))
    prune(function)
    captured = [var for var in free_variables(function.body) if var not in function.params]
    stand_ins = {var: Var(var.type, var.name) for var in captured}
    replace_uses(function.body, stand_ins)
    function.params += stand_ins.values()
    return Subfunction(function, captured, rebuild, len(outer))


def check_types(ev: Evaluator, body: Block) -> None:
    """Decline a finished body that can tell on which path a number got its class."""
    strings.refuse_reading_back(body)
    has_a_trip = functools.partial(loops.assume_a_trip, ev)
    bases = alternatives.settle(body, ev.ir.assumptions, has_a_trip)
    for each in bodies_within(body) if bases else ():
        powers.check_bases(ev, each, bases)

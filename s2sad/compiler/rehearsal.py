"""The plain spelling for a loop that draws random numbers, or prints on a rare path.

That spelling is the quicker, but may have to be run again carefully. So the generators are saved first, and
it gives up where it would print.
"""

from __future__ import annotations

import random
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from s2sad.ir.calls import call_of, map_functions, with_callees
from s2sad.ir.nodes import Block, Function, If, Loop, Op, Var, all_blocks, blocks_of, walk
from s2sad.rules import registry
from s2sad.rules.core.effects import GENERATORS, MAKERS, OUTPUT, READING, generators_of, is_draw
from s2sad.runtime import markers, probes, schedule

Run = Callable[..., tuple[Any, ...]]
_SEEDING = (*MAKERS, random.Random.seed, np.random.seed, np.random.RandomState.seed)


def can_be_rehearsed(function: Function) -> bool:
    functions = with_callees(function)
    has_loops = any(type(statement) is Loop for each in functions for statement in walk(each.body))
    return has_loops and all(_can_be_repeated(each.body, is_rare=False) for each in functions)


def _can_be_repeated(block: Block, is_rare: bool) -> bool:
    for op in block.body:
        if not isinstance(op, Op):
            if not all(_can_be_repeated(inner, is_rare or type(op) is If) for inner in blocks_of(op)):
                return False
        elif op.function in _SEEDING:
            if not op.args or op.args[-1] is None:  # A second run would draw other numbers.
                return False
        elif op.primitive.effect and not (call_of(op) or is_draw(op) or op.function is markers.throw):
            is_a_clock = op.primitive.form == READING and not op.args
            if not is_a_clock and not (op.primitive.form == OUTPUT and is_rare):
                return False
    return True


def silenced(function: Function) -> Function:
    """The function, raising wherever it would print, log or warn."""
    rule = registry.find(markers.throw)
    assert rule and rule.primitive
    throw = rule.primitive

    def change(copy: Function, target: object) -> Function:
        for block in all_blocks(copy.body):
            for position, op in enumerate(block.body):
                if isinstance(op, Op) and op.primitive.form == OUTPUT:
                    block.body[position] = replace(op, primitive=throw, args=(probes.LeftOut,), options={})
        return copy

    return map_functions(function, change)


def _is_generator(type_: object) -> bool:
    return getattr(type_, "cls", None) in GENERATORS


def generator_states(function: Function) -> Callable[[tuple[Any, ...]], list[tuple[Any, Any]]]:
    """What gives, for a call's inputs, each generator that it may draw from with its present state."""
    ops = (op for each in with_callees(function) for op in walk(each.body) if isinstance(op, Op))
    shared = list({x for op in ops if op.primitive.effect for x in generators_of(op) if type(x) is not Var})
    given = [k for k, var in enumerate(function.params) if _is_generator(var.type)]
    listed = [
        k for k, var in enumerate(function.params) if any(map(_is_generator, getattr(var.type, "fields", ())))
    ]

    def states(inputs: tuple[Any, ...]) -> list[tuple[Any, Any]]:
        found = [*shared, *[inputs[k] for k in given]]
        if listed:
            items = (x for k in listed for row in inputs[k] for x in (row if type(row) is tuple else (row,)))
            found += {item for item in items if type(item) in GENERATORS}
        return [(each, schedule.random_state(each)) for each in found]

    return states


def rehearsing(function: Function, plain: Run, careful: Run, choose: Callable[[Run, Run], Run]) -> Run:
    """`choose(plain, careful)`, with the generators set back before the careful run."""

    def again(states: list[tuple[Any, Any]], *inputs: Any) -> tuple[Any, ...]:
        for generator, state in states:
            schedule.set_random_state(generator, state)
        return careful(*inputs)

    run, states_for = choose(lambda states, *inputs: plain(*inputs), again), generator_states(function)
    return lambda *inputs: run(states_for(inputs), *inputs)

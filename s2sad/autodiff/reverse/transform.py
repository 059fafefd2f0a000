"""Reverse mode: a forward sweep that saves what is needed, then a reverse sweep, in one function or two."""

from __future__ import annotations

import enum
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from s2sad.analysis.activity import Activity
from s2sad.analysis.memory import AliasClass, Memory
from s2sad.autodiff.building import derivative_of, scalar_zero, without_markers
from s2sad.autodiff.checkpoint.requests import Requests, with_regions_as_loops
from s2sad.autodiff.layouts import with_library_layouts
from s2sad.autodiff.preparation import define_arrays, freeze_finished_arrays, smooth_squares
from s2sad.autodiff.reverse.saving import Saver, hoist_size_queries
from s2sad.autodiff.reverse.shadows import Shadows
from s2sad.autodiff.reverse.sweep import Sweep
from s2sad.errors import NotStatic
from s2sad.ir.nodes import Block, Function, Op, Operand, Var, as_var, operations, type_of, variables, walk
from s2sad.ir.rewrite import clone_block, free_variables
from s2sad.ir.types import Array, Numeric, Stack, is_inexact
from s2sad.optimize import optimize
from s2sad.optimize.dead_code import remove_dead_code
from s2sad.rules.symbolic import Builder
from s2sad.runtime import lists, markers


class Seed(enum.Enum):
    """The cotangent of a result: the number one, or a further parameter."""

    ONE = enum.auto()
    GIVEN = enum.auto()


class Halves(NamedTuple):
    """`forward(*params)` gives `(*results, *saved)`.

    `backward(*saved, *cotangents of outputs_active, *shadows of the active arrays)` gives the adjoints of the
    active numbers, and updates the shadows in place. It can be called again.
    """

    forward: Function
    backward: Function
    active: tuple[bool, ...]
    outputs_active: tuple[bool, ...]


def reverse_mode(
    function: Function, varied: Sequence[bool], seeds: Sequence[Seed | None], *, level: int = 0
) -> Function:
    """A function from `(*params, *given cotangents)` to `(*results, *gradients of the varied)`."""
    function, requests = _prepared(function, level, exposed=False)
    results = list(function.body.results)
    inputs = [var for var, flag in zip(function.params, varied, strict=True) if flag]
    seeded = [(result, seed) for result, seed in zip(results, seeds, strict=True) if seed is not None]
    sweep = _start(
        function, requests, Memory(function), inputs, [result for result, _ in seeded], level, split=False
    )
    if any(sweep.activity.has_shadow(function.params[k]) for group in function.shared for k in group):
        raise NotStatic("arguments that may share memory are written to")
    build, adjoints, given = sweep.build, sweep.adjoints, []
    cotangent: Operand
    with build.inside() as backward:
        for result, seed in seeded:
            if seed is Seed.GIVEN:
                given.append(cotangent := _cotangent_for(result))
            else:
                cotangent = scalar_zero(type_of(result)) + 1
                if isinstance(type_of(result), Numeric):
                    cotangent = build.broadcast_to(cotangent, as_var(result))
            adjoints.add(result, cotangent)
        sweep.run(function)
        build.origin = ()
        backward.results = [build.named(adjoints.take_unshared(var), var) for var in inputs]
    forward, backward = _connected(function, [*function.params, *given], backward, sweep)
    body = Block([*forward.body, *backward.body], [*results, *backward.results])
    return optimize(
        without_markers(Function(function.name, [*function.params, *given], body, function.shared), level)
    )


def reverse_halves(function: Function, varied: Sequence[bool], *, level: int = 0) -> Halves:
    function, requests = _prepared(function, level, exposed=True)
    memory, params, results = Memory(function), function.params, list(function.body.results)
    written = [var for var in params if memory.is_written(var) and is_inexact(var.type)]
    inputs = [var for var, flag in zip(params, varied, strict=True) if flag or var in written]
    sweep = _start(function, requests, memory, inputs, [*results, *written], level, split=True)
    build, adjoints = sweep.build, sweep.adjoints
    outputs_active = tuple(map(sweep.activity.is_active, results))
    seeded = [(result, _cotangent_for(result)) for result in results if sweep.activity.is_active(result)]
    shadows = {var: derivative_of(var) for var in inputs if isinstance(var.type, Array)}
    for var, shadow in shadows.items():
        adjoints.accumulators[var] = shadow
        build.shapes.equate(shadow, var)
        memory.adopt(shadow, var)
    with build.inside() as backward:
        for result, cotangent in seeded:
            adjoints.add(result, cotangent)
        sweep.run(function)
        backward.results = [adjoints.take_dense(var) for var in inputs if var not in shadows]
    later = [*(cotangent for _, cotangent in seeded), *shadows.values()]
    forward, backward = _connected(function, [*params, *later], backward, sweep)
    saved = [var for var in free_variables(backward) if var not in later]
    whole = Function("", [*params, *later], Block([*forward.body, *backward.body]), function.shared)
    shared = _sharing([*saved, *later], Memory(whole))
    for group in function.shared:
        shared.append(
            tuple(len(saved) + later.index(shadows[params[k]]) for k in group if params[k] in shadows)
        )
    first = Function(function.name, params, Block(forward.body, [*results, *saved]), function.shared)
    second = _repeatable(f"{function.name}_backward", saved, later, backward, shared)
    first, second = (optimize(without_markers(half, level)) for half in (first, second))
    return Halves(first, second, tuple(var in inputs for var in params), outputs_active)


def _prepared(function: Function, level: int, exposed: bool) -> tuple[Function, Requests]:
    function = optimize(with_regions_as_loops(with_library_layouts(function)))
    requests = Requests(function)
    define_arrays(function)
    if level:
        smooth_squares(function)
    freeze_finished_arrays(function, exposed)
    return function, requests


def _start(
    function: Function,
    requests: Requests,
    memory: Memory,
    inputs: list[Var],
    outputs: list[Operand],
    level: int,
    split: bool,
) -> Sweep:
    activity = Activity(function, memory, inputs, outputs, level)
    if any(isinstance(var.type, Stack) and activity.is_active(var) for var in variables([inputs, outputs])):
        raise NotStatic("a list of unknown length is an argument or a result")
    if (requests.snapshots or requests.inversions) and _changes_items(function, memory):
        raise NotStatic("the items of a list change, and a loop is to be run again")
    sweep = Sweep(function, requests, memory, activity, level, split)
    shadows = Shadows(sweep.build, activity)
    shadows.add_to(function, split)
    sweep.adjoints.shadows, sweep.adjoints.shadow_lists = shadows.of, shadows.read_whole
    sweep.rereadable = shadows.rereadable
    return sweep


def _changes_items(function: Function, memory: Memory) -> bool:
    """A snapshot holds variables and arrays, but not what is in a list."""
    return any(
        op.function is lists.replace_item
        or (
            op.function is lists.push
            and any(alias_class.writes for alias_class in memory.storage(op.args[0]))
        )
        for op in operations(function.body)
    )


def _cotangent_for(result: Operand) -> Var:
    cotangent = derivative_of(result) if isinstance(result, Var) else Var(type_of(result))
    cotangent.name = cotangent.name or "d_result"
    return cotangent


def _connected(function: Function, params: list[Var], backward: Block, sweep: Sweep) -> tuple[Block, Block]:
    """The two sweeps, with the tapes that take values from one to the other."""
    builder = Builder()
    builder.emit(markers.note, text="Reverse sweep")
    (turn,) = builder.block.body
    count = len(function.body.results)
    statements = [*sweep.tapes.block.body, *function.body.body, turn, *backward.body]
    body, sweep.tapes.block = Block(statements, [*function.body.results, *backward.results]), Block()
    whole = Function(function.name, params, body, function.shared)
    hoist_size_queries(whole, body.body.index(turn), function.params)
    remove_dead_code(whole, Memory(whole))
    statements, middle = whole.body.body, whole.body.body.index(turn)
    backward = Block(statements[middle:], whole.body.results[count:])
    Saver(sweep).resolve(backward)
    sweep.undoing.drop_needless(backward)
    return Block([*sweep.tapes.block.body, *statements[:middle]]), backward


def _sharing(params: list[Var], memory: Memory) -> list[tuple[int, ...]]:
    groups: dict[AliasClass, list[int]] = defaultdict(list)
    for position, var in enumerate(params):
        for alias_class in memory.storage(var):
            groups[alias_class].append(position)
    return [tuple(group) for group in groups.values() if len(group) > 1]


def _repeatable(
    name: str, saved: list[Var], later: list[Var], backward: Block, shared: list[tuple[int, ...]]
) -> Function:
    """The backward half, which pops from copies of the tapes so that it can run again."""
    builder = Builder()
    popped = {s.args[0] for s in walk(backward) if isinstance(s, Op) and s.function is lists.pop}
    params = [Var(var.type, var.name) for var in (*saved, *later)]
    mapping: dict[Var, Operand] = {}
    for var, param in zip((*saved, *later), params, strict=True):
        own = builder.emit(lists.copy_list, param) if var in popped else param
        mapping[var], own.name = own, var.name
    body = clone_block(backward, mapping)
    return Function(name, params, Block([*builder.block.body, *body.body], body.results), tuple(shared))

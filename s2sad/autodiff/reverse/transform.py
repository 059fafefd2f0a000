"""Reverse mode: a forward sweep that saves what is needed, then a reverse sweep, in one function or two."""

from __future__ import annotations

import enum
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from s2sad.analysis.activity import Activity
from s2sad.analysis.memory import AliasClass, Memory, passed_by
from s2sad.autodiff.building import inlining_if_need_be, scalar_zero, without_markers
from s2sad.autodiff.checkpoint.requests import Requests, has_requests, with_regions_as_loops
from s2sad.autodiff.layouts import with_library_layouts
from s2sad.autodiff.reverse.assembly import Assembly, cotangent_for, prepare
from s2sad.autodiff.reverse.recomputing import copy_stretched_operands
from s2sad.autodiff.reverse.sweep import Sweep
from s2sad.errors import NotStatic
from s2sad.ir.calls import calls_in
from s2sad.ir.inlining import without_calls
from s2sad.ir.nodes import Block, Function, Op, Operand, Var, as_var, operations, type_of, variables, walk
from s2sad.ir.rewrite import clone_block, free_variables
from s2sad.ir.types import Array, Numeric, Stack, is_inexact
from s2sad.optimize import optimize
from s2sad.rules.symbolic import Builder
from s2sad.runtime import indexes, lists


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
    function: Function,
    varied: Sequence[bool],
    seeds: Sequence[Seed | None],
    *,
    level: int = 0,
    recomputes: bool = False,
) -> Function:
    """A function from `(*params, *given cotangents)` to `(*results, *gradients of the varied)`."""
    return inlining_if_need_be(lambda each: _reverse_mode(each, varied, seeds, level, recomputes), function)


def reverse_halves(function: Function, varied: Sequence[bool], *, level: int = 0) -> Halves:
    return inlining_if_need_be(lambda each: _reverse_halves(each, varied, level), function)


def _reverse_mode(
    function: Function, varied: Sequence[bool], seeds: Sequence[Seed | None], level: int, recomputes: bool
) -> Function:
    function, requests = _prepared(function, level, exposed=False)
    if recomputes:
        copy_stretched_operands(function)
    results = list(function.body.results)
    inputs = [var for var, flag in zip(function.params, varied, strict=True) if flag]
    seeded = [(result, seed) for result, seed in zip(results, seeds, strict=True) if seed is not None]
    assembly = Assembly(level, split=False, recomputes=recomputes)
    sweep = _start(assembly, function, requests, Memory(function), inputs, [result for result, _ in seeded])
    if any(sweep.activity.has_shadow(function.params[k]) for group in function.shared for k in group):
        raise NotStatic("arguments that may share memory are written to")
    build, adjoints, given = sweep.build, sweep.adjoints, []
    cotangent: Operand
    with build.inside() as backward:
        for result, seed in seeded:
            if seed is Seed.GIVEN:
                given.append(cotangent := cotangent_for(result))
            else:
                cotangent = scalar_zero(type_of(result)) + 1
                if isinstance(type_of(result), Numeric):
                    cotangent = build.broadcast_to(cotangent, as_var(result))
            adjoints.add(result, cotangent)
        sweep.run(function)
        build.origin = ()
        backward.results = [build.named(adjoints.take_unshared(var), var) for var in inputs]
    forward, backward = assembly.finish(function, [*function.params, *given], backward, sweep)
    body = Block([*forward.body, *backward.body], [*results, *backward.results])
    return optimize(
        without_markers(Function(function.name, [*function.params, *given], body, function.shared), level)
    )


def _reverse_halves(function: Function, varied: Sequence[bool], level: int) -> Halves:
    function, requests = _prepared(function, level, exposed=True)
    memory, params, results = Memory(function), function.params, list(function.body.results)
    written = [var for var in params if memory.is_written(var) and is_inexact(var.type)]
    inputs = [var for var, flag in zip(params, varied, strict=True) if flag or var in written]
    assembly = Assembly(level, split=True)
    sweep = _start(assembly, function, requests, memory, inputs, [*results, *written])
    build, adjoints = sweep.build, sweep.adjoints
    outputs_active = tuple(map(sweep.activity.is_active, results))
    seeded = [(result, cotangent_for(result)) for result in results if sweep.activity.is_active(result)]
    shadows = {var: adjoints.given_accumulator(var) for var in inputs if isinstance(var.type, Array)}
    with build.inside() as backward:
        for result, cotangent in seeded:
            adjoints.add(result, cotangent)
        sweep.run(function)
        backward.results = [adjoints.take_dense(var) for var in inputs if var not in shadows]
    later = [*(cotangent for _, cotangent in seeded), *shadows.values()]
    forward, backward = assembly.finish(function, [*params, *later], backward, sweep)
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
    function = with_library_layouts(function)
    if has_requests(function):
        function = with_regions_as_loops(without_calls(function, "checkpointing"))
    function = optimize(function)
    return function, prepare(function, exposed)


def _start(
    assembly: Assembly,
    function: Function,
    requests: Requests,
    memory: Memory,
    inputs: list[Var],
    outputs: list[Operand],
) -> Sweep:
    activity = Activity(function, memory, inputs, outputs, assembly.setting.level)
    if any(isinstance(var.type, Stack) and activity.is_active(var) for var in variables([inputs, outputs])):
        raise NotStatic("a list of unknown length is an argument or a result")
    if (requests.snapshots or requests.inversions) and _changes_items(function, memory):
        raise NotStatic("the items of a list change, and a loop is to be run again")
    visible = [*function.params, *variables(function.body.results)] if assembly.setting.split else []
    return assembly.start(function, requests, memory, activity, set(memory.parts(visible).values()))[0]


def _changes_items(function: Function, memory: Memory) -> bool:
    """A snapshot holds variables and arrays, but not what is in a list or a dict."""
    return any(
        op.function is lists.replace_item
        or (op.primitive.writes and getattr(op.function, "__module__", None) == indexes.__name__)
        or (
            op.function is lists.push
            and any(alias_class.writes for alias_class in memory.storage(op.args[0]))
        )
        for op in operations(function.body)
    )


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
    for op, _ in calls_in(backward):
        written = {position for each in passed_by(op) if each.written for position, k in each.parts if not k}
        popped.update(x for k, x in enumerate(op.args) if k in written and isinstance(type_of(x), Stack))
    params = [Var(var.type, var.name) for var in (*saved, *later)]
    mapping: dict[Var, Operand] = {}
    for var, param in zip((*saved, *later), params, strict=True):
        own = builder.emit(lists.copy_list, param) if var in popped else param
        mapping[var], own.name = own, var.name
    body = clone_block(backward, mapping)
    return Function(name, params, Block([*builder.block.body, *body.body], body.results), tuple(shared))

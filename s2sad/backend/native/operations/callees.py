"""Calls. A callee is lowered once, when it is first called, and serves all of its callers."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.backend.native.loops.form import nodes
from s2sad.backend.native.loops.form.building import cast
from s2sad.backend.native.loops.form.nodes import POOL, Affine, Return
from s2sad.backend.native.loops.form.types import ArrayType, TupleType
from s2sad.backend.native.loops.lowering import LoopLowering
from s2sad.backend.native.loops.passes.pipeline import finish
from s2sad.backend.native.loops.values import Buffer, View
from s2sad.backend.native.operations.table import lowers
from s2sad.backend.python.scope import identifier
from s2sad.ir.calls import Call, call, calls_in, summary
from s2sad.ir.nodes import UNDEFINED, Function, If, Loop, Op, Operand, all_blocks, map_leaves
from s2sad.ir.types import Scalar


@lowers(call)
def _call(low: LoopLowering, op: Op, *operands: Operand) -> None:
    assert isinstance(target := op.primitive, Call)
    low.before_writing(low.regions.written_by(op))
    args = [low.handed(operand, param) for operand, param in zip(operands, target.callee.params, strict=True)]
    args += [low.arrays.window(low.array(array)) for array in _constants(target).values()]
    if target not in low.callees:
        _lower(low, target)
    results, callee = low.regions.results_of(target), low.callees[target]
    names = [low.code.variable(low.type_of(result), out.name) for result, out in zip(results, op.outs)]
    low.code.unpack(names, nodes.Call(callee.name, (POOL, *args), callee.result), needed=True, owns=True)
    for out, result, name in zip(op.outs, results, names):
        if isinstance(out.type, Scalar) and name.type != low.dtype(out):
            name = low.code.let(cast(name, low.dtype(out)), out.name)
        low.bind(out, name, result)


def _lower(caller: LoopLowering, target: Call) -> None:
    low = caller.for_callee(callee := target.callee)
    results = low.regions.results_of(target)
    types = tuple(map(low.type_of, results))
    function = nodes.Function(
        f"{identifier(callee.name) or 'function'}_{len(low.callees) + 1}_",
        [POOL],
        [],
        types[0] if len(types) == 1 else TupleType(types),
    )
    low.callees[target] = function
    for param in callee.params:
        function.params.append(name := low.variable(param))
        low.bind(param, name)
    for key, array in _constants(target).items():
        function.params.append(name := low.code.variable(ArrayType(array.dtype, array.ndim), "constant"))
        low.constant_views[key] = View.of(Buffer(name, tuple(map(Affine.of, array.shape)), dense=True))
    given = callee.body.results if low.block(callee.body) else [UNDEFINED] * len(results)
    values = tuple(low.owned(*pair) for pair in zip(given, results, strict=True))
    outcome = low.code.let(values[0] if len(values) == 1 else values, "results", needed=True)
    function.body = [*finish(low.arrays, function.params), Return(outcome)]


def _constants(target: Call) -> dict[int, np.ndarray[Any, Any]]:
    """The arrays that are written in a callee or in those that it calls. They are passed down to it."""
    return summary(target, _constants, _constants_in, {})


def _constants_in(callee: Function) -> dict[int, np.ndarray[Any, Any]]:
    found = {}

    def note(leaf: Any) -> None:
        if isinstance(leaf, np.ndarray) and leaf.dtype.kind in "biufc":
            found[id(leaf)] = leaf

    for block in all_blocks(callee.body):
        map_leaves(note, block.results)
        for each in block.body:
            map_leaves(
                note,
                each.test if isinstance(each, If) else each.inits if isinstance(each, Loop) else each.args,
            )
    for _, target in calls_in(callee.body):
        found.update(_constants(target))
    return found

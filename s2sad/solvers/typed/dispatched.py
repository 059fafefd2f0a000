"""The typed tier's mechanisms, for a solver that is called from dispatched code."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from s2sad.analysis.effects import has_side_effect
from s2sad.analysis.memory import Memory
from s2sad.compiler.executable import is_repeatable
from s2sad.compiler.failures import declining_on_failure
from s2sad.compiler.kernels import Kernel
from s2sad.errors import NotStatic
from s2sad.ir.inlining import without_calls
from s2sad.ir.nodes import Function as CoreFunction
from s2sad.ir.nodes import Op, Role, all_blocks
from s2sad.ir.rewrite import clone, replace_uses
from s2sad.ir.types import Array, is_inexact
from s2sad.limits import deep_stack
from s2sad.rules.registry import Function, entry
from s2sad.rules.symbolic import Builder
from s2sad.solvers.typed import tables
from s2sad.solvers.typed.kernels import Compiled, Kernels
from s2sad.taping.operations.kernel_calls import NotCompiled
from s2sad.taping.session import Session


def _code_of(function: Any) -> Any:
    function = getattr(function, "__func__", function)
    return getattr(function, "__code__", type(function))


def _may_compile(session: Session, function: Any) -> bool:
    return not session.outer.chain and session.kernels.is_worth_trying(_code_of(function))


def as_kernel(session: Session, solver: Function, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """The result of the whole call as one compiled operation, or `NotImplemented`."""
    if not args or not entry(solver).first_order or not _may_compile(session, args[0]):
        return NotImplemented
    found = session.kernels.try_kernel(_for_callback(solver, _code_of(args[0])), args, kwargs, helper=True)
    return NotImplemented if type(found) is NotCompiled else found


@functools.lru_cache(maxsize=1024)
def _for_callback(solver: Function, code: Any) -> Function:
    """The solver as an object of its own, so that each callback has its own family of kernels."""
    return functools.partial(solver)


def as_callback(session: Session, adapter: functools.partial[Any], state: Any) -> Compiled | None:
    """`adapter(t, state)` compiled, if it can be. Its first argument is the user's function."""
    if not _may_compile(session, adapter.args[0]):
        return None
    args, key = (*adapter.args, 0.0, np.zeros_like(state)), (adapter.func, _code_of(adapter.args[0]))
    with tables.lowering_for("derivative"):
        found = session.kernels.find(adapter.func, args, {}, key, helper=True)
    if isinstance(found, NotCompiled):
        return None
    kernel, inputs = found
    kernels, order = _kernels_of(kernel, len(adapter.args))
    arrays = [(k, x) for k, x in enumerate(inputs) if type(x) is np.ndarray]
    if kernels is None or any(
        np.may_share_memory(inputs[j], x) for j in kernel.written for k, x in arrays if k != j
    ):
        return None
    given = [np.array(inputs[k]) if k in kernel.sequences else inputs[k] for k in order[2:]]
    types = [var.type for var in kernels.function.params[2:]]
    own = [session.copy(x) if is_inexact(t) or type(x) is np.ndarray else x for x, t in zip(given, types)]
    compiled = Compiled(kernels, own)
    compiled.may_keep = bool(kernel.written)
    return compiled


def _without_effects(function: CoreFunction) -> CoreFunction:
    """The user's solve has printed and stored what there is. Each later call finds what that first found."""
    if is_repeatable(function):
        return function
    function, builder = without_calls(function, "a copy without effects"), Builder(Role.RULE)
    memory = Memory(function)
    written = [var for var in function.params if isinstance(var.type, Array) and memory.is_written(var)]
    replace_uses(function.body, {var: builder.emit(np.copy, var) for var in written})
    function.body.body[:0] = builder.block.body
    for block in all_blocks(function.body):
        block.body = [
            op for op in block.body if not (isinstance(op, Op) and has_side_effect(op) and not op.outs)
        ]
    if not is_repeatable(function):
        raise NotStatic("a solver's function draws random numbers, or changes a list")
    return function


@functools.lru_cache(maxsize=256)
def _kernels_of(kernel: Kernel, count: int) -> tuple[Kernels | None, list[int]]:
    """And the positions of the kernel's inputs, with the time and the state first."""
    program, function = kernel.program, clone(kernel.program.function)
    order = [program.paths.index((("argument", count + k),)) for k in (0, 1)]
    order += [k for k in range(len(program.paths)) if k not in order]
    function.params = [function.params[k] for k in order]
    varied = [place for place, k in enumerate(order[2:]) if program.varied[k]]
    if program.guesses or not program.returns_leaf or any(program.varied[k] for k in kernel.sequences):
        return None, order
    try:
        with deep_stack(), declining_on_failure():
            kernels = Kernels(_without_effects(function), varied)
    except NotStatic:
        return None, order
    return None if kernels.has_solver else kernels, order

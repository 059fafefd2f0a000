"""The function of a dispatched solve, compiled for its derivative alone.

The real solver calls the user's own function, which prints and stores what it likes. So the compiled copy
has no effects: each call finds what the user's solve first found.
"""

from __future__ import annotations

import functools
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from s2sad.analysis.effects import has_side_effect
from s2sad.analysis.memory import Memory
from s2sad.compiler.executable import is_repeatable
from s2sad.compiler.failures import declining_on_failure
from s2sad.errors import NotStatic, SourceError, UnsupportedError
from s2sad.frontend.entry import lower_call
from s2sad.frontend.program import Binder, Program
from s2sad.ir.inlining import without_calls
from s2sad.ir.nodes import Op, Role, all_blocks, operations
from s2sad.ir.rewrite import clone, free_variables, replace_uses
from s2sad.ir.types import Array, Opaque, is_inexact
from s2sad.limits import deep_stack
from s2sad.memoisation.compiled import cache_tests_among, comparisons_in
from s2sad.optimize import optimize
from s2sad.rules.handlers import RuleContext
from s2sad.rules.symbolic import Builder
from s2sad.solvers.typed import tables
from s2sad.solvers.typed.dispatched import code_of, may_compile
from s2sad.solvers.typed.kernels import Compiled, Kernels
from s2sad.taping.session import Session

_MOST_VARIANTS = 12


class _Variant(NamedTuple):
    """For the calls that `bind` accepts. Without kernels, they cannot be compiled."""

    bind: Binder
    kernels: Kernels | None = None
    activity: Sequence[bool] = ()
    """Whether each of the binder's inputs carries a derivative."""
    positions: Sequence[int] = ()
    """Of the inputs that the kernels take after the time and the state."""
    written: Sequence[int] = ()
    may_keep: bool = False


@functools.lru_cache(maxsize=256)
def _variants(key: Hashable) -> list[_Variant]:
    return []


def without_effects(session: Session, rate: functools.partial[Any], state: Any) -> Compiled | None:
    """`rate(t, state)` compiled, if it can be. Its first argument is the user's function.

    An integrand has None for a state.
    """
    if not may_compile(session, rate.args[0]) or session.caches.digests:
        return None
    args = (*rate.args, 0.0, 0.0 if state is None else np.zeros_like(state))
    variants = _variants((rate.func, code_of(rate.args[0])))
    for variant in variants:
        inputs = variant.bind(rate.func, args, {})
        if inputs is not None and all(
            session.is_active(x) == flag for x, flag in zip(inputs, variant.activity)
        ):
            break
    else:
        if len(variants) >= _MOST_VARIANTS:
            return None
        variants.append(variant := _lowered(session, rate.func, args))
        inputs = variant.bind(rate.func, args, {})
    if variant.kernels is None or inputs is None:
        return None
    arrays = [(k, each) for k, each in enumerate(inputs) if type(each) is np.ndarray]
    if any(np.may_share_memory(inputs[j], each) for j in variant.written for k, each in arrays if k != j):
        return None
    own = []
    for k, var in zip(variant.positions, variant.kernels.function.params[2:], strict=True):
        given = inputs[k]
        if isinstance(var.type, Opaque) or isinstance(given, (list, tuple)):
            if session.reaches_active(given):
                return None
            own.append(given if isinstance(var.type, Opaque) else np.array(given))
        else:
            own.append(session.copy(given) if is_inexact(var.type) or type(given) is np.ndarray else given)
    compiled = Compiled(variant.kernels, own)
    compiled.may_keep = variant.may_keep
    return compiled


def _lowered(session: RuleContext, rate: Any, args: Sequence[Any]) -> _Variant:
    """Only a whole call may assign to what outlives it, so that is tried second."""
    variant = _Variant(lambda *call: ())
    for whole in (False, True):
        try:
            with deep_stack(), declining_on_failure(), tables.lowering_for("derivative"):
                program = lower_call(
                    rate, args, {}, lambda _, x: session.is_active(x), mode="reverse", whole=whole
                )
                variant = _Variant(program.bind)
                if isinstance(program, Program):
                    return _pure(program, len(args))
        except (NotStatic, SourceError, UnsupportedError):
            pass
    return variant


def _pure(program: Program, count: int) -> _Variant:
    # A reader gathers numbers from many objects into arrays, which would hide their derivatives.
    inputs = zip(program.paths, program.function.params, strict=True)
    is_gathered = any(path[-1][0] == "column" and is_inexact(var.type) for path, var in inputs)
    has_a_cache = any(cache_tests_among(comparisons_in(program), program.reached))
    if is_gathered or not program.returns_leaf or has_a_cache:
        raise NotStatic("only the dispatcher can follow it")
    function = clone(without_calls(program.function, "a copy without effects"))
    memory, builder = Memory(function), Builder(Role.RULE)
    written = [k for k, x in enumerate(function.params) if isinstance(x.type, Array) and memory.is_written(x)]
    replace_uses(
        function.body, {function.params[k]: builder.emit(np.copy, function.params[k]) for k in written}
    )
    function.body.body[:0] = builder.block.body
    for block in all_blocks(function.body):
        block.body = [op for op in block.body if not isinstance(op, Op) or op.outs or not has_side_effect(op)]
    for op in operations(function.body):
        op.role = Role.RULE if op.role is Role.USER else op.role
    function = optimize(function)
    if not is_repeatable(function):
        raise NotStatic("it draws random numbers")
    leading = [program.paths.index((("argument", k),)) for k in (count - 2, count - 1)]
    read = set(free_variables(function.body))
    positions = [k for k, var in enumerate(function.params) if var in read and k not in leading]
    function.params = [function.params[k] for k in (*leading, *positions)]
    kernels = Kernels(function, [place for place, k in enumerate(positions) if program.varied[k]])
    if not kernels.is_readable:
        raise NotStatic("the dispatcher cannot follow its generated code")
    may_keep = not is_repeatable(program.function)
    return _Variant(program.bind_raw, kernels, program.varied, positions, written, may_keep)

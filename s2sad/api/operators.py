"""A derivative at a point: from compiled code if the call lowers whole, else from the dispatcher."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any, TypeVar

import numpy as np

from s2sad.api import shortcuts
from s2sad.api.arguments import (
    Call,
    Wrt,
    checked_backend,
    checked_wrt,
    locate,
    name_of,
    prepare,
)
from s2sad.api.ties import tested_at_ties
from s2sad.backend.tracebacks import raise_if_out_of_memory, with_user_frames
from s2sad.compiler import derivatives
from s2sad.compiler.cache import MAX_FUNCTIONS
from s2sad.compiler.derivatives import Slot
from s2sad.compiler.pipeline import Key, Request
from s2sad.compiler.trees import Structure, conformed, describe, flatten, zero_like
from s2sad.errors import ArgumentError, UnsupportedError
from s2sad.frontend.program import Program
from s2sad.ir.types import Scalar
from s2sad.runtime.arrays import snapshot
from s2sad.runtime.layouts import with_same_strides

R = TypeVar("R")
_NO_KEYWORDS: dict[str, Any] = {}
_TANGENT = itemgetter(1)
_shortcuts: dict[tuple[Any, str], shortcuts.TangentShortcut] = {}


def execute(executable: Any, *inputs: Any) -> tuple[Any, ...]:
    try:
        return executable.run(*inputs)  # type: ignore[no-any-return]
    except Exception as error:
        raise_if_out_of_memory(error)
        with_user_frames(error)
        raise


def jvp(
    f: Callable[..., R], primals: Sequence[Any], tangents: Sequence[Any], *, backend: str = "auto"
) -> tuple[R, Any]:
    """`f(*primals)` and its derivative along `tangents`. A tangent of None marks a constant argument."""
    return tested_at_ties(_jvp, f, primals, tangents, backend, derivative=_TANGENT)


def _jvp(f: Callable[..., R], primals: Sequence[Any], tangents: Sequence[Any], backend: str) -> tuple[R, Any]:
    key = getattr(f, "__code__", None), backend
    if type(primals) is tuple is type(tangents) and key in _shortcuts:
        found = _shortcuts.get(key, shortcuts.declines)(f, primals, _NO_KEYWORDS, tangents)
        if found is not None:
            return found  # type: ignore[no-any-return]
    keys = tangent_keys(primals, tangents)
    call = Call(f, primals, {}, keys)
    given = call.matching([tangents[k] for k in keys], "The tangent")
    value, tangent, shortcut = push_forward(call, given, checked_backend(backend))
    if len(_shortcuts) > MAX_FUNCTIONS:
        _shortcuts.clear()
    _shortcuts[key] = shortcut
    return value, tangent


def tangent_keys(primals: Sequence[Any], tangents: Sequence[Any]) -> tuple[int, ...]:
    for what, given in (("primals", primals), ("tangents", tangents)):
        if not isinstance(given, (tuple, list)):
            raise ArgumentError(
                f"jvp takes its {what} as a tuple, one entry for each argument, but got {describe(given)}.",
                "For one argument, write jvp(f, (x,), (v,)).",
            )
    if len(primals) != len(tangents):
        raise ArgumentError(
            f"jvp got {len(primals)} primals but {len(tangents)} tangents.",
            "Give None as the tangent of a constant argument.",
        )
    return tuple(k for k, tangent in enumerate(tangents) if tangent is not None)


def push_forward(
    call: Call, tangents: Sequence[Any], backend: str
) -> tuple[Any, Any, shortcuts.TangentShortcut]:
    """The call's value and tangent, from a tangent (or None) for each of its leaves; and a shortcut."""
    ready = prepare(call, Request(derivatives.tangents, "forward", call.keys, backend))
    if ready is None:
        from s2sad.api.dispatched import dispatched_jvp

        trees = dict(zip(call.keys, call.trees(tangents), strict=True))
        value, tangent = dispatched_jvp(
            call.function, call.args, call.kwargs, trees, backend, has_aux=call.has_aux
        )
        return value, shaped_like(value, tangent), shortcuts.declines
    program, (executable, active) = ready.compiled.program, ready.compiled.code
    results = execute(executable, *ready.inputs, *ready.wiring.gather(tangents, ready.varied))
    made = iter(results[len(active) :])
    value = program.rebuild(results[: len(active)])
    tangent = program.rebuild_tangent([next(made) if is_active else None for is_active in active])
    tangent = shaped_like(value, tangent)
    return value, tangent, shortcuts.tangent_shortcut(call, ready, type(tangent))


def hessian_times(call: Call, vector: Any, backend: str) -> tuple[Any, shortcuts.TangentShortcut]:
    """The tangent of a call of a gradient, which has the structure of its argument; and a shortcut."""
    tangents = call.matching([vector], "The vector")
    ready = prepare(call, Request(derivatives.tangents_alone, "forward", call.keys, backend))
    if ready is None:
        return push_forward(call, tangents, backend)[1], shortcuts.declines
    executable, active = ready.compiled.code
    made = iter(execute(executable, *ready.inputs, *ready.wiring.gather(tangents, ready.varied)))
    product = ready.compiled.program.rebuild_tangent([next(made) if flag else None for flag in active])
    product = shaped_like(call.args[0], product)
    return product, shortcuts.tangent_shortcut(call, ready, type(product))


def shaped_like(value: Any, tangent: Any) -> Any:
    """A tangent with exactly its value's structure and types, and zeros where it had None."""
    leaves, structure = flatten(value, promote=True)
    pairs = zip(structure.matching(tangent, "The tangent of the result"), leaves, strict=True)
    return structure.gradient([zero_like(leaf) if part is None else part for part, leaf in pairs])


def vjp(
    f: Callable[..., R], *primals: Any, wrt: Wrt | None = None, backend: str = "auto"
) -> tuple[R, Pullback]:
    """`f(*primals)`, and a function from its cotangent to one for each primal (None for constants)."""
    call = Call(f, primals, {}, cotangent_keys(f, primals, wrt))
    value, pull = tested_at_ties(pull_back, call, backend, derivative=lambda result: ())

    def afresh(cotangent: Any) -> list[Any]:
        return pull_back(Call(f, primals, {}, call.keys), backend)[1](cotangent)

    def pull_trees(cotangent: Any) -> Any:
        return call.trees(tested_at_ties(pull, cotangent, again=afresh))

    return value, Pullback(pull_trees, call.keys, len(primals))


class Pullback:
    """From a cotangent of the value to one for each primal. It can be called again and again."""

    def __init__(self, pull: Any, keys: Sequence[Key], count: int) -> None:
        self._pull, self._keys, self._count = pull, keys, count

    def __call__(self, cotangent: Any) -> tuple[Any, ...]:
        return self._spread(self._pull(cotangent))

    def __dispatched__(self, session: Any, cotangent: Any) -> tuple[Any, ...]:
        if hasattr(self._pull, "within"):
            return self._spread(self._pull.within(session, cotangent))
        if session.active_in(cotangent):
            session.refuse(
                UnsupportedError,
                "A pullback that was made outside this derivative is given a cotangent that carries one.",
                "Call vjp inside the function that is being differentiated.",
            )
        return session.outer.call(self, cotangent)  # type: ignore[no-any-return]

    def _spread(self, gradients: Sequence[Any]) -> tuple[Any, ...]:
        found = dict(zip(self._keys, gradients, strict=True))
        return tuple(found.get(k) for k in range(self._count))


def cotangent_keys(f: Any, primals: Sequence[Any], wrt: Wrt | None) -> tuple[Key, ...]:
    if wrt is None:
        return tuple(k for k, primal in enumerate(primals) if flatten(primal)[0])
    keys, defaults = locate(f, checked_wrt(wrt), len(primals), {})
    if defaults:
        raise ArgumentError(f"wrt names {next(iter(defaults))!r}, which is not among the primals.")
    return keys


def _kept(value: Any) -> Any:
    """A private copy. A matrix's strides decide which of its reshapes are views, so it keeps them."""
    return with_same_strides(value) if type(value) is np.ndarray and value.ndim > 1 else snapshot(value)


def pull_back(call: Call, backend: str) -> tuple[Any, Callable[[Any], list[Any]]]:
    """The call's value, and a function from its cotangent to one for each of the call's leaves."""
    ready = prepare(call, Request(derivatives.pullback, "reverse", call.keys, checked_backend(backend)))
    if ready is None:
        from s2sad.api.dispatched import dispatched_vjp

        value, pullback = dispatched_vjp(call.function, call.args, call.kwargs, call.keys, backend)
        return value, lambda cotangent: call.matching(pullback(cotangent), "The gradient")
    program, (forward, backward, halves) = ready.compiled.program, ready.compiled.code
    # The caller may change inputs and results before the pullback runs, so it keeps its own of both.
    inputs = [x if k in forward.written else _kept(x) for k, x in enumerate(ready.inputs)]
    everything = execute(forward, *inputs)
    results, saved = everything[: ready.result_count], everything[ready.result_count :]
    value = program.rebuild(list(map(snapshot, results)))
    structure = flatten(value, promote=True)[1]
    slots = result_slots(program, results, structure)
    varied = ready.varied
    params = [var for var, is_active in zip(program.function.params, halves.active, strict=True) if is_active]
    by_value = [isinstance(var.type, Scalar) for var in params]

    def pull(cotangent: Any) -> list[Any]:
        seeds = _seeds(structure.matching(cotangent, "The cotangent"), slots, results, halves.outputs_active)
        active = [x for x, is_active in zip(inputs, halves.active, strict=True) if is_active]
        shadows = [None if scalar else np.zeros_like(x) for x, scalar in zip(active, by_value, strict=True)]
        scalars = iter(execute(backward, *saved, *seeds, *(x for x in shadows if x is not None)))
        adjoints = [next(scalars) if shadow is None else shadow for shadow in shadows]
        if len(adjoints) != len(varied):
            wanted = [
                v
                for v, is_active in zip(ready.compiled.program.varied, halves.active, strict=True)
                if is_active
            ]
            adjoints = [x for x, is_wanted in zip(adjoints, wanted, strict=True) if is_wanted]
        return ready.wiring.scatter(adjoints)

    return value, pull


def result_slots(program: Program, results: Sequence[Any], structure: Structure) -> list[Slot | None]:
    """For each leaf of a call's value, which of the program's flat results it is."""
    return structure.parts(program.rebuild_tangent([Slot(k) for k in range(len(results))]), "The result")


def _seeds(
    cotangents: Sequence[Any], slots: Sequence[Slot | None], results: Sequence[Any], active: Sequence[bool]
) -> list[Any]:
    totals: dict[int, Any] = {}
    for cotangent, slot in zip(cotangents, slots, strict=True):
        if cotangent is not None and slot is not None:
            cotangent = np.conjugate(cotangent) if np.iscomplexobj(cotangent) else cotangent
            totals[slot.result] = totals[slot.result] + cotangent if slot.result in totals else cotangent

    def seed(place: int, result: Any) -> Any:
        like = float(result) if isinstance(result, (int, np.integer)) else result
        return conformed(totals[place], like, "The cotangent") if place in totals else zero_like(like)

    return [seed(k, result) for k, result in enumerate(results) if active[k]]


class NotOneNumberError(ArgumentError):
    """A gradient was asked of a function whose result is not one real number."""


def unit_cotangent(function: Any, value: Any, has_aux: bool) -> float:
    """The seed of a gradient, once the value is seen to be what a gradient needs."""
    if has_aux:
        if not isinstance(value, (tuple, list)) or len(value) != 2:
            raise ArgumentError(
                f"With has_aux, {name_of(function)}() must return a pair (value, aux), "
                f"but it returned {describe(value)}."
            )
        value = value[0]
    if isinstance(value, (float, int)):
        return 1.0
    numeric = isinstance(value, (complex, np.ndarray, np.generic))
    if numeric and np.ndim(value) == 0 and np.asarray(value).dtype.kind in "biuf":
        return 1.0
    if numeric and np.ndim(value) == 0:
        remedy = "Take its real part, its imaginary part or its absolute value, or use jvp or vjp."
    elif isinstance(value, tuple) and len(value) == 2 and not has_aux:
        remedy = "Pass has_aux=True if the second is only a by-product, or use jacobian."
    else:
        remedy = "Return one number, or use jacobian or vjp."
    raise NotOneNumberError(
        f"A gradient needs one real number, but {name_of(function)}() returned {describe(value)}.", remedy
    )

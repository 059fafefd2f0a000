"""A derivative at a point: from compiled code if the call lowers whole, else from the dispatcher."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any, TypeVar

import numpy as np

from s2sad.api.arguments import (
    Call,
    Ready,
    Wrt,
    checked_backend,
    checked_wrt,
    locate,
    name_of,
    prepare,
    result_slots,
)
from s2sad.api.budgets import Budget, within
from s2sad.api.checks.ties import tested_at_ties
from s2sad.api.repeating import shortcuts
from s2sad.compiler import derivatives
from s2sad.compiler.cache import Shortcuts, shortcuts_of
from s2sad.compiler.derivatives import Slot
from s2sad.compiler.executable import execute
from s2sad.compiler.pipeline import Key, Request
from s2sad.compiler.trees import conformed, describe, flatten, zero_like
from s2sad.errors import ArgumentError, UnsupportedError
from s2sad.runtime.arrays import snapshot
from s2sad.runtime.ties import this_thread

R = TypeVar("R")
_NO_KEYWORDS: dict[str, Any] = {}
_TANGENT = itemgetter(1)
_SEQUENCES = (tuple, list)


def jvp(
    f: Callable[..., R], primals: Sequence[Any], tangents: Sequence[Any], *, backend: str = "auto"
) -> tuple[R, Any]:
    """`f(*primals)` and its derivative along `tangents`. A tangent of None marks a constant argument."""
    known = shortcuts_of(f, ("jvp", backend := checked_backend(backend)))
    is_well_formed = type(primals) in _SEQUENCES and type(tangents) in _SEQUENCES
    if is_well_formed and (found := shortcuts.taken(known, f, primals, _NO_KEYWORDS, tangents)):
        return found  # type: ignore[no-any-return]
    return tested_at_ties(f, _jvp, f, primals, tangents, backend, known, derivative=_TANGENT)


def _jvp(
    f: Any, primals: Sequence[Any], tangents: Sequence[Any], backend: str, known: Shortcuts
) -> tuple[Any, Any]:
    keys = tangent_keys(primals, tangents)
    if found := shortcuts.taken(known, f, primals, _NO_KEYWORDS, tangents):
        return found  # type: ignore[no-any-return]
    call = Call(f, primals, {}, keys)
    value, tangent, ready = push_forward(
        call, call.matching([tangents[k] for k in keys], "The tangent"), backend
    )
    if ready is not None:
        shortcuts.learn(known, shortcuts.for_jvp, call, ready, value)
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


def push_forward(call: Call, tangents: Sequence[Any], backend: str) -> tuple[Any, Any, Ready | None]:
    """The call's value and tangent, from a tangent (or None) for each of its leaves; and what ran."""
    ready = prepare(call, Request(derivatives.tangents, "forward", call.keys, backend))
    if ready is None:
        from s2sad.api.dispatched import dispatched_jvp

        trees = dict(zip(call.keys, call.trees(tangents), strict=True))
        value, tangent = dispatched_jvp(
            call.function, call.args, call.kwargs, trees, backend, has_aux=call.has_aux
        )
        return value, shaped_like(value, tangent), None
    program, (executable, active) = ready.compiled.program, ready.compiled.code
    results = execute(executable, *ready.inputs, *ready.wiring.gather(tangents, ready.varied))
    made = iter(results[len(active) :])
    value = program.rebuild(results[: len(active)])
    tangent = program.rebuild_tangent([next(made) if is_active else None for is_active in active])
    return value, shaped_like(value, tangent), ready


def hessian_times(call: Call, vector: Any, backend: str) -> tuple[Any, Ready | None]:
    """The tangent of a call of a gradient, which has the structure of its argument; and what ran."""
    tangents = call.matching([vector], "The vector")
    ready = prepare(call, Request(derivatives.tangents_alone, "forward", call.keys, backend))
    if ready is None:
        return shaped_like(call.args[0], push_forward(call, tangents, backend)[1]), None
    executable, active = ready.compiled.code
    made = iter(execute(executable, *ready.inputs, *ready.wiring.gather(tangents, ready.varied)))
    product = ready.compiled.program.rebuild_tangent([next(made) if flag else None for flag in active])
    return shaped_like(call.args[0], product), ready


def shaped_like(value: Any, tangent: Any) -> Any:
    """A tangent with exactly its value's structure and types, and zeros where it had None."""
    leaves, structure = flatten(value, promote=True)
    pairs = zip(structure.matching(tangent, "The tangent of the result"), leaves, strict=True)
    return structure.gradient([zero_like(leaf) if part is None else part for part, leaf in pairs])


def vjp(
    f: Callable[..., R], *primals: Any, wrt: Wrt | None = None, backend: str = "auto", memory: Budget = None
) -> tuple[R, Pullback]:
    """`f(*primals)`, and a function from its cotangent to one for each primal (None for constants)."""
    f = f if memory is None else within(f, memory)
    given = f, primals, None if wrt is None else checked_wrt(wrt), checked_backend(backend)
    known = shortcuts_of(f, ("vjp", given[2], given[3]))
    # Outside a test, a shortcut runs only if its code has nothing to test.
    if this_thread.tie_test is None and (found := shortcuts.taken(known, f, primals, _NO_KEYWORDS)):
        return found[0], Pullback(found[1], found[2], len(primals), given)
    return _tested_vjp(f, given)


def _tested_vjp(f: Any, given: tuple[Any, ...]) -> tuple[Any, Pullback]:
    def first() -> Any:
        test = this_thread.kink_test
        found = _vjp(*given)
        met, test.has_met = test.has_met, False  # The value and each pullback are tested apart.
        return *found, met

    found, pull, keys, met = tested_at_ties(f, first, derivative=lambda result: ())
    value = found
    if met:
        value = tested_at_ties(f, lambda: found, again=lambda: _vjp(*given)[0], has_met_kinks=True)

    def tested(cotangent: Any) -> Any:
        return tested_at_ties(f, pull, cotangent, again=lambda seed: _vjp(*given)[1](seed), has_met_kinks=met)

    return value, Pullback(tested, keys, len(given[1]), given)


def _vjp(
    f: Any, primals: Sequence[Any], wrt: Wrt | None, backend: str
) -> tuple[Any, Callable[[Any], tuple[Any, ...]], tuple[Key, ...]]:
    """The value, a function from its cotangent to a tree for each argument, and the chosen ones' keys."""
    known = shortcuts_of(f, ("vjp", wrt, backend))
    if found := shortcuts.taken(known, f, primals, _NO_KEYWORDS):
        return found  # type: ignore[no-any-return]
    call = Call(f, primals, {}, cotangent_keys(f, primals, wrt))
    value, pull, ready = pull_back(call, backend)
    if ready is not None:
        shortcuts.learn(known, shortcuts.for_vjp, call, ready, value, wrt is None)
    return value, lambda cotangent: _spread(call.trees(pull(cotangent)), call.keys, len(primals)), call.keys


class Pullback:
    """From a cotangent of the value to one for each primal. It can be called again and again.

    One that is made within a derivative has nothing `given`, and its `pull` leaves out the constants.
    """

    def __init__(self, pull: Any, keys: Sequence[Key], count: int, given: Sequence[Any] = ()) -> None:
        self._pull, self._keys, self._count, self._given = pull, keys, count, given

    def explain(self, cotangent: Any = None) -> Any:
        """The report on the call of `vjp` that made it. No cotangent changes that."""
        from s2sad.api.explaining import explain_code

        if not self._given:
            raise ArgumentError("This pullback was made within a derivative.", "Ask that one to explain.")
        f, primals, _, backend = self._given
        call = Call(f, primals, {}, tuple(self._keys))
        request = Request(derivatives.pullback, "reverse", call.keys, backend)
        return explain_code(f"vjp of {name_of(f)}", lambda: prepare(call, request))

    def __call__(self, cotangent: Any) -> tuple[Any, ...]:
        found: tuple[Any, ...] = self._pull(cotangent)
        return found if self._given else _spread(found, self._keys, self._count)

    def __dispatched__(self, session: Any, cotangent: Any) -> tuple[Any, ...]:
        if hasattr(self._pull, "within"):
            return _spread(self._pull.within(session, cotangent), self._keys, self._count)
        if session.active_in(cotangent):
            session.refuse(
                UnsupportedError,
                "A pullback that was made outside this derivative is given a cotangent that carries one.",
                "Call vjp inside the function that is being differentiated.",
            )
        return session.outer.call(self, cotangent)  # type: ignore[no-any-return]


def _spread(gradients: Sequence[Any], keys: Sequence[Key], count: int) -> tuple[Any, ...]:
    return tuple(map(dict(zip(keys, gradients)).get, range(count)))


def cotangent_keys(f: Any, primals: Sequence[Any], wrt: Wrt | None) -> tuple[Key, ...]:
    if wrt is None:
        return tuple(k for k, primal in enumerate(primals) if flatten(primal)[0])
    keys, defaults = locate(f, checked_wrt(wrt), len(primals), {})
    if defaults:
        raise ArgumentError(f"wrt names {next(iter(defaults))!r}, which is not among the primals.")
    return keys


def pull_back(
    call: Call, backend: str, is_declined: bool = False
) -> tuple[Any, Callable[[Any], list[Any]], Ready | None]:
    """The call's value, a function from its cotangent to one for each of the call's leaves, and what ran."""
    ready = (
        None if is_declined else prepare(call, Request(derivatives.pullback, "reverse", call.keys, backend))
    )
    if ready is None:
        from s2sad.api.dispatched import dispatched_vjp

        value, pullback = dispatched_vjp(call.function, call.args, call.kwargs, call.keys, backend)
        return value, lambda cotangent: call.matching(pullback(cotangent), "The gradient"), None
    program, code = ready.compiled.program, ready.compiled.code
    results, pull_seeds = code.run(ready.inputs)
    value = program.rebuild(list(map(snapshot, results)))  # The pullback may read the originals.
    structure = flatten(value, promote=True)[1]
    slots, active = result_slots(program, structure), code.halves.outputs_active

    def pull(cotangent: Any) -> list[Any]:
        seeds = _seeds(structure.matching(cotangent, "The cotangent"), slots, results, active)
        return ready.wiring.scatter(pull_seeds(*seeds))

    return value, pull, ready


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

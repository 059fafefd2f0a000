"""Derivatives of a call that the front end declined, by running it under a session."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from s2sad.backend.tracebacks import raise_if_out_of_memory, with_user_frames
from s2sad.compiler.exhaustion import watched
from s2sad.compiler.trees import Branch, Fixed, Node, Structure, describe, flatten
from s2sad.compiler.wrapped import is_subclassed
from s2sad.errors import ArgumentError
from s2sad.runtime.ties import this_thread
from s2sad.taping.arguments import Arguments, Key, key_of
from s2sad.taping.introspection import Boundary
from s2sad.taping.operations.assembly import plain_number
from s2sad.taping.operations.custom_rules import conjugated, matching
from s2sad.taping.quiet import muting
from s2sad.taping.replay.journal import Journal
from s2sad.taping.session import DirectionsSession, ForwardSession, ReverseSession, Session
from s2sad.taping.specialising.listing import listing
from s2sad.taping.tape.base import Tape
from s2sad.taping.tape.evaluator import Evaluator
from s2sad.taping.tape.sweep import Address, Sweep
from s2sad.taping.tape.table import INEXACT, NDArray
from s2sad.taping.tracebacks import without_own_frames

S = TypeVar("S", bound=Session)


def _opened(cls: type[S], backend: str, outer: Session | None) -> S:
    if outer is None and (repeat := this_thread.repeat) is not None and repeat.reaches_outside:
        return cls(backend, None, Journal(muting=muting()))
    return cls.open(backend, outer)


def dispatched_jvp(
    function: Any,
    args: Sequence[Any],
    kwargs: dict[str, Any],
    tangents: Sequence[Any] | Mapping[Key, Any],
    backend: str,
    outer: Session | None = None,
    *,
    has_aux: bool = False,
) -> tuple[Any, Any]:
    """The value and its tangent. `tangents` lies beside `args`, or is keyed by position and keyword."""
    given: Mapping[Any, Any] = tangents if isinstance(tangents, Mapping) else dict(enumerate(tangents))
    given = {key: tree for key, tree in given.items() if tree is not None}
    session = _opened(ForwardSession, backend, outer)
    arguments = Arguments(session, function, args, kwargs, list(given))
    try:
        for leaves, structure, tree in zip(arguments.leaves, arguments.structures, given.values()):
            for leaf, tangent in zip(leaves, matching(session.outer, structure, tree, "The tangent")):
                if tangent is not None or type(leaf) is np.ndarray:
                    session.tape.set_tangent(leaf, 0.0 if tangent is None else tangent)
        value, leaves, structure = _run(session, function, arguments)
        for hidden in _hiding(session.tape, structure.root):
            raise _hidden_error(hidden.value)
        found = [session.tape.tangent_of(leaf) for leaf in leaves]
        wanted = found[:1] if has_aux else found
        if session.tape.unknown is not None and any(np.isnan(each).any() for each in wanted):
            raise session.tape.unknown
        return value, structure.gradient(found)
    finally:
        arguments.restore()
        session.release()


def dispatched_columns(
    function: Any,
    args: Sequence[Any],
    kwargs: dict[str, Any],
    wrt: Sequence[Key],
    tangents: Sequence[NDArray],
    backend: str,
) -> tuple[Any, list[NDArray] | None] | None:
    """The value, and the tangents of its leaves, from those of the arguments' leaves, in one run.

    All have a last axis of directions. There are no tangents if the run found that each direction needs a run
    of its own, and there is no run once that is known.
    """
    key = key_of(function)
    if key in _one_direction_only or not tangents:
        return None
    session = _opened(DirectionsSession, backend, None)
    session.tape.count, session.tape.is_spoilt = tangents[0].shape[-1], False
    arguments = Arguments(session, function, args, kwargs, wrt)
    try:
        for leaf, tangent in zip(itertools.chain(*arguments.leaves), tangents, strict=True):
            session.tape.set_tangent(leaf, tangent)
        value, leaves, structure = _run(session, function, arguments)
        for hidden in _hiding(session.tape, structure.root):
            raise _hidden_error(hidden.value)
        if session.tape.is_spoilt:
            _one_direction_only.add(key)
            return value, None
        return value, [session.tape.tangents_of(leaf) for leaf in leaves]
    finally:
        arguments.restore()
        session.release()


_one_direction_only: set[Hashable] = set()


def dispatched_vjp(
    function: Any,
    args: Sequence[Any],
    kwargs: dict[str, Any],
    wrt: Sequence[Key],
    backend: str,
    outer: Session | None = None,
) -> tuple[Any, Pullback]:
    session = _opened(ReverseSession, backend, outer)
    arguments = Arguments(session, function, args, kwargs, wrt)
    try:
        inputs = [[session.tape.activate(leaf) for leaf in leaves] for leaves in arguments.leaves]
        value, leaves, structure = _run(session, function, arguments)
        outputs = [session.tape.address(leaf) for leaf in leaves]
        hidden = list(_hiding(session.tape, structure.root))
        return value, Pullback(session, arguments.structures, inputs, structure, outputs, hidden)
    finally:
        arguments.restore()
        session.release()


@watched
def _run(session: Session, function: Any, arguments: Arguments) -> tuple[Any, list[Any], Structure]:
    """The value for the caller; and the leaves and the structure of the one that the session knows."""
    try:
        arguments.prepare()
        value = session.call_subject(function, arguments.args, arguments.kwargs)
    except Exception as error:
        if isinstance(error, MemoryError) and isinstance(session, ReverseSession):
            session.tape.trace.clear()
            raise_if_out_of_memory(error)
        with_user_frames(error)
        without_own_frames(error)
        raise
    session.raise_refusal()
    if session.caches.refills:
        session.comparisons.settle()
    session.dict_caches.require_refilled()
    arguments.check_repeats()
    if isinstance(value, (float, complex)) and is_subclassed(value):
        value = plain_number(session.tape, value)
    leaves, structure = flatten(value, promote=True)
    exact, shape = (leaves, structure) if not structure.converted else flatten(value)
    if type(value) in INEXACT:
        return value, leaves, structure
    private = [arguments.private(leaf) for leaf in exact]
    if any(mine is not theirs for mine, theirs in zip(private, exact)):
        value = shape.rebuild(private)
    return value, leaves, structure


def _hiding(tape: Tape, node: Node) -> Iterator[Fixed]:
    """The parts of a result that hold active values where no tangent can be given for them."""
    if isinstance(node, Fixed) and tape.reaches_active(node.value):
        yield node
    for child in node.children if isinstance(node, Branch) else ():
        yield from _hiding(tape, child)


def _hidden_error(value: Any) -> ArgumentError:
    return ArgumentError(
        f"The result holds {describe(value)}, whose contents carry a derivative that cannot be given back.",
        "Return numbers and arrays, alone or in lists, tuples, dicts or ordinary objects.",
    )


class Pullback(Boundary):
    """From a cotangent of the value to one for each varied argument. It can be called again and again."""

    def __init__(
        self,
        session: ReverseSession,
        arguments: Sequence[Structure],
        inputs: Sequence[Sequence[Address]],
        result: Structure,
        outputs: Sequence[Address],
        hidden: Sequence[Fixed],
    ) -> None:
        self._trace, self._outer = session.tape.trace, session.tape.outer
        self._arguments, self._inputs = arguments, inputs
        self._result, self._outputs, self._hidden = result, outputs, hidden

    def __call__(self, cotangent: Any) -> tuple[Any, ...]:
        return self.within(self._outer, cotangent)

    def __dispatched__(self, session: Session, cotangent: Any) -> tuple[Any, ...]:
        return self.within(session, cotangent)

    @watched
    def within(self, outer: Evaluator, cotangent: Any) -> tuple[Any, ...]:
        if self._hidden:
            self._refuse_hidden(cotangent)
        sweep = Sweep(outer)
        for address, seed in zip(self._outputs, matching(outer, self._result, cotangent, "The cotangent")):
            sweep.add(address, conjugated(outer, seed))
        try:
            sweep.run(self._trace)
        except MemoryError as error:
            raise_if_out_of_memory(error)
            raise
        return tuple(
            structure.gradient([_gradient(sweep, *pair) for pair in zip(addresses, structure.leaves)])
            for structure, addresses in zip(self._arguments, self._inputs)
        )

    def _refuse_hidden(self, cotangent: Any) -> None:
        def exposed(node: Node) -> Node:
            if isinstance(node, Branch):
                return node._replace(children=[exposed(child) for child in node.children])
            return next((k for k, part in enumerate(self._hidden) if part is node), Fixed(None))

        parts = Structure(exposed(self._result.root), self._hidden, False).parts(cotangent, "The cotangent")
        for part, hidden in zip(parts, self._hidden):
            if part is not None:
                raise _hidden_error(hidden.value)


def _gradient(sweep: Sweep, address: Address, leaf: Any) -> Any:
    adjoint = conjugated(sweep.outer, sweep.take(address))
    return adjoint if sweep.outer.chain or isinstance(leaf, np.ndarray) else type(leaf)(adjoint)


def dispatched_source(
    function: Any, args: Sequence[Any], kwargs: dict[str, Any], wrt: Sequence[Key], mode: str, backend: str
) -> str:
    return listing(function, args, kwargs, wrt, mode)

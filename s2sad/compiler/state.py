"""Running code that leaves state behind: it gives that as further results, which are then written back.

Until then nothing outside has changed. So if the code raises, the plain function is run in its place, and
leaves things just as it would have, half-way.
"""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from s2sad.compiler import speculation
from s2sad.compiler.boundary import Lifted
from s2sad.errors import DifferentiationError, NotStatic
from s2sad.frontend.heap.writing import Ticket
from s2sad.frontend.program import Program
from s2sad.ir.nodes import Function
from s2sad.ir.types import is_inexact, is_mutable
from s2sad.runtime.ties import TieError

_NOT_THE_FUNCTIONS = (DifferentiationError, TieError, MemoryError)


class _Deferral(threading.local):
    callee: Any = None
    commit: Callable[[], None] | None = None


_deferral = _Deferral()


@contextlib.contextmanager
def written_once(callee: Any) -> Iterator[None]:
    """Within this, each run of the function finds the same state, and only the first writes it back."""
    outer = _deferral.callee, _deferral.commit
    _deferral.callee, _deferral.commit = callee, None
    try:
        yield
        commit = _deferral.commit
    finally:
        _deferral.callee, _deferral.commit = outer
    if commit is not None:
        commit()


class Committing:
    """Stands in for an executable that gives state, and writes that back.

    `on_error` sees an exception first. The inputs at the positions `protected` are left as they are found.
    """

    def __init__(
        self, executable: Any, on_error: speculation.OnError | None, protected: Sequence[int]
    ) -> None:
        self._executable, self._on_error, self._protected = executable, on_error, protected
        self._transaction = speculation.Transaction(executable, self._undo)
        self.is_repeatable = False

    def _undo(self, error: Exception, undo: speculation.Undo) -> None:
        if self._on_error:
            self._on_error(error, undo)
        if not isinstance(error, _NOT_THE_FUNCTIONS):
            undo()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._executable, name)

    def run(self, *inputs: Any) -> tuple[Any, ...]:
        place: Lifted = self._executable.lifted
        ticket, failure = inputs[place.ticket], None
        try:
            results = self._transaction.run(*inputs)
        except _NOT_THE_FUNCTIONS:
            raise
        except Exception as error:
            failure = error
        if failure is not None:  # Outside the handler, so that the function's own exception has no context.
            _run_plainly(ticket, self._protected)
            raise failure
        leaves = results[place.start : place.start + place.count]
        if ticket.call[0] is _deferral.callee:
            _deferral.commit = _deferral.commit or (lambda: _commit(ticket, inputs, leaves, place))
        else:
            _commit(ticket, inputs, leaves, place)
        return (*results[: place.start], *results[place.start + place.count :])


def _commit(ticket: Ticket, inputs: Sequence[Any], leaves: Sequence[Any], place: Lifted) -> None:
    arrays = _Arrays(place.keeps_arrays)
    for used, original in zip(inputs, ticket.inputs) if place.keeps_arrays else ():
        for each, own in _pairs(used, original):
            arrays.known[id(each)] = own
    for position, copy in zip(place.arrays, leaves[len(leaves) - len(place.arrays) :]):
        for each, original in _pairs(copy, ticket.inputs[position]):
            arrays.known[id(each)] = original
            if original.flags.writeable:
                original[...] = each
    ticket.commit(leaves, arrays.stored if place.keeps_arrays or place.arrays else None)


def _pairs(first: Any, second: Any) -> Iterator[tuple[Any, Any]]:
    """For two arrays, or two lists of them."""
    if type(first) is np.ndarray:
        yield first, second
    elif type(first) is list and first and type(first[0]) is np.ndarray:
        yield from zip(first, second)


class _Arrays:
    """Which array to store for each that the code leaves: for the copy of an input, that input itself."""

    def __init__(self, copies: bool) -> None:
        self.copies = copies
        self.known: dict[int, Any] = {}

    def stored(self, array: Any) -> Any:
        if type(array) is not np.ndarray:
            return array
        if id(array) not in self.known:
            base = array.base
            if type(base) is np.ndarray and base.flags.forc and array.size:
                self.known[id(array)] = _view_like(array, base, self.stored(base))
            else:
                self.known[id(array)] = array.copy("K") if self.copies else array
        return self.known[id(array)]


def _view_like(view: Any, base: Any, other: Any) -> Any:
    """The view of `other` that `view` is of `base`."""
    if other is base or other.strides != base.strides:
        return view
    offset = view.__array_interface__["data"][0] - base.__array_interface__["data"][0]
    return np.ndarray(
        view.shape, view.dtype, other if other.flags.c_contiguous else other.T, offset, view.strides
    )


def uncompiled(callee: Any) -> Any:
    """A callee that compiles itself, as a mapped function does, would only fail in the same way again."""
    return callee.__uncompiled__ if hasattr(type(callee), "__uncompiled__") else callee


def _run_plainly(ticket: Ticket, protected: Sequence[int]) -> None:
    callee, args, kwargs = ticket.call
    before = [(array, array.copy()) for k in protected for array, _ in _pairs(*[ticket.inputs[k]] * 2)]
    try:
        uncompiled(callee)(*args, **kwargs)
    finally:
        for array, contents in before:
            if array.flags.writeable:
                array[...] = contents


def committing(code: Any, on_error: speculation.OnError | None, protected: Sequence[int]) -> Any:
    """What a recipe made, with the executable that runs the user's function writing its state back."""
    if isinstance(code, tuple):
        return type(code)(committing(code[0], on_error, protected), *code[1:])
    if hasattr(code, "forward"):
        code.forward = Committing(code.forward, on_error, protected)
        return code
    return code and Committing(code, on_error, protected)


def prepare(function: Function) -> None:
    """Make a function that leaves state fit to be undone, in place."""
    if not speculation.can_be_undone(function):
        raise NotStatic("it changes objects that outlive it, and has other effects that cannot be undone")
    speculation.hold_outputs(function)


def protected(program: Program, arguments: Sequence[bool]) -> list[int]:
    """The inputs that are floating-point arrays among the arguments, or lists of them."""
    types = [var.type for var in program.function.params]
    return [k for k, type_ in enumerate(types) if arguments[k] and is_mutable(type_) and is_inexact(type_)]

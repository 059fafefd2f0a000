"""Python's side of native code that calls back: the objects that it holds, and the effects that it has had.

Native code may give up at any point, and the call then starts again. So what each effect gave is noted, and
a later attempt is handed those answers until it has caught up: nothing is printed or drawn twice.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any

import numpy as np

from s2sad.backend.native.callbacks.callback import Callback, is_boxed
from s2sad.backend.native.callbacks.hosting import START
from s2sad.backend.native.callbacks.records import record_of, writer
from s2sad.backend.native.callbacks.streams import Streams
from s2sad.backend.native.runtime.signals import RerunInPython
from s2sad.backend.trials import Inconclusive, Trial
from s2sad.ir.nodes import Var, operations
from s2sad.ir.types import Stack, Type, is_mutable
from s2sad.rules.core.effects import GENERATORS, MAKERS, generators_of

MOST_BYTES = 64 * 2**20
"""A call that would keep more than this for native code's sake goes on in Python."""
_BYTES_AN_ENTRY = 100


class Marshaller:
    """How the values of one site cross between native code and Python."""

    def __init__(self, site: Callback) -> None:
        self.site = site
        operands = tuple(var.type for var in site.function.params)
        record = record_of((*operands, *site.results))
        self.struct, self.readers = record.struct, record.readers[: len(operands)]
        self.writers = [None if is_boxed(type_) else writer(type_) for type_ in site.results]
        self.first_result = record.spans[len(operands)].start if site.results else 0
        may_keep = site.has_effect or any(map(is_boxed, site.results))
        ops = list(operations(site.function.body))
        self.generators = [x for op in ops for x in generators_of(op) if type(x) is not Var]
        # `default_rng(rng)` is `rng` itself.
        self.makes_generator = not any(map(is_boxed, operands)) and any(op.function in MAKERS for op in ops)
        self.copies_operands = may_keep and any(map(is_mutable, operands))


class CallbackServer:
    """One call. `objects` are those that a forward half left."""

    def __init__(
        self,
        marshallers: Sequence[Marshaller],
        objects: Any,
        trial: Trial | None,
        streams: Streams | None = None,
    ) -> None:
        self.marshallers, self.streams, self._has_started = marshallers, streams, False
        # A generator on loan is known by the address of its state, and anything else by its position.
        self.objects: Any = dict(enumerate(objects)) if type(objects) is tuple else dict(objects)
        self._places = {x: key for key, x in self.objects.items() if type(x) is str}
        self.is_replay = trial is not None and trial.is_replaying
        self.is_recorded = trial is not None and not trial.is_replaying
        self._answers = [] if trial is None else list(trial.answers) if self.is_replay else trial.answers
        self._answered = self._bytes = 0
        self._lent: list[Any] = []

    def box(self, value: Any) -> int:
        is_lent = self.streams is not None and type(value) in GENERATORS
        key = self.streams.address_of(value) if self.streams and is_lent else len(self.objects)
        key = self._places.setdefault(value, key) if type(value) is str else key
        self.objects[key] = value
        return key

    def boxed(self, values: Sequence[Any], types: Sequence[Type]) -> list[Any]:
        return [_converted(self.box, *pair) for pair in zip(values, types)]

    def unboxed(self, values: Sequence[Any], types: Sequence[Type]) -> tuple[Any, ...]:
        return tuple([_converted(lambda key: self.objects[key or 0], *pair) for pair in zip(values, types)])

    def start_again(self, *, natively: bool = False) -> None:
        if self.streams and (self._has_started or not natively):
            self.streams.start_again(natively=natively)
        self._answered, self._has_started = 0, True

    def effect(self, number: int) -> tuple[Any, ...] | None:
        """What an earlier attempt was given here, or None once this one has gone further."""
        if self._answered < len(self._answers):
            site, results = self._answers[self._answered]
            if site == number:
                self._answered += 1
                return tuple(map(_own, results))
            del self._answers[self._answered :]  # Rounding has led this attempt along another path.
        return None

    def answer(self, number: int, memory: memoryview) -> None:
        if number == START:
            return self.start_again(natively=True)
        marshaller = self.marshallers[number]
        words = marshaller.struct.unpack_from(memory)
        operands = [read(words[span], self.objects) for read, span in marshaller.readers]
        if marshaller.copies_operands:
            operands = list(map(_own, operands))
        site = marshaller.site
        if self.streams and site.draws:
            with self.streams.in_python(
                [*marshaller.generators, *(x for x in operands if type(x) in GENERATORS)]
            ):
                results = site.run(*operands)
        else:
            results = self._noted(number, operands) if site.has_effect else site.run(*operands)
        if self._bytes > MOST_BYTES:
            raise RerunInPython
        if results:
            self._lent, words = [], words[: marshaller.first_result]
            for value, write in zip(results, marshaller.writers):
                words += write(value, self._lent) if write else (self.box(value),)
                self._bytes += 0 if write else _size(value)
            try:
                marshaller.struct.pack_into(memory, 0, *words)
            except (struct.error, OverflowError):
                raise RerunInPython from None
        return None

    def _noted(self, number: int, operands: Sequence[Any]) -> tuple[Any, ...]:
        results = self.effect(number)
        if results is None:
            if self.is_replay:
                raise Inconclusive
            results = self.marshallers[number].site.run(*operands)
            self._note(number, results)
        return results

    def _note(self, number: int, results: tuple[Any, ...]) -> None:
        self._answers.append((number, results))
        if self.streams and results and type(results[0]) in GENERATORS:
            self.streams.meet(results[0], is_new=self.marshallers[number].makes_generator)
        self._answered += 1
        self._bytes += _BYTES_AN_ENTRY + sum(map(_size, results))

    def in_python(self, number: int, operands: Sequence[Any]) -> tuple[Any, ...]:
        results = self.effect(number)
        if results is None:
            results = self.marshallers[number].site.run(*operands)
            if self.is_recorded and self._bytes <= MOST_BYTES:
                self._note(number, tuple(map(_own, results)))
        return results


current: ContextVar[CallbackServer] = ContextVar("server")


def answer(number: int, memory: memoryview) -> None:
    """What native code calls."""
    current.get().answer(number, memory)


def once(number: int, *operands: Any) -> Any:
    """What Python calls for an effect, when it takes over from native code."""
    results = current.get().in_python(number, operands)
    return results[0] if len(results) == 1 else results


def _size(value: Any) -> int:
    return value.nbytes if type(value) is np.ndarray else _BYTES_AN_ENTRY


def _converted(convert: Callable[[Any], Any], value: Any, type_: Type) -> Any:
    """An object, or each item of a list of them such as strings. Anything else stays as it is."""
    if isinstance(type_, Stack) and len(type_.fields) == 1 and is_boxed(type_.fields[0]):
        return list(map(convert, value))
    return convert(value) if is_boxed(type_) else value


def _own(value: Any) -> Any:
    if type(value) is list:
        return list(map(_own, value))
    return value.copy("K") if type(value) is np.ndarray else value

"""Calling compiled code, and compiling it again when a guess turns out wrong."""

from __future__ import annotations

import functools
import logging
import threading
import weakref
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from s2sad.backend.native.callbacks.callback import call_back
from s2sad.backend.native.callbacks.records import Finder, record_of
from s2sad.backend.native.llvm import machine
from s2sad.backend.native.llvm.entry import emit_program
from s2sad.backend.native.loops.guesses import Guesses, first_guesses, next_guesses, sizes_of
from s2sad.backend.native.loops.layouts import Layouts
from s2sad.backend.native.program import Delivery, Program, Unit, write_program
from s2sad.backend.native.runtime import memory, stack
from s2sad.backend.native.runtime.results import Results, arrays_in, holds_arrays
from s2sad.backend.native.runtime.signals import GUESSES, OutOfStack, RerunInPython, WrongGuess
from s2sad.errors import NativeError
from s2sad.interrupts import uninterrupted
from s2sad.ir.calls import all_operations
from s2sad.ir.nodes import Var, type_of, walk
from s2sad.ir.types import Array, Scalar, Stack, Type
from s2sad.limits import deep_stack
from s2sad.runtime import kinks
from s2sad.runtime.ties import this_thread

Run = Callable[..., tuple[Any, ...]]
logger = logging.getLogger("s2sad")


class Variant:
    """The machine code of a function, under some guesses."""

    @uninterrupted
    def __init__(self, unit: Unit, guesses: Guesses, layouts: Layouts | None) -> None:
        self.unit, self.guesses = unit, guesses
        with deep_stack():
            self.program = write_program(unit, guesses, layouts)
            self.entry = _compile(unit, self.program, guesses)
        self.uses_pool = self.program.uses_pool
        self.call: Run = self._adapted()

    def _adapted(self) -> Run:
        """`call(pool, *inputs)`, written out so that it costs as little as Python allows."""
        unit, program = self.unit, self.program
        names = [f"a{k}" for k in range(len(unit.params))]
        namespace: dict[str, Any] = {"entry": self.entry, "Results": Results, "arrays_in": arrays_in}

        def constant(value: Any) -> str:
            namespace[name := f"c{len(namespace)}"] = value
            return name

        def delivered(delivery: Delivery, detail: Any, type_: Any) -> str:
            if delivery is Delivery.CONSTANT:
                return constant(detail)
            if delivery is Delivery.LOCATED and isinstance(type_, Stack):
                return f"located.list(r[{detail}][0][0], {constant(type_)})"
            if delivery is Delivery.LOCATED:
                return f"located.array(r[{detail}], {constant(type_.dtype)})"
            text = names[detail] if delivery is Delivery.ARGUMENT else f"r[{detail}]"
            return (
                f"{constant(type_.cls)}({text})"
                if isinstance(type_, Scalar) and issubclass(type_.cls, np.generic)
                else text
            )

        saved = ["saved"] * bool(unit.loads)
        arguments = ["pool.address"] * program.uses_pool + saved + [names[k] for k in program.passed]
        lines = [f"r = entry({', '.join([*arguments, *map(constant, program.constants)])})"]
        blocks = sorted({detail for delivery, detail in program.results if delivery is Delivery.LOCATED})
        results = [delivered(*pair, type_of(x)) for pair, x in zip(program.results, unit.results)]
        holders = {x: y.type for x, y in zip(names, unit.params) if holds_arrays(y.type)}
        if blocks or any(isinstance(type_, Stack) for type_ in holders.values()):
            # This also keeps the arrays of a list alive, should a callback or a thread take them out.
            given = (f"*arrays_in({x})" if isinstance(y, Stack) else x for x, y in holders.items())
            lines.insert(0, f"located = Results([{', '.join(given)}])")
        lines.append(f"results = ({''.join(f'{x}, ' for x in results + ['r[-1]'] * bool(unit.saves))})")
        lines += [f"pool.let_go(r[{k}][0][0])" for k in blocks if program.uses_pool]
        text = "\n    ".join([f"def call({', '.join(['pool', *saved, *names])}):", *lines, "return results"])
        exec(text, namespace)
        return namespace["call"]  # type: ignore[no-any-return]


def _compile(unit: Unit, program: Program, guesses: Guesses) -> Run:
    try:
        return machine.python_function(emit_program(program.module, guesses))
    except (LookupError, TypeError, ValueError, RuntimeError, SyntaxError, OSError) as error:
        # Even after a fault here Python can run it, which `backend="auto"` must be free to do.
        origin = next((statement.origin for statement in walk(unit.function.body) if statement.origin), ())
        why = f"No machine code could be made for this function: {error!r}"
        raise NativeError(why, 'Use backend="python".', origin) from error


def _writes_array(unit: Unit, var: Var) -> bool:
    """Whether this array, or one in this list, may be written."""
    if isinstance(var.type, Stack):
        return any(_writes_array(unit, unit.regions.field(var, k)) for k in range(len(var.type.fields)))
    return isinstance(var.type, Array) and unit.regions.is_written(var)


class Native:
    """`run(*inputs)` gives the results as a tuple, or raises `RerunInPython` with the inputs as they were."""

    def __init__(self, unit: Unit, layouts: Layouts | None = None, guesses: Guesses | None = None) -> None:
        self.unit = unit
        self.run: Run = self._run
        self._variant_for = functools.cache(lambda guesses: Variant(self.unit, guesses, layouts))
        self._variant = self._variant_for(guesses or first_guesses())
        functions = [op.function for op in all_operations(unit.function)]
        self._calls_back, self._has_kinks, self._has_inner_points = (
            any(each is function for each in functions)
            for function in (call_back, kinks.kink, kinks.off_kinks)
        )
        self._written = [
            k + bool(unit.loads) for k, param in enumerate(unit.params) if _writes_array(unit, param)
        ]

    @property
    def source(self) -> str:
        return self._variant.program.text

    def _run(self, *inputs: Any) -> tuple[Any, ...]:
        variant = self._variant
        if self._has_inner_points and kinks.is_stepping():
            raise RerunInPython
        if self._has_kinks and "kinks" not in variant.guesses:  # It no longer looks for them.
            kinks.note_kink()
        if self._written:
            return self._run_to_the_end(variant, inputs)
        try:
            if not variant.uses_pool:
                return variant.call(None, *inputs)
            pool = memory.take()
            results = variant.call(pool, *inputs)
        except WrongGuess as guess:
            return self._run_to_the_end(self._without(variant, guess, inputs), inputs)
        except OutOfStack:
            return self._run_to_the_end(variant, inputs)
        except OverflowError:  # An argument is too large for a machine integer.
            raise RerunInPython from None
        # After an exception the pool is dropped instead, which frees whatever the call had not released.
        memory.give_back(pool)
        return results

    def _without(self, variant: Variant, guess: WrongGuess, inputs: Sequence[Any]) -> Variant:
        if guess.args[0] == "kinks":
            if not getattr(this_thread.kink_test, "are_lasting", False):
                raise RerunInPython from None
            kinks.note_kink()
        logger.info(
            "%s is compiled without assuming that %s", self.unit.function.name, GUESSES[guess.args[0]]
        )
        given = inputs[bool(self.unit.loads) :]
        self.unit = replace(self.unit, expected=sizes_of(given))
        return self._variant_for(next_guesses(variant.guesses, guess.args[0], given))

    def _run_to_the_end(self, variant: Variant, inputs: Sequence[Any]) -> tuple[Any, ...]:
        before = [(array, array.copy()) for array in self._may_change(inputs)]
        if not all(array.flags.writeable for array, _ in before):
            raise RerunInPython
        attempt, stack_sizes = self._attempt, list(stack.LARGER_SIZES)
        while True:
            try:
                results = attempt(variant, inputs)
            except BaseException as signal:
                gives_up = isinstance(signal, (RerunInPython, OverflowError))
                if self._calls_back and isinstance(signal, Exception) and not gives_up:
                    raise  # It is the function's own, so what has been written stays, as in Python.
                for target, contents in before:
                    target[...] = contents
                if not gives_up:
                    raise
                if isinstance(signal, WrongGuess):
                    variant = self._without(variant, signal, inputs)
                elif isinstance(signal, OutOfStack) and stack_sizes and not self._calls_back:
                    attempt = functools.partial(stack.run_with_stack, stack_sizes.pop(0), self._attempt)
                else:
                    raise RerunInPython from None
            else:
                self._variant = variant  # Only now, so that a call that ends in an error leaves no mark.
                return results

    def _may_change(self, inputs: Sequence[Any]) -> list[Any]:
        return list(arrays_in([inputs[k] for k in self._written]))

    def _attempt(self, variant: Variant, inputs: Sequence[Any]) -> tuple[Any, ...]:
        if not variant.uses_pool:
            return variant.call(None, *inputs)
        pool = memory.take()
        results = variant.call(pool, *inputs)
        memory.give_back(pool)
        return results


class Saved:
    """What a forward half left in its pool, which stays out of use for as long as this is alive."""

    def __init__(self, pool: memory.Pool, block: int, inputs: Sequence[Any], backward: Native) -> None:
        self.pool, self.block, self.backward = pool, block, backward
        self.inputs = inputs  # Saved arrays may be views of them.
        self.lock = threading.Lock()
        weakref.finalize(self, _finish, pool, block).atexit = False

    def values(self, types: Sequence[Type], objects: Sequence[Any]) -> list[Any]:
        """The same for Python's backward half. The arrays last only as long as this does."""
        record = record_of(tuple(types))
        return record.values(next(record.items(self.block)), objects)


def _finish(pool: memory.Pool, block: int) -> None:
    pool.let_go(block)
    if not pool.unfinished:
        memory.give_back(pool)


class ForwardHalf(Native):
    """Its last result is a `Saved`. Each variant has a backward half that reads what it saves."""

    def __init__(self, unit: Unit, backward: Unit, guesses: Guesses) -> None:
        super().__init__(unit, guesses=guesses)
        self._backward_for = functools.cache(
            lambda variant: _BackwardHalf(
                backward, variant.program.layouts, first_guesses() & variant.guesses
            )
        )
        self.backward = self._backward_for(self._variant)
        self._lists = [
            k for k, x in enumerate(unit.params) if isinstance(x.type, Stack) and holds_arrays(x.type)
        ]

    def _run(self, *inputs: Any) -> tuple[Any, ...]:
        return self._run_to_the_end(self._variant, inputs)

    def _attempt(self, variant: Variant, inputs: Sequence[Any]) -> tuple[Any, ...]:
        pool = memory.take()
        held = [*inputs, *arrays_in([inputs[k] for k in self._lists])] if self._lists else inputs
        *results, block = variant.call(pool, *inputs)
        return (*results, Saved(pool, block, held, self._backward_for(variant)))


class _BackwardHalf(Native):
    """It adds to the shadows that the forward half made for arrays that change places."""

    def __init__(self, unit: Unit, layouts: Layouts, guesses: Guesses) -> None:
        super().__init__(unit, layouts, guesses)
        targets = (op.args[0] for op in all_operations(unit.function) if op.primitive.writes)
        written = {unit.regions.of(var) for var in targets if isinstance(var.type, Array)}

        def finder(fields: Sequence[Var]) -> Finder | None:
            inner = {
                k: finder([unit.regions.field(var, j) for j in range(len(var.type.fields))])
                for k, var in enumerate(fields)
                if isinstance(var.type, Stack)
            }
            arrays = [k for k, var in enumerate(fields) if unit.regions.of(var) in written]
            tapes = {k: found for k, found in inner.items() if found}
            return (
                Finder(record_of(tuple(x.type for x in fields)), arrays, tapes) if arrays or tapes else None
            )

        self._shadows = finder(unit.loads)

    def _may_change(self, inputs: Sequence[Any]) -> list[Any]:
        saved = self._shadows.arrays_on(inputs[0].block) if self._shadows else []
        return [*super()._may_change(inputs), *(array for array in saved if array.size)]

    def _run(self, *inputs: Any) -> tuple[Any, ...]:
        backward = inputs[0].backward
        with inputs[0].lock:
            return backward._run_to_the_end(backward._variant, inputs)  # type: ignore[no-any-return]

    def _attempt(self, variant: Variant, inputs: Sequence[Any]) -> tuple[Any, ...]:
        pool = inputs[0].pool
        pool.unfinished += 1
        results = variant.call(pool, inputs[0].block, *inputs[1:])
        pool.unfinished -= 1
        return results

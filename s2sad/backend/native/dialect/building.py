"""Two ways to add to the dialect: instructions placed inline, and routines that are compiled once."""

from __future__ import annotations

import importlib
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from types import FunctionType
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from s2sad.backend.native import jit
from s2sad.backend.native.runtime.signals import RerunInPython, WrongGuess

WORD = ir.IntType(64)


class Emitter:
    """LLVM's builder and Numba's context, with the types of the call that is being compiled."""

    def __init__(self, context: Any, builder: Any, call: Any = None) -> None:
        self.context, self.builder = context, builder
        self.types: Any = call and call.args
        self.result: Any = call and call.return_type

    def words(self, value: Any, type_: Any) -> list[Any]:
        """An integer or a tuple of them, as machine words."""
        if not isinstance(type_, types.BaseTuple):
            return [self.context.cast(self.builder, value, type_, types.intp)]
        items = cgutils.unpack_tuple(self.builder, value, len(type_))
        return [self.context.cast(self.builder, *pair, types.intp) for pair in zip(items, type_)]

    def size_of(self, type_: Any) -> int:
        return int(self.context.get_abi_sizeof(self.context.get_data_type(type_)))

    def within(self, region: object, access: Any) -> Any:
        """Tell LLVM that a load or a store touches no other region's memory."""
        if region is not None:
            add, zero = self.builder.module.add_metadata, WORD(0)
            kind, path = add(["s2sad"]), region if isinstance(region, tuple) else (region,)
            for depth in range(len(path)):  # A part of a region overlaps the whole, but no other part.
                kind = add([f"region {path[: depth + 1]}", kind, zero])
            access.set_metadata("tbaa", add([kind, kind, zero]))
        return access

    def insist(self, condition: Any, guess: str | None = None) -> None:
        self.raise_unless(condition, *((WrongGuess, guess) if guess else (RerunInPython,)))

    def raise_unless(self, condition: Any, error: type[Exception], *args: str) -> None:
        with self.builder.if_then(self.builder.not_(condition), likely=False):
            self.abandon_results()
            self.context.call_conv.return_user_exc(self.builder, error, args)

    @property
    def results_so_far(self) -> list[Any]:
        """The owners of the NumPy arrays made so far. Numba does not free them on an exception."""
        return vars(self.builder.function).setdefault("s2sad_results", [])  # type: ignore[no-any-return]

    def abandon_results(self) -> None:
        for owner in self.results_so_far:
            self.call("NRT_MemInfo_call_dtor", ir.VoidType(), owner)

    def declare(self, name: str, result: Any, args: list[Any]) -> Any:
        kind = ir.FunctionType(result, [arg.type for arg in args])
        return cgutils.get_or_insert_function(self.builder.module, kind, name)

    def call(self, name: str, result: Any, *args: Any) -> Any:
        return self.builder.call(self.declare(name, result, list(args)), args)

    def run(self, function: Any, argument_types: Any, args: Any) -> Any:
        """Call a routine."""
        instance = _Instance(function.home, tuple(map(_general, argument_types)))
        jit.require(instance)
        convention, result = self.context.call_conv, instance.result
        kind = convention.get_function_type(result, instance.arguments)
        callee = cgutils.get_or_insert_function(self.builder.module, kind, instance.name)
        status, value = convention.call_function(self.builder, callee, result, instance.arguments, args)
        if function.fails:
            with self.builder.if_then(status.is_error, likely=False):
                self.abandon_results()
                convention.return_status_propagate(self.builder, status)
        return value


def inline(result: Callable[..., Any], literal: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """Define a function by the instructions that it emits. `result` gives its type from the arguments'."""

    def define(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, call: Any, args: Any) -> Any:
            value = emit(Emitter(context, builder, call), *args)
            return context.get_dummy_value() if value is None else value

        return _intrinsic(emit, 1, lambda *args: (result(*args)(*args), generate), literal)

    return define


def _intrinsic(model: Any, skipped: int, typer: Callable[..., Any], literal: bool) -> Any:
    def typed(context: Any, *args: Any) -> Any:
        return typer(*args)

    parameters = list(inspect.signature(model).parameters.values())[skipped:]
    first = inspect.Parameter("context", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    typed.__signature__ = inspect.Signature([first, *parameters])  # type: ignore[attr-defined]
    typed.__name__, typed.__doc__ = model.__name__, model.__doc__
    return intrinsic(prefer_literal=literal)(typed)


def routine(function: Any, fails: bool = True) -> Any:
    """A function in the dialect, compiled once for each set of types and cached by itself."""
    home = function.__module__, function.__name__

    def generate(context: Any, builder: Any, call: Any, args: Any) -> Any:
        return Emitter(context, builder).run(made, call.args, args)

    def typer(*args: Any) -> Any:
        args = tuple(map(types.unliteral, args))
        instance = _Instance(home, tuple(map(_general, args)))
        instance.define()
        return instance.result(*args), generate

    made = _intrinsic(function, 0, typer, False)
    made.home, made.python, made.fails = home, function, fails
    return made


def sure_routine(function: Any) -> Any:
    """A routine that never raises."""
    return routine(function, fails=False)


def _general(type_: Any) -> Any:
    return getattr(type_, "anywhere", type_)


_instances: dict[_Instance, Any] = {}


@dataclass(frozen=True)
class _Instance:
    home: tuple[str, str]
    arguments: tuple[Any, ...]

    @property
    def name(self) -> str:
        return f"{'.'.join(self.home)}{self.arguments}"

    @property
    def result(self) -> Any:
        return _instances[self].signature.return_type

    def define(self) -> None:
        if self not in _instances:
            original = getattr(importlib.import_module(self.home[0]), self.home[1]).python
            function = FunctionType(original.__code__, original.__globals__)
            _instances[self] = made = jit.compiled(function, self.arguments, self.name, entry=False)
            binding.add_symbol(self.name, made.library.get_pointer_to_function(made.fndesc.llvm_func_name))


def entry_point(function: Any, *arguments: Any) -> Any:
    """A function in the dialect, for Python to call."""
    return jit.compiled(
        function, arguments, f"{function.__module__}.{function.__name__}", entry=True
    ).entry_point

"""Calls of functions that have a built-in rule, with operands of any kind."""

from __future__ import annotations

import dataclasses
import inspect
import operator
from collections.abc import Callable, Sequence
from types import FunctionType
from typing import Any

import numpy as np

from s2sad.compiler.wrapped import is_subclassed
from s2sad.errors import DifferentiationError, NotStatic, UnsupportedError
from s2sad.frontend.calling.composites import full_name
from s2sad.ir.primitive import Constant, Sharing
from s2sad.rules.registry import Rule
from s2sad.runtime import arrays, layouts, lists
from s2sad.taping.dispatcher import Dispatcher
from s2sad.taping.introspection import Boundary
from s2sad.taping.operations import object_arrays, records
from s2sad.taping.operations.assembly import SEQUENCES, as_operand
from s2sad.taping.operations.kernel_calls import KernelCalls, NotCompiled
from s2sad.taping.operations.opaque import OpaqueCalls
from s2sad.taping.operations.overrides import Overrides
from s2sad.taping.operations.real_calls import fills_out, may_call_again, real_call, refuse_call, scratch_copy
from s2sad.taping.refusals import Refusals
from s2sad.taping.specialising.sites import Sites
from s2sad.taping.tape.base import Tape
from s2sad.taping.tape.table import NUMBERS, is_leaf

LONGEST_LIST = 12
"""A kernel has a parameter for each item of a list, so a longer one is made into an array first."""
_BATCH = 4
CONSTRUCTORS = (np.array, np.asarray, np.asanyarray, np.ascontiguousarray)
_OFTEN_VIEWS = (
    np.reshape,
    np.ravel,
    np.transpose,
    np.swapaxes,
    np.asarray,
    np.asanyarray,
    np.atleast_1d,
    np.atleast_2d,
    np.squeeze,
    np.ndarray.reshape,
    np.ndarray.ravel,
)


def is_usable(rule: Rule) -> bool:
    """False for a rule that only the typed tier needs: here the function's own source is followed."""
    if getattr(rule.function, "__module__", None) == lists.__name__:  # Generated code's own stacks.
        return False
    is_static = rule.static is not None and type(rule.function) is not FunctionType
    return bool(rule.primitive or rule.composite or rule.moves or rule.constant or is_static)


@dataclasses.dataclass(eq=False, repr=False)
class BuiltinRules(Boundary):
    """Brings the operands into a form that a kernel takes, or else runs the rule's Python definition."""

    dispatcher: Dispatcher
    tape: Tape
    refusals: Refusals
    running_rules: list[Rule]
    opaque: OpaqueCalls
    kernels: KernelCalls
    sites: Sites
    overrides: Overrides

    def operate(self, function: Any, operands: Sequence[Any]) -> Any:
        """An operator with an active operand."""
        key = (function, *map(type, operands))
        if (result := self.sites.run_operation(self.tape, key, function, operands, {})) is not None:
            return result
        if all(map(_is_plain, operands)):
            result = self.kernels.try_kernel(function, operands, {})
            if type(result) is not NotCompiled:
                return result
        if function not in (operator.getitem, operator.setitem):
            taken = self._overridden(function, operands, {})
            if taken is not NotImplemented:
                return taken
            operands = [self._as_operand(list(each) if type(each) is tuple else each) for each in operands]
        result = self.kernels.try_kernel(function, operands, {})
        return (
            refuse_call(self.refusals, function, operands, {}, result.reason)
            if type(result) is NotCompiled
            else result
        )

    def call_constant(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        result = function(*args, **kwargs)
        is_given = is_leaf(result) and _is_among(result, (*args, *kwargs.values()))
        return self.tape.constant(result) if is_given else result

    def apply(self, rule: Rule, function: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        given = (*args, *kwargs.values())
        if rule.constant or _is_stepwise(rule, args, kwargs):
            return self.call_constant(function, *args, **kwargs)
        is_followed = any(map(is_subclassed, given)) and self.tape.is_vast(given)
        if not (
            is_followed or self.tape.reaches_active(*given) or any(map(self.tape.table.is_proxied, given))
        ):
            return self.opaque.call_plainly(function, args, kwargs)
        is_structured = bool(args) and records.has_fields(args[0])
        if (
            is_structured
            and (made := records.compute(self.dispatcher, function, args, kwargs)) is not NotImplemented
        ):
            return made
        if isinstance(function, np.ufunc) and kwargs and all(map(_is_plain, args)):
            kwargs = _options_that_matter(kwargs)
            if kwargs.get("out") is ...:  # It asks for an array, even one with no axes.
                del kwargs["out"]
                return self.dispatcher.call(np.asarray, self.apply(rule, function, args, kwargs))
            given = (*args, *kwargs.values())
        if kwargs.get("casting") == "same_kind" and kwargs.get("dtype") is kwargs.get("out") is None:
            kwargs = {name: each for name, each in kwargs.items() if name not in ("casting", "dtype", "out")}
        if all(map(_is_plain, given)):
            return self._on_numbers(rule, function, args, kwargs)
        if (taken := self._overridden(function, args, kwargs)) is not NotImplemented:
            return taken
        has_objects = object_arrays.has_object_array(given) or any(map(object_arrays.is_object_dtype, given))
        if has_objects and may_call_again(function, given):
            return self._on_objects(rule, function, args, kwargs)
        return self._on_sequences(rule, function, args, kwargs)

    def _overridden(self, function: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        """NumPy hands a call to an operand's class, or to the elements of an array of objects."""
        taken = self.overrides.call(function, args, kwargs)
        if taken is NotImplemented:
            return object_arrays.compute(self.dispatcher, self.tape, function, args, kwargs)
        return taken

    def _on_objects(self, rule: Rule, function: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        """For arrays of objects: compute with numeric ones, and take the result's types from a real call."""

        def numeric(value: Any) -> Any:
            if object_arrays.is_object_dtype(value):
                return complex if any(map(_is_complex, args)) else float
            if type(value) in (list, tuple):
                return type(value)(map(numeric, value))
            return self._as_operand(value) if object_arrays.has_object_array(value) else value

        copies, named = (
            list(map(scratch_copy, args)),
            {name: scratch_copy(each) for name, each in kwargs.items()},
        )
        with np.errstate(all="ignore"):
            real = function(*copies, **named)
        targets = (
            copies[:1] if real is None else [each for each in (*copies[1:], *named.values()) if each is real]
        )
        if any(map(object_arrays.has_object_array, targets)):  # A write to a numeric copy would be lost.
            refuse_call(self.refusals, function, args, kwargs, NotStatic("it writes to an array of objects"))
        options = {name: numeric(each) for name, each in kwargs.items()}
        return object_arrays.typed_like(
            self.dispatcher, self._on_sequences(rule, function, numeric(args), options), real
        )

    def _on_sequences(self, rule: Rule, function: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        given = (*args, *kwargs.values())
        if function in CONSTRUCTORS and args and type(args[0]) is not np.ndarray:
            if kwargs.get("copy") is False:
                real_call(function, args, kwargs)
            args = (self._as_operand(args[0]), *args[1:])
            if len(given) == 1 and type(args[0]) is np.ndarray and isinstance(given[0], SEQUENCES):
                return args[0]
        if getattr(function, "__name__", "") == "at" and args and not isinstance(args[0], np.ndarray):
            real_call(
                function, args, kwargs
            )  # It raises, where an array made from the list would be written.
        if _is_long_concatenation(rule, function, args, kwargs):
            return _concatenate(self.dispatcher, function, list(args[0]), args[1:], kwargs)
        return self._on_numbers(rule, function, args, kwargs)

    def _on_numbers(self, rule: Rule, function: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        given = (*args, *kwargs.values())
        if may_only_move(rule, function) and not any(_is_copied(self.tape, each) for each in given):
            result = function(*args, **kwargs)
            if _is_made_of(self.tape, result, (*args, *kwargs.values())):
                return result
        try:
            return self._compute(rule, function, args, kwargs)
        except (DifferentiationError, FloatingPointError, MemoryError, RecursionError, Warning):
            raise
        except Exception as error:
            if rule.composite is None or self.running_rules or not may_call_again(function, given):
                raise
            failure = NotStatic(f"its rule does not take these arguments ({type(error).__name__}: {error})")
        # The exception is the composite's. The real function may raise another, or none.
        self.refusals.raise_latest()
        refuse_call(self.refusals, function, args, kwargs, failure)

    def _laid_out(self, result: Any, function: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        """A new array in the layout, C or Fortran, that the library's own function would have given it."""
        given = (*args, *kwargs.values())
        if type(result) is not np.ndarray or result.ndim < 2 or self.running_rules or "out" in kwargs:
            return result
        if self.tape.table.lies_in(result, given) or not may_call_again(function, given):
            return result
        if any(name.startswith("overwrite") for name in kwargs):
            return result
        model = layouts.laid_out_as(result, given, str(full_name(function)), tuple(kwargs))
        return result if model is result else self.dispatcher.call(arrays.laid_out_like, result, model)

    def _compute(self, rule: Rule, function: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        """As a kernel, with lists made into arrays if that helps; or else by the rule's Python definition."""
        given = (*args, *kwargs.values())
        reason: Exception = NotStatic("a list is too long")
        conversions: tuple[Callable[[Any], Any], ...] = (_unchanged, self._if_numbers, self._as_operand)
        # A primitive's options are constants of its kernel, however long they are.
        data = {k: x for k, x in kwargs.items() if not (rule.parameters and k in rule.parameters.handled)}
        for convert in conversions[any(map(_is_long, (*args, *data.values()))) :]:
            operands = [convert(each) for each in args]
            options = {name: convert(each) for name, each in data.items()}
            if not any(map(_is_long, (*operands, *options.values()))):
                result = self.kernels.try_kernel(function, operands, kwargs | options)
                if type(result) is not NotCompiled:
                    return result if convert is _unchanged else self._laid_out(result, function, args, kwargs)
                reason = result.reason
            if (
                convert is conversions[1]
                and rule.primitive is None
                and _accepts(rule.composite, args, kwargs)
            ):
                break
        if not self.tape.reaches_active(*given):
            return self.opaque.call_plainly(function, args, kwargs)
        if _accepts(rule.composite, args, kwargs) and not self._is_running(rule):
            return self._laid_out(self._run_composite(rule, args, kwargs), function, args, kwargs)
        if (
            type(out := kwargs.get("out")) is np.ndarray
            and "where" not in kwargs
            and fills_out(function, args, kwargs)
        ):
            result = self.dispatcher.call(
                function, *args, **{name: kwargs[name] for name in kwargs if name != "out"}
            )
            if (np.shape(result), np.result_type(result)) == (out.shape, out.dtype):
                self.dispatcher.setitem(out, ..., result)
                return out
        return refuse_call(self.refusals, function, args, kwargs, reason)

    def _as_operand(self, value: Any) -> Any:
        return as_operand(self.dispatcher, self.tape, value)

    def _if_numbers(self, value: Any) -> Any:
        """A list of arrays may be a function's several operands, so that stays a list."""
        if isinstance(value, SEQUENCES) and any(isinstance(each, np.ndarray) for each in value):
            return value
        return self._as_operand(value)

    def _is_running(self, rule: Rule) -> bool:
        """A composite may call its own function with simpler arguments. This bounds that recursion."""
        return sum(each is rule for each in self.running_rules) > 16

    def _run_composite(self, rule: Rule, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        self.running_rules.append(rule)
        try:
            return self.dispatcher.interpret(rule.composite, *args, **kwargs)
        except (NotStatic, UnsupportedError, NotImplementedError) as reason:
            self.refusals.raise_latest()
            refuse_call(self.refusals, rule.function, args, kwargs, reason)
        finally:
            self.running_rules.pop()


def _is_complex(value: Any) -> bool:
    return any(map(_is_complex, value)) if isinstance(value, SEQUENCES) else np.iscomplexobj(value)


def _options_that_matter(kwargs: dict[str, Any]) -> dict[str, Any]:
    """Of a ufunc on plain operands. NumPy's own code passes `subok` and `casting` as a matter of course."""
    out = kwargs.get("out")
    is_cast = "dtype" in kwargs or not (out is None or (type(out) is np.ndarray and out.dtype.kind in "fc"))
    idle = ("subok",) if is_cast or kwargs.get("casting") != "unsafe" else ("subok", "casting")
    return {name: each for name, each in kwargs.items() if name not in idle}


def _is_stepwise(rule: Rule, args: Sequence[Any], kwargs: dict[str, Any]) -> bool:
    """Whether the call is of a primitive without a derivative, and writes nothing."""
    primitive = rule.primitive
    if primitive is None or not isinstance(primitive.derivative, Constant) or primitive.writes:
        return False
    return rule.parameters is not None and rule.parameters.bind(args, kwargs) is not None


def _is_plain(value: Any) -> bool:
    return type(value) in NUMBERS or (type(value) is np.ndarray and value.dtype.kind != "O")


def _is_among(result: Any, given: Sequence[Any]) -> bool:
    return any(each is result for each in given)


def may_only_move(rule: Rule, function: Any) -> bool:
    return (
        rule.moves
        or function in _OFTEN_VIEWS
        or bool(rule.primitive and rule.primitive.sharing is Sharing.VIEW)
    )


def _is_copied(tape: Tape, value: Any) -> bool:
    """Whether NumPy would copy active numbers out of this value to make an array of it."""
    return (type(value) in NUMBERS or isinstance(value, SEQUENCES)) and tape.reaches_active(value)


def _is_made_of(tape: Tape, result: Any, given: Sequence[Any]) -> bool:
    if isinstance(result, (list, tuple)):
        return all(_is_made_of(tape, each, given) for each in result)
    if isinstance(result, np.ndarray):
        return tape.table.lies_in(result, given)
    return not is_leaf(result)


def _is_long(value: Any) -> bool:
    if not isinstance(value, SEQUENCES):
        return False
    return len(value) > LONGEST_LIST or sum(len(each) for each in value if type(each) is list) > LONGEST_LIST


def _unchanged(value: Any) -> Any:
    return value


def _is_long_concatenation(rule: Rule, function: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> bool:
    joins = (rule.primitive.function if rule.primitive else function) is np.concatenate
    is_long = bool(args) and isinstance(args[0], SEQUENCES) and len(args[0]) > LONGEST_LIST
    return joins and is_long and len(args) < 3 and "out" not in kwargs


def _concatenate(
    dispatcher: Dispatcher, function: Any, parts: list[Any], rest: Sequence[Any], kwargs: dict[str, Any]
) -> Any:
    """In batches, so that a few kernels serve lists of any length."""
    while len(parts) > 1:
        batches = [parts[start : start + _BATCH] for start in range(0, len(parts), _BATCH)]
        parts = [dispatcher.call(function, batch, *rest, **kwargs) for batch in batches]
    return parts[0]


def _accepts(definition: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> bool:
    if definition is None:
        return False
    try:
        inspect.signature(definition).bind(*args, **kwargs)
    except TypeError:
        return False
    return True

"""Calls of functions that have a built-in rule."""

from __future__ import annotations

import inspect
import operator
from collections.abc import Sequence
from types import FunctionType
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from s2sad.errors import DifferentiationError, NotStatic, UnsupportedError
from s2sad.frontend.calling.composites import full_name
from s2sad.ir.primitive import Constant, Sharing
from s2sad.rules import registry
from s2sad.rules.registry import Rule
from s2sad.runtime import arrays, layouts, lists
from s2sad.taping.operations import labelled, object_arrays, opaque
from s2sad.taping.operations.assembly import SEQUENCES, as_operand, is_labelled
from s2sad.taping.operations.kernel_calls import NotCompiled, try_kernel
from s2sad.taping.tape.evaluator import OPERATORS
from s2sad.taping.tape.table import NUMBERS, is_leaf

if TYPE_CHECKING:
    from s2sad.taping.session import Session

LONGEST_LIST = 12
"""A kernel has a parameter for each item of a list, so a longer one is made into an array first."""
_BATCH = 4
_OPERATORS = frozenset(OPERATORS.values())
_CONSTRUCTORS = (np.array, np.asarray, np.asanyarray, np.ascontiguousarray)
_OFTEN_VIEWS = (
    np.reshape,
    np.ravel,
    np.transpose,
    np.swapaxes,
    np.asarray,
    np.ndarray.reshape,
    np.ndarray.ravel,
)


def is_usable(rule: Rule) -> bool:
    """Whether the rule says more than the function's own source would."""
    if getattr(rule.function, "__module__", None) == lists.__name__:  # Here a tape is a list like any other.
        return False
    is_static = rule.static is not None and type(rule.function) is not FunctionType
    return bool(rule.primitive or rule.composite or rule.moves or rule.constant or is_static)


def operate(session: Session, function: Any, operands: Sequence[Any]) -> Any:
    """An operator with an active operand."""
    if all(map(_is_plain, operands)):
        result = try_kernel(session, function, operands, {})
        if type(result) is not NotCompiled:
            return result
    if any(map(is_labelled, operands)):
        return labelled.compute(session, function, operands, {})
    if function not in (operator.getitem, operator.setitem):
        taken = _overridden(session, registry.find(function), function, operands, {})
        if taken is not NotImplemented:
            return taken
        operands = [as_operand(session, list(each) if type(each) is tuple else each) for each in operands]
    result = try_kernel(session, function, operands, {})
    return _refuse(session, function, operands, {}, result.reason) if type(result) is NotCompiled else result


def apply(session: Session, rule: Rule, function: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
    given = (*args, *kwargs.values())
    if rule.constant or _is_stepwise(rule, args, kwargs):
        result = function(*args, **kwargs)
        return session.constant(result) if is_leaf(result) and _is_among(result, given) else result
    if not session.reaches_active(*given) and not any(map(session.table.is_proxied, given)):
        return opaque.call_plainly(session, function, args, kwargs)
    if all(map(_is_plain, given)):
        return _on_numbers(session, rule, function, args, kwargs)
    if any(map(is_labelled, given)):
        return labelled.compute(session, function, args, kwargs)
    if (taken := _overridden(session, rule, function, args, kwargs)) is not NotImplemented:
        return taken
    has_objects = object_arrays.has_object_array(given) or any(map(object_arrays.is_object_dtype, given))
    if has_objects and _may_call_again(function, given):
        return _on_objects(session, rule, function, args, kwargs)
    return _on_sequences(session, rule, function, args, kwargs)


def _on_objects(
    session: Session, rule: Rule, function: Any, args: Sequence[Any], kwargs: dict[str, Any]
) -> Any:
    """Compute with numeric arrays. The real function says if it takes objects, and where it gives them."""

    def numeric(value: Any) -> Any:
        if object_arrays.is_object_dtype(value):
            return complex if any(map(_is_complex, args)) else float
        if type(value) in (list, tuple):
            return type(value)(map(numeric, value))
        return as_operand(session, value) if object_arrays.has_object_array(value) else value

    spares, named = list(map(_spare, args)), {name: _spare(each) for name, each in kwargs.items()}
    with np.errstate(all="ignore"):
        real = function(*spares, **named)
    targets = (
        spares[:1] if real is None else [each for each in (*spares[1:], *named.values()) if each is real]
    )
    if any(map(object_arrays.has_object_array, targets)):  # A write to a numeric copy would be lost.
        _refuse(session, function, args, kwargs, NotStatic("it writes to an array of objects"))
    options = {name: numeric(each) for name, each in kwargs.items()}
    return object_arrays.typed_like(
        session, _on_sequences(session, rule, function, numeric(args), options), real
    )


def _is_complex(value: Any) -> bool:
    return any(map(_is_complex, value)) if isinstance(value, SEQUENCES) else np.iscomplexobj(value)


def _on_sequences(
    session: Session, rule: Rule, function: Any, args: Sequence[Any], kwargs: dict[str, Any]
) -> Any:
    given = (*args, *kwargs.values())
    if function in _CONSTRUCTORS and args and type(args[0]) is not np.ndarray:
        if kwargs.get("copy") is False:
            _real_call(function, args, kwargs)
        args = (as_operand(session, args[0]), *args[1:])
        if len(given) == 1 and type(args[0]) is np.ndarray and isinstance(given[0], SEQUENCES):
            return args[0]
    if getattr(function, "__name__", "") == "at" and args and not isinstance(args[0], np.ndarray):
        _real_call(function, args, kwargs)  # It raises, where an array made from the list would be written.
    if _is_long_concatenation(rule, function, args, kwargs):
        return _concatenate(session, function, list(args[0]), args[1:], kwargs)
    return _on_numbers(session, rule, function, args, kwargs)


def _on_numbers(
    session: Session, rule: Rule, function: Any, args: Sequence[Any], kwargs: dict[str, Any]
) -> Any:
    given = (*args, *kwargs.values())
    if _may_only_move(rule, function) and not any(_is_copied(session, each) for each in given):
        result = function(*args, **kwargs)
        if _is_made_of(session, result, (*args, *kwargs.values())):
            return result
    try:
        return _compute(session, rule, function, args, kwargs)
    except (DifferentiationError, FloatingPointError, MemoryError, RecursionError, Warning):
        raise
    except Exception as error:
        if rule.composite is None or session.in_rule or not _may_call_again(function, given):
            raise
        failure = NotStatic(f"its rule does not take these arguments ({type(error).__name__}: {error})")
    # The exception is the composite's. The real function may raise another, or none.
    session.raise_refusal()
    _refuse(session, function, args, kwargs, failure)


def _may_call_again(function: Any, given: Sequence[Any]) -> bool:
    """Whether a call on copies of the arguments runs none of the user's code, and has no effect."""

    def is_data(value: Any) -> bool:
        if isinstance(value, SEQUENCES):
            return all(map(is_data, value))
        if type(value) is np.ndarray:
            return value.dtype != object or all(map(is_data, value.flat))
        is_dtype = isinstance(value, type) and value.__module__ in ("builtins", "numpy")
        return (
            value is None or is_dtype or type(value) in NUMBERS or isinstance(value, (str, slice, np.dtype))
        )

    return full_name(function) is not None and is_data(given)


def _laid_out(
    session: Session, result: Any, function: Any, args: Sequence[Any], kwargs: dict[str, Any]
) -> Any:
    """A new array that was not made by one kernel from the arguments as they are, in the library's layout."""
    given = (*args, *kwargs.values())
    if type(result) is not np.ndarray or result.ndim < 2 or session.in_rule or "out" in kwargs:
        return result
    if session.table.lies_in(result, given) or not _may_call_again(function, given):
        return result
    if any(name.startswith("overwrite") for name in kwargs):
        return result
    model = layouts.laid_out_as(result, given, str(full_name(function)), tuple(kwargs))
    return result if model is result else session.call(arrays.laid_out_like, result, model)


def _compute(session: Session, rule: Rule, function: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
    """As a kernel, with lists made into arrays if that helps; or else by the rule's Python definition."""
    given = (*args, *kwargs.values())
    reason: Exception = NotStatic("a list is too long")
    for convert in (_unchanged, _if_numbers, as_operand)[any(map(_is_long, given)) :]:
        operands = [convert(session, each) for each in args]
        options = {name: convert(session, each) for name, each in kwargs.items()}
        if not any(map(_is_long, (*operands, *options.values()))):
            result = try_kernel(session, function, operands, options)
            if type(result) is not NotCompiled:
                return result if convert is _unchanged else _laid_out(session, result, function, args, kwargs)
            reason = result.reason
        if convert is _if_numbers and rule.primitive is None and _accepts(rule.composite, args, kwargs):
            break
    if not session.reaches_active(*given):
        return opaque.call_plainly(session, function, args, kwargs)
    if _accepts(rule.composite, args, kwargs) and not _is_running(rule, session):
        return _laid_out(session, _run_composite(session, rule, args, kwargs), function, args, kwargs)
    if (
        type(out := kwargs.get("out")) is np.ndarray
        and "where" not in kwargs
        and _fills(function, args, kwargs)
    ):
        result = session.call(function, *args, **{name: kwargs[name] for name in kwargs if name != "out"})
        if (np.shape(result), np.result_type(result)) == (out.shape, out.dtype):
            session.setitem(out, ..., result)
            return out
    return _refuse(session, function, args, kwargs, reason)


def _overridden(
    session: Session, rule: Rule | None, function: Any, args: Sequence[Any], kwargs: dict[str, Any]
) -> Any:
    """NumPy hands a call to an operand with `__array_ufunc__` or `__array_function__`, or to its elements."""
    ufunc = rule.primitive.ufunc if rule and rule.primitive and function in _OPERATORS else function
    for each in args:
        if isinstance(ufunc, np.ufunc):
            method, given, options = (
                getattr(type(each), "__array_ufunc__", None),
                (ufunc, "__call__", *args),
                kwargs,
            )
        else:
            method, given = (
                getattr(type(each), "__array_function__", None),
                (function, (type(each),), args, kwargs),
            )
            method, options = method if type(function) is type(np.sum) else None, {}
        if type(method) is FunctionType and not isinstance(each, np.ndarray):
            return session.call(method, each, *given, **options)
    return object_arrays.compute(session, function, args, kwargs)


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


def _may_only_move(rule: Rule, function: Any) -> bool:
    return (
        rule.moves
        or function in _OFTEN_VIEWS
        or bool(rule.primitive and rule.primitive.sharing is Sharing.VIEW)
    )


def _is_copied(session: Session, value: Any) -> bool:
    """Whether NumPy would copy active numbers out of this value to make an array of it."""
    return (type(value) in NUMBERS or isinstance(value, SEQUENCES)) and session.reaches_active(value)


def _is_made_of(session: Session, result: Any, given: Sequence[Any]) -> bool:
    if isinstance(result, (list, tuple)):
        return all(_is_made_of(session, each, given) for each in result)
    if isinstance(result, np.ndarray):
        return session.table.lies_in(result, given)
    return not is_leaf(result)


def _is_long(value: Any) -> bool:
    if not isinstance(value, SEQUENCES):
        return False
    return len(value) > LONGEST_LIST or sum(len(each) for each in value if type(each) is list) > LONGEST_LIST


def _unchanged(session: Session, value: Any) -> Any:
    return value


def _if_numbers(session: Session, value: Any) -> Any:
    """A list of arrays may be a function's several operands, so that stays a list."""
    if isinstance(value, SEQUENCES) and any(isinstance(each, np.ndarray) for each in value):
        return value
    return as_operand(session, value)


def _is_long_concatenation(rule: Rule, function: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> bool:
    joins = (rule.primitive.function if rule.primitive else function) is np.concatenate
    is_long = bool(args) and isinstance(args[0], SEQUENCES) and len(args[0]) > LONGEST_LIST
    return joins and is_long and len(args) < 3 and "out" not in kwargs


def _concatenate(
    session: Session, function: Any, parts: list[Any], rest: Sequence[Any], kwargs: dict[str, Any]
) -> Any:
    """In batches, so that a few kernels serve lists of any length."""
    while len(parts) > 1:
        batches = [parts[start : start + _BATCH] for start in range(0, len(parts), _BATCH)]
        parts = [session.call(function, batch, *rest, **kwargs) for batch in batches]
    return parts[0]


def _accepts(definition: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> bool:
    if definition is None:
        return False
    try:
        inspect.signature(definition).bind(*args, **kwargs)
    except TypeError:
        return False
    return True


def _is_running(rule: Rule, session: Session) -> bool:
    """A composite may call its own function in a simpler form, but that must come to an end."""
    return sum(each is rule for each in session.in_rule) > 16


def _run_composite(session: Session, rule: Rule, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
    session.in_rule.append(rule)
    try:
        return session.interpret(rule.composite, *args, **kwargs)
    except (NotStatic, UnsupportedError, NotImplementedError) as reason:
        session.raise_refusal()
        _refuse(session, rule.function, args, kwargs, reason)
    finally:
        session.in_rule.pop()


def _refuse(
    session: Session, function: Any, args: Sequence[Any], kwargs: dict[str, Any], reason: Exception
) -> NoReturn:
    """If the plain call raises, so does this one."""
    _real_call(function, args, kwargs)
    if isinstance(reason, DifferentiationError):
        session.refuse(type(reason), reason.why, reason.remedy or opaque.REMEDY)
    why = getattr(reason, "why", None) or str(reason)
    name = opaque.name_of(function)
    session.refuse(UnsupportedError, f"This call of `{name}` has no derivative: {why}.", opaque.REMEDY)


def _fills(function: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> bool:
    """Whether the function does write to its `out`: `np.fft.ifft2` takes one, and ignores it."""
    if isinstance(function, np.ufunc) or not _may_call_again(function, (*args, *kwargs.values())):
        return True
    out = _spare(kwargs["out"])
    with np.errstate(all="ignore"):
        return function(*map(_spare, args), **{**kwargs, "out": out}) is out


def _real_call(function: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
    """The plain call. It runs on copies, in case it writes."""
    with np.errstate(all="ignore"):
        return function(*map(_spare, args), **{name: _spare(each) for name, each in kwargs.items()})


def _spare(value: Any) -> Any:
    return value.copy("K") if isinstance(value, np.ndarray) and value.flags.writeable else value

"""Python's operators: kernels for numbers and arrays, and the data model's methods for everything else."""

from __future__ import annotations

import collections
import gc
from collections.abc import Callable, Mapping
from types import FunctionType
from typing import TYPE_CHECKING, Any

import numpy as np

from s2sad.rules.python.protocols import lookup, numpy_defers_to, operator_methods
from s2sad.taping.caches import comparisons, digests, tables
from s2sad.taping.operations import builtin_rules, opaque
from s2sad.taping.protocols import formatting
from s2sad.taping.rewrite.instrument import has_source, is_users
from s2sad.taping.tape.evaluator import OPERATORS
from s2sad.taping.tape.table import NUMBERS, is_leaf, unproxied

if TYPE_CHECKING:
    from s2sad.taping.session import Session

_NUMERIC = NUMBERS | {np.ndarray}
_CONTAINERS = frozenset({list, tuple, dict, set, frozenset, collections.deque, collections.OrderedDict})
_WRAPPED_DICTS = (collections.UserDict, collections.ChainMap)
_DIGESTS = (int, str, bytes)
_KEYS: type = type({}.keys())


def special(value: Any, name: str) -> Any:
    """A special method, looked up as Python does: on the class only."""
    return lookup(type(value), name)


def is_written_in_python(method: Any) -> bool:
    return method is not None and not isinstance(method, _BUILT_IN_METHODS)


_BUILT_IN_METHODS = (type(int.__add__), type(list.append), type(len), type(dict.__dict__["fromkeys"]))


def call_special(session: Session, method: Any, owner: Any, /, *args: Any, **kwargs: Any) -> Any:
    if isinstance(method, (FunctionType, *_BUILT_IN_METHODS)):
        return session.call(method, owner, *args, **kwargs)
    getter = special(method, "__get__")
    return session.call(method if getter is None else getter(method, owner, type(owner)), *args, **kwargs)


def binary(session: Session, name: str, left: Any, right: Any) -> Any:
    first, second = type(left), type(right)
    if session.caches.digests and isinstance(left, _DIGESTS) and isinstance(right, _DIGESTS):
        return digests.made_from(session, OPERATORS[name](left, right), left, right)
    if first in NUMBERS and second in NUMBERS:
        return _on_numbers(session, name, left, right)
    if first in _NUMERIC and second in _NUMERIC:
        return _on_arrays(session, name, left, right)
    if name in ("mod", "imod") and isinstance(left, (str, bytes)):
        is_named = isinstance(left, str) and "%(" in left and isinstance(right, Mapping)
        return formatting.shown(
            session, left % (formatting.Entries(session, right) if is_named else right), right
        )
    if name in ("iadd", "imul") and first in _CONTAINERS and isinstance(right, np.ndarray):
        name = name[1:]  # The array's arithmetic comes before a sequence's own `+=`.
    if name[0] == "i":
        method = special(left, f"__{name}__")
        if (
            method is not None
            and (result := _apply(session, method, name, left, right)) is not NotImplemented
        ):
            return result
        name = name[1:]
    attempts = operator_methods(name, first, second)
    if first in _CONTAINERS and second in _NUMERIC and not isinstance(right, (int, np.integer)):
        attempts = attempts[::-1]  # In `[1, 2] * array`, the array's method comes before the list's.
    for method_name, is_reflected in attempts:
        owner, other = (right, left) if is_reflected else (left, right)
        if (method := lookup(type(owner), method_name)) is not None:
            result = _apply(session, method, name, owner, other, is_reflected)
            if result is not NotImplemented:
                return result
    result = OPERATORS[name](left, right)  # Python's own TypeError, unless C code has a way unknown here.
    if session.reaches_active_outwards([left, right]):
        opaque.refuse_opaque(session, f"{first.__name__}.__{name}__")
    return result


def _on_numbers(session: Session, name: str, left: Any, right: Any) -> Any:
    numbers = session.table.numbers
    first, second = id(left) in numbers, id(right) in numbers
    if not (first or second):
        return session.outer.binary(name, left, right)
    function = OPERATORS[name.removeprefix("i")]
    code = session.operations.get((function, (type(left), first), (type(right), second)))
    if code is None:
        return builtin_rules.operate(session, function, (left, right))
    return session.run_compiled(code, (left, right))[0]


def _on_arrays(session: Session, name: str, left: Any, right: Any) -> Any:
    if name[0] == "i" and not isinstance(left, np.ndarray):
        name = name[1:]
    if name[0] == "i" and session.table.proxies:
        session.before_write(left)
    if not session.reaches_active(left, right):
        return session.outer.binary(name, left, right)
    result = builtin_rules.operate(session, OPERATORS[name], (left, right))
    return left if name[0] == "i" else result


def _apply(session: Session, method: Any, name: str, owner: Any, other: Any, reflected: bool = False) -> Any:
    """One operand's method. NumPy's own methods stand for the operator, unless the other takes over."""
    is_numeric = isinstance(owner, (float, complex, int, np.generic, np.ndarray))
    if not is_numeric or is_written_in_python(method):
        return call_special(session, method, owner, other)
    operands = (other, owner) if reflected else (owner, other)
    if not isinstance(owner, (np.generic, np.ndarray)):
        if not isinstance(other, (float, complex, int)) or method(owner, type(other)(1)) is NotImplemented:
            return NotImplemented
    elif (
        _takes_over(other, owner)
        or (isinstance(owner, np.integer) and type(other) in _CONTAINERS)
        or isinstance(owner, np.generic)
        and not _is_array_like(other)
    ):
        return NotImplemented
    if name[0] == "i" and session.table.proxies:
        session.before_write(owner)
    if not session.reaches_active(*operands):
        return session.outer.binary(name, *operands)
    result = builtin_rules.operate(session, OPERATORS[name], operands)
    return owner if name[0] == "i" else result


def _takes_over(other: Any, array: Any) -> bool:
    """NumPy's test for leaving an operator to the other operand."""
    priority = None if hasattr(type(other), "__array_ufunc__") else getattr(other, "__array_priority__", None)
    return numpy_defers_to(type(other), priority, getattr(array, "__array_priority__", -1e6))


def _is_array_like(value: Any) -> bool:
    return isinstance(value, (int, float, complex, list, tuple, range, collections.deque)) or hasattr(
        value, "__array__"
    )


def unary(session: Session, name: str, operand: Any) -> Any:
    method = None if type(operand) in _NUMERIC else special(operand, f"__{name}__")
    if is_written_in_python(method):
        return call_special(session, method, operand)
    if session.reaches_active(operand):
        return builtin_rules.operate(session, OPERATORS[name], (operand,))
    return session.outer.unary(name, operand)


def ordering(session: Session, key: Any) -> Callable[[Any], Any]:
    """A key for sorting, under which the user's key function and the user's comparisons are dispatched."""
    dispatched = None if key is None else session.callee(key)

    def wrapped(item: Any) -> Any:
        found = item if dispatched is None else dispatched(item)
        return found if type(found) in NUMBERS else _Compared(session, found)

    return wrapped


class _Compared:
    __array_ufunc__ = None

    def __init__(self, session: Session, value: Any) -> None:
        self.session, self.value = session, value

    def __lt__(self, other: Any) -> Any:
        return compare(self.session, "lt", self.value, other.value if type(other) is _Compared else other)

    def __gt__(self, other: Any) -> Any:
        return compare(self.session, "gt", self.value, other.value if type(other) is _Compared else other)


def compare(session: Session, name: str, left: Any, right: Any) -> Any:
    outcome = _compare(session, name, left, right)
    return (
        comparisons.tested(session, outcome, left, right, name == "eq") if name in ("eq", "ne") else outcome
    )


def _compare(session: Session, name: str, left: Any, right: Any) -> Any:
    """A comparison is constant, but one that the user wrote may compute anything on the way."""
    if type(left) not in _NUMERIC or type(right) not in _NUMERIC:
        attempts = [
            (special(right, method), right, left) if is_mirrored else (special(left, method), left, right)
            for method, is_mirrored in operator_methods(name, type(left), type(right))
        ]
        if any(is_users(method) for method, _, _ in attempts):
            for method, owner, other in attempts:
                result = session.call(method, owner, other) if is_users(method) else method(owner, other)
                if result is not NotImplemented:
                    return result
    return OPERATORS[name](left, right)


def is_same(session: Session, left: Any, right: Any, wanted: bool) -> Any:
    """`is`, or with `wanted` false, `is not`."""
    outcome = (unproxied(left) is unproxied(right)) == wanted
    return comparisons.tested(session, outcome, left, right, wanted) if is_leaf(left) else outcome


def contains(session: Session, item: Any, container: Any, wanted: bool) -> Any:
    """`in`, or with `wanted` false, `not in`."""
    if type(container) is _KEYS:
        container = gc.get_referents(container)[0]
    method = None if type(container) in _CONTAINERS else special(container, "__contains__")
    if has_source(method) or isinstance(container, _WRAPPED_DICTS):
        return bool(call_special(session, method, container, item)) == wanted
    if isinstance(container, dict):
        return (item in container and not tables.is_stale(session, container, item, "test")) == wanted
    is_found = item in container
    if is_found and isinstance(container, (list, tuple, collections.deque)):
        is_found = not comparisons.must_miss(session, item, container[container.index(item)])
    return is_found == wanted


def distance(session: Session, left: Any, right: Any) -> Any:
    return comparisons.distance(session, binary(session, "sub", left, right), left, right)

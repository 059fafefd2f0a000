"""Python's operators: kernels for numbers and arrays, and the data model's methods for everything else."""

from __future__ import annotations

import collections
import dataclasses
import gc
from collections.abc import Callable, Mapping
from types import FunctionType
from typing import Any

import numpy as np

from s2sad.compiler.wrapped import is_subclassed
from s2sad.rules.python.protocols import numpy_defers_to, operator_methods
from s2sad.syntax.scopes import ARITHMETIC
from s2sad.taping.caches.comparisons import KeyComparisons
from s2sad.taping.caches.digests import Digests
from s2sad.taping.caches.state import CacheState
from s2sad.taping.caches.tables import DictCaches
from s2sad.taping.classes import Classes
from s2sad.taping.digits import Digits
from s2sad.taping.dispatcher import Dispatcher
from s2sad.taping.introspection import Boundary
from s2sad.taping.operations import opaque
from s2sad.taping.operations.assembly import SEQUENCES
from s2sad.taping.operations.builtin_rules import BuiltinRules
from s2sad.taping.operations.kernel_calls import KernelCalls
from s2sad.taping.protocols import formatting
from s2sad.taping.protocols.special_methods import call_special, is_written_in_python, special
from s2sad.taping.refusals import Refusals
from s2sad.taping.rewrite.instrument import is_users
from s2sad.taping.tape.base import Tape
from s2sad.taping.tape.evaluator import OPERATORS
from s2sad.taping.tape.table import INEXACT, NUMBERS, is_leaf, unproxied

_NUMERIC = NUMBERS | {np.ndarray}
LEAVES = INEXACT | {np.ndarray}
_CONTAINERS = frozenset({list, tuple, dict, set, frozenset, collections.deque, collections.OrderedDict})
_JOINED, _JOINING = (str, list, tuple), ("add", "iadd", "mul", "imul")
COMPARABLES = _NUMERIC | {str, type(None)}
"""The classes whose comparisons run none of the user's code."""
_WRAPPED_DICTS = (collections.UserDict, collections.ChainMap)
_BUILT_IN = _CONTAINERS | {str}
_DIGESTS = (int, str, bytes)
_LEFT = {name: f"__{name}__" for name in ARITHMETIC}
_KEYS: type = type({}.keys())


@dataclasses.dataclass(eq=False, repr=False)
class Operators(Boundary):
    """`a + b`, `-a`, `a < b`, `a is b` and `a in b`."""

    dispatcher: Dispatcher
    tape: Tape
    refusals: Refusals
    caches: CacheState
    classes: Classes
    digits: Digits
    digests: Digests
    comparisons: KeyComparisons
    dict_caches: DictCaches
    kernels: KernelCalls
    rules: BuiltinRules

    def binary(self, name: str, left: Any, right: Any) -> Any:
        first, second = type(left), type(right)
        if self.caches.digests and isinstance(left, _DIGESTS) and isinstance(right, _DIGESTS):
            return self.digests.made_from(OPERATORS[name](left, right), left, right)
        if first in NUMBERS and second in NUMBERS:
            numbers = self.tape.table.numbers
            if id(left) in numbers or id(right) in numbers:
                return self.rules.operate(OPERATORS[name.removeprefix("i")], (left, right))
            return self.tape.outer.binary(name, left, right)
        if name in _LEFT and (second is first or not issubclass(second, first)) and first not in _NUMERIC:
            method = self.classes.facts[first].members.get(_LEFT[name])
            if type(method) is FunctionType and not isinstance(left, (str, bytes)):
                result = self.dispatcher.callee(method)(left, right)
                return self._by_methods(name, left, right, 1) if result is NotImplemented else result
        if first in _JOINED and (second is first or second is int) and name in _JOINING:
            return OPERATORS[name](left, right)
        if first in _NUMERIC and second in _NUMERIC:
            return self._on_arrays(name, left, right)
        if name in ("mod", "imod") and isinstance(left, (str, bytes)):
            is_named = isinstance(left, str) and "%(" in left and isinstance(right, Mapping)
            return self.digits.shown(
                left % (formatting.Entries(self.dispatcher, right) if is_named else right), right
            )
        if name in ("iadd", "imul") and first in _CONTAINERS and isinstance(right, np.ndarray):
            name = name[1:]  # The array's arithmetic comes before a sequence's own `+=`.
        if name[0] == "i":
            method = self.classes.facts[first].members.get(f"__{name}__")
            if (
                method is not None
                and (result := self.apply_method(method, name, left, right)) is not NotImplemented
            ):
                return result
            name = name[1:]
        return self._by_methods(name, left, right)

    def _by_methods(self, name: str, left: Any, right: Any, tried: int = 0) -> Any:
        first = type(left)
        attempts = operator_methods(name, first, type(right))[tried:]
        if first in SEQUENCES and not isinstance(right, (int, np.integer, first)):
            attempts = attempts[::-1]  # In `[1, 2] * array`, the array's method comes before the list's.
        for method_name, is_reflected in attempts:
            owner, other = (right, left) if is_reflected else (left, right)
            if (method := self.classes.facts[type(owner)].members.get(method_name)) is not None:
                result = self.apply_method(method, name, owner, other, is_reflected)
                if result is not NotImplemented:
                    return result
        result = OPERATORS[name](left, right)  # Most often this raises Python's own TypeError.
        if self.tape.reaches_active_outwards([left, right]):
            opaque.refuse_opaque(self.refusals, f"{first.__name__}.__{name}__")
        return result

    def _on_arrays(self, name: str, left: Any, right: Any) -> Any:
        if name[0] == "i" and not isinstance(left, np.ndarray):
            name = name[1:]
        if name[0] == "i":
            self.tape.before_write(left)
        if self.tape.are_plain_constants((left, right)) or not self.tape.reaches_active(left, right):
            return self.tape.outer.binary(name, left, right)
        result = self.rules.operate(OPERATORS[name], (left, right))
        return left if name[0] == "i" else result

    def apply_method(self, method: Any, name: str, owner: Any, other: Any, reflected: bool = False) -> Any:
        """Call one operand's method. A number's or an array's own method runs as a kernel."""
        is_numeric = isinstance(owner, (float, complex, int, np.generic, np.ndarray))
        if not is_numeric or is_written_in_python(method):
            return call_special(self.dispatcher, method, owner, other)
        operands = (other, owner) if reflected else (owner, other)
        if not isinstance(owner, (np.generic, np.ndarray)):
            if (
                not isinstance(other, (float, complex, int))
                or method(owner, 1j if isinstance(other, complex) else 1.0 if isinstance(other, float) else 1)
                is NotImplemented
            ):
                return NotImplemented
        elif (
            _takes_over(other, owner)
            or (isinstance(owner, np.integer) and type(other) in _CONTAINERS)
            or isinstance(owner, np.generic)
            and not _is_array_like(other)
        ):
            return NotImplemented
        if name[0] == "i" and isinstance(owner, np.ndarray):
            self.tape.before_write(owner)
        if not (is_subclassed(owner) and self.tape.is_vast(operands)) and not self.tape.reaches_active(
            *operands
        ):
            if is_subclassed(owner):  # The operator would find the subclass's method again.
                return self.tape.outer.call(method, owner, other)
            return self.tape.outer.binary(name, *operands)
        result = self.rules.operate(OPERATORS[name], operands)
        return owner if name[0] == "i" else result

    def unary(self, name: str, operand: Any) -> Any:
        method = None if type(operand) in _NUMERIC else special(operand, f"__{name}__")
        if is_written_in_python(method):
            return call_special(self.dispatcher, method, operand)
        if not isinstance(operand, (list, tuple)) and self.tape.reaches_active(operand):
            return self.rules.operate(OPERATORS[name], (operand,))
        return self.tape.outer.unary(name, operand)

    def ordering(self, key: Any) -> Callable[[Any], Any]:
        """A key for sorting, under which the user's key function and comparisons are dispatched."""
        dispatched = None if key is None else self.dispatcher.callee(key)

        def wrapped(item: Any) -> Any:
            found = item if dispatched is None else dispatched(item)
            return found if type(found) in NUMBERS else _Compared(self, found)

        return wrapped

    def compare(self, name: str, left: Any, right: Any) -> Any:
        is_plain = type(left) in COMPARABLES and type(right) in COMPARABLES
        outcome = OPERATORS[name](left, right) if is_plain else self._compare(name, left, right)
        if name != "eq" and name != "ne":
            return outcome
        if not self.caches.refills and (outcome is (name == "ne") or self._are_plain_keys(left, right)):
            return outcome
        return self.comparisons.tested(outcome, left, right, name == "eq")

    def _are_plain_keys(self, left: Any, right: Any) -> bool:
        classes: Any = type(left), type(right)
        if left is right or classes[0].__eq__ is classes[1].__eq__ is object.__eq__:
            return True  # One value has one provenance.
        is_plain = self.caches.is_quiet and self.tape.enclosing is None
        return is_plain and self.tape.are_plain_constants((left, right))

    def _compare(self, name: str, left: Any, right: Any) -> Any:
        """A comparison is constant, but one that the user wrote may compute anything on the way."""
        facts = self.classes.facts
        if facts[type(left)].has_users_comparisons or facts[type(right)].has_users_comparisons:
            attempts = [
                (special(right, method), right, left) if is_mirrored else (special(left, method), left, right)
                for method, is_mirrored in operator_methods(name, type(left), type(right))
            ]
            if any(is_users(method) for method, _, _ in attempts):
                for method, owner, other in attempts:
                    result = (
                        self.dispatcher.call(method, owner, other)
                        if is_users(method)
                        else method(owner, other)
                    )
                    if result is not NotImplemented:
                        return result
        return OPERATORS[name](left, right)

    def is_same(self, left: Any, right: Any, wanted: bool) -> Any:
        """`is`, or with `wanted` false, `is not`."""
        if type(left) not in LEAVES:
            return (left is right) == wanted
        outcome = (unproxied(left) is unproxied(right)) == wanted
        return self.comparisons.tested(outcome, left, right, wanted) if is_leaf(left) else outcome

    def contains(self, item: Any, container: Any, wanted: bool) -> Any:
        """`in`, or with `wanted` false, `not in`."""
        if type(container) in _BUILT_IN and (
            (type(item) is str and self.caches.is_quiet)
            or (type(container) in (dict, set, frozenset) and self.dict_caches.is_plain_key(item))
        ):
            return (item in container) == wanted
        if type(container) is _KEYS:
            container = gc.get_referents(container)[0]
        facts = self.classes.facts[type(container)]
        if facts.has_own_membership or isinstance(container, _WRAPPED_DICTS):
            method = facts.members["__contains__"]
            return bool(call_special(self.dispatcher, method, container, item)) == wanted
        if isinstance(container, dict):
            return (item in container and not self.dict_caches.is_stale(container, item, "test")) == wanted
        is_found = item in container
        if is_found and isinstance(container, (list, tuple, collections.deque)):
            is_found = not self.comparisons.must_miss(item, container[container.index(item)])
        return is_found == wanted

    def distance(self, left: Any, right: Any) -> Any:
        return self.comparisons.distance(self.binary("sub", left, right), left, right)


def _takes_over(other: Any, array: Any) -> bool:
    """NumPy's test for leaving an operator to the other operand."""
    priority = None if hasattr(type(other), "__array_ufunc__") else getattr(other, "__array_priority__", None)
    return numpy_defers_to(type(other), priority, getattr(array, "__array_priority__", -1e6))


def _is_array_like(value: Any) -> bool:
    return isinstance(value, (int, float, complex, list, tuple, range, collections.deque)) or hasattr(
        value, "__array__"
    )


class _Compared:
    __array_ufunc__ = None

    def __init__(self, operators: Operators, value: Any) -> None:
        self.operators, self.value = operators, value

    def __lt__(self, other: Any) -> Any:
        return self.operators.compare("lt", self.value, other.value if type(other) is _Compared else other)

    def __gt__(self, other: Any) -> Any:
        return self.operators.compare("gt", self.value, other.value if type(other) is _Compared else other)

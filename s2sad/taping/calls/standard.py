"""Python's built-in functions and standard library, where C code iterates, calls back or only moves."""

from __future__ import annotations

import bisect
import collections
import contextlib
import copyreg
import dataclasses
import functools
import heapq
import importlib
import io
import itertools
import json
import math
import operator
import pickle
import struct
import sys
import types
import weakref
from collections.abc import Callable
from types import NoneType
from typing import Any

import numpy as np

from s2sad.compiler.wrapped import is_subclassed
from s2sad.memoisation.compiled import ROUNDINGS
from s2sad.rules.python import prelude
from s2sad.taping.caches.comparisons import EQUALITIES, KeyComparisons
from s2sad.taping.caches.digests import Digests
from s2sad.taping.calls import definitions
from s2sad.taping.calls.methods import BuiltinMethods
from s2sad.taping.digits import Digits
from s2sad.taping.dispatcher import Dispatcher
from s2sad.taping.introspection import Boundary
from s2sad.taping.operations import opaque
from s2sad.taping.operations.assembly import assemble
from s2sad.taping.protocols.attributes import Attributes
from s2sad.taping.protocols.formatting import Formatting
from s2sad.taping.protocols.iteration import PLAIN_ITERABLES, Iteration
from s2sad.taping.protocols.operators import Operators
from s2sad.taping.protocols.special_methods import call_special, is_written_in_python, special
from s2sad.taping.refusals import Refusals
from s2sad.taping.tape.base import Tape
from s2sad.taping.tape.evaluator import OPERATORS
from s2sad.taping.tape.table import DOUBLES, NUMBERS, is_leaf, same_precision

Handler = Callable[..., Any]
PASS = object()
"""What a handler gives to leave the call to the function's rule."""

HARMLESS = frozenset(
    {
        range, slice, len, isinstance, issubclass, callable, bool, super, globals, dir,
        object, property, staticmethod, classmethod, functools.partial, itertools.repeat, operator.index,
        operator.is_, operator.is_not, operator.not_, operator.truth, operator.itemgetter,
        operator.attrgetter, operator.methodcaller, types.SimpleNamespace, types.MappingProxyType,
        types.MethodType, weakref.ref, sys._getframe, sys.getsizeof, sys.exc_info, heapq.heappush,
        heapq.heappop, heapq.heapify, heapq.heapreplace, heapq.heappushpop, type, dataclasses.fields,
        dataclasses.is_dataclass, functools.wraps, functools.update_wrapper, contextlib.contextmanager,
        np.errstate, copyreg._slotnames,  # type: ignore[attr-defined]
        *[getattr(heapq, name) for name in heapq.__all__ if name.endswith("_max")],  # From Python 3.14.
    }
)  # fmt: skip
"""Called as they are: they only move references, as `heappush`, or give a constant, as `len`."""


_MANY = 24
_NAMES = {function: name for name, function in OPERATORS.items()}
_METHODS = {abs: "__abs__", operator.abs: "__abs__", float: "__float__", complex: "__complex__"}
_METHODS |= {round: "__round__", divmod: "__divmod__"}
_handlers: dict[Any, Handler] = {}


def handler_of(function: Any) -> Handler | None:
    try:
        return _handlers.get(function)
    except TypeError:
        return None


def _handles(*functions: Any) -> Callable[[Handler], Handler]:
    """Register a method of `StandardLibrary`, which is given the function and then its arguments."""

    def register(handler: Handler) -> Handler:
        _handlers.update(dict.fromkeys(functions, handler))
        return handler

    return register


def _consumes(iterables: slice, callbacks: slice, *functions: Any) -> None:
    """Say which positional arguments C code iterates over, and which it calls. It also calls `key`."""

    @_handles(*functions)
    def handler(library: StandardLibrary, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        if callbacks is _NONE and not kwargs and PLAIN_ITERABLES.issuperset(map(type, args[iterables])):
            return function(*args)
        given, dispatcher = list(args), library.dispatcher
        given[iterables] = [dispatcher.iterate(each) for each in given[iterables]]
        given[callbacks] = [each if each is None else dispatcher.callee(each) for each in given[callbacks]]
        if kwargs.get("key") is not None:
            kwargs["key"] = dispatcher.callee(kwargs["key"])
        if "iterable" in kwargs:
            kwargs["iterable"] = dispatcher.iterate(kwargs["iterable"])
        return function(*given, **kwargs)


_NONE, _FIRST, _SECOND, _REST, _ALL = slice(0), slice(1), slice(1, 2), slice(1, None), slice(None)
_consumes(_ALL, _NONE, zip, itertools.chain, itertools.zip_longest, itertools.product, itertools.compress)
_consumes(_FIRST, _NONE, list, tuple, set, frozenset, enumerate, any, all, collections.deque)
_consumes(_FIRST, _NONE, itertools.islice, itertools.cycle, itertools.tee, itertools.pairwise)
_consumes(_FIRST, _NONE, itertools.combinations, itertools.combinations_with_replacement)
_consumes(_FIRST, _NONE, itertools.permutations, dict.fromkeys, getattr(itertools, "batched", list))
_consumes(_NONE, _NONE, bisect.bisect_left, bisect.bisect_right, bisect.insort_left, bisect.insort_right)
_consumes(_FIRST, _SECOND, itertools.groupby)
_consumes(_REST, _FIRST, map, filter, itertools.filterfalse, itertools.takewhile, itertools.dropwhile)


@dataclasses.dataclass(eq=False, repr=False)
class StandardLibrary(Boundary):
    """Each method takes over the calls of the functions that it is registered for."""

    dispatcher: Dispatcher
    tape: Tape
    refusals: Refusals
    digits: Digits
    digests: Digests
    comparisons: KeyComparisons
    formatting: Formatting
    operators: Operators
    iteration: Iteration
    attributes: Attributes
    methods: BuiltinMethods

    @_handles(*HARMLESS)
    def _as_it_is(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        return function(*args, **kwargs)

    @_handles(min, max, sorted)
    def _in_order(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        if len(args) == 2 and not kwargs and type(args[0]) in NUMBERS and type(args[1]) in NUMBERS:
            return function(*args)
        items = args[0] if len(args) == 1 and type(args[0]) in (list, tuple) else args
        if not kwargs and NUMBERS.issuperset(map(type, items)):
            return function(*args)
        kwargs["key"] = self.operators.ordering(kwargs.get("key"))
        return function(*(map(self.dispatcher.iterate, args) if len(args) == 1 else args), **kwargs)

    @_handles(dict, collections.OrderedDict, collections.defaultdict)
    def _dictionary(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        factory = args[:1] if function is collections.defaultdict else ()
        return function(*factory, *[self.methods.pairs(each) for each in args[len(factory) :]], **kwargs)

    @_handles(*definitions.IN_PYTHON)
    def _defined_in_python(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        if function is itertools.count and {int}.issuperset(map(type, (*args, *kwargs.values()))):
            return function(*args, **kwargs)
        is_eager = getattr(function, "__module__", None) == "statistics"
        if is_eager and not self.tape.reaches_active_outwards([*args, *kwargs.values()]):
            return function(*args, **kwargs)
        return self.dispatcher.interpret(definitions.IN_PYTHON[function], *args, **kwargs)

    @_handles(sum)
    def _sum(self, function: Any, iterable: Any, /, start: Any = 0) -> Any:
        """Numbers are added by the real function. The derivative of many is that of `np.sum`."""
        tape, items, numbers = self.tape, iter(self.dispatcher.iterate(iterable)), [start]
        if type(start) not in NUMBERS:
            return self.dispatcher.interpret(prelude.total, items, start)
        for item in items:
            if type(item) not in NUMBERS:  # The rest is taken one by one: it may be one array, refilled.
                start = self._sum(function, numbers[1:], start)
                return self.dispatcher.interpret(prelude.total, itertools.chain([item], items), start)
            numbers.append(item)
        if all(x.table.numbers.keys().isdisjoint(map(id, numbers)) for x in tape.chain):
            return sum(numbers[1:], start)
        if len(numbers) < _MANY or tape.enclosing or not {int, *DOUBLES}.issuperset(map(type, numbers)):
            return self.dispatcher.interpret(prelude.total, numbers[1:], start)
        with np.errstate(all="ignore"):
            total = self.dispatcher.call(np.sum, assemble(tape, [x for x in numbers if type(x) is not int]))
        return tape.link(sum(numbers[1:], start), total)

    @_handles(iter)
    def _iter(self, function: Any, source: Any, *sentinel: Any) -> Any:
        if sentinel:
            return iter(self.dispatcher.callee(source), *sentinel)
        if type(source) in (np.flatiter, np.nditer) or is_written_in_python(special(source, "__next__")):
            method = special(source, "__iter__")  # `next` is dispatched, so the iterator can stay itself.
            return (
                call_special(self.dispatcher, method, source)
                if is_written_in_python(method)
                else iter(source)
            )
        return iter(self.dispatcher.iterate(source))

    @_handles(reversed)
    def _reversed(self, function: Any, sequence: Any) -> Any:
        method = special(sequence, "__reversed__")
        if is_written_in_python(method):
            return call_special(self.dispatcher, method, sequence)
        if method is None and special(sequence, "__getitem__") is not None:
            return map(functools.partial(self.dispatcher.getitem, sequence), reversed(range(len(sequence))))
        return reversed(sequence)

    @_handles(int)
    def _integer(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        return self.digests.to_integer(function, *args, **kwargs)

    @_handles(bytes, float.hex, struct.pack, struct.Struct.pack, pickle.dumps, memoryview.tobytes)
    @_handles(np.ndarray.tobytes, np.generic.tobytes)
    def _bytes(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        return self.digests.to_bytes(function, *args, **kwargs)

    @_handles(hash, id)
    def _key(self, function: Any, value: Any, /) -> Any:
        return self.digests.hash_(value) if function is hash else self.digests.id_(value)

    @_handles(operator.contains)
    def _contains(self, function: Any, container: Any, item: Any) -> Any:
        return self.operators.contains(item, container, True)

    @_handles(next)
    def _next(self, function: Any, iterator: Any, *default: Any) -> Any:
        return self.iteration.next_item(iterator, *default)

    @_handles(setattr)
    def _setattr(self, function: Any, owner: Any, name: str, value: Any) -> None:
        self.attributes.setattr_(owner, name, value)

    @_handles(delattr)
    def _delattr(self, function: Any, owner: Any, name: str) -> None:
        self.attributes.delattr_(owner, name)

    @_handles(operator.getitem)
    def _getitem(self, function: Any, owner: Any, index: Any) -> Any:
        return self.dispatcher.getitem(owner, index)

    @_handles(operator.setitem)
    def _setitem(self, function: Any, owner: Any, index: Any, value: Any) -> None:
        self.dispatcher.setitem(owner, index, value)

    @_handles(operator.call)
    def _call(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        return self.dispatcher.call(*args, **kwargs)

    @_handles(*_NAMES)
    def _operator(self, function: Any, /, *operands: Any) -> Any:
        name = _NAMES[function]
        if len(operands) == 1:
            return self.dispatcher.unary(name, *operands)
        return (
            self.operators.compare if name in ("lt", "le", "gt", "ge", "eq", "ne") else self.dispatcher.binary
        )(name, *operands)

    @_handles(pow)
    def _power(self, function: Any, base: Any, exp: Any, mod: Any = None) -> Any:
        return self.dispatcher.binary("pow", base, exp) if mod is None else pow(base, exp, mod)

    @_handles(getattr, hasattr)
    def _attribute(self, function: Any, owner: Any, name: str, *default: Any) -> Any:
        if name not in self.attributes.classes.computed[type(owner)]:
            return function(owner, name, *default)
        try:
            found = self.dispatcher.getattr(owner, name)
        except AttributeError:
            if function is getattr and not default:
                raise
            return default[0] if default else False
        return function is hasattr or found

    @_handles(*_METHODS)
    def _conversion(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        if function is float and len(args) == 1 and type(args[0]) is float and not kwargs:
            return args[0]
        method = special(args[0], _METHODS[function]) if args else None
        if is_written_in_python(method):
            return call_special(self.dispatcher, method, *args, **kwargs)
        if function is complex and not kwargs and self.tape.reaches_active_outwards(args):
            return self.dispatcher.interpret(definitions.complex_, *args)
        if function is divmod:
            return self.dispatcher.binary("floordiv", *args), self.dispatcher.binary("mod", *args)
        if function is round and args and is_leaf(args[0]):
            return self._rounded(function, *args, **kwargs)
        if function is round and args and isinstance(args[0], float) and is_subclassed(args[0]):
            return function(*args, **kwargs)
        return PASS

    @_handles(importlib.import_module("numpy._core.umath").clip)
    def _clip(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        """The ufunc under `np.clip`, which a subclass of `ndarray` meets."""
        result = self.methods.items.rules.overrides.call(function, args, kwargs)
        return self.dispatcher.call(np.clip, *args, **kwargs) if result is NotImplemented else result

    @_handles(np.nditer)
    def _iterator(self, function: Any, op: Any, *args: Any, **kwargs: Any) -> Any:
        def array(value: Any) -> Any:
            return value if value is None else self.dispatcher.call(np.asanyarray, value)

        given = list(map(array, op)) if type(op) in (list, tuple) else [array(op)]
        iterator = function(given, *args, **kwargs)
        for mine, theirs in zip(given, iterator.operands):
            is_copied = mine is not None and mine is not theirs
            if is_copied and (theirs.flags.writebackifcopy or self.tape.reaches_active_outwards([mine])):
                opaque.refuse_opaque(self.refusals, "numpy.nditer with a copy of an operand")
        return iterator

    @_handles(*ROUNDINGS - {round})
    def _rounded(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        if not (args and is_leaf(args[0]) and len(args) < 3 and "out" not in kwargs):
            return PASS
        if function is round and len(args) == 1 and not kwargs:
            return self.digests.to_integer(round, *args)
        made = function(*args, **kwargs)
        if not is_leaf(made):
            return made
        return self.digests.rounded_from(self.tape.constant(made), args[0])

    @_handles(*EQUALITIES, math.isclose)
    def _equality(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        operands = args[:2]
        is_plain = all(is_leaf(each) or type(each) in (list, tuple, NoneType) for each in operands)
        if len(operands) < 2 or not is_plain or (isinstance(function, np.ufunc) and (kwargs or args[2:])):
            return PASS
        outcome = function(*args, **kwargs)
        # A key that is only near the last one is rightly a hit: the function is constant there.
        if "close" in function.__name__ and not (np.all(outcome) and np.all(np.equal(*operands))):
            return outcome
        return self.comparisons.tested(outcome, args[0], args[1], EQUALITIES.get(function, True))

    @_handles(
        str, repr, ascii, format, np.array2string, np.array_str, np.array_repr, np.format_float_positional
    )
    def _show(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        if function in (str, repr, ascii) and len(args) == 1:
            return self.formatting.converted(function, args[0])
        if function is format:
            return self.formatting.format_(args[0], -1, *args[1:])
        return self.digits.shown(function(*args, **kwargs), args[:1])

    @_handles(print)
    def _print(self, function: Any, /, *args: Any, **kwargs: Any) -> None:
        file = kwargs.get("file") or sys.stdout
        is_kept = file not in (sys.stdout, sys.stderr) or type(file) is io.StringIO
        texts = [self.formatting.converted(str, each, is_kept=is_kept) for each in args]
        for each in self.digits.chain if is_kept else ():
            each.note_writing([file, *texts])
        print(*texts, **kwargs)

    @_handles(json.dumps)
    def _json_text(self, function: Any, obj: Any, **options: Any) -> Any:
        return self.digits.shown(function(obj, **options), obj)

    @_handles(json.dump)
    def _json_file(self, function: Any, obj: Any, fp: Any, **options: Any) -> Any:
        if not self.tape.reaches_active_outwards([obj]):
            return PASS
        self.dispatcher.call(fp.write, self.dispatcher.call(json.dumps, obj, **options))
        return None

    @_handles(np.ndarray.view)
    def _view(self, function: Any, array: Any, /, *args: Any, **kwargs: Any) -> Any:
        for each in (*args, *kwargs.values()):
            if isinstance(each, type):
                self.attributes.classes.facts[each]  # So that its `__array_finalize__` is followed.
        view = function(array, *args, **kwargs)
        is_alike = view.dtype == array.dtype or same_precision(view.dtype, array.dtype)
        if not is_alike and any(each.is_active(array) for each in self.tape.chain):
            opaque.refuse_opaque(self.refusals, f"ndarray.view as {view.dtype} {type(view).__name__}")
        return view


MAY_PASS = frozenset(
    getattr(StandardLibrary, name) for name in ("_conversion", "_rounded", "_equality", "_json_file")
)
"""The handlers that may leave a call to the function's rule."""

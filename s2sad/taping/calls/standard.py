"""Python's built-in functions and standard library, where C code iterates, calls back or only moves."""

from __future__ import annotations

import bisect
import collections
import contextlib
import copyreg
import dataclasses
import functools
import heapq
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
from typing import TYPE_CHECKING, Any

import numpy as np

from s2sad.memoisation.compiled import ROUNDINGS
from s2sad.taping.caches import comparisons, decorated, digests
from s2sad.taping.calls import definitions, evaluation, methods
from s2sad.taping.operations import opaque
from s2sad.taping.protocols import attributes, formatting, iteration
from s2sad.taping.protocols.operators import call_special, is_written_in_python, ordering, special
from s2sad.taping.tape.evaluator import OPERATORS
from s2sad.taping.tape.table import NUMBERS, is_leaf, same_precision

if TYPE_CHECKING:
    from s2sad.taping.session import Session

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
        copyreg._slotnames,  # type: ignore[attr-defined]
    }
)  # fmt: skip
"""They move references, or give something that is constant."""

IN_FRAME: dict[Any, Callable[[Session], Callable[..., Any]]] = {
    locals: lambda session: evaluation.own_locals,
    vars: lambda session: evaluation.own_locals,
    eval: functools.partial(evaluation.guarded, eval),
    exec: functools.partial(evaluation.guarded, exec),
}
"""They look at the frame that calls them."""

_handlers: dict[Any, Handler] = {}


def handler_of(function: Any) -> Handler | None:
    try:
        return _handlers.get(function)
    except TypeError:
        return None


def _handles(*functions: Any) -> Callable[[Handler], Handler]:
    """Register `handler(function, session, *args, **kwargs)`."""

    def register(handler: Handler) -> Handler:
        _handlers.update({function: functools.partial(handler, function) for function in functions})
        return handler

    return register


@_handles(*HARMLESS)
def _as_it_is(function: Any, session: Session, /, *args: Any, **kwargs: Any) -> Any:
    return function(*args, **kwargs)


def _consumes(iterables: slice, callbacks: slice, *functions: Any) -> None:
    """Say which positional arguments C code iterates over, and which it calls. It also calls `key`."""

    @_handles(*functions)
    def handler(function: Any, session: Session, /, *args: Any, **kwargs: Any) -> Any:
        given = list(args)
        given[iterables] = [session.iterate(each) for each in given[iterables]]
        given[callbacks] = [each if each is None else session.callee(each) for each in given[callbacks]]
        if kwargs.get("key") is not None:
            kwargs["key"] = session.callee(kwargs["key"])
        if "iterable" in kwargs:
            kwargs["iterable"] = session.iterate(kwargs["iterable"])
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


@_handles(min, max, sorted)
def _in_order(function: Any, session: Session, /, *args: Any, **kwargs: Any) -> Any:
    if kwargs or not NUMBERS.issuperset(map(type, args)):
        kwargs["key"] = ordering(session, kwargs.get("key"))
    return function(*(map(session.iterate, args) if len(args) == 1 else args), **kwargs)


@_handles(dict, collections.OrderedDict, collections.defaultdict)
def _dictionary(function: Any, session: Session, /, *args: Any, **kwargs: Any) -> Any:
    factory = args[:1] if function is collections.defaultdict else ()
    return function(*factory, *[methods.pairs(session, each) for each in args[len(factory) :]], **kwargs)


@_handles(*definitions.IN_PYTHON)
def _defined_in_python(function: Any, session: Session, /, *args: Any, **kwargs: Any) -> Any:
    is_eager = function is sum or getattr(function, "__module__", None) == "statistics"
    if is_eager and not session.reaches_active_outwards([*args, *kwargs.values()]):
        return function(*args, **kwargs)
    return session.interpret(definitions.IN_PYTHON[function], *args, **kwargs)


@_handles(iter)
def _iter(function: Any, session: Session, source: Any, *sentinel: Any) -> Any:
    if sentinel:
        return iter(session.callee(source), *sentinel)
    if type(source) is np.flatiter or is_written_in_python(special(source, "__next__")):
        method = special(source, "__iter__")  # `next` is dispatched, so the iterator can stay itself.
        return call_special(session, method, source) if is_written_in_python(method) else iter(source)
    return iter(session.iterate(source))


@_handles(reversed)
def _reversed(function: Any, session: Session, sequence: Any) -> Any:
    method = special(sequence, "__reversed__")
    if is_written_in_python(method):
        return call_special(session, method, sequence)
    if method is None and special(sequence, "__getitem__") is not None:
        return map(functools.partial(session.getitem, sequence), reversed(range(len(sequence))))
    return reversed(sequence)


_handles(int)(digests.to_integer)
_handles(bytes, float.hex, struct.pack, struct.Struct.pack, pickle.dumps, memoryview.tobytes)(
    digests.to_bytes
)
_handles(np.ndarray.tobytes, np.generic.tobytes)(digests.to_bytes)
_handlers[hash], _handlers[id] = digests.hash_, digests.id_
_handlers[operator.contains] = lambda session, container, item: session.contains(item, container, True)
_handlers[next] = iteration.next_item
_handlers[setattr] = attributes.setattr_
_handlers[delattr] = attributes.delattr_
_handlers[operator.getitem] = lambda session, owner, index: session.getitem(owner, index)
_handlers[operator.setitem] = lambda session, owner, index, value: session.setitem(owner, index, value)
_handlers[operator.call] = lambda session, /, *args, **kwargs: session.call(*args, **kwargs)
_NAMES = {function: name for name, function in OPERATORS.items()}


@_handles(*_NAMES)
def _operator(function: Any, session: Session, /, *operands: Any) -> Any:
    name = _NAMES[function]
    if len(operands) == 1:
        return session.unary(name, *operands)
    return (session.compare if name in ("lt", "le", "gt", "ge", "eq", "ne") else session.binary)(
        name, *operands
    )


@_handles(pow)
def _power(function: Any, session: Session, base: Any, exp: Any, mod: Any = None) -> Any:
    return session.binary("pow", base, exp) if mod is None else pow(base, exp, mod)


@_handles(getattr, hasattr)
def _attribute(function: Any, session: Session, owner: Any, name: str, *default: Any) -> Any:
    try:
        found = session.getattr(owner, name)
    except AttributeError:
        if function is getattr and not default:
            raise
        return default[0] if default else False
    return function is hasattr or found


_METHODS = {abs: "__abs__", operator.abs: "__abs__", float: "__float__", complex: "__complex__"}
_METHODS |= {round: "__round__", divmod: "__divmod__"}


@_handles(*_METHODS)
def _conversion(function: Any, session: Session, /, *args: Any, **kwargs: Any) -> Any:
    method = special(args[0], _METHODS[function]) if args else None
    if is_written_in_python(method):
        return call_special(session, method, *args, **kwargs)
    if function is complex and not kwargs and session.reaches_active_outwards(args):
        return session.interpret(definitions.complex_, *args)
    if function is divmod:
        return session.binary("floordiv", *args), session.binary("mod", *args)
    if function is round and args and is_leaf(args[0]):
        return _rounded(function, session, *args, **kwargs)
    return PASS


@_handles(*ROUNDINGS - {round})
def _rounded(function: Any, session: Session, /, *args: Any, **kwargs: Any) -> Any:
    if not (args and is_leaf(args[0]) and len(args) < 3 and "out" not in kwargs):
        return PASS
    if function is round and len(args) == 1 and not kwargs:
        return digests.to_integer(round, session, *args)
    made = function(*args, **kwargs)
    if not is_leaf(made):
        return made
    return digests.rounded_from(session, session.constant(made), args[0])


@_handles(*comparisons.EQUALITIES, math.isclose)
def _equality(function: Any, session: Session, /, *args: Any, **kwargs: Any) -> Any:
    operands = args[:2]
    is_plain = all(is_leaf(each) or type(each) in (list, tuple, NoneType) for each in operands)
    if len(operands) < 2 or not is_plain or (isinstance(function, np.ufunc) and (kwargs or args[2:])):
        return PASS
    outcome = function(*args, **kwargs)
    # A key that is only near the last one is rightly a hit: the function is constant there.
    if "close" in function.__name__ and not (np.all(outcome) and np.all(np.equal(*operands))):
        return outcome
    return comparisons.tested(session, outcome, args[0], args[1], comparisons.EQUALITIES.get(function, True))


@_handles(str, repr, ascii, format, np.array2string, np.array_str, np.array_repr, np.format_float_positional)
def _show(function: Any, session: Session, /, *args: Any, **kwargs: Any) -> Any:
    if function in (str, repr, ascii) and len(args) == 1:
        return formatting.converted(session, function, args[0])
    if function is format:
        return session.format(args[0], -1, *args[1:])
    return formatting.shown(session, function(*args, **kwargs), args[:1])


@_handles(print)
def _print(function: Any, session: Session, /, *args: Any, **kwargs: Any) -> None:
    file = kwargs.get("file") or sys.stdout
    is_kept = file not in (sys.stdout, sys.stderr) or type(file) is io.StringIO
    texts = [formatting.converted(session, str, each, is_kept=is_kept) for each in args]
    for each in session.chain if is_kept else ():
        formatting.note_writing(each, [file, *texts])
    print(*texts, **kwargs)


@_handles(json.dumps)
def _json_text(function: Any, session: Session, obj: Any, **options: Any) -> Any:
    return formatting.shown(session, function(obj, **options), obj)


@_handles(json.dump)
def _json_file(function: Any, session: Session, obj: Any, fp: Any, **options: Any) -> Any:
    if not session.reaches_active_outwards([obj]):
        return PASS
    session.call(fp.write, session.call(json.dumps, obj, **options))
    return None


@_handles(np.ndarray.view)
def _view(function: Any, session: Session, array: Any, /, *args: Any, **kwargs: Any) -> Any:
    view = function(array, *args, **kwargs)
    is_alike = type(view) is np.ndarray and same_precision(view.dtype, array.dtype)
    if not is_alike and any(each.is_active(array) for each in session.chain):
        opaque.refuse_opaque(session, f"ndarray.view as {view.dtype} {type(view).__name__}")
    return view


def wrapper_of(function: Any) -> Handler | None:
    """How to call an object, written in C, that wraps a function or a look-up."""
    return next((call for cls, call in _WRAPPERS.items() if isinstance(function, cls)), None)


def _partial(session: Session, wrapper: Any, /, *args: Any, **kwargs: Any) -> Any:
    rest, gap = list(args), getattr(functools, "Placeholder", PASS)
    if sum(each is gap for each in wrapper.args) > len(rest):
        return wrapper(*args, **kwargs)  # Python's own TypeError.
    given = [rest.pop(0) if each is gap else each for each in wrapper.args]
    return session.call(wrapper.func, *given, *rest, **{**wrapper.keywords, **kwargs})


def _getter(session: Session, getter: Any, owner: Any) -> Any:
    keys = getter.__reduce__()[1]
    if isinstance(getter, operator.itemgetter):
        found = [session.getitem(owner, key) for key in keys]
    else:
        found = [functools.reduce(session.getattr, key.split("."), owner) for key in keys]
    return found[0] if len(found) == 1 else tuple(found)


def _method_caller(session: Session, caller: Any, owner: Any) -> Any:
    maker, args = caller.__reduce__()
    name, *given = getattr(maker, "args", None) or args
    return session.call(session.getattr(owner, name), *given, **getattr(maker, "keywords", {}))


_WRAPPERS: dict[type, Handler] = {
    functools.partial: _partial,
    operator.itemgetter: _getter,
    operator.attrgetter: _getter,
    operator.methodcaller: _method_caller,
    decorated.CACHED_FUNCTION: decorated.call_cached,
    staticmethod: lambda session, wrapper, /, *args, **kwargs: session.call(
        wrapper.__func__, *args, **kwargs
    ),
    weakref.ref: lambda session, /, *references: references[0](),
    types.GenericAlias: lambda session, alias, /, *args, **kwargs: session.call(
        alias.__origin__, *args, **kwargs
    ),
}

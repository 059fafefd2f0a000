"""What the user's functions keep while a solver calls them: logs, counters, caches and scratch arrays.

The solver calls them as plain Python, so what they store would pass for constants. So the objects that they
can reach are compared before and after. A stored number gets its derivative if the call, made again under
the session, stores the same number. Any other is marked unknown. The objects end as the solver left them.
"""

from __future__ import annotations

import functools
import operator
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable
from types import BuiltinFunctionType, CellType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from s2sad.errors import DifferentiationError
from s2sad.rules.handlers import RuleContext
from s2sad.solvers.implicit import revalued
from s2sad.solvers.unknown import attributes_of, slots_of, unknown, varies, with_leaves
from s2sad.syntax.source import is_library
from s2sad.taping.introspection import Boundary, is_library_module, names_in
from s2sad.taping.tape.table import NUMBERS, is_leaf

_ATOMS = NUMBERS | {str, bytes, type(None), np.ufunc}
_RECORD_MODULES = ("types", "collections", "argparse", "queue")


def contents_of(holder: Any) -> Any:
    """A shallow copy of what a mutable object holds: an array, a list, or a dict."""
    if isinstance(holder, np.ndarray):
        return holder.copy()
    if isinstance(holder, (list, deque, set)):
        return list(holder)
    if isinstance(holder, dict):
        return dict(dict.items(holder))
    if isinstance(holder, CellType):
        return {} if _is_empty(holder) else {"cell_contents": holder.cell_contents}
    if isinstance(holder, type):
        return dict(vars(holder))
    return {name: getattr(holder, name) for name in slots_of(type(holder)) if hasattr(holder, name)}


def _is_empty(cell: CellType) -> bool:
    try:
        cell.cell_contents  # noqa: B018
    except ValueError:
        return True
    return False


def put_back(holder: Any, contents: Any) -> None:
    if isinstance(holder, np.ndarray):
        holder[...] = contents
    elif isinstance(holder, list):
        list.__setitem__(holder, slice(None), contents)
    elif isinstance(holder, (deque, set)):
        holder.clear()
        holder.update(contents) if isinstance(holder, set) else holder.extend(contents)
    else:
        cls: Any = next(each for each in (OrderedDict, dict, type, object) if isinstance(holder, each))
        is_dict, now = isinstance(holder, dict), contents_of(holder)
        for key in now.keys() - contents.keys():
            (cls.__delitem__ if is_dict else cls.__delattr__)(holder, key)
        for key, value in contents.items():
            if key not in now or now[key] is not value:
                (cls.__setitem__ if is_dict else cls.__setattr__)(holder, key, value)


def _holds(holder: Any, contents: Any) -> bool:
    if isinstance(holder, np.ndarray):
        return bool(holder.tobytes() == contents.tobytes())
    now = contents_of(holder)
    if isinstance(now, dict):
        return now.keys() == contents.keys() and all(now[key] is contents[key] for key in now)
    return len(now) == len(contents) and all(map(operator.is_, now, contents))


def _only_counted(before: Any, after: Any) -> bool:
    if not isinstance(after, dict):
        return False
    return all(type(value) in (int, bool) or before.get(key) is value for key, value in after.items())


def _reachable(roots: Iterable[Any]) -> tuple[list[Any], list[Any], dict[int, Any]]:
    """What calls of the roots could write to; all but the atoms met on the way; and everything met."""
    holders: dict[int, Any] = {}
    objects = []
    pending, seen = list(roots), {}
    while pending:
        value = pending.pop()
        if id(value) in seen:
            continue
        seen[id(value)] = value
        if type(value) in _ATOMS or isinstance(value, Boundary):
            continue
        objects.append(value)
        if isinstance(value, ModuleType):
            continue
        if isinstance(value, np.ndarray):
            if value.flags.writeable and type(value) is np.ndarray:
                holders[id(value)] = value
        elif isinstance(value, tuple):
            pending += value
        elif isinstance(value, FunctionType):
            pending += (value.__closure__, value.__defaults__, value.__kwdefaults__, value.__dict__)
            for namespace in () if is_library(value.__code__) else _namespaces(value):
                holders[id(namespace)] = namespace
                pending += [namespace[name] for name in names_in(value.__code__) if name in namespace]
        elif isinstance(value, (MethodType, BuiltinFunctionType)):
            pending += (value.__self__, getattr(value, "__func__", None))
        elif isinstance(value, functools.partial):
            pending += (value.func, value.args, value.keywords)
        elif isinstance(value, (list, deque, set, dict, CellType)) or _is_users(value):
            holders[id(value)], contents = value, contents_of(value)
            items = contents.values() if isinstance(contents, dict) else contents
            if _ATOMS.issuperset(map(type, items)):  # As for a long list of data.
                seen.update(zip(map(id, items), items))
            else:
                pending += items
            if isinstance(value, type):
                pending += value.__bases__
            else:
                pending += (type(value), getattr(value, "__dict__", None))
        elif type(value).__module__.startswith("s2sad"):  # As in `jac=grad(f)`.
            pending.append(getattr(value, "function", None))
    return list(holders.values()), objects, seen


def _namespaces(function: FunctionType) -> list[dict[str, Any]]:
    """Its globals, and those of the user's modules that it names."""
    named = [function.__globals__.get(name) for name in names_in(function.__code__)]
    modules = [each for each in named if isinstance(each, ModuleType)]
    return [function.__globals__, *(vars(each) for each in modules if not is_library_module(each.__name__))]


def _is_users(value: Any) -> bool:
    """Whether it is the user's class or object, or a library's wrapper around a function."""
    if isinstance(value, type):
        return not is_library_module(value.__module__)
    module = type(value).__module__
    is_wrapper = callable(value) and module.startswith(("scipy", "numpy", "functools"))
    return is_wrapper or module in _RECORD_MODULES or not is_library_module(module)


class Kept:
    """Made before the user's solve. `why` is raised if the result depends on an unknown value."""

    def __init__(self, session: RuleContext, roots: Iterable[Any], why: DifferentiationError) -> None:
        self.session, self.why = session, why
        holders, self.reached, self._old = _reachable(roots)
        self._before = [(holder, contents_of(holder)) for holder in holders]
        self._after: dict[int, Any] = {}
        self.written: list[tuple[Any, Any]] = []
        """The objects that the solve changed, each with what it held before."""
        self.has_stored_numbers = False
        """Whether they gained anything that could carry a derivative, as a counter cannot."""

    def note_changes(self) -> None:
        self.written = [pair for pair in self._before if not _holds(*pair)]
        self._after = {id(holder): contents_of(holder) for holder, _ in self.written}
        self.has_stored_numbers = not all(_only_counted(was, self._after[id(x)]) for x, was in self.written)

    def rewind(self) -> None:
        """Go back to before the solve, so that no cache answers the next call."""
        for holder, contents in self.written:
            put_back(holder, contents)

    def has_filled_a_table(self) -> bool:
        """Whether a dict gained several entries, as a memo does. Later calls may well read them."""
        return any(
            isinstance(before, dict) and len(self._after[id(holder)]) > len(before) + 2
            for holder, before in self.written
        )

    def settle(self, replay: Callable[[], Any] | None, tolerance: float) -> None:
        """`replay` repeats the solver's calls, or its first and last, and agrees with them to `tolerance`."""
        self.rewind()
        may_have_stored = self.has_stored_numbers or any(is_leaf(each) for each, _ in self._before)
        try:
            if replay is not None and may_have_stored:
                with np.errstate(all="ignore"):
                    replay()
        except (ArithmeticError, ValueError):
            self.rewind()
        finally:
            seen = dict(self._old)
            for holder, before in self._before:
                after = self._after.get(id(holder), before)
                if after is not before or not _holds(holder, before):
                    self._restore(holder, before, after, seen, tolerance)

    def _restore(self, holder: Any, before: Any, after: Any, seen: dict[int, Any], tolerance: float) -> None:
        session = self.session
        if is_leaf(holder):
            differs = ~np.isclose(holder, after, rtol=tolerance, atol=0)
            differs |= (holder == before) & (after != before)  # The replay did not write there.
            differs &= ~(np.isnan(holder) & np.isnan(after))
            holder[...] = after  # It keeps the derivatives that the replay wrote.
            if differs.any():
                session.setitem(holder, differs, unknown(session, after[differs], self.why))
            self._noted(holder)
            return
        if isinstance(holder, np.ndarray) and holder.dtype == object:
            for index in np.ndindex(after.shape):
                after[index] = with_leaves(after[index], lambda leaf: self._marked(leaf, None), seen)
        elif not isinstance(holder, np.ndarray):
            replayed = contents_of(holder)
            if isinstance(after, list) and len(after) == len(replayed):
                pairs = [*zip(after, replayed)]
            elif isinstance(after, list):  # Of the items that were appended, only the last was replayed.
                pairs = [*zip(after[: len(before)], replayed)]
                pairs += [(after[-1], replayed[-1])] if min(len(after), len(replayed)) > len(before) else []
            else:
                pairs = [(after[key], replayed[key]) for key in after if key in replayed]
            twins = dict(_twins(pairs, tolerance))
            with_leaves(after, lambda leaf: self._marked(leaf, twins.get(id(leaf))), seen)
        put_back(holder, after)

    def _marked(self, leaf: Any, twin: Any) -> Any:
        session, is_array = self.session, isinstance(leaf, np.ndarray)
        if varies(session, leaf) or (is_array and leaf.base is not None and id(leaf.base) in self._old):
            return leaf
        if twin is not None and not varies(session, twin):
            return leaf
        made = unknown(session, leaf, self.why) if twin is None else revalued(session, leaf, twin)
        if is_array and leaf.flags.writeable:  # In place, for the sake of its views.
            session.setitem(leaf, ..., made)
            made = leaf
        return self._noted(made)

    def _noted(self, leaf: Any) -> Any:
        left_behind(self.session)[id(leaf)] = leaf
        return leaf


def left_behind(session: RuleContext) -> dict[int, Any]:
    """The numbers and arrays that earlier solves stored, by identity."""
    found: dict[int, Any] = session.memos[0].setdefault((left_behind,), {})
    return found


def _twins(pairs: list[tuple[Any, Any]], tolerance: float) -> Iterable[tuple[int, Any]]:
    """For each number or array that the solve stored, an equal one that the replay stored in its place."""
    seen = set()
    while pairs:
        kept, replayed = pairs.pop()
        if kept is replayed or id(kept) in seen:
            continue
        seen.add(id(kept))
        if is_leaf(kept) and is_leaf(replayed):
            if np.shape(kept) == np.shape(replayed) and np.allclose(kept, replayed, rtol=tolerance, atol=0):
                yield id(kept), replayed
        elif type(kept) is not type(replayed):
            continue
        elif isinstance(kept, (list, tuple)):
            pairs += zip(kept, replayed) if len(kept) == len(replayed) else ()
        elif isinstance(kept, dict):
            pairs += [(kept[key], replayed[key]) for key in kept if key in replayed]
        elif _is_users(kept) and not isinstance(kept, type):
            mine, theirs = attributes_of(kept), attributes_of(replayed)
            pairs += [(mine[name], theirs[name]) for name in mine if name in theirs]

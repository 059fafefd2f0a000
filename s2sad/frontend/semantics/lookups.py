"""What the binder can look up before the code runs: settings, a table's column, a rule of quadrature.

None of these holders can be changed by compiled code, so what is read of them stays true.
"""

from __future__ import annotations

import operator
import sys
from types import FunctionType
from typing import Any

import numpy as np

from s2sad.frontend.guards.classes import is_library_owned
from s2sad.frontend.guards.world import GLOBAL_PATH
from s2sad.frontend.heap import operands
from s2sad.frontend.semantics import library
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import NOT_HANDLED, Args, External, Keywords, Value
from s2sad.frontend.values.predicates import has_type, is_constant, is_integer
from s2sad.ir.types import Array

_METHODS = (dict.get, dict.keys, dict.values, dict.items, list.index, list.count)
_READS: dict[Any, Any] = {method: method for method in _METHODS} | {
    vars(cls)[f"__{read.__name__}__"]: read
    for cls in (dict, list)
    for read in (operator.getitem, operator.contains, len, iter)
}
_PURE_MODULES = ("numpy.polynomial.", "scipy.special.", "scipy.signal.windows.", "scipy.signal._filter")


def call(ev: Evaluator, function: Any, args: Args, kwargs: Keywords) -> Value:
    owner = args[0] if args else None
    if type(owner) is not External or ev.world.is_varied(owner.path):
        return NOT_HANDLED
    if function in _READS and isinstance(owner.value, function.__objclass__):
        return _of_subclass(ev, _READS[function], owner, args[1:], kwargs)
    if not ev.world.is_whole or kwargs:  # To the dispatcher, a table may hold active values.
        return NOT_HANDLED
    if function is operator.getitem and type(key := args[-1]) is str and _has_column(owner.value, key):
        ev.world.guards.require(f"{ev.world.guards.refer(_has_column)}({owner.text}, {key!r})")
        return ev.world.item(owner, key)
    if _is_pandas(owner.value, "Series", "DataFrame") and function is len:
        return ev.world.read(len(owner.value), f"len({owner.text})", GLOBAL_PATH, "count")
    if _is_pandas(owner.value, "Series") and function is type(owner.value).to_numpy and len(args) == 1:
        return ev.world.read(owner.value.to_numpy(), f"{owner.text}.to_numpy()", owner.path, owner.name)
    return NOT_HANDLED


def attribute(ev: Evaluator, owner: Value, name: str) -> Value:
    """`frame.column` and `series.values`."""
    if type(owner) is not External or not ev.world.is_whole or ev.world.is_varied(owner.path):
        return NOT_HANDLED
    if _is_pandas(owner.value, "Series") and name == "values":
        return ev.world.attribute(owner, name)
    is_column = _is_pandas(owner.value, "DataFrame") and not hasattr(type(owner.value), name)
    return call(ev, operator.getitem, (owner, name), {}) if is_column else NOT_HANDLED


def of_constants(ev: Evaluator, function: Any, args: Args, kwargs: Keywords) -> Value:
    """A library's function of constants, such as `leggauss(8)`, that gives arrays."""
    given = (*args, *kwargs.values())
    if type(function) is not FunctionType or not str(function.__module__).startswith(_PURE_MODULES):
        return NOT_HANDLED
    if not all(is_constant(x) or is_integer(x) for x in given):
        return NOT_HANDLED
    positional, named = operands.constant(ev, args), {k: operands.constant(ev, x) for k, x in kwargs.items()}
    result, refer = library.folded(function, positional, named), ev.world.guards.refer
    parts = result if type(result) is tuple else (result,)
    if not all(type(part) is np.ndarray for part in parts):
        return NOT_HANDLED
    read = [ev.world.read(part, refer(part), GLOBAL_PATH, function.__name__) for part in parts]
    copies = tuple([ev.call(np.copy, (x,)) if has_type(x, Array) else x for x in read])
    return copies if type(result) is tuple else copies[0]


def _of_subclass(ev: Evaluator, read: Any, owner: External, args: Args, kwargs: Keywords) -> Value:
    """For the user's own class of dict or list, as settings with dotted access are."""
    cls = type(owner.value)
    if is_library_owned(cls) or hasattr(cls, "__missing__"):
        return NOT_HANDLED
    text = f"{ev.world.guards.refer(_plain_copy)}({owner.text})"
    copy = ev.world.read(_plain_copy(owner.value), text, owner.path, owner.name)
    return ev.call(read, (copy, *args), kwargs)


def _plain_copy(container: Any) -> Any:
    return dict(dict.items(container)) if isinstance(container, dict) else list.copy(container)


def _is_pandas(value: Any, *names: str) -> bool:
    return any(type(value) is getattr(sys.modules.get("pandas"), name, None) for name in names)


def _has_column(table: Any, name: str) -> bool:
    if type(table) is np.ndarray:
        return name in (table.dtype.names or ())
    return _is_pandas(table, "DataFrame") and name in table.columns

"""SciPy's `overwrite_*` options.

Whether a routine takes up such a permission depends on layouts, dtypes and SciPy's version. So the real
routine runs on copies, and what it did to them is then done to the arguments.
"""

from __future__ import annotations

import functools
import inspect
from types import ModuleType
from typing import Any

import numpy as np

from s2sad.ir.primitive import Constant, Tangent
from s2sad.rules.define import primitive
from s2sad.rules.handlers import RuleContext
from s2sad.rules.registry import Function, entry
from s2sad.runtime import matrices

_PREFIX = "overwrite_"
_signature = functools.cache(inspect.signature)
IN_PLACE: dict[Function, Function] = {}
"""For a routine whose result is not the same when it works in place, a function that gives that result."""


def workspace(contents: Any, source: Any) -> Any:
    """What LAPACK left in an array that was its scratch space. How that depends on `source` is unknown."""
    return np.array(contents)


def _unknown(tangents: Any, y: Any, contents: Any, source: Any) -> Any:
    given = [np.sum(np.real(tangent)) for tangent in tangents if tangent is not None]
    return np.ones_like(y) * np.nan * sum(given[1:], given[0])


primitive(workspace, "contents source", Tangent(_unknown))
primitive(matrices.may_be_overwritten, "array", Constant(), infer=lambda array: (), reads_elements=False)


def _permissions(function: Function, args: Any, kwargs: Any) -> tuple[Any, list[str]]:
    """The bound call, and the arguments that it may overwrite. A flag that is not known yet counts as set."""
    try:
        bound = _signature(function).bind(*args, **kwargs)
    except TypeError:
        return None, []
    flags = {name: flag for name, flag in bound.arguments.items() if name.startswith(_PREFIX)}
    is_off = {
        name: flag is None or (isinstance(flag, (int, np.bool_)) and not flag) for name, flag in flags.items()
    }
    return bound, [name.removeprefix(_PREFIX) for name in flags if not is_off[name]]


def _compile(function: Function, lowering: Any, /, *args: Any, **kwargs: Any) -> Any:
    """The call without its permissions. The front end declines it later if that could be noticed."""
    bound, names = _permissions(function, args, kwargs)
    if not names:
        return NotImplemented
    bound.arguments.update({_PREFIX + name: False for name in names})
    result = lowering.call(IN_PLACE.get(function, function), list(bound.args), bound.kwargs)
    for name in names:
        if lowering.class_of(bound.arguments.get(name)) is np.ndarray:
            lowering.call(matrices.may_be_overwritten, [bound.arguments[name]])
    return result


def _spare(array: Any) -> Any:
    """A copy that a routine treats as it would the original."""
    if array.flags.forc:
        return array.copy(order="K")
    spaced = np.empty((*array.shape, 2), array.dtype)[..., 0]
    spaced[...] = array
    return spaced


def _overwrite(function: Function, session: RuleContext, /, *args: Any, **kwargs: Any) -> Any:
    bound, names = _permissions(function, args, kwargs)
    if not names or not session.reaches_active(*args, *kwargs.values()):
        return NotImplemented
    targets = {name: given for name in names if type(given := bound.arguments.get(name)) is np.ndarray}
    spares = {name: _spare(given) for name, given in targets.items() if given.flags.writeable}
    trial = inspect.BoundArguments(bound.signature, {**bound.arguments, **spares})
    bound.arguments.update({_PREFIX + name: False for name in names})
    if not spares:
        return session.call(function, *bound.args, **bound.kwargs)
    real = function(*trial.args, **trial.kwargs)
    is_several = isinstance(real, (tuple, list))
    real_parts = list(real) if is_several else [real]
    if function in IN_PLACE and any(np.may_share_memory(real_parts[0], each) for each in spares.values()):
        function = IN_PLACE[function]
    result = session.call(function, *bound.args, **bound.kwargs)
    parts = list(result) if is_several else [result]
    for name, spare in spares.items():
        target = targets[name]
        place = next((k for k, part in enumerate(real_parts) if _has_contents_of(part, spare)), None)
        if place is not None and np.may_share_memory(real_parts[place], spare):
            session.setitem(target, ..., session.call(np.reshape, parts[place], target.shape))
            parts[place] = target if real_parts[place] is spare else target.reshape(parts[place].shape)
        elif not np.array_equal(spare, target, equal_nan=True):
            source = next(part for part in (target, *parts) if session.is_active(part))
            session.setitem(target, ..., session.call(workspace, spare, source))
    return type(result)(parts) if is_several else parts[0]


def _has_contents_of(part: Any, array: Any) -> bool:
    return isinstance(part, np.ndarray) and np.array_equal(part.squeeze(), array.squeeze(), equal_nan=True)


def honour_overwriting(module: ModuleType, names: str) -> None:
    """For these functions, whose composites accept such an option and leave it unused."""
    for name in names.split():
        rule = entry(getattr(module, name))
        rule.static = functools.partial(_compile, rule.function)
        rule.dynamic = functools.partial(_overwrite, rule.function)

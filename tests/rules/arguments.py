"""Which arguments of the library's functions have a derivative, found by varying each one in each case."""

import copy
import functools
import inspect
import warnings

import numpy as np

import s2sad
from rules import table

STEP = 1e-5


def _plain(value):
    if isinstance(value, table.Fixed):
        return _plain(value.value)
    return type(value)(map(_plain, value)) if type(value) in (list, tuple) else value


def _is_real(value):
    if type(value) in (list, tuple):
        return bool(value) and all(type(each) in (int, float) for each in value)
    return isinstance(value, (int, float, np.ndarray, np.number)) and np.asarray(value).dtype.kind in "iuf"


def _parameters(function):
    try:
        return [] if isinstance(function, np.ufunc) else list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return []


def _constants(function, args, kwargs):
    """The numbers that a call holds constant, defaults included: `(position or keyword, value)`."""
    parameters = _parameters(function)
    names = [each.name for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD]
    defaults = {each.name: each.default for each in parameters if each.name not in names[: len(args)]}
    for key, value in (dict(enumerate(args)) | defaults | kwargs).items():
        if _is_real(_plain(value)) and (key in defaults or not table.is_inexact(value)):
            yield key, np.array(_plain(value), float)[()]


def _total(result):
    if isinstance(result, (tuple, list)):
        return sum(_total(part) * (k + 1) for k, part in enumerate(result))
    values = np.ravel(result)
    if values.dtype.kind not in "fc":
        return 0.0
    return np.sum(np.cos(np.arange(values.size)) * (np.real(values) + 0.5 * np.imag(values)))


def _outcome(function, args, kwargs, key, value):
    """None if the real function has no slope in that argument."""

    def program():
        given = {k: table.Fixed(copy.deepcopy(x)) for k, x in (dict(enumerate(args)) | kwargs).items()}
        given[key] = value
        return table.one_call(function, [given.pop(k) for k in range(len(args))], given).function

    try:
        before, here, after = [_total(program()(value + t)) for t in (-STEP, 0.0, STEP)]
    except Exception:
        return None
    expected = (after - before) / (2 * STEP)
    if not abs(expected) > 1e-5 * (1 + abs(here)) or abs(after - 2 * here + before) > 1e-2 * abs(
        after - before
    ):
        return None
    try:
        found = _total(s2sad.jvp(program(), (value,), (0 * value + 1,), backend="python")[1])
    except s2sad.DifferentiationError:
        return "refused"
    return "right" if abs(found - expected) < 1e-4 * abs(expected) else f"{found}, for {expected}"


@functools.cache
def outcomes():
    """For each `(function, argument)` that a case holds constant: "right", "refused", or a wrong slope."""
    found = {}
    with warnings.catch_warnings(action="ignore"):
        for function, args, kwargs in [case.call for case in table.load()[0] if case.call]:
            plain = _plain(args), {key: _plain(value) for key, value in kwargs.items()}
            for key, value in _constants(function, args, kwargs):
                name = key if type(key) is str else str(key + 1)
                if (function, name) not in found and (outcome := _outcome(function, *plain, key, value)):
                    found[function, name] = outcome
    return found

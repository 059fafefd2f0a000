"""Functions that an exported module carries with it. Of s2sad's they use only the runtime."""

import collections
import contextlib
import copy
import enum
import hashlib
import operator
import types
from collections.abc import Sequence
from typing import Any

import numpy as np

from s2sad.runtime.kinks import KinkTest
from s2sad.runtime.ties import this_thread

STAND_INS = {"Boundary", "DifferentiationError", "UnsupportedError", "PLAIN", "linearisation", "stepping"}
"""These take the place of what the solvers' code has from the rest of s2sad."""
PLAIN = types.SimpleNamespace(
    chain=(),
    call=operator.call,
    getitem=operator.getitem,
    setitem=operator.setitem,
    binary=lambda name, a, b: getattr(operator, name)(a, b),
    copy=copy.copy,
)
linearisation = stepping = None


class Boundary:
    pass


class DifferentiationError(ValueError):
    """There is no derivative here."""

    def __init__(self, why: str, remedy: str = "", lines: Sequence[str] = ()) -> None:
        super().__init__(" ".join([*(f"{line}:" for line in lines[-1:]), why, remedy]).strip())


UnsupportedError = DifferentiationError


class Kernels(collections.defaultdict):  # type: ignore[type-arg]
    """The derivatives of the function that a solver is given, by form. It has None for the others."""

    is_readable = False

    def __init__(self, functions: dict[Any, Any], varied: Sequence[int], may_jump: bool) -> None:
        super().__init__(lambda: None, {form: types.SimpleNamespace(run=f) for form, f in functions.items()})
        self.varied, self.may_jump = varied, may_jump


def _plain_first(careful: Any, *callees: Any) -> Any:
    """The function, tried first with `*`, `/` and `@` for `rt.times`, `rt.over` and `rt.product`.

    Those keep zero times infinity at zero. They are slower, and matter only if something is undefined.
    """
    bare = {"times": operator.mul, "over": operator.truediv, "product": operator.matmul}
    scope = careful.__globals__ | {"rt": types.SimpleNamespace(**vars(careful.__globals__["rt"]) | bare)}
    for each in careful, *callees:
        scope[each.__name__] = types.FunctionType(each.__code__, scope)

    def run(*inputs: Any) -> Any:
        with contextlib.suppress(ArithmeticError, ValueError), np.errstate(all="raise", under="ignore"):
            results = scope[careful.__name__](*inputs)
            if not any(
                np.isnan(x).any() for x in results if isinstance(x, (float, complex, np.inexact, np.ndarray))
            ):
                return results
        return careful(*inputs)

    return run


def _tested_at_kinks(run: Any, varied: Sequence[int]) -> Any:
    """The function, run again a few roundings away wherever a kink may have hidden a higher derivative."""

    def numbers(results: Any) -> dict[int, Any]:
        return {k: x for k, x in enumerate(results) if np.asarray(x).dtype.kind in "fc"}

    def tested(*inputs: Any) -> Any:
        def again(step: Any) -> list[Any]:
            moved = dict(zip(varied, step([inputs[k] for k in varied])))
            return [*numbers(run(*(moved.get(k, x) for k, x in enumerate(inputs)))).values()]

        test = this_thread.kink_test = KinkTest()
        results = run(*inputs)
        if not test.has_met:
            return results
        found = numbers(results)
        if (mended := test.mended([*found.values()], again)) is None:
            raise DifferentiationError("A higher derivative is lost at a length or a root that is zero.")
        return tuple((dict(enumerate(results)) | dict(zip(found, mended))).values())

    return tested


def _like(record: Any, /, **fields: Any) -> Any:
    """A named tuple or an object of the same class, with these fields."""
    if isinstance(record, tuple):
        return tuple.__new__(type(record), fields.values())
    made = type(record)() if type(record) is types.SimpleNamespace else object.__new__(type(record))
    for name, value in fields.items():
        object.__setattr__(made, name, value)
    return made


def _attributes(value: Any) -> dict[str, Any] | None:
    """Those in an object's dict and slots; or None for one that is more than that, such as a function."""
    try:
        if type(value) is not types.SimpleNamespace:
            object.__new__(type(value))  # Python refuses this for a class with state of its own in C.
    except TypeError:
        return None
    state: Any = object.__getstate__(value)
    return {**(state[0] or {}), **state[1]} if type(state) is tuple else dict(state or {})


def _digest(data: Any) -> str | None:
    """It is the same for equal data whose parts are shared alike. None if something in it cannot be read."""
    digest, pending, met = hashlib.sha256(), [data], dict[int, int]()
    for value in pending:  # The list grows as parts are found, and keeps them alive.
        text: Any = None
        if value is None or isinstance(
            value, (int, float, complex, str, bytes, range, np.generic, enum.Enum)
        ):
            text = value.name if isinstance(value, enum.Enum) else value
        elif id(value) in met and not isinstance(value, tuple):
            text = "as", met[id(value)]
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            text = value.dtype.str, value.shape, value.tobytes()
        elif isinstance(value, (set, frozenset)):
            text = sorted(map(str, map(_digest, value)))
        elif isinstance(value, (list, tuple, dict, collections.deque)):
            text = len(value), getattr(value, "maxlen", None)
            pending += [*value, *value.values()] if isinstance(value, dict) else value
        elif (attributes := _attributes(value)) is not None:
            text = sorted(attributes)
            pending += [attributes[name] for name in text]
        else:
            return None
        if not isinstance(value, (int, float, complex, str, bytes, range, tuple, np.generic)):
            met.setdefault(id(value), len(met))
        digest.update(repr((type(value).__name__, text)).encode())
    return digest.hexdigest()[:16]

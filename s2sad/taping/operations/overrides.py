"""How an operand takes a NumPy call over: `__array_ufunc__`, `__array_function__` and `__array_wrap__`.

The operand's own method is followed through its source. What it hands back to NumPy ends in `Subclasses`.
"""

from __future__ import annotations

import dataclasses
import importlib
import operator
from collections.abc import Iterable, Iterator, Sequence
from types import FunctionType
from typing import Any

import numpy as np

from s2sad.compiler.wrapped import is_subclassed
from s2sad.taping.dispatcher import Dispatcher
from s2sad.taping.introspection import Boundary, name_of
from s2sad.taping.operations.assembly import is_labelled
from s2sad.taping.operations.subclasses import Subclasses
from s2sad.taping.protocols.special_methods import call_special, is_written_in_python, special
from s2sad.taping.replay.effects import remembered
from s2sad.taping.tape.evaluator import OPERATORS
from s2sad.taping.tape.table import NUMBERS

UFUNCS_BY_NAME = {
    "add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide, "pow": np.power,
    "floordiv": np.floor_divide, "mod": np.remainder, "matmul": np.matmul, "neg": np.negative,
    "pos": np.positive,
}  # fmt: skip
_UFUNCS: dict[Any, np.ufunc] = {OPERATORS[name]: ufunc for name, ufunc in UFUNCS_BY_NAME.items()}
_UFUNCS |= dict.fromkeys([abs, operator.abs, np.ndarray.__abs__], np.absolute)
_IN_PLACE = {OPERATORS[f"i{name}"]: ufunc for name, ufunc in UFUNCS_BY_NAME.items() if ufunc.nin == 2}
_FORWARDED = {
    getattr(np.ndarray, name.removeprefix("a")): getattr(
        importlib.import_module("numpy._core._methods"), f"_{name}"
    )
    for name in ("sum", "prod", "mean", "var", "std", "amax", "amin", "clip")
}
"""The methods of `ndarray` that NumPy itself defines in Python, by ufuncs."""
_ABSENT = np._NoValue
_DISPATCHING = type(np.sum)
_READ_AS_PLAIN = frozenset(
    [np.interp, np.convolve, np.correlate, np.einsum, np.broadcast_to, np.broadcast_arrays, np.copy, np.pad]
)
"""Written in Python, but they call none of an operand's methods."""
_CALL_A_METHOD = frozenset(
    [np.sum, np.prod, np.mean, np.std, np.var, np.max, np.min, np.amax, np.amin, np.cumsum, np.cumprod]
) | {np.clip, np.round, np.transpose, np.squeeze, np.take, np.repeat}
"""Those that leave the work to a Series' method of the same name."""
_NOT_ARITHMETIC = frozenset(
    """__new__ __init__ __array_finalize__ __repr__ __str__ __format__ __reduce__ __reduce_ex__ __setstate__
    __doc__ __hash__ __array_priority__ __module__""".split()  # noqa: SIM905
)


def _operands(values: Iterable[Any]) -> Iterator[Any]:
    """Those that are not plain numbers or arrays, inside lists too."""
    for value in values:
        if type(value) in (list, tuple):
            yield from _operands(value)
        elif type(value) not in NUMBERS and type(value) is not np.ndarray:
            yield value


def _takers(values: Iterable[Any], protocol: str) -> list[Any]:
    """One operand of each class that has its own such method, subclasses before their bases."""
    found: list[Any] = []
    for value in values:
        if is_written_in_python(special(value, protocol)) and type(value) not in map(type, found):
            place = next((k for k, each in enumerate(found) if isinstance(value, type(each))), len(found))
            found.insert(place, value)
    return found


@remembered
def _has_own_arithmetic(cls: type) -> bool:
    if not issubclass(cls, np.ndarray) or cls in (np.memmap, np.recarray):
        return False
    names = {name for base in cls.__mro__ if base not in (np.ndarray, object) for name in vars(base)}
    return not (names - _NOT_ARITHMETIC).isdisjoint(vars(np.ndarray))


class _Asked(Exception):
    """Raised by a probe, with the function that has offered it the call."""


class _Probe:
    def __array_function__(self, function: Any, *_: Any) -> Any:
        raise _Asked(function)


def _is_offered(function: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> bool:
    """NumPy offers a call to some of its arguments only, and only NumPy knows which."""

    def probed(value: Any) -> Any:
        if type(value) in (list, tuple):
            return type(value)(map(probed, value))
        if type(value) is np.ndarray:
            return value.copy()
        return _Probe() if is_written_in_python(special(value, "__array_function__")) else value

    try:
        function(*map(probed, args), **{name: probed(each) for name, each in kwargs.items()})
    except Exception as error:
        return isinstance(error, _Asked) and error.args[0] is function
    return False


@dataclasses.dataclass(eq=False, repr=False)
class Overrides(Boundary):
    """A NumPy function or an operator, with an operand that is no plain number or array."""

    dispatcher: Dispatcher
    subclasses: Subclasses

    def call(self, function: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        """The result, or NotImplemented if no operand has a say."""
        operands = list(_operands((*args, *kwargs.values())))
        if not operands:
            return NotImplemented
        if all(is_subclassed(each) and not hasattr(each, "__array_ufunc__") for each in operands):
            return self.subclasses.call_on_plain(function, args, kwargs)
        owner = getattr(function, "__self__", None)
        if function in _IN_PLACE:
            is_array = isinstance(args[0], np.ndarray)
            result = self._ufunc(_IN_PLACE[function], "__call__", args, {"out": args[:1]} if is_array else {})
        elif isinstance(function, np.ufunc) or function in _UFUNCS:
            result = self._ufunc(_UFUNCS.get(function, function), "__call__", args, kwargs)
        elif isinstance(owner, np.ufunc):
            result = self._ufunc(owner, function.__name__, args, kwargs)
        elif (result := self.offer(function, args, kwargs)) is NotImplemented:
            result = self._unclaimed(function, args, kwargs)
        return result

    def offer(self, function: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        """What an operand's `__array_function__` makes of the call, or NotImplemented if none is asked."""
        if type(function) is not _DISPATCHING:
            return NotImplemented
        given = (*args, *kwargs.values())
        takers = _takers(_operands(given), "__array_function__")
        if not takers or not (takers[0] is given[0] or _is_offered(function, args, kwargs)):
            return NotImplemented
        has_plain = np.ndarray in map(type, given)
        types = (*map(type, takers), *[np.ndarray] * has_plain)
        return self._ask(takers, "__array_function__", function, types, tuple(args), kwargs)

    def _ask(self, takers: list[Any], protocol: str, /, *args: Any, **kwargs: Any) -> Any:
        for each in takers:
            result = call_special(self.dispatcher, special(each, protocol), each, *args, **kwargs)
            if result is not NotImplemented:
                return result
        classes = ", ".join(type(each).__name__ for each in takers)
        raise TypeError(f"no implementation found for '{name_of(args[0])}' in {protocol} of {classes}")

    def _unclaimed(self, function: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        operands = list(_operands((*args, *kwargs.values())))
        if not any(is_subclassed(each) or is_labelled(each) for each in operands):
            return NotImplemented
        if getattr(function, "__module__", None) == "math":
            return self.dispatcher.call(function, *self.subclasses.plain(list(args)), **kwargs)
        inner = _FORWARDED.get(function) or getattr(function, "_implementation", function)
        has_own = any(_has_own_arithmetic(type(each)) for each in operands)
        if (has_own and _calls_methods(function, inner)) or (
            function in _CALL_A_METHOD and args and is_labelled(args[0])
        ):
            return self.dispatcher.interpret(inner, *args, **kwargs)
        return self.subclasses.call(function, args, kwargs, inner if type(function) is _DISPATCHING else None)

    def _ufunc(self, ufunc: np.ufunc, method: str, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        if method in ("reduce", "accumulate"):
            names = ("axis", "dtype", "out", "keepdims", "initial", "where")
            given = {name: each for name, each in zip(names, args[1:]) if each is not _ABSENT}
            args, kwargs = args[:1], given | kwargs
        elif method == "__call__" and len(args) > ufunc.nin:
            args, kwargs = args[: ufunc.nin], {**kwargs, "out": tuple(args[ufunc.nin :])}
        options = dict(kwargs)
        out = options.pop("out", None)
        outputs = out if type(out) is tuple else (None if out is ... else out,)
        if any(each is not None for each in outputs):
            options["out"] = outputs
        if takers := _takers([*args, *outputs, options.get("where")], "__array_ufunc__"):
            return self._ask(takers, "__array_ufunc__", ufunc, method, *args, **options)
        if not any(is_subclassed(each) or is_labelled(each) for each in _operands([args, *options.values()])):
            return NotImplemented
        function = ufunc if method == "__call__" else getattr(ufunc, method)
        if out is ...:
            return self.dispatcher.call(np.asanyarray, self.dispatcher.call(function, *args, **options))
        if options.get("subok") is False:
            return self.subclasses.call_on_plain(function, args, options)
        if "out" in options and ufunc.nout == 1:
            options["out"] = outputs[0]
        wrapper = outputs[0] if "out" in options else _wrapper(args)
        wrap = special(wrapper, "__array_wrap__")
        if not is_written_in_python(wrap) or ufunc.nout > 1 or method == "at":
            return self.subclasses.call(function, args, options, function)
        found = self.subclasses.call_on_plain(function, args, options)
        found = wrapper if "out" in options else self.dispatcher.call(np.asarray, found)
        operands = (*args, wrapper) if "out" in options else tuple(args)
        context = (ufunc, operands, 0) if method in ("__call__", "outer") else None
        code = wrap.__code__  # Before NumPy 2 the method had fewer parameters.
        rest = (context, not found.ndim and "out" not in options)[
            : code.co_argcount - 2 if code.co_argcount > 1 else 2
        ]
        return call_special(self.dispatcher, wrap, wrapper, found, *rest)

    def call_inherited(self, method: Any, owner: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        """A method that a subclass has from `ndarray`, as in `super().__array_ufunc__(...)`."""
        name = method.__name__
        if name == "__array_ufunc__":
            ufunc, how, *inputs = args
            if _takers([*inputs, *kwargs.get("out", ())], name):
                return NotImplemented
            return self.dispatcher.call(
                ufunc if how == "__call__" else getattr(ufunc, how), *inputs, **kwargs
            )
        if name == "__array_function__":
            function, types, given, options = args
            if not all(issubclass(each, np.ndarray) for each in types):
                return NotImplemented
            options = {key: each for key, each in options.items() if each is not _ABSENT}
            while given and given[-1] is _ABSENT:
                given = given[:-1]
            result = self._unclaimed(function, given, options)
            return self.dispatcher.call(function, *given, **options) if result is NotImplemented else result
        if name == "__array_wrap__":
            return self.subclasses.adopt(method(owner, *args, **kwargs), np.asarray(args[0]), method, ())
        if name == "__array_finalize__":
            return None
        if name == "__abs__":
            return self.call(method, (owner,), {})
        if name == "__setitem__":
            return self.dispatcher.setitem(np.asarray(owner), *args)
        return self.subclasses.call(method, (owner, *args), kwargs, method)


def _calls_methods(function: Any, inner: Any) -> bool:
    """Whether NumPy's own definition must be followed, since it leaves some of the work to its operands."""
    if type(inner) is not FunctionType or function in _READ_AS_PLAIN:
        return False
    return str(inner.__globals__["__name__"]).startswith(("numpy._core.", "numpy.lib."))


def _wrapper(inputs: Sequence[Any]) -> Any:
    """The input whose `__array_wrap__` makes a ufunc's result."""
    arrays = [each for each in inputs if isinstance(each, np.ndarray)]
    return max(arrays, key=lambda each: (each.__array_priority__, type(each) is not np.ndarray), default=None)

"""The vocabulary of the table of cases in `cases/`, which `test_rule_table.py` checks one by one."""

import dataclasses
import functools
import importlib
import inspect
import itertools
import pkgutil

import numpy as np
import pytest

from s2sad.syntax.source import register_source

V = np.array([0.3, 1.2, -0.7, 0.5, 0.9])
P = np.array([0.15, 0.8, 0.35, 0.6])
M = np.array([[0.9, -0.4, 0.2], [0.1, 1.3, -0.6]])
S = np.array([[3.0, 0.4, -0.2], [0.7, 2.0, 0.5], [-0.1, 0.3, 1.2]])
T = np.sin(np.arange(1.0, 19.0) ** 1.1).reshape(2, 3, 3) + 2.5 * np.eye(3)
Z = np.array([0.3 + 0.8j, -0.6 + 0.4j, 1.1 - 0.5j])
INFINITIES = "values:-?inf"

_cases, _refusals = [], []
_numbers = itertools.count()


@dataclasses.dataclass
class Fixed:
    """An argument that is held constant."""

    value: object


@dataclasses.dataclass
class Case:
    name: str
    function: object
    args: tuple
    covers: tuple
    single: bool = True
    """Whether to check it in float32 too."""
    order: int = 2
    tolerance: float = 1e-7
    """How far finite differences may be from the derivative."""
    rounding: float = 1e-12
    """How far the value may be from the real function's."""
    static: bool = True
    """Whether it must compile as a whole, without the dispatcher."""
    unsafe: str = "^$"
    """A pattern for the variations at which the real function may hang or corrupt memory."""
    call: tuple | None = None
    """`(function, args, kwargs)` if the case is a single call, whose options can then be varied."""
    has_options: bool = True
    is_slow: bool = False
    """Whether to leave it out of the quick tests."""
    is_rough: bool = False
    """Whether this version of the library has so few digits that its differences are no reference."""
    family: str = ""
    """The name of its file in `cases/`."""


class Cases(list):
    def but(self, **settings):
        for each in self:
            for name, value in settings.items():
                assert hasattr(each, name), name
                setattr(each, name, value)
        return self


def is_at_least(library, release):
    found, wanted = ([int(part) for part in text.split(".")[:2]] for text in (library.__version__, release))
    return found >= wanted


def skip_if_rough(case):
    if case.is_rough:
        pytest.skip("this version of the library computes it to a few digits only")


def is_inexact(value):
    return (
        isinstance(value, (float, complex, np.ndarray, np.generic)) and np.asarray(value).dtype.kind in "fc"
    )


def defined(text, namespace):
    """The function `program` that the text defines, with its source where the compiler will find it."""
    file = f"<rule case {next(_numbers)}>"
    register_source(file, text)
    exec(compile(text, file, "exec"), namespace)
    return namespace["program"]


def name_of(function):
    owner = getattr(function, "__self__", None) or getattr(function, "__objclass__", None)
    name = getattr(function, "__name__", type(function).__name__)
    prefix = getattr(owner, "__name__", None) or getattr(owner, "name", None)
    return f"{prefix}.{name}" if isinstance(prefix, str) else name


def call_text(function, parts):
    """A call with these arguments, spelt as an attribute or a method where the function is one."""
    if inspect.isdatadescriptor(function):
        return f"({parts[0]}).{function.__name__}"
    if inspect.ismethoddescriptor(function) and hasattr(function, "__objclass__"):
        return f"({parts[0]}).{function.__name__}({', '.join(parts[1:])})"
    return f"function({', '.join(parts)})"


def one_call(function, args, kwargs):
    """A program that makes this call, as a user would write it, and takes the active values as arguments."""
    namespace, active = {"function": function}, []

    def spell(value, fixed=False):
        if isinstance(value, Fixed):
            return spell(value.value, True)
        if type(value) in (list, tuple):
            items = ", ".join(spell(item, fixed) for item in value)
            return f"[{items}]" if type(value) is list else f"({items}{',' * (len(value) == 1)})"
        if is_inexact(value) and not fixed:
            active.append(value)
            return f"x{len(active)}"
        if value is None or type(value) in (bool, int, str) or (type(value) is float and np.isfinite(value)):
            return repr(value)
        name = f"c{len(namespace)}"
        namespace[name] = value
        return name

    parts = [spell(value) for value in args] + [f"{key}={spell(value)}" for key, value in kwargs.items()]
    parameters = ", ".join(f"x{k + 1}" for k in range(len(active)))
    made = defined(f"def program({parameters}):\n    return {call_text(function, parts)}\n", namespace)
    name = f"{name_of(function)}({', '.join(parts)})"
    return Case(name, made, tuple(active), (function,), call=(function, args, kwargs))


def _several(functions):
    return tuple(functions) if isinstance(functions, (tuple, list)) else (functions,)


def case(functions, /, *args, **kwargs):
    """Check this call of each function. Every float and complex value in it is active unless `Fixed`."""
    made = Cases(one_call(function, args, kwargs) for function in _several(functions))
    _cases.extend(made)
    return made


def program(function, *args, covers):
    """Check a function that uses those in `covers`, with respect to all its arguments."""
    name = f"{name_of(_several(covers)[0])} in {function.__name__}"
    made = Cases([Case(name, function, args, _several(covers))])
    _cases.extend(made)
    return made


def refused(function, /, *args, **kwargs):
    """Check that this call, which the real function accepts, is refused."""
    _refusals.append(one_call(function, args, kwargs))


@functools.cache
def load():
    """All the cases, and all the refusals."""
    package = importlib.import_module("rules.cases")
    for module in pkgutil.iter_modules(package.__path__, "rules.cases."):
        importlib.import_module(module.name)
        for each in _cases:
            each.family = each.family or module.name.rpartition(".")[2]
    return _cases, _refusals

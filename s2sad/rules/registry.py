"""Which rule a function has. Rules are keyed on the function object, never on its name."""

from __future__ import annotations

import importlib
import pkgutil
import sys
import threading
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from types import FunctionType, MethodDescriptorType
from typing import Any

from s2sad.interrupts import uninterrupted
from s2sad.ir.primitive import Primitive
from s2sad.libraries import loading_rules

Function = Callable[..., Any]


@dataclass(frozen=True)
class Parameters:
    """How the real function names its parameters, in order: the operands, then the options."""

    operands: tuple[str, ...]
    options: tuple[str, ...] = ()
    handled: frozenset[str] = frozenset()

    def bind(self, args: Sequence[Any], kwargs: Mapping[str, Any]) -> tuple[list[Any], dict[str, Any]] | None:
        """The call as `(operands, options)`, or None if it uses something that the primitive lacks."""
        if not kwargs and len(args) == len(self.operands):
            return list(args), {}
        names = self.operands + self.options
        given = dict(zip(names, args, strict=False))
        if len(args) > len(names) or not given.keys().isdisjoint(kwargs):
            return None
        given.update(kwargs)
        if not all(name in given for name in self.operands):
            return None
        operands = [given.pop(name) for name in self.operands]
        # None asks for the default, for every option that a primitive leaves to a composite.
        options = {name: value for name, value in given.items() if value is not None or name in self.handled}
        return (operands, options) if options.keys() <= self.handled else None


@dataclass
class Rule:
    """Everything registered for one function. The first of these that suits a call is used."""

    function: Any
    vjp: Function | None = None
    """`rule(*primals) -> (value, pullback)`, for reverse mode."""
    jvp: Function | None = None
    """`rule(primals, tangents) -> (value, tangent)`, in differentiable Python, for both modes."""
    primitive: Primitive | None = None
    parameters: Parameters | None = None
    composite: Function | None = None
    """The same function in Python, in terms of others. Its signature lists the options that it handles."""
    keeps_layout: bool = False
    """The composite lays out its results as the function does, which saves asking the function."""
    static: Function | None = None
    """`handler(lowering, *args, **kwargs)`: takes over the call in the front end."""
    dynamic: Function | None = None
    """`handler(session, *args, **kwargs)`: takes over the call in the dispatcher."""
    moves: bool = False
    """It only returns views of, or references to, what it is given, so the dispatcher just calls it."""
    constant: bool = False
    """Its result carries no derivative, whatever it is given, and it changes nothing."""
    first_order: bool = False
    """What its `static` handler makes cannot be differentiated again, so nested derivatives dispatch it."""
    custom: bool = False
    """Whether it has a `jvp` or a `vjp`, which only a user supplies."""


# Rules for a library are loaded once the user has imported it: s2sad never imports SciPy first.
_FAMILIES = {
    "numpy": ("s2sad.rules.core", "s2sad.rules.numpy"),
    "numpy.fft": ("s2sad.rules.lazy.fft",),
    "numpy.polynomial": ("s2sad.rules.lazy.polynomial",),
    "numpy.random": ("s2sad.rules.lazy.random",),
    "scipy.special": ("s2sad.rules.scipy.functions.special", "s2sad.rules.scipy.functions.softmax"),
    "scipy.linalg": ("s2sad.rules.scipy.linalg",),
    "scipy.stats": ("s2sad.rules.scipy.stats",),
    "scipy.sparse": ("s2sad.rules.scipy.sparse",),
    "scipy.signal": ("s2sad.rules.scipy.signal",),
    "scipy.ndimage": ("s2sad.rules.scipy.ndimage",),
    "scipy.spatial": ("s2sad.rules.scipy.spatial",),
    "scipy.interpolate": ("s2sad.rules.scipy.interpolate",),
    "scipy.fft": ("s2sad.rules.scipy.fft",),
    "scipy.optimize": ("s2sad.rules.scipy.optimize",),
    "scipy.integrate": ("s2sad.rules.scipy.integrate",),
}
# The solvers bring the whole dispatcher with them, so they wait until a function of their library is met.
_SOLVERS = {
    "scipy.linalg": ("s2sad.solvers.matrix_equations",),
    "scipy.optimize": ("s2sad.solvers.optimize",),
    "scipy.sparse.linalg": ("s2sad.solvers.sparse",),
    "scipy.integrate": ("s2sad.solvers.integrate",),
    "scipy.differentiate": ("s2sad.solvers.differentiate",),
}
_unloaded, _unmet = dict(_FAMILIES), dict(_SOLVERS)
_rules: dict[Hashable, Rule] = {}
_lock = threading.RLock()
_loading = False
generation = 0
"""Counts the custom rules registered so far. Code compiled under an earlier count is stale."""


def entry(function: Any) -> Rule:
    """The function's rule, made empty if it has none, for filling in."""
    return _rules.setdefault(function, Rule(function))


def find(function: Any) -> Rule | None:
    try:
        rule = _rules.get(function)
    except TypeError:  # An unhashable callable has no rule.
        return None
    if _loading or (rule is None and any(name in sys.modules for name in list(_unloaded))):
        load_rules()
        rule = _rules.get(function)
    return _solver_rule(function) if rule is None and _unmet else rule


def find_custom(function: Hashable) -> Rule | None:
    """The function's rule if a user gave it one. Nothing needs loading for that, so this is quick."""
    rule = _rules.get(function)
    return rule if rule is not None and rule.custom else None


def _solver_rule(function: Any) -> Rule | None:
    module = function.__module__ if type(function) is FunctionType else None
    if type(function) is MethodDescriptorType and function.__qualname__ == "SuperLU.solve":
        module = "scipy.sparse.linalg"  # The class gives its module as `builtins`.
    if isinstance(module, str) and (libraries := [name for name in list(_unmet) if module.startswith(name)]):
        _load_solvers(libraries)
    return _rules.get(function)


@uninterrupted
def _load_solvers(libraries: Sequence[str]) -> None:
    with _lock:
        for library in libraries:
            for name in _unmet.get(library, ()):
                importlib.import_module(name)
            _unmet.pop(library, None)


def all_rules() -> list[Rule]:
    load_rules()
    return list(_rules.values())


def load_rules() -> None:
    """Load the rules for each library that has been imported."""
    if _loading or any(name in sys.modules for name in list(_unloaded)):
        _load_families()


@uninterrupted
def _load_families() -> None:
    global _loading
    with _lock, loading_rules():
        outer, _loading = _loading, True
        try:
            for library in [name for name in _unloaded if name in sys.modules]:
                names = _unloaded.pop(library, ())
                try:
                    for name in names:
                        _import_tree(name)
                except KeyboardInterrupt:  # From an import hook. The next look-up finishes the work.
                    _unloaded[library] = names
                    raise
        finally:
            _loading = outer


def _import_tree(name: str) -> None:
    module = importlib.import_module(name)
    for child in pkgutil.iter_modules(getattr(module, "__path__", ()), f"{name}."):
        _import_tree(child.name)


def add_custom(function: Any, *, jvp: Function | None = None, vjp: Function | None = None) -> None:
    global generation
    load_rules()
    with _lock:
        rule = entry(function)
        rule.jvp, rule.vjp, rule.custom = jvp or rule.jvp, vjp or rule.vjp, True
        generation += 1

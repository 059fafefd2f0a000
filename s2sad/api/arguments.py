"""The arguments that a derivative is taken with respect to, and how they map onto a program's inputs."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from s2sad.api.checks.repeats import quietly
from s2sad.compiler.cache import specialise
from s2sad.compiler.derivatives import Slot
from s2sad.compiler.pipeline import Compiled, Key, Request, argument_of
from s2sad.compiler.trees import Branch, Fixed, Node, Structure, conformed, describe, flatten, zero_like
from s2sad.errors import ArgumentError
from s2sad.frontend.program import Program
from s2sad.runtime.ties import this_thread
from s2sad.syntax.signatures import signature_of

Wrt = int | str | Sequence[int | str]
_BACKENDS = {"auto": "auto", "python": "python", "native": "native", "numba": "native"}
_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


def checked_wrt(wrt: Wrt) -> Key | tuple[Key, ...]:
    several = isinstance(wrt, (tuple, list, range))
    entries: Any = tuple(wrt) if several else (wrt,)  # type: ignore[arg-type]
    if not entries or not all(isinstance(x, (int, np.integer, str)) and type(x) is not bool for x in entries):
        raise ArgumentError(f"wrt must be a position, a name or a tuple of them, but it is {wrt!r}.")
    keys = tuple(entry if isinstance(entry, str) else int(entry) for entry in entries)
    return keys if several else keys[0]


def checked_choice(option: str, value: str, *choices: str) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ArgumentError(f"{option} must be one of {', '.join(map(repr, choices))}, but it is {value!r}.")
    return value


def checked_backend(backend: str) -> str:
    """`"numba"` is another name for `"native"`."""
    if isinstance(backend, str) and backend in _BACKENDS:
        return _BACKENDS[backend]
    return checked_choice("backend", backend, "auto", "python", "native")


def plain(function: Any) -> Any:
    """The function itself, from under `@differentiate`."""
    return function.function if getattr(type(function), "is_transparent", False) else function


def name_of(function: Any) -> str:
    return str(getattr(function, "__name__", type(function).__name__))


def parameters_of(function: Any) -> list[inspect.Parameter]:
    try:
        return list(signature_of(function).parameters.values())
    except (TypeError, ValueError):
        count = function.nin if isinstance(function, np.ufunc) else 0  # Older NumPy gives them no signature.
        names = ["x"] if count == 1 else [f"x{k + 1}" for k in range(count)]
        return [inspect.Parameter(name, inspect.Parameter.POSITIONAL_ONLY) for name in names]


def locate(
    function: Any, wrt: Key | tuple[Key, ...], count: int, kwargs: dict[str, Any]
) -> tuple[tuple[Key, ...], dict[str, Any]]:
    """Where the chosen arguments are in a call with `count` by position, and the defaults to pass."""
    keys: list[Key] = []
    defaults = {}
    for entry in wrt if isinstance(wrt, tuple) else (wrt,):
        key: Key
        if -count <= entry < count if isinstance(entry, int) else entry in kwargs:
            key = entry % count if isinstance(entry, int) else entry
        else:
            position, parameter = _parameter(function, entry, count)
            key = position if parameter.kind in _POSITIONAL and position < count else parameter.name
            if isinstance(key, str) and key not in kwargs:
                if parameter.default is parameter.empty or parameter.kind is parameter.POSITIONAL_ONLY:
                    raise ArgumentError(f"{name_of(function)}() is missing the argument {key!r}.")
                defaults[key] = parameter.default
        if key in keys:
            raise ArgumentError(f"wrt={wrt!r} names one argument twice.")
        keys.append(key)
    return tuple(keys), defaults


def _parameter(function: Any, entry: Key, count: int) -> tuple[int, inspect.Parameter]:
    parameters = parameters_of(function)
    for position, parameter in enumerate(parameters):
        named = parameter.kind in _POSITIONAL or parameter.kind is parameter.KEYWORD_ONLY
        if (named and entry == parameter.name) or (entry == position and parameter.kind in _POSITIONAL):
            return position, parameter
    raise ArgumentError(
        f"wrt={entry!r} is not an argument of this call of {name_of(function)}(), "
        f"which has {count} by position.",
        f"Its parameters are: {', '.join(parameter.name for parameter in parameters)}." if parameters else "",
    )


class Call:
    """A call, with its chosen arguments taken apart into leaves, and their integers counted as floats."""

    has_aux = False
    """Whether the result is a pair, of which only the first part's derivative is wanted."""

    def __init__(
        self, function: Any, args: Sequence[Any], kwargs: dict[str, Any], wrt: Key | tuple[Key, ...]
    ) -> None:
        self.function = function
        self.keys, defaults = locate(function, wrt, len(args), kwargs)
        positional, self.kwargs = list(args), {**kwargs, **defaults}
        self.structures: list[Structure] = []
        self.leaves: list[Any] = []
        self._starts: list[int] = []
        repeat = this_thread.repeat
        move = repeat and vars(repeat).pop("move", None)
        for key in self.keys:
            holder: Any = positional if isinstance(key, int) else self.kwargs
            leaves, structure = flatten(holder[key], promote=True)
            if isinstance(structure.root, Fixed):
                raise ArgumentError(
                    f"Argument {key!r} of {name_of(function)}() is {describe(holder[key])}, "
                    "which holds no numbers to differentiate with respect to.",
                    "Pass a float, a NumPy array or a container of them, "
                    "or choose another argument with wrt.",
                )
            if move:
                leaves, structure = flatten(moved := structure.relinked(move(leaves)), promote=True)
                holder[key] = moved
            elif structure.converted:
                holder[key] = structure.relinked(leaves)
            self.structures.append(structure)
            self._starts.append(len(self.leaves))
            self.leaves += leaves
        self.args = tuple(positional)
        self.has_defaults = bool(defaults)

    def trees(self, leaves: Sequence[Any]) -> tuple[Any, ...]:
        """One tree for each chosen argument, round these leaves."""
        return tuple(
            structure.gradient(leaves[start : start + len(structure.leaves)])
            for start, structure in zip(self._starts, self.structures, strict=True)
        )

    def matching(self, trees: Sequence[Any], what: str) -> list[Any]:
        """The leaves of one tree for each chosen argument; None for zero."""
        return [
            leaf
            for key, structure, tree in zip(self.keys, self.structures, trees, strict=True)
            for leaf in structure.matching(tree, f"{what} of argument {key!r}")
        ]

    def wiring(self, program: Program, through_constants: bool = True) -> Wiring | None:
        """Where the program's varied inputs are among the leaves, or None if that cannot be told."""
        if any(structure.has_wrappers for structure in self.structures):
            return None
        places = []
        for path, is_varied in zip(program.paths, program.varied, strict=True):
            if is_varied:
                which = self.keys.index(argument_of(path))
                steps = path[1:-1] if path[-1][0] == "asarray" else path[1:]
                node = self.structures[which].find(steps, through_constants)
                if node is None:
                    return None
                places.append(_shifted(node, self._starts[which]))
        return Wiring(self.leaves, places)


Place = int | None | list["Place"]
"""Where an input comes from: a leaf, no leaf at all, or a list that is read as one array."""


def _shifted(node: Node, start: int) -> Place:
    if isinstance(node, Branch):
        return [_shifted(child, start) for child in node.children]
    return start + node if isinstance(node, int) else None


class Wiring:
    """Carries tangents from the leaves of a call to a program's varied inputs, and gradients back."""

    def __init__(self, leaves: Sequence[Any], places: Sequence[Place]) -> None:
        self.leaves, self.places = leaves, places

    def gather(
        self, tangents: Sequence[Any], inputs: Sequence[Any], directions: tuple[int, ...] = ()
    ) -> list[Any]:
        """A tangent for each varied input, from one (or None) for each leaf.

        `directions` are their extra axes.
        """

        def tangent(place: Place, like: Any) -> Any:
            if isinstance(place, list):
                return np.array(list(map(tangent, place, like)), like.dtype).reshape(like.shape + directions)
            if place is not None and tangents[place] is not None:
                return tangents[place]
            return (
                np.zeros(np.shape(like) + directions, np.result_type(like)) if directions else zero_like(like)
            )

        return list(map(tangent, self.places, inputs))

    def totals(self, adjoints: Sequence[Any]) -> list[Any]:
        """An adjoint (or None) for each leaf, from one for each varied input."""
        found: list[Any] = [None] * len(self.leaves)

        def add(place: Place, adjoint: Any) -> None:
            if isinstance(place, list):
                for inner, part in zip(place, adjoint, strict=True):
                    add(inner, part.copy())
            elif place is not None:
                found[place] = adjoint if found[place] is None else found[place] + adjoint

        for place, adjoint in zip(self.places, adjoints, strict=True):
            add(place, adjoint)
        return found

    def scatter(self, adjoints: Sequence[Any]) -> list[Any]:
        """A gradient for each leaf, in its own type."""
        return list(map(as_gradient, self.totals(adjoints), self.leaves))


def as_gradient(adjoint: Any, leaf: Any) -> Any:
    if adjoint is None:
        return zero_like(leaf)
    if np.iscomplexobj(adjoint):
        adjoint = np.conjugate(adjoint) if np.iscomplexobj(leaf) else adjoint.real
    return conformed(adjoint, leaf, "The gradient")


class Ready(NamedTuple):
    """Compiled code that suits a call, with its inputs."""

    compiled: Compiled
    inputs: tuple[Any, ...]
    wiring: Wiring

    @property
    def varied(self) -> list[Any]:
        return [
            x for x, is_varied in zip(self.inputs, self.compiled.program.varied, strict=True) if is_varied
        ]

    @property
    def result_count(self) -> int:
        """How many flat results the function itself has."""
        return len(self.compiled.program.function.body.results)


def prepare(call: Call, request: Request) -> Ready | None:
    """None if the call is one for the dispatcher."""
    ready, repeat = _prepared(call, request), this_thread.repeat
    if repeat is None or (ready is not None and is_repeatable(ready.compiled)):
        return ready
    repeat.protect(call.function, call.args, call.kwargs)
    return ready and _prepared(call, request._replace(derive=quietly(request.derive)))


def executable_of(compiled: Compiled) -> Any:
    """The part of the code that runs the user's function."""
    code = compiled.code
    return code[0] if isinstance(code, tuple) else getattr(code, "forward", code)


def is_repeatable(compiled: Compiled) -> bool:
    return compiled.code is None or bool(executable_of(compiled).is_repeatable)


def _prepared(call: Call, request: Request) -> Ready | None:
    compiled, inputs = specialise(call.function, call.args, call.kwargs, request)
    if not isinstance(compiled, Compiled) or (compiled.overlaps and compiled.overlaps(inputs)):
        return None
    if compiled.needs_misses and this_thread.has_hit_a_cache:
        return None
    wiring = call.wiring(compiled.program)
    return None if wiring is None else Ready(compiled, inputs, wiring)


def result_slots(program: Program, structure: Structure) -> list[Slot | None]:
    """For each leaf of a call's value, which of the program's flat results it is."""
    slots = [Slot(k) for k in range(len(program.function.body.results))]
    return structure.parts(program.rebuild_tangent(slots), "The result")


def is_one_number(value: Any) -> bool:
    """Whether it is one, and real."""
    if isinstance(value, (np.ndarray, np.generic)):
        return np.ndim(value) == 0 and value.dtype.kind in "biuf"
    return isinstance(value, (float, int))


def unit_cotangent(function: Any, value: Any, has_aux: bool) -> float:
    """The seed of a gradient, once the value is seen to be what a gradient needs."""
    if has_aux:
        if not isinstance(value, (tuple, list)) or len(value) != 2:
            raise ArgumentError(
                f"With has_aux, {name_of(function)}() must return a pair (value, aux), "
                f"but it returned {describe(value)}."
            )
        value = value[0]
    if is_one_number(value):
        return 1.0
    if isinstance(value, (complex, np.ndarray, np.generic)) and np.ndim(value) == 0:
        remedy = "Take its real part, its imaginary part or its absolute value, or use jvp or vjp."
    elif isinstance(value, tuple) and len(value) == 2 and not has_aux:
        remedy = "Pass has_aux=True if the second is only a by-product, or use jacobian."
    else:
        remedy = "Return one number, or use jacobian or vjp."
    raise ArgumentError(
        f"A gradient needs one real number, but {name_of(function)}() returned {describe(value)}.", remedy
    )

"""Values whose derivative is not known, such as a solver's iterates.

They may be printed, compared and stored like any others. The refusal comes only if the result depends on one:
in reverse mode when an adjoint arrives, and in forward mode when its tangent, a NaN, reaches the result.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np

from s2sad.errors import DifferentiationError, UnsupportedError
from s2sad.rules.handlers import RuleContext
from s2sad.taping.introspection import Boundary
from s2sad.taping.tape.forward import ForwardTape
from s2sad.taping.tape.reverse import ReverseTape
from s2sad.taping.tape.table import is_leaf

_ONE_OF = "At least one of these holds:\n- "


def unknown(session: Any, leaf: Any, why: DifferentiationError) -> Any:
    """A copy of a number or an array, whose derivative is unknown to every session."""
    if not session.chain:
        return session.copy(leaf)
    made = unknown(session.outer, leaf, why)
    if session.mode == "forward":
        forward = cast(ForwardTape, session.tape)
        forward.unknown = _either(forward.unknown, why)
        made = forward.seed(made, np.nan if isinstance(leaf, np.ndarray) else type(leaf)(np.nan))
    else:

        def pullback(outer: Any, cotangents: list[Any]) -> Sequence[Any]:
            if np.any(cotangents[0]):
                raise why
            return ()

        made = cast(ReverseTape, session.tape).record([made], [], pullback)[0]
    return made


def _either(earlier: DifferentiationError | None, why: DifferentiationError) -> DifferentiationError:
    """A NaN does not say where it came from, so the error names each kind of value that it may be."""
    if earlier is None:
        return why
    if why.why in earlier.why and set(why.calls) <= set(earlier.calls):
        return earlier
    reasons = dict.fromkeys([*earlier.why.removeprefix(_ONE_OF).split("\n- "), why.why])
    remedies = dict.fromkeys([*earlier.remedy.split("\n"), why.remedy])
    text = _ONE_OF + "\n- ".join(reasons) if len(reasons) > 1 else why.why
    return UnsupportedError(text, "\n".join(remedies), list(dict.fromkeys([*earlier.calls, *why.calls])))


def varies(session: RuleContext, leaf: Any) -> bool:
    return any(each.is_active(leaf) for each in session.chain)


def with_leaves(value: Any, change: Callable[[Any], Any], seen: dict[int, Any]) -> Any:
    """The value with `change(leaf)` for each number or array in it. Containers are changed in place.

    `seen` gives the result for objects that have been met, or that are to be left alone.
    """
    if id(value) in seen:
        return seen[id(value)]
    if is_leaf(value):
        seen[-id(value)] = value  # Keeps its identity from being used again.
        return seen.setdefault(id(value), change(value))
    seen[id(value)] = value
    if isinstance(value, tuple) and (type(value) is tuple or hasattr(value, "_fields")):
        parts = [with_leaves(each, change, seen) for each in value]
        seen[-id(value)], seen[id(value)] = value, tuple.__new__(type(value), parts)
    elif isinstance(value, (list, deque, dict)):
        for key in list(value) if isinstance(value, dict) else range(len(value)):
            value[key] = with_leaves(value[key], change, seen)
    elif not isinstance(value, (Boundary, type)) and type(value).__module__ != "builtins":
        for name, part in attributes_of(value).items():
            if (changed := with_leaves(part, change, seen)) is not part:
                store_attribute(value, name, changed)
    return seen[id(value)]


def slots_of(cls: type) -> list[str]:
    """The names under which a class's slots are stored."""
    return [
        name
        for base in cls.__mro__
        if "__slots__" in vars(base)
        for name, member in vars(base).items()
        if type(member).__name__ == "member_descriptor"
    ]


def store_attribute(owner: Any, name: str, value: Any) -> None:
    """Where `attributes_of` found it, past any property of the same name."""
    if name in getattr(owner, "__dict__", ()):
        vars(owner)[name] = value
    else:
        object.__setattr__(owner, name, value)


def attributes_of(value: Any) -> dict[str, Any]:
    slots = {name: getattr(value, name) for name in slots_of(type(value)) if hasattr(value, name)}
    return {**getattr(value, "__dict__", {}), **slots}

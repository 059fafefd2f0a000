"""The quick way through a repeated call: where the guards alone show that no tree needs taking apart."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from s2sad.api.arguments import Call, Ready
from s2sad.backend.tracebacks import raise_if_out_of_memory, with_user_frames
from s2sad.ir.nodes import type_of
from s2sad.ir.types import Array, Scalar, kind_of

Pick = Callable[[tuple[Any, ...]], Any]
TangentShortcut = Callable[[Any, Sequence[Any], dict[str, Any], Sequence[Any]], Any]
"""`shortcut(function, args, kwargs, tangents)`: the code's results, or None for another kind of call."""


def declines(*call: Any) -> None:
    return None


def _is_direct(call: Call, ready: Ready) -> bool:
    """Whether each chosen argument is an input as it stands, and the result is the code's one result."""
    program = ready.compiled.program
    return (
        program.returns_leaf
        and isinstance(type_of(program.function.body.results[0]), (Scalar, Array))
        and not ready.compiled.overlaps
        and all(structure.root == 0 for structure in call.structures)
        and len(ready.wiring.places) == len(call.leaves)
    )


def gradient_picker(call: Call, ready: Ready, several: bool, with_value: bool) -> Pick | None:
    """What makes the answer of the code's results."""
    if not _is_direct(call, ready) or any(kind_of(type_of(leaf)) == "c" for leaf in call.leaves):
        return None
    # Generated code may give a NumPy scalar for a float, or the other way round.
    classes = [np.asarray if type(leaf) is np.ndarray else type(leaf) for leaf in call.leaves]
    if not several:
        cls: Any = classes[0]
        return (
            (lambda results: (results[0], cls(results[1]))) if with_value else lambda results: cls(results[1])
        )
    places: Any = [(cls, 1 + ready.wiring.places.index(leaf)) for leaf, cls in enumerate(classes)]

    def pick(results: tuple[Any, ...]) -> Any:
        gradients = []
        for cls, place in places:
            gradients.append(cls(results[place]))
        return (results[0], tuple(gradients)) if with_value else tuple(gradients)

    return pick


def tangent_shortcut(call: Call, ready: Ready, cls: type) -> TangentShortcut:
    """Its tangents lie beside the arguments, and must be just like them. The one it gives is a `cls`."""
    executable, active = ready.compiled.code
    bind, keys = ready.compiled.bind, call.keys
    if not _is_direct(call, ready) or active != (True,) or not all(isinstance(key, int) for key in keys):
        return declines
    order: Any = [keys[place] for place in ready.wiring.places]  # type: ignore[index]
    classes = {key: type(leaf) for key, leaf in zip(keys, call.leaves, strict=True)}
    wanted = [classes.get(k, type(None)) for k in range(len(call.args))]

    def shortcut(function: Any, args: Sequence[Any], kwargs: dict[str, Any], tangents: Sequence[Any]) -> Any:
        inputs = bind(function, args, kwargs)
        if inputs is None or [*map(type, tangents)] != wanted:
            return None
        for k in order:
            tangent = tangents[k]
            if type(tangent) is np.ndarray and (tangent.shape, tangent.dtype) != (
                args[k].shape,
                args[k].dtype,
            ):
                return None
            inputs += (tangent,)
        try:
            results = executable.run(*inputs)
        except Exception as error:
            raise_if_out_of_memory(error)
            with_user_frames(error)
            raise
        if type(results[-1]) is cls:
            return results
        return (*results[:-1], np.asarray(results[-1]) if cls is np.ndarray else cls(results[-1]))

    return shortcut

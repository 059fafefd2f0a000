"""Give a solver's result its derivative, from a solve for tangents and a solve for adjoints."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from s2sad.errors import UnsupportedError
from s2sad.rules.registry import Function
from s2sad.taping.session import Session
from s2sad.taping.tape.forward import ForwardTape
from s2sad.taping.tape.reverse import ReverseTape
from s2sad.taping.tape.table import zero_like


def linearised(
    session: Session, inputs: Sequence[Any], solve: Function, push: Function, pull: Function | None
) -> Any:
    """`solve(outer, inputs)`, an array or a number, with its derivative in this session.

    `push(outer, inputs, tangents)` gives its tangent. Both compute through `outer`, so that enclosing
    sessions differentiate them. `pull(inputs, cotangent)` gives a gradient for each input, in plain Python.
    Tangents give the gradient if it is None or gives None, or if an enclosing session must see into it.
    """
    if any(map(np.iscomplexobj, inputs)):
        session.refuse(
            UnsupportedError,
            "Integration is not differentiated in complex parameters.",
            "Pass the real and imaginary parts.",
        )
    outer, copies = session.outer, [session.detach(leaf) for leaf in inputs]
    value = solve(outer, copies)
    if not any(map(session.is_active, inputs)):
        return value
    if session.mode == "forward":
        forward = cast(ForwardTape, session.tape)
        tangents = [forward.tangent_of(leaf) for leaf in inputs]
        is_finite = np.all(np.isfinite(flat(tangents)))  # An adaptive solver would never finish.
        return forward.seed(value, push(outer, copies, tangents) if is_finite else value * np.nan)

    def by_tangents(within: Any, cotangent: Any) -> list[Any]:
        return [
            _gradient(within, push, copies, k, cotangent) if is_active else None
            for k, is_active in enumerate(active)
        ]

    def pullback(within: Any, cotangents: list[Any]) -> Any:
        if not np.any(cotangents[0]) and not within.chain:
            return [None] * len(copies)
        if not np.all(np.isfinite(cotangents[0])):
            return [leaf * np.nan for leaf in copies]
        found = None if pull is None or within.chain else pull(copies, cotangents[0])
        return by_tangents(within, cotangents[0]) if found is None else found

    active = [session.is_active(leaf) for leaf in inputs]
    return cast(ReverseTape, session.tape).record([value], inputs, pullback)[0]


def _gradient(within: Any, push: Function, inputs: list[Any], position: int, cotangent: Any) -> Any:
    leaf = inputs[position]
    gradient = np.zeros_like(leaf)
    for index in np.ndindex(gradient.shape):
        unit, tangents = np.zeros_like(leaf), [zero_like(each) for each in inputs]
        unit[index] = 1
        tangents[position] = unit if isinstance(leaf, np.ndarray) else type(leaf)(1)
        weighted = within.binary("mul", cotangent, push(within, inputs, tangents))
        within.setitem(gradient, index, within.call(np.sum, weighted))
    return gradient if isinstance(leaf, np.ndarray) else within.getitem(gradient, ())


def flat(leaves: Sequence[Any]) -> Any:
    return np.concatenate([np.zeros(0), *map(np.ravel, leaves)])


def shaped_as(vector: Any, leaves: Sequence[Any]) -> list[Any]:
    """The inverse of `flat`."""
    parts = np.split(vector, np.cumsum([np.size(leaf) for leaf in leaves]))
    return [
        part.reshape(leaf.shape).astype(leaf.dtype) if isinstance(leaf, np.ndarray) else type(leaf)(part[0])
        for part, leaf in zip(parts, leaves)
    ]


def generic_tangents(leaves: Sequence[Any]) -> list[Any]:
    """A direction with no pattern, in which each number changes in proportion to its size."""
    sizes = np.abs(flat(leaves))
    return shaped_as(np.random.default_rng(0).uniform(0.5, 1, len(sizes)) * (sizes + (sizes == 0)), leaves)


def largest(leaves: Sequence[Any]) -> float:
    """A scale for a linear solve's input, so that its absolute tolerance means the same at any size."""
    return float(np.max(np.abs(flat(leaves)), initial=0.0)) or 1.0

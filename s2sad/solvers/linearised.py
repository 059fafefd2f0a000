"""Give a solver's result its derivative, from a solve for tangents and a solve for adjoints."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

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
    outer, copies = session.outer, [session.detach(leaf) for leaf in inputs]
    value = solve(outer, copies)
    if not any(map(session.is_active, inputs)):
        return value
    if session.mode == "forward":
        forward = cast(ForwardTape, session.tape)
        tangents = [forward.tangent_of(leaf) for leaf in inputs]
        is_finite = np.all(np.isfinite(flat(tangents)))  # An adaptive solver would never finish.
        return forward.seed(value, push(outer, copies, tangents) if is_finite else value * np.nan)

    def pullback(within: Any, cotangents: list[Any]) -> Any:
        if not np.any(cotangents[0]) and not within.chain:
            return [None] * len(copies)
        if not np.all(np.isfinite(cotangents[0])):
            return [leaf * np.nan for leaf in copies]
        found = None if pull is None or within.chain else pull(copies, cotangents[0])
        return by_tangents(within, push, copies, active, cotangents[0]) if found is None else found

    active = [session.is_active(leaf) for leaf in inputs]
    return cast(ReverseTape, session.tape).record([value], inputs, pullback)[0]


def by_tangents(
    within: Any, push: Function, inputs: list[Any], wanted: Sequence[bool], cotangent: Any
) -> Any:
    """The gradients that are wanted, from a tangent for each of their numbers."""
    return [_gradient(within, push, inputs, k, cotangent) if flag else None for k, flag in enumerate(wanted)]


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
    return np.concatenate([(), *leaves], axis=None)


def shaped_as(vector: Any, leaves: Sequence[Any]) -> list[Any]:
    """The inverse of `flat`."""
    parts, start = [], 0
    for leaf in leaves:
        if isinstance(leaf, np.ndarray):
            parts.append(vector[start : (start := start + leaf.size)].reshape(leaf.shape).astype(leaf.dtype))
        else:  # An integer may be the zero that a sum starts from.
            parts.append(vector[start] if isinstance(leaf, (int, np.integer)) else type(leaf)(vector[start]))
            start += 1
    return parts


def generic_tangents(leaves: Sequence[Any]) -> list[Any]:
    """A direction with no pattern, in which each number changes in proportion to its size."""
    sizes = np.abs(flat(leaves))
    return shaped_as(_weights(len(sizes)) * (sizes + (sizes == 0)), leaves)


@functools.lru_cache(maxsize=16)
def _weights(count: int) -> Any:
    return np.random.default_rng(0).uniform(0.5, 1, count)


def largest(leaves: Sequence[Any]) -> float:
    """A scale for a linear solve's input, so that its absolute tolerance means the same at any size."""
    return float(np.max(np.abs(flat(leaves)), initial=0.0)) or 1.0

"""The shortcut for a small real Jacobian that one run gives whole. It is for arguments of the same shapes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from s2sad.api.arguments import Ready
from s2sad.api.directions import FEW, Point, typed_seeds
from s2sad.api.repeating.glue import Glue, Unsuited, listed
from s2sad.api.repeating.shortcuts import PARAMETERS, as_asked, result_places
from s2sad.compiler.directions import Directions
from s2sad.compiler.executable import execute

MOST_DIRECTIONS = 256
"""The shortcut keeps an identity matrix of this order."""
MOST_BLOCKS = 1000


def for_jacobian(point: Point, several: bool) -> Glue:
    """It gives the blocks in a tuple."""
    glue, trees = _trees_of_blocks(point, several)
    glue.line(f"return {glue.tree(point.outputs().structure.root, trees)},")
    return glue


def for_forward_gradient(point: Point, several: bool, with_value: bool) -> Glue:
    if point.outputs().structure.root != 0:
        raise Unsuited
    glue, (gradient,) = _trees_of_blocks(point, several)
    glue.line(f"return results[0], {gradient}" if with_value else f"return {gradient}")
    return glue


def _trees_of_blocks(point: Point, several: bool) -> tuple[Glue, list[str]]:
    """Code that sets `results`, and a tree for each leaf of the value."""
    call, structure = point.call, point.outputs().structure
    if len(point.runs) != 1 or point.runs[0] is None:
        raise Unsuited
    mode, ready = point.runs[0]
    count = point.size if mode == "forward" else point.outputs().size
    is_small = 0 < count <= MOST_DIRECTIONS and len(call.leaves) * len(structure.leaves) <= MOST_BLOCKS
    if not is_small or any(map(np.iscomplexobj, (*call.leaves, *structure.leaves))):
        raise Unsuited
    glue = Glue(PARAMETERS)
    for name, leaf in zip(glue.arguments(call, ready), call.leaves, strict=True):
        _require_shape(glue, name, leaf)
    for k, given in enumerate(ready.inputs if count > FEW else ()):
        # So many directions share a run because of how little memory it takes, at these sizes.
        _require_shape(glue, f"inputs[{k}]", given)
        if isinstance(given, (int, np.integer)):
            glue.require(f"inputs[{k}] <= {abs(int(given))}")
    blocks = (_by_columns if mode == "forward" else _by_rows)(glue, point, ready, count)
    return glue, [as_asked(glue.trees(call, row), several) for row in blocks]


def _by_columns(glue: Glue, point: Point, ready: Ready, count: int) -> list[list[str]]:
    """The block of each output and each input."""
    leaves, structure, code = point.call.leaves, point.outputs().structure, ready.compiled.code
    seeds = typed_seeds(np.eye(count), leaves)
    is_vector = isinstance(code, Directions)
    if is_vector:
        _run(glue, ready, [*ready.wiring.gather(seeds, ready.varied, (count,)), count])
    else:
        units = [x[..., 0] if type(like) is np.ndarray else type(like)(1) for x, like in zip(seeds, leaves)]
        _run(glue, ready, ready.wiring.gather(units, ready.varied))
    blocks, active = [], code.outputs_active
    for k, output in zip(result_places(ready, structure), structure.leaves, strict=True):
        shape = glue.let(f"results[{k}].shape") if np.ndim(output) else "()"
        columns = f"results[{len(active) + sum(active[:k])}]" if active[k] else f"np.zeros({shape})"
        if not active[k] or not is_vector:
            columns = f"np.asarray({columns})[..., None]" + f".repeat({count}, -1)" * (count > 1)
        columns = glue.let(columns)
        parts = [_sliced(columns, span, count) for span in _spans(leaves)]
        blocks.append([_block(glue, part, shape, leaf) for part, leaf in zip(parts, leaves, strict=True)])
    return blocks


def _by_rows(glue: Glue, point: Point, ready: Ready, count: int) -> list[list[str]]:
    leaves, structure, survey = point.call.leaves, point.outputs().structure, point.survey
    places, active = result_places(ready, structure), ready.compiled.code.outputs_active
    if survey is None or sum(active[k] for k in places) < sum(active):
        raise Unsuited
    if any(map(np.ndim, structure.leaves)):  # A seed must have its result's shape, which only a run shows.
        surveyed = glue.let(f"{glue.refer(survey.compiled.bind)}(function, args, kwargs)")
        glue.require(f"{surveyed} is not None")
        glue.line(f"results = {glue.refer(execute)}({glue.refer(survey.compiled.code)}, *{surveyed})")
        for k, output in zip(places, structure.leaves, strict=True):
            _require_shape(glue, f"results[{k}]", output)
    seeds = dict(zip(places, typed_seeds(np.eye(count), structure.leaves), strict=True))
    _run(glue, ready, [*(seeds[k] for k in sorted(seeds) if active[k]), count])
    adjoints = [f"results[{len(active) + k}]" for k in range(len(ready.wiring.places))]
    rows = [
        glue.let(f"{total}.reshape({np.size(x)}, {count})" if total else f"np.zeros({np.size(x), count})")
        for total, x in zip(glue.totals(ready, adjoints), leaves, strict=True)
    ]
    return [
        [
            _block(glue, f"{_sliced(row, span, count)}.T", str(np.shape(output)), x)
            for row, x in zip(rows, leaves)
        ]
        for span, output in zip(_spans(structure.leaves), structure.leaves, strict=True)
    ]


def _run(glue: Glue, ready: Ready, seeds: Sequence[Any]) -> None:
    given = listed(glue.refer(seed) + ".copy()" * isinstance(seed, np.ndarray) for seed in seeds)
    code = glue.refer(ready.compiled.code.executable)
    glue.line(f"results = {glue.refer(execute)}({code}, *inputs, {given})")


def _require_shape(glue: Glue, name: str, example: Any) -> None:
    if isinstance(example, np.ndarray):
        glue.require(f"{name}.shape == {example.shape}")


def _spans(leaves: Sequence[Any]) -> list[range]:
    """The directions that belong to each leaf."""
    ends = np.cumsum([0, *map(np.size, leaves)]).tolist()
    return list(map(range, ends, ends[1:]))


def _sliced(matrix: str, span: range, count: int) -> str:
    return matrix if len(span) == count else f"{matrix}[..., {span.start}:{span.stop}]"


def _block(glue: Glue, numbers: str, output_shape: str, leaf: Any) -> str:
    """A private array of these numbers, in the leaf's width; or one number, for a scalar and a scalar."""
    if output_shape == "()" and not isinstance(leaf, np.ndarray):
        return glue.as_class_of(f"{numbers}.item()", leaf)
    dtype = glue.refer(np.result_type(leaf))
    return f"{numbers}.astype({dtype}, 'C').reshape({output_shape} + {np.shape(leaf)})"

"""Many directional derivatives at one point: a call's Jacobian times a matrix of seeds, from either side.

The numbers of a call's arguments, and those of its result, are counted through their leaves in order.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from s2sad.api.arguments import Call, Ready, name_of, prepare, result_slots
from s2sad.api.budgets import has_budget
from s2sad.api.checks.repeats import Repeat
from s2sad.api.operators import pull_back, push_forward
from s2sad.compiler import directions
from s2sad.compiler.executable import DEPENDENCE, execute
from s2sad.compiler.pipeline import Request
from s2sad.compiler.trees import Structure, conformed, flatten
from s2sad.errors import ArgumentError, NativeError
from s2sad.rules import registry

Matrix = np.ndarray[Any, Any]

NUMBERS_AT_ONCE = 2**23
"""How many numbers the directions of one run may hold between them."""
ARRAYS_AT_ONCE = 8
"""How many arrays of the largest size a direction is taken to hold at one time."""
FEW = 8
"""So few directions share a run without a survey of its memory."""
ROW_COST = 1.3
"""The time of a row in reverse mode over that of a column in forward mode."""


class Result(NamedTuple):
    value: Any
    structure: Structure

    @property
    def size(self) -> int:
        return total_size(self.structure.leaves)


def total_size(leaves: Sequence[Any]) -> int:
    return sum(getattr(leaf, "size", 1) for leaf in leaves)


def split(matrix: Matrix, leaves: Sequence[Any]) -> Iterator[Matrix]:
    """The rows that belong to each leaf, in its shape."""
    start = 0
    for leaf in leaves:
        size = getattr(leaf, "size", 1)
        yield matrix[start : start + size].reshape(*getattr(leaf, "shape", ()), matrix.shape[1])
        start += size


def typed_seeds(seeds: Matrix, leaves: Sequence[Any]) -> list[Matrix]:
    pairs = zip(split(seeds, leaves), leaves, strict=True)
    return [
        (part if np.iscomplexobj(leaf) else part.real).astype(np.result_type(leaf), copy=False)
        for part, leaf in pairs
    ]


def _joined(parts: Sequence[Any], leaves: Sequence[Any], count: int) -> Matrix:
    """The opposite of `split`. A part may be None, for zeros."""
    sizes = [getattr(leaf, "size", 1) for leaf in leaves]
    blocks = [
        np.zeros((n, count)) if x is None else np.reshape(x, (n, count))
        for x, n in zip(parts, sizes, strict=True)
    ]
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks or [np.zeros((0, count))])


def has_reverse_rules() -> bool:
    """Whether a user's rule exists that forward mode would not see."""
    return _has_reverse_rules(registry.generation)


@functools.lru_cache(maxsize=1)
def _has_reverse_rules(generation: int) -> bool:
    return generation > 0 and any(rule.custom and rule.vjp and not rule.jvp for rule in registry.all_rules())


class Point:
    """A call, with its derivatives there. `result` is known after the first run of any kind."""

    def __init__(self, call: Call, backend: str) -> None:
        self.call, self.backend = call, backend
        self.size = total_size(call.leaves)
        self.result: Result | None = None
        self.survey: Ready | None = None
        self.runs: list[tuple[str, Ready] | None] = []
        """The mode and the code of each run that gave derivatives; None for a pullback or the dispatcher."""
        self._footprint = 0
        self._repeat = Repeat()

    def _next_run(self) -> contextlib.AbstractContextManager[None]:
        """Only the first has the function's effects."""
        return contextlib.nullcontext() if self.result is None or self.survey else self._repeat

    def mode(self) -> str:
        """The cheaper mode for a dense Jacobian."""
        if self.size <= 1 and not has_reverse_rules():
            return "forward"
        outputs = self.outputs().size
        if self.is_surveyed:
            return "reverse" if ROW_COST * outputs < self.size else "forward"
        # The forward sweep has been paid for.
        return "forward" if outputs > FEW * self.size and not has_reverse_rules() else "reverse"

    def outputs(self) -> Result:
        if self.result is None and not self.is_surveyed:
            self._pull  # noqa: B018
        assert self.result is not None
        return self.result

    def chunks(self, count: int) -> Iterator[range]:
        """The directions, in groups that are small enough to share a run."""
        if has_budget(self.call.function):  # It allows for one direction.
            return (range(k, k + 1) for k in range(count))
        if count > FEW:
            self.is_surveyed  # noqa: B018
        width = max(
            self._footprint, ARRAYS_AT_ONCE * max(self.size, self.result.size if self.result else 0, 1)
        )
        step = max(NUMBERS_AT_ONCE // width, FEW if count <= FEW else 1)
        return (range(start, min(start + step, count)) for start in range(0, count, step))

    def columns(self, seeds: Matrix, *, dependence: bool = False) -> Matrix:
        """The Jacobian times `seeds`. With `dependence`, every partial of every operation counts as one."""
        tangents, count = typed_seeds(seeds, self.call.leaves), seeds.shape[1]
        backend = DEPENDENCE if dependence else self.backend
        if count > 1 or dependence:
            with self._next_run():
                if (found := self._all_columns(tangents, count, backend)) is not None:
                    return found
        return np.concatenate([self._column([t[..., j] for t in tangents], backend) for j in range(count)], 1)

    def _all_columns(self, tangents: Sequence[Matrix], count: int, backend: str) -> Matrix | None:
        recipe = directions.dependence_columns if backend == DEPENDENCE else directions.columns
        ready = prepare(self.call, Request(recipe, "forward", self.call.keys, self.backend))
        if ready is None or ready.compiled.code is None:
            return self._taped_columns(tangents, backend) if ready is None and count > 1 else None
        self.runs.append(("forward", ready))
        program, (executable, active) = ready.compiled.program, ready.compiled.code
        given = ready.wiring.gather(tangents, ready.varied, (count,))
        results = execute(executable, *ready.inputs, *given, count)
        structure = self._saw(program.rebuild(results[: len(active)]), executable.is_repeatable).structure
        made = iter(results[len(active) :])
        derivatives = [next(made) if flag else None for flag in active]
        return _joined(
            structure.parts(program.rebuild_tangent(derivatives), "The result"), structure.leaves, count
        )

    def rows(self, seeds: Matrix) -> Matrix:
        """The transposed Jacobian times `seeds`."""
        call, count, structure = self.call, seeds.shape[1], self.outputs().structure
        cotangents = typed_seeds(seeds, structure.leaves)
        ready = self.is_surveyed and prepare(
            call, Request(directions.rows, "reverse", call.keys, self.backend)
        )
        if not ready or ready.compiled.code is None:
            self.runs.append(None)
            found = (self._pull(structure.gradient([c[..., j] for c in cotangents])) for j in range(count))
            return np.concatenate([_joined(gradients, call.leaves, 1) for gradients in found], 1)
        self.runs.append(("reverse", ready))
        executable, active = ready.compiled.code
        totals = {
            k: np.zeros((*np.shape(x), count), np.result_type(1.0, x))
            for k, x in enumerate(self._flat)
            if active[k]
        }
        for slot, cotangent in zip(result_slots(ready.compiled.program, structure), cotangents, strict=True):
            if slot is not None and slot.result in totals:
                totals[slot.result] += cotangent.conj()
        gradients = execute(executable, *ready.inputs, *totals.values(), count)[len(active) :]
        return _joined(ready.wiring.totals(gradients), call.leaves, count).conj()

    def _taped_columns(self, tangents: Sequence[Matrix], backend: str) -> Matrix | None:
        from s2sad.api.dispatched import dispatched_columns

        call = self.call
        found = dispatched_columns(call.function, call.args, call.kwargs, call.keys, tangents, backend)
        if found is None:
            return None
        self.runs.append(None)
        leaves = self._saw(found[0], is_repeatable=False).structure.leaves
        return None if found[1] is None else _joined(found[1], leaves, tangents[0].shape[-1])

    def _column(self, tangents: Sequence[Matrix], backend: str) -> Matrix:
        typed = [conformed(t, leaf, "A tangent") for t, leaf in zip(tangents, self.call.leaves, strict=True)]
        with self._next_run():
            value, tangent, ready = push_forward(self.call, typed, backend)
        self.runs.append(ready and ("forward", ready))
        structure = self._saw(value, is_repeatable=False).structure
        return _joined(structure.parts(tangent, "The tangent"), structure.leaves, 1)

    @functools.cached_property
    def is_surveyed(self) -> bool:
        """Run the plain function, if no one can notice, for the sizes of its result and its arrays."""
        try:
            ready = prepare(self.call, Request(directions.survey, "reverse", self.call.keys, self.backend))
        except NativeError:  # If that matters, the derivative itself will say so.
            return False
        if ready is None or ready.compiled.code is None:
            return False
        *self._flat, (largest, listed) = execute(ready.compiled.code, *ready.inputs)
        self._saw(ready.compiled.program.rebuild(self._flat), is_repeatable=True)
        self.survey, self._footprint = ready, int(ARRAYS_AT_ONCE * largest + listed)
        return True

    @functools.cached_property
    def _pull(self) -> Callable[[Any], list[Any]]:
        with self._next_run():
            value, pull, _ = pull_back(self.call, self.backend)
        self._saw(value, is_repeatable=False)
        return pull

    def _saw(self, value: Any, is_repeatable: bool) -> Result:
        """Columns from different runs belong to one Jacobian only if the runs agree."""
        if self.result is None:
            self.result = Result(value, flatten(value, promote=True)[1])
        elif not is_repeatable and not _agree(self.result.structure.leaves, flatten(value, promote=True)[0]):
            raise ArgumentError(
                f"This Jacobian needs several runs of {name_of(self.call.function)}(), "
                "and they gave different values.",
                "Draw random numbers outside it and pass them in, "
                'or use mode="reverse" with no sparsity: that runs it once.',
            )
        return self.result


def _agree(first: Sequence[Any], second: Sequence[Any]) -> bool:
    def close(a: Any, b: Any) -> bool:
        if np.shape(a) != np.shape(b):
            return False
        rounding = np.finfo(np.result_type(a)).eps ** 0.75
        scale = np.max(np.abs(a), initial=0.0, where=np.isfinite(a))
        return np.allclose(a, b, rounding, rounding * scale, equal_nan=True)

    return len(first) == len(second) and all(map(close, first, second))

"""`vmap`: lowered with the function where that compiles, and otherwise a plain loop."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable, Sequence
from operator import call as _call
from operator import getitem, gt
from typing import Any, cast

import numpy as np

from s2sad.api import axes
from s2sad.api.arguments import name_of
from s2sad.api.axes import Split
from s2sad.api.compiling import Compiling, run
from s2sad.api.nesting.inner_call import declining_misuse
from s2sad.autodiff.batch.examples import RAGGED, Examples
from s2sad.compiler import derivatives
from s2sad.compiler.derivatives import Slot
from s2sad.compiler.executable import is_repeatable
from s2sad.errors import ArgumentError, NativeError, NotStatic
from s2sad.frontend.calling import subfunctions
from s2sad.frontend.control import branches
from s2sad.frontend.heap import flattening, operands
from s2sad.frontend.semantics.objects import attributes
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import External, Partial, Value
from s2sad.frontend.values.predicates import is_constant
from s2sad.ir.nodes import Block, Function, Operand, Role, Var, type_of
from s2sad.ir.types import ndim_of
from s2sad.rules.registry import entry
from s2sad.rules.symbolic import Builder

_NOTHING_MAPPED = "vmap needs an array to map over, but in_axes chooses none."


@dataclasses.dataclass(frozen=True)
class _Axes:
    """The front end passes it on as it does a constant."""

    of_arguments: Any
    of_result: Any


class Mapped(Compiling):
    operator = "vmap"
    recipe = staticmethod(derivatives.itself)

    def __init__(self, function: Any, *, in_axes: Any, out_axes: Any, backend: str) -> None:
        self.axes = copy.deepcopy(
            (axes.checked_axes("in_axes", in_axes), axes.checked_axes("out_axes", out_axes))
        )
        super().__init__(function, in_axes=self.axes[0], out_axes=self.axes[1], backend=backend)
        self.__name__ = self.__qualname__ = f"vmap_{name_of(function).strip('<>')}"

    @property
    def callee(self) -> Any:
        return self

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        return run(self, args, kwargs)

    def __uncompiled__(self, /, *args: Any, **kwargs: Any) -> Any:
        return self.plainly(args, kwargs)

    def compiled(self, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        try:
            return super().compiled(args, kwargs)
        except NativeError:
            if self._split(_call, args, kwargs)[2]:  # It raises for a mistake in the axes, which says more.
                raise
            return None

    def _split(
        self, call: Callable[..., Any], args: Sequence[Any], kwargs: dict[str, Any]
    ) -> tuple[dict[Any, Split], dict[Any, list[Any]], int]:
        """The mapped arguments, their arrays with the examples first, and how many examples there are."""
        given: dict[Any, Any] = {**dict(enumerate(args)), **kwargs}
        chosen = axes.argument_axes(self.function, self.axes[0], len(args), list(kwargs))
        splits = {key: Split(given[key], *each, skips_none=True) for key, each in chosen.items()}
        arrays: dict[Any, list[Any]] = {key: [] for key in splits}
        lengths = []
        for key, split in splits.items():
            for leaf, axis, label in zip(split.leaves, split.axes, split.labels):
                place = axes.checked_axis(axis, np.ndim(leaf), label)
                array = leaf if isinstance(leaf, np.ndarray) else call(np.asarray, leaf)
                arrays[key].append(call(np.moveaxis, array, place, 0) if place else array)
                lengths.append((len(arrays[key][-1]), f"axis {axis} of {label}"))
                axes.require_equal(lengths[0][0], lengths[-1][0], lengths[0][1], lengths[-1][1])
        if not lengths:
            raise ArgumentError(_NOTHING_MAPPED)
        return splits, arrays, lengths[0][0]

    def plainly(self, args: Sequence[Any], kwargs: dict[str, Any], call: Callable[..., Any] = _call) -> Any:
        """Each step that may carry a derivative goes through `call`."""
        splits, arrays, count = self._split(call, args, kwargs)
        if not count:  # An example of ones shows the shapes of the results.
            arrays = {
                key: [np.ones((1, *x.shape[1:]), x.dtype) for x in each] for key, each in arrays.items()
            }
        results, rows = [], []
        for k in range(count or 1):
            given: dict[Any, Any] = {**dict(enumerate(args)), **kwargs}
            for key, split in splits.items():
                given[key] = split.rebuild([call(getitem, array, k) for array in arrays[key]])
            value = call(self.function, *[given.pop(position) for position in range(len(args))], **given)
            results.append(result := Split(value, self.axes[1], "the result", skips_none=False))
            rows.append([call(np.array, leaf) for leaf in result.leaves])  # The next may reuse its memory.
            if result.labels != results[0].labels or [*map(np.shape, rows[-1])] != [*map(np.shape, rows[0])]:
                raise ArgumentError(RAGGED)
        stacks = []
        for column, axis, label in zip(zip(*rows), results[0].axes, results[0].labels):
            stack = call(np.stack, list(column))
            stacks.append(
                axes.placed(call, stack if count or axis is None else stack[:0], stack.ndim, axis, label)
            )
        return results[0].rebuild(stacks)


def vmap(f: Callable[..., Any], in_axes: Any = 0, out_axes: Any = 0, *, backend: str = "auto") -> Mapped:
    """`f` for each index along an axis of its arguments, with the results stacked.

    `in_axes` is an axis, or a tuple with an entry for each positional argument: an axis, None for one that
    the examples share, or a tree of those. `out_axes` says in the same way where the results have the axis.
    """
    return Mapped(f, in_axes=in_axes, out_axes=out_axes, backend=backend)


def _lowered_split(
    ev: Evaluator, value: Value, chosen: Any, what: str, skips_none: bool
) -> tuple[list[Operand], flattening.Rebuild, list[tuple[int, Any, str]]]:
    """A value's leaves, and the position, the axis and the label of each that `Split` finds."""
    leaves, tree = flattening.leaves_and_tree(ev, value)
    model = flattening.as_objects(tree, False, list(map(Slot, range(len(leaves)))))
    split = Split(model, chosen, what, skips_none=skips_none)
    if not all(map(is_constant, split.constants)):
        raise NotStatic(f"the arrays in {what} cannot be reached one by one")
    found = list(zip([slot.result for slot in split.leaves], split.axes, split.labels))
    return leaves, flattening.flatten(ev, value)[1], found


def _rank(leaf: Operand) -> int:
    if (ndim := ndim_of(type_of(leaf))) is None:
        raise NotStatic("the rank of an array that is mapped is not known in advance")
    return ndim


def _count(ev: Evaluator, lengths: Sequence[tuple[Operand, str]]) -> Operand:
    """The length that the mapped axes share. Compiled code needs an example, to learn its results' shapes."""
    if not lengths:
        raise ArgumentError(_NOTHING_MAPPED)
    (count, first), *others = lengths
    for length, label in others:
        ev.helper(axes.require_equal, count, length, first, label)
    why = "vmap is given an axis of length 0, and compiled code needs an example."
    if not ev.ir.integers.assume(has_examples := ev.helper(gt, count, 0)):
        if ev.ir.integers.assume(ev.helper(gt, 1, count)):
            raise NotStatic(why)
        branches.require(ev, has_examples, ArgumentError, f"{why} Test for it before the call.")
    return count


def _lower(ev: Evaluator, f: Value, chosen: _Axes, args: Sequence[Value], kwargs: dict[str, Value]) -> Value:
    given: dict[Any, Value] = {**dict(enumerate(args)), **kwargs}
    trees, arrays, lengths = {}, list[Operand](), []
    real = f.value if type(f) is External else None
    for key, each in axes.argument_axes(real, chosen.of_arguments, len(args), list(kwargs)).items():
        trees[key] = leaves, _, found = _lowered_split(ev, given[key], *each, True)
        for position, axis, label in found:
            place = axes.checked_axis(axis, _rank(array := leaves[position]), label)
            arrays.append(ev.helper(np.moveaxis, array, place, 0) if place else array)
            length = (
                ev.ir.emit(getitem, ev.ir.emit(np.shape, array), place) if place else ev.helper(len, array)
            )
            lengths.append((length, f"axis {axis} of {label}"))
    count = _count(ev, lengths)
    outputs: list[tuple[int, Any, str]] = []

    def body(params: list[Var]) -> Value:
        ev.ir.modes, example, rest = ev.ir.modes[:-1], dict(given), iter(params)  # A map is no derivative.
        for key, (leaves, rebuild, found) in trees.items():
            own = {position: next(rest) for position, _, _ in found}
            example[key] = rebuild([own.get(k, leaf) for k, leaf in enumerate(leaves)])
        value = ev.call(f, [example.pop(position) for position in range(len(args))], example)
        outputs[:] = _lowered_split(ev, value, chosen.of_result, "the result", False)[2]
        return value

    firsts = [ev.helper(getitem, array, 0) for array in arrays]
    for first, array in zip(firsts, arrays):
        first.name = getattr(array, "name", "")  # type: ignore[union-attr]
    function, captured, rebuild, _ = subfunctions.subfunction(ev, body, firsts, "")
    builder = Builder(Role.RULE)
    builder.origin = ev.ir.origin
    mapped = [True] * len(arrays) + [False] * len(captured)
    examples = Examples(builder, function, [*arrays, *captured], mapped, count)
    stacks = examples.in_any_order(bool(ev.ir.modes)) if is_repeatable(function) else examples.in_turn()
    stacks = ev.ir.splice(Function("", [], Block(builder.block.body, stacks)), [])
    for position, axis, label in outputs:
        stacks[position] = axes.placed(ev.helper, stacks[position], _rank(stacks[position]), axis, label)
    return rebuild(stacks)


def _map_statically(ev: Evaluator, f: Value, chosen: _Axes, /, *args: Value, **kwargs: Value) -> Value:
    with declining_misuse():
        return _lower(ev, f, chosen, args, kwargs)


def _map(*args: Any, **kwargs: Any) -> Any:
    raise NotImplementedError("the front end replaces it")


def _call_statically(ev: Evaluator, self: Any, /, *args: Value, **kwargs: Value) -> Value:
    ev.world.guards.require(f"{self.text}.axes == {ev.world.guards.refer(self.value.axes)}")
    return _map_statically(ev, attributes.get(ev, self, "function"), _Axes(*self.value.axes), *args, **kwargs)


def _make_statically(
    ev: Evaluator, f: Value, in_axes: Value = 0, out_axes: Value = 0, *, backend: Value = "auto"
) -> Value:
    with declining_misuse():
        chosen = vmap(abs, *operands.constant(ev, (in_axes, out_axes))).axes
    return Partial(_map, (f, cast(Value, _Axes(*chosen))))


def _call_dynamically(session: Any, self: Mapped, /, *args: Any, **kwargs: Any) -> Any:
    if not session.active_in((self.function, args, kwargs)):
        return session.outer.call(self, *args, **kwargs)
    return self.plainly(args, kwargs, session.call)


entry(_map).static = _map_statically
entry(Mapped.__call__).static, entry(Mapped.__call__).dynamic = _call_statically, _call_dynamically
entry(vmap).static = _make_statically
entry(vmap).dynamic = lambda session, *args, **kwargs: vmap(*args, **kwargs)

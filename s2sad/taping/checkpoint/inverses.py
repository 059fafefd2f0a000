"""Calls of a `reversible` step. In `x = step(x)`, repeated, only the first and the last `x` are stored."""

from __future__ import annotations

import dataclasses
import operator
import weakref
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from s2sad.autodiff.checkpoint.inversion import drifted, not_an_inverse
from s2sad.compiler.trees import Branch, Fixed, Node, Structure, flatten
from s2sad.errors import NotStatic
from s2sad.taping.checkpoint.checksums import forget_since, serials_of, tolerance_of, transfer_adjoints
from s2sad.taping.checkpoint.segments import Replayer, obstacle_in, unrepeatable_state
from s2sad.taping.replay.heap import ATOMS, Reachable, global_generators
from s2sad.taping.replay.snapshots import Activity, Snapshot, are_equal, copy_of
from s2sad.taping.rewrite.frames import user_calls
from s2sad.taping.session import ForwardSession, ReverseSession
from s2sad.taping.tape.evaluator import Evaluator
from s2sad.taping.tape.reverse import ReverseTape
from s2sad.taping.tape.sweep import Address, Step, Sweep
from s2sad.taping.tape.table import SERIALS


class SavedTree(NamedTuple):
    """One argument of the state, with private copies of its numbers and arrays."""

    structure: Structure
    leaves: list[Any]

    def fresh(self, outer: Evaluator) -> Any:
        return self.structure.rebuild([outer.copy(leaf) for leaf in self.leaves])


def _keep(outer: Evaluator, tree: Any) -> SavedTree:
    leaves, structure = flatten(tree)
    return SavedTree(structure, [copy_of(outer, x) if isinstance(x, np.ndarray) else x for x in leaves])


@dataclasses.dataclass
class StepCall:
    """One call. In `starts` and `ends`, None is an argument that goes on from one call to the next."""

    args: list[Any]
    kwargs: dict[str, Any]
    starts: list[SavedTree | None]
    ends: list[SavedTree | None]
    surroundings: Snapshot
    activity: Activity
    inputs: list[Address]
    outputs: list[Address]
    position: int
    made: range
    """The serial numbers of the values that it made."""


class ReversibleStep(Replayer):
    """The calls of one step. The first is stored as usual, and shows which arguments are the state."""

    def __init__(self, session: ReverseSession, step: Any, inverse: Any, state: slice, form: str) -> None:
        super().__init__(session, "reversible")
        self.step, self.inverse, self.state, self.form = step, inverse, state, form
        self._latest: tuple[int, StepCall] | None = None
        self._recovered: weakref.WeakKeyDictionary[Sweep, list[SavedTree]] = weakref.WeakKeyDictionary()

    def call(self, session: ReverseSession, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        outer, journal, trace = session.outer, session.journal, session.tape.trace
        starts, leaves = [_keep(outer, tree) for tree in args[self.state]], flatten(args[self.state])[0]
        rest = list(args)
        rest[self.state] = [None] * len(starts)
        fixed = [part for start in starts for part in _fixed_parts(start.structure.root)]
        roots = [self.step, self.inverse, *rest, *kwargs.values(), *fixed, *global_generators()]
        reach = Reachable(roots)
        inputs, around = ([*map(session.tape.address, each)] for each in (leaves, reach.leaves))
        surroundings, activity = Snapshot(outer, reach.holders), Activity(session.tape.table, reach.leaves)
        mark, position, serial, watched = (
            len(trace),
            journal.position,
            next(SERIALS),
            unrepeatable_state(session),
        )
        with journal.at_depth(journal.depth + 1):
            result = session.call(self.step, *args, **kwargs)
        obstacle = obstacle_in(reach) or (journal.obstacle if journal.obstacle is not watched[0] else None)
        if around != [*map(session.tape.address, Reachable(roots).leaves)]:
            obstacle = NotStatic("the step has state that the inverse is not given", user_calls())
        elif _writes_to_an_alias(leaves, [x for start in starts for x in start.leaves], reach.leaves):
            obstacle = NotStatic("the step writes to arrays that overlap", user_calls())
        if obstacle:
            journal.warn("step", obstacle)
        if (
            obstacle
            or unrepeatable_state(session) != watched
            or form_of(args, self.state.start, result)[1] != self.form
        ):
            return result
        ends = [_keep(outer, tree) for tree in self._after(args, result)]
        outputs = [*map(session.tape.address, flatten((result, args[self.state]))[0])]
        made = range(serial, next(SERIALS))
        link = StepCall(
            rest, kwargs, [*starts], [*ends], surroundings, activity, inputs, outputs, position, made
        )
        trace[mark:] = [(_reverse, self, link)]
        session.tape.table.forget_unheld_numbers()
        self._join(session.tape, link)
        return result

    def _after(self, args: Sequence[Any], result: Any) -> Sequence[Any]:
        return args[self.state] if self.form == "in place" else result if self.form == "spread" else [result]

    def _join(self, tape: ReverseTape, link: StepCall) -> None:
        (index, last), self._latest = self._latest or (0, None), (len(tape.trace) - 1, link)
        if last is None or index >= len(tape.trace) or tape.trace[index][-1] is not last:
            return
        if link.surroundings.is_like(last.surroundings):
            link.surroundings = last.surroundings
        for k, (end, start) in enumerate(zip(last.ends, link.starts)):
            if end and start and _are_the_same(tape.outer, end, start):
                last.ends[k] = link.starts[k] = None

    def reverse(self, sweep: Sweep, link: StepCall) -> None:
        self.require_all_known(sweep, link.made, serials_of(link.outputs))
        outer, later = sweep.outer, self._recovered.pop(sweep, ())
        ends = [later[k] if end is None else end for k, end in enumerate(link.ends)]
        with self.repeating(sweep, link.surroundings.holders) as session:
            link.surroundings.restore(outer)
            starts = self._undo(outer, link, ends)
            self._check(starts, link.starts, ends)
            starts = self._recovered[sweep] = [true or found for true, found in zip(link.starts, starts)]
            link.surroundings.restore(outer)
            link.activity.restore(session.tape.table)
            session.journal.position, serial, args = link.position, next(SERIALS), list(link.args)
            args[self.state] = [start.fresh(outer) for start in starts]
            leaves = flatten(args[self.state])[0]
            if len(leaves) != len(link.inputs):
                raise not_an_inverse(self.calls)
            inputs = [address and session.tape.activate(x) for x, address in zip(leaves, link.inputs)]
            result = session.call(self.step, *args, **link.kwargs)
            outputs = [*map(session.tape.address, flatten((result, args[self.state]))[0])]
            transfer_adjoints(sweep, link.outputs, outputs, link.made.start)
            sweep.run(session.tape.trace)
            transfer_adjoints(sweep, inputs, link.inputs, serial)
            forget_since(sweep, serial)

    def _undo(self, outer: Evaluator, link: StepCall, ends: Sequence[SavedTree]) -> list[SavedTree]:
        args = list(link.args)
        args[self.state] = [end.fresh(outer) for end in ends]
        before = self._after(args, outer.call(self.inverse, *args, **link.kwargs))
        if not isinstance(before, (tuple, list)) or len(before) != len(ends):
            raise not_an_inverse(self.calls)
        return [_keep(outer, tree) for tree in before]

    def _check(
        self, reached: Sequence[SavedTree], starts: Sequence[SavedTree | None], ends: Sequence[SavedTree]
    ) -> None:
        """Raise unless the inverses led back to each start that was kept, to about half the digits."""
        known = [k for k, start in enumerate(starts) if start is not None]
        found, true = ([x for k in known for x in each[k].leaves] for each in (reached, starts))  # type: ignore[union-attr]
        if [*map(np.shape, found)] != [*map(np.shape, true)]:
            raise not_an_inverse(self.calls)
        scale = _size(true) or _size([x for end in ends for x in end.leaves])
        if not _size([*map(operator.sub, found, true)]) <= tolerance_of(true) * scale:
            raise drifted(self.calls)


def _reverse(sweep: Sweep, step: Step) -> None:
    _, reversible, link = step
    sweep.require_care()
    reversible.reverse(sweep, link)


def form_of(args: Sequence[Any], bound: int, result: Any) -> tuple[slice, str]:
    if result is None or bound == len(args):
        return slice(0, len(args)), "in place"
    if isinstance(result, tuple) and _ranks(args[bound]) != _ranks(result):
        return slice(bound, bound + len(result)), "spread"
    return slice(bound, bound + 1), "whole"


def _ranks(tree: Any) -> list[int]:
    return [np.ndim(leaf) for leaf in flatten(tree, promote=True)[0]]


def _size(leaves: Sequence[Any]) -> float:
    return sum(float(np.sum(np.abs(leaf))) for leaf in leaves)


def _fixed_parts(node: Node) -> Iterator[Any]:
    if isinstance(node, Fixed):
        yield node.value
    for child in node.children if isinstance(node, Branch) else ():
        yield from _fixed_parts(child)


def _writes_to_an_alias(leaves: Sequence[Any], before: Sequence[Any], around: Sequence[Any]) -> bool:
    """A repeat works on separate copies of the state's arrays."""
    for k, (leaf, was) in enumerate(zip(leaves, before)):
        if isinstance(leaf, np.ndarray) and not are_equal(leaf, was):
            others = (*leaves[:k], *leaves[k + 1 :], *around)
            if any(isinstance(other, np.ndarray) and np.shares_memory(leaf, other) for other in others):
                return True
    return False


def _are_the_same(outer: Evaluator, first: SavedTree, second: SavedTree) -> bool:
    """In their values, and in what an enclosing derivative knows of them."""
    fixed = [list(_fixed_parts(each.structure.root)) for each in (first, second)]
    if len(first.leaves) != len(second.leaves) or len(fixed[0]) != len(fixed[1]):
        return False
    if not all(a is b or (type(a) is type(b) and type(a) in ATOMS and a == b) for a, b in zip(*fixed)):
        return False
    pairs = list(zip(first.leaves, second.leaves))
    if outer.reaches_active_outwards([first.leaves, second.leaves]):
        if not isinstance(outer, ForwardSession) or len(outer.chain) > 1:
            return False
        pairs += [(outer.tape.tangent_of(a), outer.tape.tangent_of(b)) for a, b in pairs]
    return all(a is b or are_equal(np.asarray(a), np.asarray(b)) for a, b in pairs)

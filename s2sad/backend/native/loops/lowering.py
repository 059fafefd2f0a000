"""From the core form to loops over single numbers: control flow, and when formulas are stored."""

from __future__ import annotations

import contextlib
import functools
import operator
import os
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

from s2sad.backend.native.loops.estimates import Estimates
from s2sad.backend.native.loops.form import nodes
from s2sad.backend.native.loops.form.building import apply, cast, kept, negated
from s2sad.backend.native.loops.form.nodes import (
    Affine,
    Apply,
    Break,
    Evaluate,
    Expression,
    For,
    Name,
    Pack,
    While,
    names_in,
)
from s2sad.backend.native.loops.form.types import BOOLEAN, INT64, is_counted
from s2sad.backend.native.loops.guesses import Guesses
from s2sad.backend.native.loops.integers import SMALL
from s2sad.backend.native.loops.layouts import Layouts
from s2sad.backend.native.loops.numbers import supported
from s2sad.backend.native.loops.operands import Operands
from s2sad.backend.native.loops.regions import Regions
from s2sad.backend.native.loops.values import Buffer, Formula, View
from s2sad.backend.native.runtime.signals import Obstacle
from s2sad.errors import NativeError
from s2sad.ir.calls import Call, call_of
from s2sad.ir.nodes import (
    UNDEFINED,
    Block,
    Function,
    If,
    Loop,
    Op,
    Operand,
    Origin,
    Statement,
    Var,
    blocks_of,
    inputs_of,
    operations,
    type_of,
    variables,
)
from s2sad.ir.types import INT, Scalar
from s2sad.runtime import lists, markers
from s2sad.runtime.arrays import select

Handler = Callable[..., Any]
"""`handler(lowering, op, *operands, **options)` gives the operation's value, or a list of its values."""

EXPENSIVE = 10
"""The cost of a division or an elementary function, where an addition costs 1."""
_LARGEST_FORMULA = 60


class LoopLowering(Operands):
    def __init__(
        self,
        function: Function,
        regions: Regions,
        layouts: Layouts,
        guesses: Guesses,
        handler_of: Callable[[Op], Handler],
        careful: bool,
        callees: dict[Call, nodes.Function] | None = None,
    ) -> None:
        super().__init__(function, regions, layouts, guesses)
        self.handler_of, self.careful = handler_of, careful
        self.callees = {} if callees is None else callees
        self._arguments = set(function.params) if callees is None else set()
        self.is_repeated = callees is not None
        """Whether what is being written is in a loop of the function's own, or in a callee."""
        self.reserved: set[Op] = set()
        """The pushes for which room was made before their loop."""
        self._pending: list[Formula] = []
        self._carried: set[Var] = set()
        self._uses: Counter[Var] = Counter()
        self._last_use: dict[Var, int] = {}
        self._extents: dict[Statement, tuple[int, int]] = {}
        self._unequal: dict[Var, list[Affine]] = {}
        """The operands of each `!=` of integers. After `if n != m: raise`, the two are known to be equal."""
        self._now = 0
        self._number(function.body, 0)

    @functools.cached_property
    def estimates(self) -> Estimates:
        """Of what has been computed so far, outside all loops and branches."""
        return Estimates(self.code.scopes[0].body, self.arrays.expected)

    def for_callee(self, callee: Function) -> LoopLowering:
        return LoopLowering(
            callee, self.regions, self.layouts, self.guesses, self.handler_of, self.careful, self.callees
        )

    def _number(self, block: Block, clock: int) -> int:
        """Count the uses of each variable's elements. A use in a nested block counts as several."""
        own = {out for statement in block.body for out in statement.outs}

        def note(used: list[Var]) -> None:
            for var in used:
                self._uses[var] += 1 if var in own else 2
                self._last_use[var] = clock

        for statement in block.body:
            start = clock = clock + 1
            if not isinstance(statement, Op) or statement.primitive.reads_elements:
                note(list(dict.fromkeys(inputs_of(statement))))
            for inner in blocks_of(statement):
                clock = self._number(inner, clock)
            self._extents[statement] = start, clock
        clock += 1
        note(variables(block.results))
        return clock

    def accumulates(self, op: Op) -> bool:
        """Whether an operation's first operand is carried round a loop, and is used for nothing else."""
        total = op.args[0]
        return isinstance(total, Var) and total in self._carried and self._uses[total] <= 2

    def owned(self, operand: Operand, target: Var) -> Expression:
        """A value for `target`, with a reference of its own."""
        value, type_ = self.handed(operand, target), self.type_of(target)
        return kept(value, type_) if is_counted(type_) else value

    def _assign(self, name: Name, operand: Operand, target: Var) -> None:
        self.code.assign(name, self.owned(operand, target))

    # Formulas

    def before_writing(self, regions: Collection[int | None]) -> None:
        """Store each formula that is still to be used and reads memory that is about to change."""
        self._pending = [each for each in self._pending if not each.stored and each.last_use > self._now]
        for formula in self._pending:
            if formula.depth == len(self.code.scopes) - 1 and not View.of(formula).regions.isdisjoint(
                regions
            ):
                self.arrays.store(formula)

    def _define(self, var: Var, value: Any) -> None:
        if isinstance(var.type, Scalar):
            dtype = supported(self.dtype(var))
            value = self.arrays.element(value, (), dtype) if isinstance(value, View) else cast(value, dtype)
            if not isinstance(value, Affine):
                value = value if isinstance(value, Name) and not var.name else self.code.let(value, var.name)
                value = Affine.of(value) if dtype == INT64 else value
        elif isinstance(value, View) and isinstance(formula := value.source, Formula):
            if formula.region is None:
                formula.region, formula.hint = self.regions.of(var), var.name or var.description
                self._pending.append(formula)
            formula.last_use = max(formula.last_use, self._last_use.get(var, 0))
            if self.regions.is_written(var) or not self._is_worth_deferring(value, self._uses[var]):
                value = self.arrays.in_memory(value)
        self.values[var] = value

    def _is_worth_deferring(self, view: View, uses: int) -> bool:
        """Computing again beats storing if it is cheap, and reads no more memory than a stored copy would."""
        if uses <= 1:
            return sum(1 for _ in view.parts()) < _LARGEST_FORMULA
        parts = list(view.parts())
        streams = {part.source for part in parts if isinstance(part.source, Buffer) and not part.repeats}
        reads = sum(isinstance(part.source, Buffer) for part in parts)
        return view.cost <= 3 and len(streams) <= 1 and reads <= 3

    def repeated(self, view: View) -> View:
        """A view whose elements are each to be read many times."""
        return self.arrays.in_memory(view) if view.cost > 1 else view

    # Statements

    def block(self, block: Block) -> bool:
        """Write a block's statements. Says whether its end can be reached."""
        if _throws(block):
            self.code.check(False)
            return False
        for statement in block.body:
            self._now = self._extents[statement][0]
            with blaming(lambda where=statement.origin: where, statement):
                if isinstance(statement, Op):
                    self._operation(statement)
                    continue
                ops = [op for inner in blocks_of(statement) for op in operations(inner)]
                self.before_writing({region for op in ops for region in self.regions.written_by(op)})
                outer = list(self._pending)
                if isinstance(statement, If):
                    self._branch(statement)
                else:
                    was_repeated, self.is_repeated = self.is_repeated, True
                    self._loop(statement, ops)
                    self.is_repeated = was_repeated
                self._pending = outer
        return True

    def _operation(self, op: Op) -> None:
        if op.function in (str, repr, format, str.format, str.__mod__, str.__add__) or _is_exception(
            op.function
        ):
            return  # Text and exceptions matter only to operations that are left to Python.
        result = self.handler_of(op)(self, op, *op.args, **op.options)
        if op.function is not op.primitive.ufunc and all(map(self.may_be_python, variables(op.args))):
            self._merged.update(out for out in op.outs if isinstance(out.type, Scalar))
        if op.function is operator.ne and all(type_of(x) == INT for x in op.args):
            self._unequal[op.out] = list(map(self.integer, op.args))
        if op.function is select and any(map(self.may_be_python, op.args[1:])):
            self._merged.add(op.out)  # As in `c / max(a[i], 0)`, which raises for Python's 0.
        if result is not None:
            for out, value in zip(op.outs, result if isinstance(result, list) else [result], strict=True):
                self._define(out, value)

    def _branch(self, branch: If) -> None:
        test = self.number(branch.test, BOOLEAN)
        if _throws(branch.then) and not branch.outs and not branch.orelse.body:
            sizes = self._unequal.get(branch.test, []) if isinstance(branch.test, Var) else []
            if sizes and all(map(self.integers.is_small, sizes)):
                return self.integers.equate(sizes[0], sizes[1])
            return self.code.check(negated(test))
        names = list(map(self.variable, branch.outs))
        owned = [name for name in names if is_counted(name.type)]
        with self.code.either(test, owned, _comment(branch.origin)) as contexts:
            for arm, context in zip(blocks_of(branch), contexts):
                with context:
                    results = arm.results if self.block(arm) else [UNDEFINED] * len(names)
                    for triple in zip(names, results, branch.outs):
                        self._assign(*triple)
        for out, name in zip(branch.outs, names):
            self.bind(out, name)
        return None

    def _loop(self, loop: Loop, ops: list[Op]) -> None:
        names = list(map(self.variable, loop.params))
        for triple in zip(names, loop.inits, loop.params):
            self._assign(*triple)
        self._carried.update(loop.params)
        with self._trips(loop, names, ops):
            for param, name in zip(loop.params, names):
                self.code.depths[name.name] += 1
                self.bind(param, name)
            if loop.bounds and loop.go is not None:
                self.code.add(nodes.If(negated(names[loop.go]), [Break(needed=True)]))
            if self.block(loop.body):
                self._carry(loop, names)
        for out, param, name in zip(loop.outs, loop.params, names):
            # What was checked of a variable within the loop does not hold of its last value.
            if is_counted(name.type):
                self.code.add(Evaluate(Pack(()), [name], owns=[name]))
            last = self.code.let(
                Apply("retyped", (name,), name.type) if is_counted(name.type) else name, out.name
            )
            self.bind(out, last, param)

    @contextlib.contextmanager
    def _trips(self, loop: Loop, names: list[Name], ops: list[Op]) -> Iterator[None]:
        comment = _comment(loop.origin)
        if loop.bounds is None or loop.index is None or self.integer(loop.bounds[2]).constant in (None, 0):
            bounds = [self.small(bound) for bound in loop.bounds or ()]
            if bounds:
                self.code.check(apply("not_equal", bounds[2], 0))
            with self.code.scope() as scope:
                index = self.code.variable(INT64, loop.index.name if loop.index else "")
                self.values.update({loop.index: Affine.of(index)} if loop.index else {})
                yield
            if bounds:
                self.code.add(For(index, bounds[0], bounds[1], bounds[2], scope.body, comment=comment))
            else:
                self.code.add(While(cast(names[loop.go or 0], BOOLEAN), scope.body, comment=comment))
            return
        start, stop = map(self.small, loop.bounds[:2])
        step = max(min(self.integer(loop.bounds[2]).offset, SMALL), -SMALL)
        is_prange = loop.origin in self.regions.pranges
        if loop.go is None and abs(step) == 1 and not is_prange:
            self._reserve(loop, ops, (stop - start) * step)
        options: dict[str, Any] = {
            "breaks": loop.go is not None,
            "comment": comment,
            "is_users": True,
            "is_prange": is_prange,
        }
        with self.integers.counted(start, stop, step, loop.index.name, **options) as position:
            self.values[loop.index] = position
            yield

    def _reserve(self, loop: Loop, ops: list[Op], trips: Affine) -> None:
        """Make room ahead on each tape that gets one item a trip."""
        pushes = [op for op in ops if op.function is lists.push]
        counts = Counter(self.regions.of(op.args[0]) for op in pushes)
        own = set(loop.body.body)
        calls = (op for op in ops if call_of(op))  # A callee may take the room.
        counts.update(
            region for op in calls for var in variables(op.args) for region in self.regions.within(var)
        )
        for op in pushes:
            tape = op.args[0]
            if op in own and tape in self.values and counts[self.regions.of(tape)] == 1:
                self.code.do("reserve", self.value(tape), trips)
                self.reserved.add(op)

    def _carry(self, loop: Loop, names: Sequence[Name]) -> None:
        moves = {
            name: self.owned(result, param)
            for name, param, result in zip(names, loop.params, loop.body.results)
            if result is not param and result is not UNDEFINED
        }
        earlier: set[str] = set()
        for name, value in moves.items():
            if is_counted(name.type) or not earlier.isdisjoint(names_in(value)):
                moves[name] = self.code.let(value, f"next_{name.name}")
            earlier.add(name.name)
        for name, value in moves.items():
            if is_counted(name.type):
                self.code.add(Evaluate(apply("release", name), [name]))
            self.code.assign(name, value)


def _throws(block: Block) -> bool:
    return any(isinstance(each, Op) and each.function is markers.throw for each in block.body)


def _is_exception(function: object) -> bool:
    return isinstance(function, type) and issubclass(function, BaseException)


@contextlib.contextmanager
def blaming(origin: Callable[..., Origin], statement: Statement | None = None) -> Iterator[None]:
    remedy = 'Use backend="auto" or backend="python", or move this out of the function.'
    try:
        yield
    except (Obstacle, LookupError, TypeError, ValueError) as error:
        # Even after a fault here Python can run it, which `backend="auto"` must be free to do.
        is_fault = not isinstance(error, Obstacle)
        if is_fault and os.environ.get("S2SAD_VERIFY") == "1":
            raise
        why = f"This cannot be compiled natively: {repr(error) if is_fault else error}."
        refusal = NativeError(why, remedy, origin())
        refusal.operation = statement
        raise refusal from (error if is_fault else None)


def _comment(origin: Origin) -> str:
    return "".join(filter(str.isprintable, origin[-1].text[:80])) if origin else ""

"""From the core form to loops over single numbers: variables, control flow, and when formulas are stored."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

import numpy as np

from s2sad.backend.native.affine import Affine, listed
from s2sad.backend.native.arrays import Arrays
from s2sad.backend.native.code import Compound, Line, Writer, names_in
from s2sad.backend.native.inner_loops import InnerLoop
from s2sad.backend.native.integers import SMALL, Integers
from s2sad.backend.native.numbers import BOOLEAN, INT64, converted, dtype_text, literal
from s2sad.backend.native.regions import Regions
from s2sad.backend.native.signals import Obstacle
from s2sad.backend.native.values import Buffer, DType, Formula, View
from s2sad.errors import NativeError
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
from s2sad.ir.types import BOOL, COMPLEX, FLOAT, INT, Array, Opaque, Scalar, Shape, Stack, dtype_of
from s2sad.runtime import lists, markers

Handler = Callable[..., Any]
"""`handler(lowering, op, *operands, **options)` gives the operation's value, or a list of its values."""

EXPENSIVE = 10
"""The cost of a division or an elementary function, where an addition costs 1."""
_LARGEST_FORMULA = 60
_PYTHON_NUMBERS = (BOOL, INT, FLOAT, COMPLEX)


class Lowering:
    """A variable's value is a `View`, an `Affine` for an integer, a tuple of those for a shape, or else text."""

    def __init__(
        self,
        function: Function,
        regions: Regions,
        handler_of: Callable[[Op], Handler],
        guesses: Collection[str],
        gapped: set[int],
        careful: bool,
    ) -> None:
        self.function, self.regions, self.handler_of = function, regions, handler_of
        self.guesses, self.careful = guesses, careful
        self.gapped = gapped
        """The regions whose variables may hold arrays with a gapped last axis. If it grows, start again."""
        self.code = Writer()
        self.integers = Integers(self.code, guesses)
        self.arrays = Arrays(self.code, self.integers, guesses)
        self.values: dict[Var, Any] = {}
        self.constants: dict[str, np.ndarray[Any, Any]] = {}
        self.reserved: set[Op] = set()
        """The pushes for which room was made before their loop."""
        self._pending: list[Formula] = []
        self._merged: set[Var] = set()
        self._carried: set[Var] = set()
        self._uses: Counter[Var] = Counter()
        self._last_use: dict[Var, int] = {}
        self._extents: dict[Statement, tuple[int, int]] = {}
        self._now = 0
        self._number(function.body, 0)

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

    # Operands

    def value(self, var: Var) -> Any:
        if isinstance(var.type, Opaque) or var not in self.values:
            raise Obstacle(f"{f'`{var.name}`' if var.name else 'a value'} is a Python object ({var.type})")
        return self.values[var]

    def dtype(self, operand: Operand) -> DType:
        dtype = dtype_of(type_of(operand))
        if dtype is None:
            raise Obstacle(f"a {type_of(operand)} is used as a number or an array")
        return dtype

    def number(self, operand: Operand, dtype: DType | None = None) -> str:
        dtype = dtype or self.dtype(operand)
        if isinstance(type_of(operand), Array):
            view = self.array(operand)
            if view.ndim:
                raise Obstacle("an array is used as a single number")
            return self.code.let(self.arrays.element(view, (), dtype))
        if not isinstance(operand, Var):
            self.dtype(operand)
            return literal(operand, dtype)
        text = str(self.value(operand))
        if operand.type == Scalar(int) and dtype.kind in "iu" and dtype != INT64:
            limits = np.iinfo(dtype)
            self.code.check(f"({limits.min} <= {text}) & ({text} <= {min(limits.max, 2**63 - 1)})")
        return converted(text, self.dtype(operand), dtype)

    def may_be_python(self, operand: Operand) -> bool:
        """Whether a number may be Python's own, which raises where NumPy's would warn."""
        return type_of(operand) in _PYTHON_NUMBERS or (isinstance(operand, Var) and operand in self._merged)

    def accumulates(self, op: Op) -> bool:
        """Whether an operation's first operand is carried round a loop, and is used for nothing else."""
        total = op.args[0]
        return isinstance(total, Var) and total in self._carried and self._uses[total] <= 2

    def integer(self, operand: Operand) -> Affine:
        if self.dtype(operand).kind not in "biu":
            raise Obstacle("a number that is not an integer is used as one")
        if not isinstance(operand, Var):
            return Affine.of(int(literal(operand, INT64)))
        value = self.value(operand)
        if self.dtype(operand) == np.uint64:
            self.code.check(f"{self.number(operand, INT64)} >= 0")
        return value if isinstance(value, Affine) else self.integers.named(self.number(operand, INT64))

    def small(self, operand: Operand) -> Affine:
        """An integer that is checked to be safe in sums."""
        value = self.integer(operand)
        if self.integers.can_combine(value):
            return value
        return self.integers.bounded(f"nt.small({value})", needed=True)

    def sizes(self, shape: Operand) -> tuple[Affine, ...]:
        if isinstance(shape, Var) and isinstance(shape.type, Shape):
            return self.value(shape)  # type: ignore[no-any-return]
        return tuple(map(self.small, shape if isinstance(shape, (tuple, list)) else (shape,)))

    def shape(self, shape: Operand) -> tuple[Affine, ...]:
        sizes = self.sizes(shape)
        for size in sizes:
            self.integers.require(size)
        return sizes

    def array(self, operand: Operand) -> View:
        """An array, or a number as an array with no axes."""
        if isinstance(operand, np.ndarray):
            return self._constant(operand)
        if isinstance(operand, Var) and isinstance(operand.type, Array):
            return self.value(operand)  # type: ignore[no-any-return]
        return self.arrays.filled((), self.dtype(operand), self.number(operand))

    def _constant(self, array: np.ndarray[Any, Any]) -> View:
        with self.code.outside(0):
            name = self.code.name("constant")
            self.constants[name] = np.array(array, order="C")
            kind = self.arrays.array_type(self.dtype(array), array.ndim, None)
            self.code.add(Line(f"{name} = nt.borrow({name}_, {kind})", [name]))
        return View.of(Buffer(name, array.dtype, tuple(map(Affine.of, array.shape)), None, dense=True))

    def new(self, var: Var, shape: tuple[Affine, ...]) -> View:
        """Memory for an operation's result."""
        return View.of(self.arrays.allocate(shape, self.dtype(var), self.regions.of(var), var.name))

    def require_plain_layout(self, var: Var) -> None:
        """Whether NumPy's `reshape` gives a view depends on layouts, which are all row by row here."""
        sources = self.regions.layout_sources(var)
        if sources is None:
            raise Obstacle("the layout of an array decides whether a write to its reshaped form reaches it")
        for param in sources:
            strides = self.arrays.strides(self.array(param))
            for outer, inner in zip(strides, strides[1:]):
                self.code.check(f"abs({outer}) >= abs({inner})")

    # Variables

    def type_text(self, var: Var) -> str:
        type_, region = var.type, self.regions.of(var) if isinstance(var.type, (Array, Stack)) else 0
        if isinstance(type_, Array):
            return self.arrays.array_type(type_.dtype, type_.ndim, region, region in self.gapped)
        if isinstance(type_, Stack):
            fields = [self.type_text(self.regions.field(var, k)) for k in range(len(type_.fields))]
            return self.arrays.type_named(f"nt.Tape({', '.join([*fields, f'region={region}'])})", "Tape")
        if isinstance(type_, Scalar):
            return f"nt.number({dtype_text(self.dtype(var))})"
        if isinstance(type_, Shape) and type_.ndim is not None:
            return f"nt.sizes({type_.ndim})"
        if isinstance(type_, Opaque):
            return "nt.number(np.bool_)"
        name = f"`{var.name}`" if var.name else "a value"
        raise Obstacle(f"{name} is a number on one path and an array on another, or has no fixed rank")

    def bind(self, var: Var, name: str) -> None:
        """Note that a variable of the generated code holds this one's value."""
        type_ = var.type
        self.type_text(var)
        if isinstance(type_, Array):
            region = self.regions.of(var)
            value: Any = self.arrays.described(name, type_.dtype, type_.ndim, region, region in self.gapped)
        elif isinstance(type_, Shape):
            value = tuple(self.integers.bounded(f"{name}[{k}]", "n") for k in range(type_.ndim or 0))
        else:
            value = Affine.of(name) if dtype_of(type_) == INT64 else name
            self._merged.update([] if var in self.function.params else [var])
        self.values[var] = value

    def handed(self, operand: Operand, target: Var) -> str:
        """The text of a value that is to be held in `target`. It borrows any memory."""
        type_ = target.type
        kind = self.type_text(target)
        if isinstance(type_, Opaque):
            return "False"
        if isinstance(type_, Scalar):
            return self.number(0 if operand is UNDEFINED else operand, self.dtype(target))
        if isinstance(type_, Shape):
            return listed([0] * (type_.ndim or 0) if operand is UNDEFINED else self.sizes(operand))
        if operand is UNDEFINED:
            return f"nt.undefined({kind})"
        if isinstance(type_, Stack):
            return str(self.value(operand))
        view = self.arrays.in_memory(self.array(operand), self.dtype(target))
        if self.arrays.is_gapped(view):
            self.gapped.add(self.regions.of(target))
        return self.arrays.window(view)

    def _owned(self, operand: Operand, target: Var) -> str:
        text = self.handed(operand, target)
        return f"nt.keep({text}, {self.type_text(target)})" if is_counted(target) else text

    def _assign(self, name: str, operand: Operand, target: Var) -> None:
        self.code.assign(name, self._owned(operand, target))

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
            self.type_text(var)
            text = self.arrays.element(value, (), self.dtype(var)) if isinstance(value, View) else value
            if isinstance(text, str):
                is_known = text in self.code.depths and not var.name
                text = text if is_known else self.code.let(text, var.name)
            value = Affine.of(text) if self.dtype(var) == INT64 else text
        elif isinstance(value, View) and isinstance(formula := value.source, Formula):
            if formula.region is None:
                formula.region, formula.hint = self.regions.of(var), var.name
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
        if any(isinstance(each, Op) and each.function is markers.throw for each in block.body):
            self.code.check("False")
            return False
        for statement in block.body:
            self._now = self._extents[statement][0]
            with blaming(lambda where=statement.origin: where):
                if isinstance(statement, Op):
                    self._operation(statement)
                    continue
                ops = [op for inner in blocks_of(statement) for op in operations(inner)]
                self.before_writing({self.regions.of(op.args[0]) for op in ops if op.primitive.writes})
                outer = list(self._pending)
                if isinstance(statement, If):
                    self._branch(statement)
                else:
                    self._loop(statement, ops)
                self._pending = outer
        return True

    def _operation(self, op: Op) -> None:
        result = self.handler_of(op)(self, op, *op.args, **op.options)
        if op.function is not op.primitive.ufunc and all(map(self.may_be_python, variables(op.args))):
            self._merged.update(out for out in op.outs if isinstance(out.type, Scalar))
        if result is not None:
            for out, value in zip(op.outs, result if isinstance(result, list) else [result], strict=True):
                self._define(out, value)

    def _branch(self, branch: If) -> None:
        test = self.number(branch.test, BOOLEAN)
        names = [self.code.name(out.name) for out in branch.outs]
        owned = [name for name, out in zip(names, branch.outs) if is_counted(out)]
        with self.code.either(test, owned, _comment(branch.origin)) as contexts:
            for arm, context in zip(blocks_of(branch), contexts):
                with context:
                    results = arm.results if self.block(arm) else [UNDEFINED] * len(names)
                    for triple in zip(names, results, branch.outs):
                        self._assign(*triple)
        for out, name in zip(branch.outs, names):
            self.bind(out, name)

    def _loop(self, loop: Loop, ops: list[Op]) -> None:
        names = [self.code.name(param.name) for param in loop.params]
        for triple in zip(names, loop.inits, loop.params):
            self._assign(*triple)
        self._carried.update(loop.params)
        with self._trips(loop, names, ops):
            for param, name in zip(loop.params, names):
                self.code.depths[name] += 1
                self.bind(param, name)
            if loop.bounds and loop.go is not None:
                self.code.add(Compound(f"if not {names[loop.go]}", [[Line("break", needed=True)]]))
            if self.block(loop.body):
                self._carry(loop, names)
        for out, name in zip(loop.outs, names):
            self.code.depths[name] -= 1
            if is_counted(out):
                self.code.add(Line("", [name], owns=[name]))
            self.bind(
                out,
                self.code.let(name, out.name)
                if dtype_of(out.type) == INT64 and not is_counted(out)
                else name,
            )

    @contextlib.contextmanager
    def _trips(self, loop: Loop, names: list[str], ops: list[Op]) -> Iterator[None]:
        comment = _comment(loop.origin)
        if loop.bounds is None or loop.index is None or self.integer(loop.bounds[2]).constant in (None, 0):
            bounds = [self.small(bound) for bound in loop.bounds or ()]
            if bounds:
                self.code.check(f"{bounds[2]} != 0")
            with self.code.scope() as scope:
                header = f"while {names[loop.go or 0]}" if not bounds else ""
                if bounds:
                    index = self.code.name(loop.index.name if loop.index else "")
                    header = f"for {index} in range{listed(bounds)}"
                    self.values.update({loop.index: Affine.of(index)} if loop.index else {})
                yield
            self.code.add(Compound(header, [scope.body], comment=comment))
            return
        start, stop = map(self.small, loop.bounds[:2])
        step = max(min(self.integer(loop.bounds[2]).offset, SMALL), -SMALL)
        if loop.go is None and abs(step) == 1:
            self._reserve(loop, ops, (stop - start) * step)
        known = len(self.arrays.accesses)
        options: dict[str, Any] = {"breaks": loop.go is not None, "comment": comment}
        with self.integers.counted(start, stop, step, loop.index.name, **options) as position:
            self.values[loop.index] = position
            yield
        assert isinstance(written := self.code.scopes[-1].body[-1], Compound)
        inner = InnerLoop(self.arrays, written, position.names[0], start, stop, step)
        inner.improve(self.code.scopes[-1].body, self.arrays.accesses[known:], breaks=loop.go is not None)

    def _reserve(self, loop: Loop, ops: list[Op], trips: Affine) -> None:
        """Make room ahead on each tape that gets one item a trip."""
        pushes = [op for op in ops if op.function is lists.push]
        counts = Counter(self.regions.of(op.args[0]) for op in pushes)
        for op in pushes:
            tape = op.args[0]
            if op in loop.body.body and tape in self.values and counts[self.regions.of(tape)] == 1:
                self.code.do(f"nt.reserve({self.value(tape)}, {trips})")
                self.reserved.add(op)

    def _carry(self, loop: Loop, names: Sequence[str]) -> None:
        moves = {
            name: (param, self._owned(result, param))
            for name, param, result in zip(names, loop.params, loop.body.results)
            if result is not param and result is not UNDEFINED
        }
        earlier: set[str] = set()
        for name, (param, text) in moves.items():
            if is_counted(param) or not earlier.isdisjoint(names_in(text)):
                moves[name] = param, self.code.let(text, f"next_{name}")
            earlier.add(name)
        for name, (param, text) in moves.items():
            if is_counted(param):
                self.code.add(Line(f"nt.release({name})", [name]))
            self.code.assign(name, text)


def is_counted(var: Var) -> bool:
    return isinstance(var.type, (Array, Stack))


@contextlib.contextmanager
def blaming(origin: Callable[..., Origin]) -> Iterator[None]:
    try:
        yield
    except Obstacle as obstacle:
        remedy = 'Use backend="auto" or backend="python", or move this out of the function.'
        raise NativeError(f"This cannot be compiled natively: {obstacle}.", remedy, origin()) from None


def _comment(origin: Origin) -> str:
    return "".join(filter(str.isprintable, origin[-1].text[:80])) if origin else ""

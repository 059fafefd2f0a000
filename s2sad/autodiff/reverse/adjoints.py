"""The adjoint of each variable, at the point that the reverse sweep has reached.

An adjoint is absent (zero), a *value* or an *accumulator*. For `y = x * w`, `d_x = w * d_y` is a value: it
may be shared, and is never written. For `y = x[i]`, `d_x[i] += d_y` needs an accumulator: an array of its
own. A view has no adjoint of its own: that of `x[1:]` is `d_x[1:]`.
"""

from __future__ import annotations

import contextlib
import operator
from collections.abc import Iterator, Sequence
from typing import Any, cast

import numpy as np

from s2sad.analysis.activity import Activity
from s2sad.autodiff.building import DerivativeBuilder, derivative_of, refuse, scalar_zero
from s2sad.ir.nodes import Block, If, Loop, Op, Operand, Var, as_var, map_leaves, type_of
from s2sad.ir.primitive import Linear, Sharing
from s2sad.ir.types import INT, Array, Numeric, Stack
from s2sad.rules import registry
from s2sad.rules.core.indexing import is_basic, may_repeat
from s2sad.runtime import arrays, lists

_REARRANGEMENTS = (operator.getitem, np.transpose, np.swapaxes)
WRITABLE_VIEWS = (*_REARRANGEMENTS, np.real, np.imag)


class Adjoints:
    def __init__(self, build: DerivativeBuilder, activity: Activity) -> None:
        self.build, self.activity, self.memory = build, activity, build.memory
        self.values: dict[Var, Operand] = {}
        self.accumulators: dict[Var, Var] = {}
        self.shadows: dict[Var, Var] = {}
        """Accumulators that the forward sweep carries beside their arrays."""
        self.shadow_lists: dict[Op, Var] = {}
        """For an operation that reads a whole list, a list of the shadows of its items."""
        self._made_here: list[Var] = []

    def view_that_made(self, var: Var) -> Op | None:
        op = self.build.definitions.get(var)
        if op is None or op.sharing is not Sharing.VIEW:
            return None
        if not isinstance(op.args[0], Var):
            return None
        return op if op.function in _REARRANGEMENTS or self.memory.is_written(var) else None

    def may_be_view(self, var: Var) -> Op | None:
        """The operation that made it, if that is like `a.ravel()`, a view or a copy, and `a` is written."""
        op = self.build.definitions.get(var)
        return op if op and op.sharing is Sharing.VIEW_OR_COPY and self.memory.is_written(var) else None

    @contextlib.contextmanager
    def scope(self) -> Iterator[Block]:
        """A nested block. The accumulators made in it are not visible after it."""
        outside, self._made_here = self._made_here, []
        with self.build.inside() as block:
            yield block
        for var in self._made_here:
            self.accumulators.pop(var, None)
        self._made_here = outside

    def take(self, var: Var) -> Operand:
        """The finished adjoint of a variable whose definition has been reached, or None."""
        if var in self.shadows:
            return self.shadows[var]
        found = self.accumulators.pop(var) if var in self.accumulators else self.values.pop(var, None)
        return self.build.named(found, var)

    def take_dense(self, var: Var) -> Operand:
        found = self.take(var)
        return self.build.zero(var) if found is None else found

    def take_unshared(self, var: Var) -> Operand:
        """A parameter's adjoint, to be returned. A value may also be another's adjoint, so it is copied."""
        is_own = var in self.accumulators and var not in self.shadows and not self.memory.is_written(var)
        return self.take(var) if is_own else self.build.copied_if_array(self.take_dense(var))

    def add(self, operand: Operand, contribution: Operand) -> None:
        """Add something that has the operand's shape. A list of operands takes a list."""
        if contribution is None or not self.activity.is_active(operand):
            return
        if isinstance(operand, (list, tuple)):
            for item, part in zip(operand, cast(Sequence[Operand], contribution), strict=True):
                self.add(item, part)
            return
        build, operand = self.build, as_var(operand)
        contribution = build.as_number_or_array(build.as_dtype_of(contribution, operand), operand)
        if isinstance(contribution, Var) and contribution.type == operand.type:
            build.shapes.equate(contribution, operand)
        view = self.view_that_made(operand)
        if view is not None and view.function is operator.getitem:
            self.add_at(view.args[0], view.args[1], contribution)
        elif view is not None:
            self.add(view.args[0], self.transposed(view, 0, contribution, view.args))
        elif operand in self.accumulators or operand in self.shadows or self.may_be_view(operand):
            self.write(arrays.add_into, self.accumulator(operand), ..., contribution)
        else:
            self.values[operand] = build.as_number_or_array(
                build.plus(self.values.get(operand), contribution), operand
            )

    def add_at(self, array: Var, index: Operand, contribution: Operand) -> None:
        build = self.build
        with self.in_place(array) as accumulator:
            if is_basic(index):
                self.write(arrays.add_into, accumulator, index, contribution)
            elif may_repeat(index):
                self.write(np.add.at, accumulator, index, contribution)
            else:
                total = build.plus(build.emit(operator.getitem, accumulator, index), contribution)
                self.write(operator.setitem, accumulator, index, total)

    @contextlib.contextmanager
    def in_place(self, var: Var) -> Iterator[Var]:
        """An accumulator that can be added to."""
        if not self.activity.is_active(var):
            yield as_var(self.build.zero(var))
        elif self._is_writable(var):
            yield self.accumulator(var)
        else:
            yield (accumulator := self._zero_accumulator(var))
            self.add(var, accumulator)

    def given_accumulator(self, param: Var) -> Var:
        """A new parameter, by which the caller gives the accumulator of this one."""
        self.accumulators[param] = accumulator = derivative_of(param)
        if isinstance(param.type, Stack):
            accumulator.type = Stack(tuple(param.type.fields[k] for k in self.activity.value_fields(param)))
        else:
            self.build.shapes.equate(accumulator, param)
            self.memory.adopt(accumulator, param)
        return accumulator

    def _is_writable(self, array: Var) -> bool:
        """A view such as a broadcast or a diagonal cannot be added to."""
        while (view := self.view_that_made(array)) is not None:
            if view.function not in WRITABLE_VIEWS:
                return False
            array = view.args[0]
        return True

    def write(self, store: Any, accumulator: Var, index: Operand, value: Operand) -> None:
        if isinstance(accumulator.type, Array):
            self.build.emit(store, accumulator, index, value)
        else:  # Of unknown rank, but an array, since its primal is indexed.
            primitive = registry.entry(store).primitive
            assert primitive is not None
            self.build.add(
                Op(primitive, (accumulator, index, value), {}, [], self.build.origin, self.build.role)
            )

    def transposed(self, op: Op, position: int, cotangent: Operand, args: tuple[Operand, ...]) -> Operand:
        build, transposes = self.build, getattr(op.primitive.derivative, "transposes", ())
        if not isinstance(op.primitive.derivative, Linear) and not any(transposes):
            raise refuse(op, "gives a view, but is not linear")
        found = build.trace(transposes[position], build.conjugated(cotangent), *args, **op.options)
        return None if found is None else map_leaves(build.conjugated, found)

    def needs_accumulator(self, var: Var, indexed: set[Var]) -> bool:
        """Whether a nested block adds to it in place, rather than handing out a new value."""
        return isinstance(var.type, (Array, Stack)) or (isinstance(var.type, Numeric) and var in indexed)

    def accumulator(self, var: Var) -> Var:
        if var in self.shadows:
            return self.shadows[var]
        if var not in self.accumulators:
            self.accumulators[var] = accumulator = self.build.named(as_var(self._new_accumulator(var)), var)
            self._made_here.append(var)
            if not isinstance(var.type, Stack):
                self.build.share_shape(accumulator, var)
                self.memory.adopt(accumulator, var)
        return self.accumulators[var]

    def _new_accumulator(self, var: Var) -> Operand:
        build = self.build
        if isinstance(var.type, Stack):
            return self._list_of_zeros(var)
        if (view := self.view_that_made(var)) is not None:
            return as_var(build.again(view, self.accumulator(view.args[0]), *view.args[1:]))
        if (view := self.may_be_view(var)) is not None:
            base, out = self.accumulator(view.args[0]), Var(var.type)
            with build.inside() as shared:
                shared.results = [build.again(view, base, *view.args[1:])]
            with build.inside() as copied:
                copied.results = [build.zero(var)]
            build.add(
                If(build.emit(np.may_share_memory, var, view.args[0]), shared, copied, [out], build.origin)
            )
            return out
        value = self.values.pop(var, None)
        if value is None:
            return self._zero_accumulator(var)
        if self.memory.is_written(var) and self.memory.class_of(var).layout_matters:
            return build.compute(arrays.laid_out_like, value, var)
        return build.compute(arrays.snapshot if isinstance(type_of(value), Array) else np.copy, value)

    def _zero_accumulator(self, var: Var) -> Var:
        """An array even where a value of unknown rank has no axes, since a number cannot be added to."""
        build = self.build
        if isinstance(var.type, Array):
            return as_var(build.zero(var))
        zeros, primitive = Var(var.type), registry.entry(np.zeros).primitive
        assert primitive is not None
        build.keep(Op(primitive, (build.emit(np.shape, var),), {}, [zeros], build.origin, build.role))
        return zeros

    def _list_of_zeros(self, items: Var) -> Operand:
        """A zero for each item that the list ends with. A tape ends empty."""
        assert isinstance(items.type, Stack)
        build = self.build
        fields = tuple(items.type.fields[k] for k in self.activity.value_fields(items))
        zeros = build.compute(lists.new_list, fields=fields)
        if len(items.type.fields) == 1 and fields:
            with self.each(build.emit(len, items)) as index:
                item = build.emit(lists.item, items, index)
                zero = (
                    build.zero(item)
                    if isinstance(type_of(item), (Array, Numeric))
                    else scalar_zero(fields[0])
                )
                build.emit(lists.push, zeros, (zero,))
        return zeros

    @contextlib.contextmanager
    def each(self, count: Operand) -> Iterator[Var]:
        index = Var(INT)
        with self.build.inside() as body:
            yield index
        self.build.add(Loop(index, (0, count, 1), [], [], body, [], None, self.build.origin))

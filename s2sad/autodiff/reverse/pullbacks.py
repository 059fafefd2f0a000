"""The adjoint of one operation, from its rule."""

from __future__ import annotations

import contextlib
import operator

import numpy as np

from s2sad.autodiff.building import RULE_MARKERS, refuse
from s2sad.autodiff.reverse.adjoints import Adjoints
from s2sad.autodiff.reverse.halves import Site, Sites
from s2sad.autodiff.reverse.saved_arrays import SavedArrays
from s2sad.ir.calls import call_of
from s2sad.ir.nodes import Block, If, Op, Operand, Var, map_leaves, operations, type_of, variables
from s2sad.ir.primitive import Constant, Elementwise, Linear, Sharing, Tangent
from s2sad.ir.types import Stack
from s2sad.rules.core.indexing import STORES, may_repeat
from s2sad.runtime import arrays, lists, markers


class Pullbacks:
    def __init__(
        self, adjoints: Adjoints, saved_arrays: SavedArrays, sites: Sites, level: int, split: bool
    ) -> None:
        self.adjoints, self.saved_arrays, self.sites = adjoints, saved_arrays, sites
        self.level, self.split = level, split
        self.build, self.activity = adjoints.build, adjoints.activity
        self.stable: set[Op] = set()
        """The operations that would find the same operands if they ran again in the reverse sweep."""

    def is_active(self, op: Op) -> bool:
        if isinstance(op.primitive.derivative, Constant):
            return False
        return op in self.sites or self.activity.is_active([*op.outs, *op.args[: op.primitive.writes]])

    def operation(self, op: Op) -> None:
        adjoints = self.adjoints
        if call_of(op):
            if op in self.sites:
                self._call(self.sites[op])
            return
        reads = op.primitive.reads_elements and op.sharing is not Sharing.VIEW
        if not any(
            self.saved_arrays.may_change(var, op)
            for var in variables(op.args)
            if reads or isinstance(var.type, Stack)
        ):
            self.stable.add(op)
        if not self.activity.is_active([*op.outs, *op.args[: op.primitive.writes]]):
            return
        if any(isinstance(var.type, Stack) for var in (*op.outs, *variables(op.args[:1]))):
            self._list_operation(op)
        elif op.primitive.writes:
            self._store(op)
        elif len(op.outs) == 1 and adjoints.may_be_view(op.out):
            self._view_or_copy(op)
        elif len(op.outs) == 1 and adjoints.view_that_made(op.out):
            adjoints.accumulators.pop(op.out, None)
        else:
            cotangents = [self._finished(out) for out in op.outs]
            varies = self.activity.is_active(op.args) and not isinstance(op.primitive.derivative, Constant)
            if varies and any(cotangent is not None for cotangent in cotangents):
                self._pull_back(op, cotangents)

    def _call(self, site: Site) -> None:
        adjoints, build, interface, args = self.adjoints, self.build, site.halves.interface, site.args
        cotangents = [self._finished_or_zero(site.outs[k]) for k in interface.cotangents]
        outs = [Var(site.halves.types[k]) for k in interface.adjoints]
        with contextlib.ExitStack() as afterwards:
            accumulators = [
                afterwards.enter_context(adjoints.in_place(args[k])) for k in interface.accumulators
            ]
            operands = *(args[k] for k in interface.invariants), *cotangents, *accumulators
            build.keep(Op(site.halves.backward, operands, {}, outs, build.origin, build.role))
        for k, out in zip(interface.adjoints, outs, strict=True):
            adjoints.add(args[k], out)

    def _finished(self, out: Var) -> Operand:
        cotangent = self.adjoints.take(out)
        if self.split and out in self.adjoints.shadows:
            # A pullback can be called again, and must then find this shadow at zero.
            cotangent, shadow = self.build.copied_if_array(cotangent), cotangent
            self.build.emit(operator.setitem, shadow, ..., 0.0)
        return cotangent

    def _finished_or_zero(self, out: Var) -> Operand:
        cotangent = self._finished(out)
        return self.build.zero(out) if cotangent is None else cotangent

    def _view_or_copy(self, op: Op) -> None:
        adjoints, build, base = self.adjoints, self.build, op.args[0]
        if op.out not in adjoints.accumulators and op.out not in adjoints.shadows:
            return
        adjoints.accumulator(base)
        with adjoints.scope() as copied:
            adjoints.add(base, adjoints.transposed(op, 0, self._finished(op.out), op.args))
        build.add(If(build.emit(np.may_share_memory, op.out, base), Block(), copied, [], op.origin))

    def _pull_back(self, op: Op, cotangents: list[Operand]) -> None:
        adjoints, build, derivative = self.adjoints, self.build, op.primitive.derivative
        cotangent = cotangents[0]
        if op.function in RULE_MARKERS:
            if op.options["level"] != self.level:
                raise refuse(op, "belongs to the custom rule of another derivative")
            adjoints.add(op.args[-1], None if op.function is markers.detach else cotangent)
            return
        if op.function is operator.getitem:
            adjoints.add_at(op.args[0], self.saved_arrays.as_seen(op.args[1], op), cotangent)
            return
        args = self.saved_arrays.as_seen(op.args, op)
        active = [k for k, arg in enumerate(op.args) if self.activity.is_active(arg)]
        transposes = getattr(derivative, "transposes", ())
        found = {}
        if isinstance(derivative, Elementwise):
            result = self.saved_arrays.as_seen(op.out, op)
            for k in active:
                slope = build.trace(derivative.partials[k], *args, result, **op.options)  # type: ignore[arg-type]
                found[k] = build.emit(operator.mul, build.conjugated(slope), cotangent)
        elif isinstance(derivative, Linear) or (len(active) == 1 and transposes and transposes[active[0]]):
            found = {k: adjoints.transposed(op, k, cotangent, args) for k in active if transposes[k]}
        elif isinstance(derivative, Tangent):
            found = self._transposed_formula(op, derivative, args, active, cotangents)
        else:
            raise refuse(op, "has no derivative")
        if op.primitive.ufunc is not None:
            found = {
                k: build.unbroadcast_to(part, op.args[k]) for k, part in found.items() if part is not None
            }
        if found.keys() == {0, 1} and type(op.args[0]) is Var and op.args[0] is op.args[1]:
            found = {0: build.plus(*found.values())}  # `x * x` then gives one term, with a factor of 2.
        for k, contribution in found.items():
            adjoints.add(op.args[k], contribution)

    def _transposed_formula(
        self, op: Op, rule: Tangent, args: tuple[Operand, ...], active: list[int], cotangents: list[Operand]
    ) -> dict[int, Operand]:
        """Trace the formula, and sweep back over its linear part. The tangents are never computed."""
        adjoints, build = self.adjoints, self.build
        results = self.saved_arrays.as_seen(tuple(op.outs), op)
        linear: set[Var] = set()

        def stand_in(leaf: Operand) -> Operand:
            if not self.activity.is_active(leaf):
                return build.zero(leaf)
            linear.add(tangent := build.copy_as(Var(type_of(leaf)), leaf))
            return tangent

        tangents = tuple(map_leaves(stand_in, arg) if k in active else None for k, arg in enumerate(op.args))
        with build.inside() as formula:
            result = results if len(results) > 1 else results[0]
            found = build.trace(rule.formula, tangents, result, *args, **op.options)
        build.block.body += formula.body
        steps = list(operations(formula))
        for step in steps:
            if not isinstance(step.primitive.derivative, Constant) and linear.intersection(
                variables(step.args)
            ):
                linear.update(step.outs)
        found = found if isinstance(found, (tuple, list)) else [found] * len(op.outs)
        with self.activity.only(linear):
            for out, tangent, cotangent in zip(op.outs, found, cotangents, strict=True):
                if cotangent is not None and isinstance(tangent, Var):
                    whole = op.primitive.ufunc is None and tangent.type == out.type
                    adjoints.add(tangent, cotangent if whole else build.unbroadcast_to(cotangent, tangent))
            for step in reversed(steps):
                self.operation(step)
        return {
            k: map_leaves(lambda x: adjoints.take(x) if isinstance(x, Var) else None, tangents[k])
            for k in active
        }

    def _store(self, op: Op) -> None:
        adjoints, build, function = self.adjoints, self.build, op.function
        if function not in STORES:
            raise refuse(op, "writes to an array that carries a derivative")
        target, index, value = op.args[0], self.saved_arrays.as_seen(op.args[1], op), op.args[2]
        accumulator = adjoints.accumulator(target)
        cotangent = None
        if self.activity.is_active(value):
            cotangent = build.copied_if_array(build.emit(operator.getitem, accumulator, index))
            if function is operator.setitem and may_repeat(index):
                stays = build.emit(arrays.last_writes, build.emit(np.shape, target), index)
                cotangent = build.emit(np.where, stays, cotangent, 0.0)
            if function is arrays.subtract_from:
                cotangent = build.emit(operator.neg, cotangent)
        if function is operator.setitem:
            build.emit(operator.setitem, accumulator, index, 0.0)
        if cotangent is not None:
            adjoints.add(value, build.unbroadcast_to(cotangent, value))

    def _list_operation(self, op: Op) -> None:
        """A list's adjoint is a list of the adjoints of its active fields, as long as the list was."""
        adjoints, build, function = self.adjoints, self.build, op.function
        if function is lists.new_list:
            adjoints.accumulators.pop(op.out, None)
            return
        items = op.args[0]
        finished = self._finished if function is lists.list_to_array else adjoints.take
        cotangents = [finished(out) for out in op.outs]
        if not self.activity.is_active(items):
            return
        if op in adjoints.shadow_lists and cotangents[0] is not None:
            with adjoints.each(build.emit(len, cotangents[0])) as index:
                shadow = build.emit(lists.item, adjoints.shadow_lists[op], index)
                build.emit(arrays.add_into, shadow, ..., build.emit(operator.getitem, cotangents[0], index))
        if not (fields := self.activity.value_fields(items)):
            return
        accumulator = adjoints.accumulator(items)
        if function is lists.push:
            for k, cotangent in zip(fields, build.emit(lists.pop, accumulator), strict=True):
                adjoints.add(op.args[1][k], cotangent)
        elif function is lists.pop:
            dense = [build.zero(op.outs[k]) if cotangents[k] is None else cotangents[k] for k in fields]
            build.emit(lists.push, accumulator, tuple(dense))
        elif function is lists.add_to_item:
            adjoints.add(op.args[2], build.emit(lists.item, accumulator, op.args[1]))
        elif function is lists.replace_item:
            cotangent = build.emit(lists.item, accumulator, op.args[1])
            with build.inside() as before:
                old = build.emit(lists.item, items, op.args[1])
            self.saved_arrays.before[op] += before.body
            build.emit(lists.replace_item, accumulator, op.args[1], build.zero(old))
            adjoints.add(op.args[2], cotangent)
        elif function is lists.item and cotangents[0] is not None:
            build.emit(lists.add_to_item, accumulator, op.args[1], cotangents[0])
        elif function is lists.list_to_array and cotangents[0] is not None:
            with adjoints.each(build.emit(len, cotangents[0])) as index:
                part = build.emit(operator.getitem, cotangents[0], index)
                build.emit(lists.add_to_item, accumulator, index, part)
        elif function not in (lists.item, lists.list_to_array):
            raise refuse(op, "is given a list that carries a derivative")

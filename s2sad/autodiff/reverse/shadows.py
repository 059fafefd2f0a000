"""Shadows for written arrays that meet in one variable, as buffers that are swapped do, or in a list.

    u, new = new, u    ->   u, new, d_u, d_new = new, u, d_new, d_u
    rows.append(row)   ->   rows.append(row); d_rows.append(d_row)

Only the forward sweep knows which array such a variable holds, so it carries the memory of the adjoint along.
"""

from __future__ import annotations

from collections.abc import Sequence

from s2sad.analysis.activity import Activity
from s2sad.autodiff.building import DerivativeBuilder, derivative_of
from s2sad.autodiff.reverse.adjoints import WRITABLE_VIEWS
from s2sad.autodiff.reverse.halves import Sites
from s2sad.errors import NotStatic
from s2sad.ir.calls import call_of
from s2sad.ir.nodes import Block, Function, Loop, Op, Operand, Var, as_var, blocks_of
from s2sad.ir.primitive import Sharing
from s2sad.ir.types import Array, Stack
from s2sad.runtime import lists


class Shadows:
    def __init__(self, build: DerivativeBuilder, activity: Activity, sites: Sites) -> None:
        self.build, self.activity, self.sites = build, activity, sites
        self.of: dict[Var, Var] = {}
        self.read_whole: dict[Op, Var] = {}
        """For an operation that reads all of a list, the shadows that the list then had."""
        self.rereadable: set[Op] = set()
        """The reads from lists that would give the same array in the reverse sweep."""
        self._lists: dict[Var, Var] = {}
        self._read_only: set[Var] = set()

    def add_to(self, function: Function, given: Sequence[Var], split: bool) -> None:
        """The caller has the shadows of the `given` parameters."""
        for param in given:
            shadow = derivative_of(param)
            if isinstance(param.type, Stack):
                shadow.type = Stack(tuple(param.type.fields[k] for k in self.activity.shadowed_fields(param)))
                self._lists[param] = shadow
            else:
                self._name(param, shadow)
        with self.build.inside() as body:
            for param in filter(self._is_carried, function.params):
                if param in self.of:
                    continue
                if split:
                    raise NotStatic("an argument that is written to may be one of several arrays")
                self._name(param, self.build.zero(param))
            self._statements(function.body)
        function.body.body = body.body

    def _is_carried(self, var: Var) -> bool:
        if isinstance(var.type, Stack) or not self.activity.has_shadow(var):
            return False
        alias_class = self.build.memory.class_of(var)
        if not isinstance(var.type, Array):
            raise NotStatic("a value of unknown rank is written to", self.build.origin)
        return alias_class.merged or alias_class.listed

    def _name(self, var: Var, shadow: Operand) -> Var:
        self.of[var] = shadow = self.build.named(as_var(shadow), var)
        self.build.memory.adopt(shadow, var)
        self.build.share_shape(shadow, var)
        return self.of[var]

    def handed_on(self, operand: Operand) -> Var:
        var = as_var(operand)
        if isinstance(var.type, Stack) and var in self._lists:
            return self._lists[var]
        if isinstance(var.type, Stack):
            raise NotStatic("an array is written to, and is in a list that is handed on", self.build.origin)
        if var in self._read_only:
            raise NotStatic(
                "a variable may hold a read-only view of an array that is written to", self.build.origin
            )
        return self.of[var]

    def _on_shadowed_list(self, op: Op) -> bool:
        """Follow an operation on a list of written arrays with the same on a list of their shadows."""
        build, function = self.build, op.function
        items = op.out if function is lists.new_list else op.args and op.args[0]
        if not isinstance(items, Var) or not isinstance(items.type, Stack) or function is len:
            return False
        if not (fields := self.activity.shadowed_fields(items)):
            return False
        types = tuple(items.type.fields[k] for k in fields)
        is_known = function is lists.new_list or items in self._lists
        if not is_known or function is lists.add_to_item or not all(isinstance(x, Array) for x in types):
            raise NotStatic("an array is written to, and is in a list that is handed on", build.origin)
        build.add(op)
        if function is lists.new_list:
            self._lists[items] = build.named(build.emit(function, fields=types), items)
        elif function is lists.push:
            build.again(op, self._lists[items], tuple(self.handed_on(op.args[1][k]) for k in fields))
        elif function is lists.replace_item:
            build.again(op, self._lists[items], op.args[1], self.handed_on(op.args[2]))
        elif function is lists.pop:
            for k, shadow in zip(fields, build.again(op, self._lists[items]), strict=True):
                self._name(op.outs[k], shadow)
        elif function is lists.item:
            shadow = self._name(op.out, build.again(op, self._lists[items], op.args[1]))
            if not build.memory.may_change_after(items, op):
                self.rereadable |= {op, build.definitions[shadow]}
        elif function is lists.list_to_array:
            self.read_whole[op] = build.emit(lists.copy_list, self._lists[items])
            if self._is_carried(op.out):
                self._name(op.out, build.zero(op.out))
        else:
            raise NotStatic("a list of arrays that are written to is copied", build.origin)
        return True

    def _call(self, op: Op) -> None:
        build, site = self.build, self.sites.redirect(op)
        carried = list(filter(self._is_carried, op.outs))
        if site is not None:
            op.args += tuple(self.handed_on(site.args[k]) for k in site.halves.interface.shadows_in)
            shared = [site.outs[k] for k in site.halves.interface.shadows_out]
            op.outs += [self._name(out, derivative_of(out)) for out in shared]
        build.add(op)
        for out in carried:
            if out not in self.of:
                self._name(out, build.zero(out))

    def _statements(self, block: Block) -> None:
        build = self.build
        for statement in block.body:
            build.origin = statement.origin
            if isinstance(statement, Op) and call_of(statement):
                self._call(statement)
                continue
            outs = list(statement.outs)
            carried = [k for k, var in enumerate(outs) if self._is_carried(var)]
            if isinstance(statement, Op) and self._on_shadowed_list(statement):
                continue
            if isinstance(statement, Op):
                build.add(statement)
                for out in (outs[k] for k in carried):
                    if statement.sharing is Sharing.VIEW and (
                        statement.function not in WRITABLE_VIEWS or statement.args[0] in self._read_only
                    ):
                        self._read_only.add(out)
                    if statement.sharing is Sharing.FRESH:
                        self._name(out, build.zero(out))
                    else:
                        self._name(
                            out, build.again(statement, self.of[statement.args[0]], *statement.args[1:])
                        )
                continue
            if isinstance(statement, Loop):
                params = list(statement.params)
                statement.inits += [self.handed_on(statement.inits[k]) for k in carried]
                statement.params += [self._name(params[k], derivative_of(params[k])) for k in carried]
            for inner in blocks_of(statement):
                with build.inside() as body:
                    self._statements(inner)
                inner.body = body.body
                inner.results += [self.handed_on(inner.results[k]) for k in carried]
            statement.outs += [self._name(outs[k], derivative_of(outs[k])) for k in carried]
            build.add(statement)

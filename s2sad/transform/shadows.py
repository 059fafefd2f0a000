"""Shadows for written arrays that meet in one variable, as buffers that are swapped do.

    u, new = new, u   ->   u, new, d_u, d_new = new, u, d_new, d_u

Only the forward sweep knows which array such a variable holds, so it carries the memory of the adjoint along.
"""

from __future__ import annotations

from s2sad.analysis.activity import Activity
from s2sad.errors import NotStatic
from s2sad.ir.nodes import Block, Function, Loop, Op, Operand, Var, blocks_of
from s2sad.ir.primitive import Sharing
from s2sad.ir.types import Array, Stack
from s2sad.transform.adjoints import WRITABLE_VIEWS
from s2sad.transform.building import DerivativeBuilder, derivative_of


class Shadows:
    def __init__(self, build: DerivativeBuilder, activity: Activity) -> None:
        self.build, self.activity = build, activity
        self.of: dict[Var, Var] = {}
        self._read_only: set[Var] = set()

    def add_to(self, function: Function, detached: bool) -> None:
        with self.build.inside() as body:
            for param in filter(self._is_carried, function.params):
                if detached:
                    raise NotStatic("an argument that is written to may be one of several arrays")
                self._name(param, self.build.zero(param))
            self._statements(function.body)
        function.body.body = body.body

    def _is_carried(self, var: Var) -> bool:
        if isinstance(var.type, Stack) or not self.activity.has_shadow(var):
            return False
        region = self.build.memory.class_of(var)
        if region.listed:
            raise NotStatic("an array in a list is written to", self.build.origin)
        if not isinstance(var.type, Array):
            raise NotStatic("a value of unknown rank is written to", self.build.origin)
        return region.merged

    def _name(self, var: Var, shadow: Operand) -> Var:
        self.of[var] = self.build.named(shadow, var)
        self.build.memory.adopt(shadow, var)
        self.build.share_shape(shadow, var)
        return self.of[var]

    def _handed_on(self, var: Var) -> Var:
        if var in self._read_only:
            raise NotStatic(
                "a variable may hold a read-only view of an array that is written to", self.build.origin
            )
        return self.of[var]

    def _statements(self, block: Block) -> None:
        build = self.build
        for statement in block.body:
            build.origin = statement.origin
            outs = list(statement.outs)
            carried = [k for k, var in enumerate(outs) if self._is_carried(var)]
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
                statement.inits += [self._handed_on(statement.inits[k]) for k in carried]
                statement.params += [self._name(params[k], derivative_of(params[k])) for k in carried]
            for inner in blocks_of(statement):
                with build.inside() as body:
                    self._statements(inner)
                inner.body = body.body
                inner.results += [self._handed_on(inner.results[k]) for k in carried]
            statement.outs += [self._name(outs[k], derivative_of(outs[k])) for k in carried]
            build.add(statement)

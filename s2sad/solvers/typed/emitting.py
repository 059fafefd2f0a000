"""What the front end's handlers of all solvers share: reading a call, and emitting its operation."""

from __future__ import annotations

import functools
import inspect
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from s2sad.compiler.executable import Executable, is_repeatable
from s2sad.compiler.stages import forward_mode
from s2sad.errors import NotStatic
from s2sad.frontend import guesses
from s2sad.frontend.calling.subfunctions import Subfunction, subfunction
from s2sad.frontend.control import raising
from s2sad.frontend.heap import operands
from s2sad.frontend.program import Program
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.state.flow import Reporting
from s2sad.frontend.values.kinds import Container, External, Keywords, Value
from s2sad.frontend.values.predicates import is_constant, is_dict, is_sequence, is_tuple, numeric_type
from s2sad.ir.calls import Call, all_operations
from s2sad.ir.inlining import inline_calls
from s2sad.ir.nodes import (
    Block,
    Op,
    Operand,
    Role,
    Var,
    all_blocks,
    inputs_of,
    operations,
    type_of,
    variables,
    walk,
)
from s2sad.ir.nodes import Function as CoreFunction
from s2sad.ir.types import FLOAT, Scalar, Stack, Type, is_inexact, kind_of, ndim_of
from s2sad.memoisation.compiled import cache_tests_among, comparisons_in
from s2sad.rules import registry
from s2sad.rules.registry import Function
from s2sad.runtime import lists, markers
from s2sad.solvers.typed import second_order, tables
from s2sad.solvers.typed.operation import BY_PRODUCT, LoweredSite, Solve

_NOT_INLINED = (tables.interpolated, markers.graft)

NUMBER, VECTOR = 0.0, np.zeros(1)
"""Examples of what a solver gives its function."""


def lowers(solvers: Iterable[Any]) -> Callable[[Callable[[LoweredCall], Value]], Function]:
    """Register `handler(call)` for the calls of these solvers in code that is compiled whole."""

    def register(handler: Callable[[LoweredCall], Value]) -> Function:
        def handle(solver: Function, ev: Evaluator, /, *args: Value, **kwargs: Value) -> Value:
            # A path that only reports trouble is then left out, on the guess that it is not taken.
            outer = ev.env.flow.outputs
            ev.env.flow.outputs = "declined" if outer == "kept" else outer
            try:
                return handler(LoweredCall(ev, solver, args, kwargs))
            finally:
                ev.env.flow.outputs = outer

        for solver in solvers:
            registry.entry(solver).static = functools.partial(handle, solver)
            registry.entry(solver).first_order = True
        return handler

    return register


class LoweredCall:
    """`given` has the arguments that the user passed, by name, apart from `args`."""

    def __init__(self, ev: Evaluator, solver: Function, args: Sequence[Value], kwargs: Keywords) -> None:
        if len(ev.ir.modes) > 2 or "forward" in ev.ir.modes[1:]:  # `push` has no derivative in its inputs.
            raise NotStatic(f"{solver.__name__} is differentiated to a higher order")
        names = list(inspect.signature(solver).parameters)
        self.ev, self.solver, self.given = ev, solver, dict(zip(names, args))
        if len(args) > len(names) or self.given.keys() & kwargs or names[0] not in {*self.given, *kwargs}:
            raise NotStatic(f"{solver.__name__} does not take these arguments")
        self.given |= kwargs
        self._first, self.function = names[0], self.given[names[0]]
        self._args = self.given.pop("args", ())
        self._callbacks: dict[str, CoreFunction] = {}
        self._operands: dict[str, Operand] = {}
        self.is_self_contained = ev.env.flow.reporting == Reporting() and (
            not ev.env.flow.handlers or (raising.is_guessing(ev) and not guesses.raised_at(ev.ir.origin))
        )
        """Whether the solve can be a function by itself: no handler, other solver, table or rule."""
        self._origin = ev.ir.origin
        self.extra: tuple[Value, ...] = ()
        ev.world.reached[solver.__code__] = None

    def take_args(self, otherwise: str) -> None:
        """If `args` is no tuple, a solver may "wrap" it in one, "unpack" it, or "reject" it."""
        if is_tuple(self._args) or otherwise == "unpack":
            self.extra = () if self._args is None else tuple(self.ev.items(self._args))
        elif otherwise == "wrap":
            self.extra = (self._args,)
        else:
            raise NotStatic(f"the `args` of {self.solver.__name__} are not a tuple")

    def flag(self, name: str) -> Any:
        """An option that must be known in advance, or None."""
        return operands.constant(self.ev, self.given.get(name))

    def decline(self, *options: str) -> None:
        """Leave the call to the dispatcher if it uses one of these."""
        for name in options:
            value = self.given.get(name)
            if not is_constant(value) or value not in (None, False, ()):
                raise NotStatic(f"{self.solver.__name__} is given `{name}`")

    def array(self, name: str, *ranks: int) -> Operand:
        """A real argument of one of these ranks, in double precision."""
        if self.given.get(name) is None:
            raise NotStatic(f"{self.solver.__name__} is not given `{name}`")
        value = operands.array(self.ev, self.given[name])
        if kind_of(type_of(value)) not in "biuf" or ndim_of(type_of(value)) not in ranks:
            raise NotStatic(f"the `{name}` of {self.solver.__name__} is not real, or has an unusual rank")
        if ndim_of(type_of(value)):
            return self.ev.helper(np.asarray, value, float)
        return self.ev.helper(float, value)

    def compile_callbacks(self, examples: Sequence[Any], *others: str) -> Type:
        """Compile what the solver calls: its function, and these if given. Gives the first one's type."""
        names = [self._first, *(name for name in others if is_function(self.given.get(name)))]
        results = [self.compile(name, examples, self.extra) for name in names]
        if kind_of(results[0]) not in "biuf" or ndim_of(results[0]) is None:
            raise NotStatic(f"the function given to {self.solver.__name__} is not real")
        return results[0]

    def compile(self, name: str, examples: Sequence[Any], extra: Sequence[Value] = ()) -> Type:
        """Compile the argument of this name, which is called with such values, and then `extra`."""
        ev, function = self.ev, self.given[name]
        lowered = self._lowered(
            lambda given: operands.array(ev, ev.call(function, (*given, *extra))), examples, "value"
        )
        if any(op.primitive.form or op.function in _NOT_INLINED for op in all_operations(lowered.function)):
            self.is_self_contained = False
        plain = forward_mode(lowered.function, [False] * len(lowered.function.params)).function
        plain.params = [*plain.params[len(examples) :], *plain.params[: len(examples)]]
        self._callbacks[name] = plain
        self.given[name] = tuple(lowered.captured)
        return type_of(plain.body.results[0])

    def _lowered(
        self, body: Callable[[list[Var]], Value], examples: Sequence[Any], purpose: str
    ) -> Subfunction:
        """Its derivatives are taken apart from those of the code around it."""
        # What it raises comes out of the solver's operation, and only there meets the user's handlers.
        ir, flow = self.ev.ir, self.ev.env.flow
        outer = ir.modes, flow.handlers, flow.handled, flow.outputs
        flow.outputs = flow.outputs if purpose == "value" else "dropped"
        ir.modes, flow.handlers, flow.handled = (), [], []
        try:
            with tables.lowering_for(purpose):
                # A helper is lowered once for each mode, so the two purposes share none.
                lowered = subfunction(self.ev, body, examples, "value" if purpose == "value" else "reverse")
        finally:
            ir.modes, flow.handlers, flow.handled, flow.outputs = outer
        if not is_repeatable(lowered.function) or len(lowered.function.body.results) != 1:
            raise NotStatic(
                f"the function given to {self.solver.__name__} has effects, or writes to an array"
            )
        self._decline_a_cache(lowered)
        for var in lowered.function.params[: len(examples)]:
            var.name = var.name or ("y" if ndim_of(var.type) else "t")
        lowered.function.name = self.solver.__name__ + "_function"
        return lowered

    def _decline_a_cache(self, lowered: Subfunction) -> None:
        """Only the dispatcher can make one miss. The check of the whole function does not look in here."""
        reached, varied = (
            tuple(self.ev.world.reached),
            tuple(is_inexact(x.type) for x in lowered.function.params),
        )
        program = Program(lowered.function, (), varied, _unbound, tuple, tuple, False, reached, _unbound)
        for origin in cache_tests_among(comparisons_in(program), reached):
            raise NotStatic("a solver's function tests the key of a cache", origin)

    def solve(
        self,
        kind: type[Solve],
        equations: Callable[[Var, Var], Value],
        state: Any,
        outputs: Sequence[Type],
        conditions: Sequence[str] = (),
        fixed: Sequence[str] = (),
    ) -> list[Var]:
        """Emit the operation, and give its outputs. `equations(t, state)` lowers what is differentiated."""
        ev = self.ev
        lowered = self._lowered(lambda given: equations(*given), (NUMBER, state), "derivative")
        lowered = _with_lists_as_arrays(ev, lowered)
        arguments = {name: self._operand(name, value) for name, value in self.given.items()}
        site = LoweredSite(
            self.solver.__name__,
            self._origin,
            self.solver,
            kind,
            len(lowered.captured),
            len(outputs),
            list(arguments),
            {name: Executable(code, careful=True).python for name, code in self._callbacks.items()},
            lowered.function,
            self._callbacks,
            conditions,
            fixed,
            tuple(outputs),
            second_order.nested_pull if len(ev.ir.modes) > 1 else None,
        )
        self._operands = arguments | {"": tuple(lowered.captured)}
        outs: Any = ev.ir.operation(site.primitive(), (site.name, *lowered.captured, *arguments.values()), {})
        record, solution, *rest = outs
        record.name, solution.name = "record", "solution"
        return [solution, *(ev.ir.emit(markers.constant, x) if is_inexact(x.type) else x for x in rest)]

    def _operand(self, name: str, value: Value) -> Any:
        if is_dict(value):
            return operands.constant(self.ev, value)
        if name not in self._callbacks and callable(value) and not isinstance(value, type):
            raise NotStatic(f"{self.solver.__name__} is given a function as `{name}`")
        is_long = type(value) is External and is_sequence(value) and name in ("x0", "p0", "t", "t_eval")
        return operands.array(self.ev, value) if is_long else operands.operand(self.ev, value)

    def constants(self, name: str, results: Sequence[str], body: Callable[[], Value]) -> list[Var]:
        """Numbers that carry no derivative, from a function of this name in the generated code."""
        with raising.calling(self.ev):
            ir, lowered = self.ev.ir, subfunction(self.ev, lambda _: body(), (), "forward")
        lowered.function.name = name
        outs = list(map(Var, map(type_of, lowered.function.body.results), results))
        ir.add(Op(Call(lowered.function), tuple(lowered.captured), {}, outs, ir.origin, ir.role))
        constants = [ir.emit(markers.constant, each) for each in outs]
        for var, out in zip(constants, outs):
            var.name = out.name
        return constants

    def by_product(self, value: Var, sources: Sequence[str] = ()) -> Value:
        """If the result depends on it, and it on something that varies, the dispatcher takes the call.

        `sources` name the arguments that it depends on. The default is all of them.
        """
        ir, given = self.ev.ir, [self._operands.get(name) for name in sources or self._operands]
        role, ir.role = ir.role, Role.RULE
        made = ir.operation(BY_PRODUCT, (value, tuple(variables(given))), {})
        ir.role = role
        return made

    def if_used(self, function: Function, *args: Value) -> Value:
        """The result of a call whose checks cannot fail. It is dropped if nothing depends on that."""
        block = self.ev.ir.block
        start, made = len(block.body), self.ev.call(function, args)
        for each in all_blocks(Block(block.body[start:]))[1:]:
            each.body = [x for x in each.body if type(x) is not Op or x.function is not markers.throw]
        for op in operations(Block(block.body[start:])):
            op.role = Role.RULE if op.role is Role.USER else op.role
        return made

    def record(self, cls: type, **fields: Value) -> Value:
        """A result such as `OptimizeResult`. Reading any other field leaves the call to the dispatcher."""
        return Container(fields, cls=cls, site=self.ev.env.site)


def revalued(value: Any, source: Any) -> Any:
    """Exactly `value`, with the derivative of `source`."""
    return value - (markers.constant(source) - source)


def is_function(value: Value) -> bool:
    return callable(value) or not (is_constant(value) or is_sequence(value) or numeric_type(value))


def _unbound(*call: Any) -> None:
    """The binder of a function that is only called from generated code."""


def _with_lists_as_arrays(ev: Evaluator, lowered: Subfunction) -> Subfunction:
    """A list of floats that it reads, such as the rate constants of some objects, becomes an array."""
    function, captured = inline_calls(lowered.function), list(lowered.captured)
    for k, items in enumerate(function.params[2:]):
        if not isinstance(items.type, Stack) or items.type.fields not in ((FLOAT,), (Scalar(np.float64),)):
            continue
        uses = [each for each in walk(function.body) if items in inputs_of(each)]
        if any(items in variables(block.results) for block in all_blocks(function.body)):
            continue
        if not all(type(op) is Op and op.function in (len, lists.item, lists.list_to_array) for op in uses):
            continue
        captured[k] = ev.ir.emit(lists.list_to_array, captured[k])
        items.type = captured[k].type
        for op in filter(uses.__contains__, operations(function.body)):
            same = {lists.item: operator.getitem, lists.list_to_array: np.copy}.get(op.function, len)
            op.primitive = registry.entry(same).primitive or op.primitive
    return lowered._replace(function=function, captured=captured)

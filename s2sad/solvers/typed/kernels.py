"""A callback in the core form, and the code for each of its derivatives, made when it is first needed."""

from __future__ import annotations

import functools
import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from s2sad.autodiff.reverse.transform import Seed
from s2sad.compiler.executable import Executable
from s2sad.compiler.failures import declining_on_failure
from s2sad.compiler.stages import forward_mode, optimize, reverse_mode
from s2sad.errors import NotStatic
from s2sad.ir.calls import all_operations
from s2sad.ir.inlining import inline_calls
from s2sad.ir.nodes import Function as CoreFunction
from s2sad.ir.nodes import Role, operations, type_of
from s2sad.ir.rewrite import clone
from s2sad.ir.types import Array, Scalar, dtype_of, ndim_of
from s2sad.limits import deep_stack
from s2sad.rules.registry import Function
from s2sad.rules.symbolic import Builder
from s2sad.solvers.callback import OUT_OF_DOMAIN, Callback
from s2sad.solvers.typed.continuity import may_jump
from s2sad.solvers.typed.vectorising import vectorised
from s2sad.taping.tape.evaluator import PLAIN

logger = logging.getLogger("s2sad")

SOLVER = "solver"
"""The `form` of a solver's operation."""
_FEW = 4
"""So few points are quicker taken one at a time."""


class Form(NamedTuple):
    """One derivative of `function(t, state, *inputs)`. With nothing varied, the function itself."""

    reverse: bool = False
    time: bool = False
    state: bool = False
    parameters: bool = False
    many: bool = False
    """It takes an axis of points, and their number after the inputs."""
    apart: bool = False
    """Each point has its own copy of the parameters, and so its own gradient."""


VALUE, VALUES = Form(), Form(many=True)
BY_STATE, BY_STATES = Form(state=True), Form(state=True, many=True)
TANGENT, ADJOINT = Form(state=True, parameters=True), Form(True, state=True, parameters=True)
TANGENTS, ADJOINTS = Form(parameters=True, many=True), Form(True, parameters=True, many=True)
GRADIENTS = Form(True, parameters=True, many=True, apart=True)
WITH_TIME = Form(True, time=True, parameters=True)


class Kernels(dict[Form, Executable | None]):
    """By form. One that takes many points is None if the function cannot be vectorised.

    `varied` are the positions of the parameters among the inputs. Raises `NotStatic`.
    """

    def __init__(self, function: CoreFunction, varied: Sequence[int]) -> None:
        self.function, self.varied = clone(inline_calls(function)), varied
        for op in operations(self.function.body):  # The solver's own calls have raised what there is.
            op.role = Role.RULE if op.role is Role.USER else op.role
        types = [function.params[2 + k].type for k in varied]
        if not all(isinstance(each, (Scalar, Array)) and dtype_of(each) == np.dtype(float) for each in types):
            raise NotStatic("a parameter of a solver's function is not in double precision")
        self.is_readable = all(op.primitive.form != SOLVER for op in all_operations(function))
        """Whether the dispatcher can follow the generated code."""
        self.may_jump = may_jump(optimize(self.function), self.mask(TANGENT))
        for form in TANGENT, ADJOINT:  # Whatever has no derivative shows now, while it can be declined.
            self[form] = Executable(self.derived(self.function, form))

    def __missing__(self, form: Form) -> Executable | None:
        try:
            with deep_stack(), declining_on_failure():
                function = self.function
                if form.many:
                    given = Form(time=True, state=True, parameters=form.apart)
                    function = vectorised(function, self.mask(given))
                self[form] = Executable(self.derived(function, form))
        except NotStatic as reason:
            if not form.many:
                raise
            logger.info("A solver's function is run one point at a time: %s", reason.why)
            self[form] = None
        return self[form]

    def mask(self, form: Form) -> list[bool]:
        inputs = range(len(self.function.params) - 2)
        return [form.time, form.state, *(form.parameters and k in self.varied for k in inputs)]

    def derived(self, function: CoreFunction, form: Form) -> CoreFunction:
        varied = self.mask(form) + [False] * form.many
        if form.reverse:
            return reverse_mode(function, varied, (Seed.GIVEN,))
        forward = forward_mode(function, varied)
        derived = forward.function
        if any(varied) and not forward.outputs_active[0]:
            builder, value = Builder(), derived.body.results[0]
            with builder.inside(derived.body):
                zero = builder.emit(np.zeros_like, value) if ndim_of(type_of(value)) else 0.0
            derived.body.results.append(zero)
        return derived


class Compiled(Callback):
    """Kernels, with the inputs of one call. Where a method takes `states`, each is a column."""

    def __init__(self, kernels: Kernels, inputs: Sequence[Any]) -> None:
        self.kernels, self.inputs, self.may_jump = kernels, inputs, kernels.may_jump
        self.parameters = [inputs[k] for k in kernels.varied]

    def _with(self, parameters: Sequence[Any]) -> Sequence[Any]:
        if parameters is self.parameters:
            return self.inputs
        given = dict(zip(self.kernels.varied, parameters, strict=True))
        return [given.get(k, each) for k, each in enumerate(self.inputs)]

    def code(self, form: Form) -> Any:
        return self.kernels[form]

    def readable(self) -> Function:
        """`state -> value`, as Python source that can be differentiated like the user's."""
        code, inputs = self.code(VALUE).python, tuple(self.inputs)
        return lambda state: code(0.0, state, *inputs)[0]

    def bound(self, parameters: Sequence[Any], session: Any = PLAIN) -> Function:
        code, inputs = self.code(VALUE), self._with(parameters)
        if session.chain:
            return lambda t, state: session.call(code.python, t, state, *inputs)[0]
        return lambda t, state: code.run(t, 0.0 if state is None else state, *inputs)[0]

    def pushforward(self, parameters: list[Any], tangents: list[Any]) -> Function:
        code, inputs = self.code(TANGENT), self._with(parameters)

        def push(t: float, state: Any, d_state: Any) -> Any:
            if state is None:
                state = d_state = 0.0
            return code.run(t, state, *inputs, d_state, *tangents)

        return push

    def pullback(self, parameters: list[Any]) -> Function:
        code, inputs = self.code(ADJOINT), self._with(parameters)

        def pull(t: float, state: Any, cotangent: Any) -> Any:
            found = code.run(t, 0.0 if state is None else state, *inputs, cotangent)
            return found[0], found[2 if state is None else 1 :]

        return pull

    def _at_once(self, form: Form, times: Any, states: Any, inputs: Sequence[Any], *seeds: Any) -> Any:
        """None if the points must be taken one at a time."""
        code = self.kernels[form]
        if code is not None:
            try:
                return code.run(times, times if states is None else states, *inputs, len(times), *seeds)
            except (*OUT_OF_DOMAIN, IndexError):  # Perhaps in the side of a branch that is not selected.
                pass
        return None

    def values(self, parameters: Sequence[Any], times: Any, states: Any) -> Any:
        found = self._at_once(VALUES, times, states, self._with(parameters))
        return super().values(parameters, times, states) if found is None else np.atleast_2d(found[0])

    def jacobians(self, times: Any, states: Any, seeds: Any = None) -> tuple[Any, Any]:
        """The values, and the slopes `[i, j, point]` of component `i` along column `j` of the seeds.

        The default seeds give the Jacobians by the state.
        """
        seeds = np.identity(len(states)) if seeds is None else seeds
        n, count = seeds.shape[1], len(times)
        times, states = (
            times[None].repeat(n, 0).ravel(),
            states[:, None].repeat(n, 1).reshape(len(states), -1),
        )
        seeds = seeds.repeat(count, axis=1)
        found = self._at_once(BY_STATES, times, states, self.inputs, seeds) if len(times) > _FEW else None
        if found is None:
            run = self.code(BY_STATE).run
            columns = [run(t, y, *self.inputs, seed) for t, y, seed in _each(times, states, seeds)]
            found = np.array(columns).transpose(1, 2, 0)
        return found[0][:, :count], found[1].reshape(-1, n, count)

    def changes(self, times: Any, states: Any, tangents: list[Any]) -> Any:
        """The tangents of the values, where only the parameters move."""
        found = self._at_once(TANGENTS, times, states, self.inputs, *tangents)
        if found is None:
            push, still = self.pushforward(self.parameters, tangents), np.zeros(len(states))
            return np.transpose([push(t, y, still)[1] for t, y in _each(times, states)])
        return found[1]

    def gradients(self, times: Any, states: Any, cotangents: Any) -> Sequence[Any]:
        """By the parameters, summed over the points."""
        found = self._at_once(ADJOINTS, times, states, self.inputs, cotangents)
        if found is None:
            pull = self.pullback(self.parameters)
            each = (pull(*point)[1][1:] for point in _each(times, states, cotangents))
            return functools.reduce(lambda totals, more: [a + b for a, b in zip(totals, more)], each)
        return found[1:]  # type: ignore[no-any-return]

    def table(self, times: Any, weights: Any) -> Any:
        """Of an integrand: a row for its values, and one for each number in the parameters, all weighted."""
        inputs, count = list(self.inputs), len(times)
        for k in self.kernels.varied:
            inputs[k] = np.asarray(inputs[k], float)[..., None].repeat(count, -1)
        found = self._at_once(GRADIENTS, times, None, inputs, weights)
        if found is None:
            run, given = self.code(ADJOINT).run, self.inputs
            value, _, *rest = zip(*[run(t, 0.0, *given, w) for t, w in zip(times.tolist(), weights.tolist())])
            found = np.array(value), *(np.moveaxis(np.array(each), 0, -1) for each in rest)
        return np.concatenate((found[0] * weights, *found[1:]), axis=None).reshape(-1, count)


def _each(times: Any, *columns: Any) -> Any:
    return zip(times.tolist(), *(each.T.copy() for each in columns))

"""Forward rules and static handlers, as the front end applies them."""

import math

import numpy as np
import pytest

from frontend.lowered import lowered, run
from s2sad.frontend.calling.subfunctions import subfunction
from s2sad.frontend.entry import lower_call
from s2sad.frontend.program import Declined
from s2sad.ir.nodes import operations
from s2sad.rules import registry
from s2sad.runtime import markers


def ruled(*, jvp=True, vjp=False):
    def softplus(x, sharpness=2):
        return math.log1p(math.exp(sharpness * x))

    def rule(primals, tangents):
        x, sharpness = primals
        assert tangents[1] is None
        return softplus(x, sharpness), tangents[0] * sharpness / (1 + math.exp(-sharpness * x))

    registry.add_custom(softplus, jvp=rule if jvp else None, vjp=(lambda x: None) if vjp else None)
    return softplus


@pytest.mark.parametrize(("mode", "levels"), [("reverse", [0]), (("forward", "reverse"), [0, 1])])
def test_a_forward_rule_is_applied_once_for_each_transform(mode, levels):
    program = lower_call(ruled(), (0.5,), {}, lambda path, value: True, mode=mode)
    grafts = [op for op in operations(program.function.body) if op.function is markers.graft]
    assert [op.options["level"] for op in grafts] == levels


@pytest.mark.parametrize(
    ("jvp", "mode", "declined"), [(True, "forward", False), (True, "reverse", True), (False, "forward", True)]
)
def test_a_reverse_rule_is_left_to_the_dispatcher(jvp, mode, declined):
    outcome = lower_call(ruled(jvp=jvp, vjp=True), (0.5,), {}, lambda path, value: True, mode=mode)
    assert isinstance(outcome, Declined) == declined


def test_a_new_rule_fails_the_guards():
    def f(x):
        return 2 * x

    program = lowered(f, 1.0)
    ruled()
    assert program.bind(f, (1.0,), {}) is None


def test_a_handler_splices_a_subfunction_that_captures():
    def twice(function, x):
        raise AssertionError("the handler takes over")

    def handler(lowering, function, x):
        inner = subfunction(lowering, lambda params: lowering.call(function, params), [x], "forward")
        assert (inner.level, len(inner.captured)) == (1, 1)
        once = lowering.ir.splice(inner.function, [x, *inner.captured])
        return inner.rebuild(lowering.ir.splice(inner.function, [*once, *inner.captured]))

    registry.entry(twice).static = handler

    def f(a, x):
        return twice(lambda y: {"y": np.sin(a * y)}, x)["y"]

    assert run(lowered(f, 2.0, 0.3), f, 2.0, 0.3) == np.sin(2 * np.sin(0.6))

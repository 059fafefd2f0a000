"""Lower a call, emit it and run it, for comparison with plain Python."""

import copy
import dataclasses

import numpy as np

from s2sad.backend.loading import load
from s2sad.backend.python import emit
from s2sad.frontend.entry import lower_call
from s2sad.frontend.program import Declined
from s2sad.ir.verifier import verify


def attempt(function, *args, **kwargs):
    return lower_call(function, args, kwargs, lambda path, value: False, mode="reverse")


def lowered(function, *args, **kwargs):
    program = attempt(function, *args, **kwargs)
    assert not isinstance(program, Declined), (program.reason.why, program.reason.calls)
    verify(program.function)
    return program


def run(program, function, *args, **kwargs):
    inputs = program.bind(function, args, kwargs)
    assert inputs is not None, "the guards refuse the call"
    return program.rebuild(load(emit(program.function))(*inputs))


def assert_same(found, expected):
    if dataclasses.is_dataclass(expected):
        assert type(found) is type(expected)
        assert_same(vars(found), vars(expected))
    elif isinstance(expected, (tuple, list, dict)):
        assert type(found) is type(expected)
        assert len(found) == len(expected)
        for key in expected if isinstance(expected, dict) else range(len(expected)):
            assert_same(found[key], expected[key])
    elif expected is None or isinstance(expected, str):
        assert found == expected
    else:
        assert np.shape(found) == np.shape(expected)
        np.testing.assert_allclose(found, expected, rtol=1e-13)


def check(function, *calls):
    """One lowering serves each call as Python does: the result or exception, and the writes to arguments."""
    program = lowered(function, *copy.deepcopy(calls[0]))
    for call in calls:
        ours, theirs = copy.deepcopy(call), copy.deepcopy(call)
        outcomes = []
        for perform in (lambda: run(program, function, *ours), lambda: function(*theirs)):
            try:
                outcomes.append((perform(), None))
            except (ArithmeticError, LookupError, NameError, TypeError, ValueError) as error:
                outcomes.append((None, type(error).__name__))
        assert_same(*outcomes)
        assert_same(*[[x for x in args if isinstance(x, np.ndarray)] for args in (ours, theirs)])

"""Steers `backend="auto"` to the ways in which native code and Python share a call."""

import contextlib
import random
from unittest import mock

from s2sad.backend.native import RerunInPython
from s2sad.backend.native.callbacks import hosting, serving
from s2sad.compiler import cache
from s2sad.compiler.auto import tuning
from s2sad.ir.nodes import variables
from s2sad.ir.primitive import Sharing
from s2sad.ir.types import Stack


@contextlib.contextmanager
def native_at_once():
    """Gives a list, which grows with each native call."""
    calls = []
    costs = {"COMPILE_SECONDS": 0.0, "COMPILE_SECONDS_PER_STATEMENT": 0.0, "in_background": lambda job: job()}

    def run(tuner, *inputs):
        calls.append(tuner.name)
        return tuner.native(*inputs)

    with mock.patch.multiple(tuning, **costs), mock.patch.object(cache, "_variants", {}):
        with mock.patch.object(tuning.Tuner, "_try_native", run):
            yield calls


@contextlib.contextmanager
def partly_in_python(seed):
    """A random fifth of the operations call back, and now and then one of them makes native code give up."""
    chance, looks_native, answer = random.Random(seed), hosting._looks_native, serving.CallbackServer.answer

    def stays_native(op):
        on_lists = any(isinstance(var.type, Stack) for var in (*variables(op.args), *op.outs))
        return looks_native(op) and (on_lists or op.sharing is not Sharing.FRESH or chance.random() > 0.2)

    def answer_or_give_up(server, *call):
        if chance.random() < 0.01:
            raise RerunInPython
        answer(server, *call)

    def plan(tuner):
        return (whole := tuner.executable.plan()).hosted() or whole

    with (
        native_at_once(),
        mock.patch.object(hosting, "_looks_native", stays_native),
        mock.patch.object(serving.CallbackServer, "answer", answer_or_give_up),
        mock.patch.object(tuning.Tuner, "_make_plan", plan),
    ):
        yield

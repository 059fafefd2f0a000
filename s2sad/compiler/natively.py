"""Native code with Python behind it, which takes over where native code would raise or differ."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from s2sad.backend import trials
from s2sad.backend.loading import load
from s2sad.backend.native import Plan, RerunInPython
from s2sad.backend.native.callbacks import serving
from s2sad.backend.native.callbacks.streams import Streams
from s2sad.compiler.stages import emit
from s2sad.ir.nodes import Function
from s2sad.limits import deep_stack
from s2sad.runtime.arrays import snapshot

Run = Callable[..., tuple[Any, ...]]


class SavedNatively(NamedTuple):
    """What a native forward half saved, and the objects that are boxed in it."""

    saved: Any
    objects: Sequence[Any]


def whole_run(plan: Plan, original: Function, python: Run, careful: bool) -> Run:
    """`original` is the function that the plan was made from. Raises `NativeError`.

    Unless it is `careful`, the run raises `FloatingPointError` rather than give an array with a NaN in it.
    """
    with deep_stack():
        native = plan.compile(careful, rejects_nans=not careful).run
    if plan.hosting is None:
        return _or_else(native, python)
    runner = _HostedRunner(plan, [original])
    run = _or_else(runner.boxing(native, 0), runner.catching_up(python, 0))
    return lambda *inputs: runner.serve(run, inputs)


def half_runs(plan: Plan, originals: Sequence[Function], pythons: Sequence[Run]) -> tuple[Run, Run]:
    """The backward half is only for calls whose first input is a `SavedNatively`."""
    with deep_stack():
        natives = [half.run for half in plan.compile_halves()]
    count, behind, runner = plan.count, list(pythons), None
    saved_types = [var.type for var in originals[1].params[: len(originals[0].body.results) - count]]
    padding = (None,) * (len(saved_types) - 1)
    if plan.hosting is not None:
        runner = _HostedRunner(plan, originals)
        natives = [runner.boxing(native, half) for half, native in enumerate(natives)]
        behind = [runner.catching_up(python, half) for half, python in enumerate(pythons)]

    def forward_natively(*inputs: Any) -> tuple[Any, ...]:
        results = natives[0](*inputs)
        objects = serving.current.get().objects if runner else (None,)
        return (
            (*results[:count], SavedNatively(results[count], objects), *padding) if saved_types else results
        )

    def backward_natively(*inputs: Any) -> tuple[Any, ...]:
        return natives[1](inputs[0].saved, *inputs[len(saved_types) :])

    def backward_in_python(*inputs: Any) -> tuple[Any, ...]:
        saved, objects = inputs[0]
        with saved.lock:  # Its arrays are views of native memory.
            results = behind[1](*saved.values(saved_types, objects), *inputs[len(saved_types) :])
            return tuple(map(snapshot, results))

    forward = _or_else(forward_natively, behind[0])
    backward = _or_else(backward_natively, backward_in_python)

    def run_backward(*inputs: Any) -> tuple[Any, ...]:
        return runner.serve(backward, inputs, inputs[0].objects) if runner else backward(*inputs)

    def run_forward(*inputs: Any) -> tuple[Any, ...]:
        return runner.serve(forward, inputs) if runner else forward(*inputs)

    return run_forward, run_backward


def _or_else(native: Run, python: Run) -> Run:
    def run(*inputs: Any) -> tuple[Any, ...]:
        try:
            return native(*inputs)
        except RerunInPython:
            if (trial := trials.current.get()) is not None and trial.is_replaying:
                raise trials.Inconclusive from None
        # Python runs outside the handler, so that its exceptions have no such context.
        return python(*inputs)

    return run


class _HostedRunner:
    """Runs the functions of a plan that calls back into Python."""

    def __init__(self, plan: Plan, originals: Sequence[Function]) -> None:
        assert plan.hosting is not None
        self.hosting, self.count, self.originals = plan.hosting, plan.count, originals
        self.sources, self._gives_objects = plan.sources, plan.hosting.gives_objects
        self.marshallers = [serving.Marshaller(site) for site in plan.hosting.sites]

    def serve(self, run: Run, inputs: Sequence[Any], objects: Sequence[Any] = (None,)) -> tuple[Any, ...]:
        trial = trials.current.get()
        trial = trial if trial is not None and trial.hosting is self.hosting else None
        streams = None
        if self.hosting.lends_generators and type(objects) is tuple:  # A backward half draws nothing.
            states, is_replay = (trial.states, trial.is_replaying) if trial else ({}, False)
            streams = Streams(states, is_replay=is_replay, may_escape=self._gives_objects)
        token = serving.current.set(serving.CallbackServer(self.marshallers, objects, trial, streams))
        try:
            if streams:
                streams.meet_among(*self.hosting.shared_generators, *inputs)
            return run(*inputs)
        finally:
            if streams:
                streams.close()
            serving.current.reset(token)

    def boxing(self, native: Run, half: int) -> Run:
        """What one half saves for the other stays as it is, in one object."""
        saved = len(self.originals[0].body.results) - self.count
        taken = [var.type for var in self.originals[half].params[saved * half :]]
        given = self.hosting.given[half][: None if half else self.count]
        first = min(saved * half, 1)

        def run(*inputs: Any) -> tuple[Any, ...]:
            server = serving.current.get()
            if server.is_recorded:
                raise RerunInPython
            results = native(*inputs[:first], *server.boxed(inputs[first:], taken))
            return server.unboxed(results, given) + results[len(given) :]

        return run

    def catching_up(self, python: Run, half: int) -> Run:
        """Python, without the effects that native code has already had."""
        if not any(site.has_effect for site in self.hosting.sites):
            return python

        @functools.cache
        def replaying() -> Run:
            with deep_stack():
                function = self.hosting.with_effects_through(self.sources[half], serving.once)
                return load(emit(function, spelling="careful"))

        def run(*inputs: Any) -> tuple[Any, ...]:
            serving.current.get().start_again()
            return replaying()(*inputs)

        return run

"""What becomes of an operation that may raise, where a handler would act on that.

| the operation | if the caller can take the call again | otherwise |
|---|---|---|
| a `raise` that an `except` clause catches | leads to the handler | leads to the handler |
| any other, on a line that has been seen to raise | is tested first | is tested first |
| any other | is guessed not to raise (`guesses.py`) | is tested first |
"""

from __future__ import annotations

import contextlib
import functools
import warnings
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NoReturn, TypeVar

import numpy as np

from s2sad.errors import DifferentiationError, NotStatic
from s2sad.frontend import guesses
from s2sad.frontend.control import branches
from s2sad.frontend.guards.classes import is_library_owned
from s2sad.frontend.guards.world import World
from s2sad.frontend.state.emitter import Emitter
from s2sad.frontend.state.environment import Environment
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.state.flow import Reporting
from s2sad.frontend.values.kinds import Value
from s2sad.ir.nodes import Op, Origin, Role, Var, type_of
from s2sad.ir.primitive import Constant, Primitive
from s2sad.ir.types import BOOL, TEXT, Opaque, Scalar, Type, is_inexact
from s2sad.rules.core.effects import READING
from s2sad.rules.python import failures
from s2sad.runtime import arrays, markers, probes

T = TypeVar("T")
CASE = "case"
"""The detail of a hint that leaves out one of the things that a value may be."""
_GUESS_ALWAYS = ("guess always", ())
_MOST_PROBES = 24
"""Each runs its operation twice, and native code calls Python for it."""


@contextlib.contextmanager
def watched(ev: Evaluator) -> Iterator[None]:
    """Look at each operation before it is emitted."""
    outer, ev.ir.before_operation = ev.ir.before_operation, functools.partial(_before, ev)
    try:
        yield
    finally:
        ev.ir.before_operation = outer


def is_guessing(ev: Evaluator) -> bool:
    return ("guess", ()) in ev.env.hints


def guess(env: Environment, world: World, origin: Origin, caught: tuple[type, ...]) -> None:
    """Compile the line on the guess that it raises none of these."""
    if guesses.is_unforeseen(origin):
        raise NotStatic("this line raises an exception that cannot be tested for")
    env.flow.guesses.add(origin, caught)
    world.guards.require(f"{world.guards.refer(env.flow.guesses)}.holds")


@contextlib.contextmanager
def calling(ev: Evaluator) -> Iterator[None]:
    """For a call that is not inlined. No `raise` in the callee can lead to a handler out here."""
    flow, origin = ev.env.flow, ev.ir.origin
    if flow.reporting != Reporting() or (
        flow.handlers and (not is_guessing(ev) or guesses.raised_at(origin))
    ):
        raise NotStatic("a function that is not inlined raises, and a handler outside it catches that")
    if flow.caught:
        guess(ev.env, ev.world, origin, flow.caught)
    outer, flow.handlers, flow.handled = (flow.handlers, flow.handled), [], []
    try:
        yield
    finally:
        flow.handlers, flow.handled = outer


def may_leave_out(ev: Evaluator) -> bool:
    return is_guessing(ev) and probes.LeftOut not in guesses.raised_at(ev.ir.origin)


def leave_out(ev: Evaluator) -> NoReturn:
    """Guess that this path is not taken. If it is, the call is undone, and compiled again or dispatched."""
    guess(ev.env, ev.world, ev.ir.origin, (probes.LeftOut,))
    watcher, ev.ir.before_operation = ev.ir.before_operation, None
    try:
        branches.throw(ev.ir, ev.call(probes.LeftOut, ()))
    finally:
        ev.ir.before_operation = watcher


def rarely(ev: Evaluator, test: Value, side: Callable[[], T], which: Hashable = None) -> T:
    """Lower a side of a branch that may well not be taken. If it cannot be compiled, guess that it is not."""
    flow = ev.env.flow
    key = "leave out", (ev.env.site, *flow.guesses.cases, which)
    if type(test) is not Var or not may_leave_out(ev):
        return side()
    if key in ev.env.hints:
        leave_out(ev)
    flow.guesses.cases.append(which)
    try:
        return side()
    except NotStatic:
        if not (flow.retreat and flow.retreat[0][0] == key[0]):  # The innermost is the least to leave out.
            flow.retreat = key, "side" if which is None else CASE
        raise
    finally:
        flow.guesses.cases.pop()


def _before(ev: Evaluator, op: Op) -> None:
    watcher, ev.ir.before_operation = ev.ir.before_operation, None
    try:
        if op.function is markers.throw:
            _throw(ev, op.args[0])
            role = op.role
        else:
            _sound_alarms(ev, op)
            role = _test_or_guess(ev, op)
    finally:
        ev.ir.before_operation = watcher
    ev.ir.origin, ev.ir.role = op.origin, role


def _throw(ev: Evaluator, error: Any, *, is_tested: bool = False) -> None:
    """Lead to the handler, if there is one and it is not guessed to be idle."""
    flow, origin = ev.env.flow, ev.ir.origin
    cls = error.type.cls if type(error) is Var and isinstance(error.type, Opaque) else type(error)
    handlers = [each for each in flow.handlers if not each.is_paused and issubclass(cls, each.classes)]
    if not handlers or issubclass(cls, DifferentiationError):
        return
    if is_guessing(ev) and cls in guesses.raised_at(origin):
        flow.guesses.tested.add((origin, cls))
    elif is_guessing(ev) and not is_tested:
        if _GUESS_ALWAYS in ev.env.hints or all(each.is_cleanup for each in handlers):
            guess(ev.env, ev.world, origin, flow.caught)
            return
        flow.retreat = _GUESS_ALWAYS, True  # The handler may be rare, and beyond the compiler.
    handlers[-1].catch(error)


def _test_or_guess(ev: Evaluator, op: Op) -> Role:
    caught = ev.env.flow.caught
    if not caught:
        return op.role
    if op.function is len and isinstance(type_ := type_of(op.args[0]), Scalar):
        error = ev.call(TypeError, (f"object of type {type_.cls.__name__!r} has no len()",))
        _throw(ev, error, is_tested=True)
    possible = failures.possible(op)
    wanted = [cls for cls in possible.classes if issubclass(cls, caught)]
    if is_guessing(ev):
        if wanted or possible.is_open:
            guess(ev.env, ev.world, op.origin, caught)
        seen = sorted(filter(is_library_owned, guesses.raised_at(op.origin) - {probes.LeftOut}), key=str)
        tested = [cls for cls in seen if cls in wanted or (possible.is_open and issubclass(cls, caught))]
    else:
        tested = [cls for cls in wanted if cls not in failures.EVENTS]
        if len(tested) < len(wanted):
            _require_no_alarms(ev.world)
    for cls in tested:
        ev.ir.origin = op.origin
        _test(ev, op, cls)
    # A rule's operation is dropped if it is unused, but `try: a.reshape(shape)` is there to raise.
    named = tuple(cls for each in ev.env.flow.handlers if not each.is_cleanup for cls in each.classes)
    is_meant = any(issubclass(cls, named) for cls in wanted if cls not in failures.EVENTS)
    return Role.USER if op.role is Role.RULE and ev.ir.assumptions.call and is_meant else op.role


def _test(ev: Evaluator, op: Op, cls: type) -> None:
    if not failures.can_be_probed(op):
        raise NotStatic(f"whether `{op.primitive.name}` raises is only known by running it")
    call = (op.function, *op.args)
    options = {"writes": True, **op.options} if op.primitive.writes else dict(op.options)

    def probe() -> Value:
        ev.env.flow.probes += 1
        if ev.env.flow.probes > _MOST_PROBES:
            raise NotStatic("too many operations within a `try` may raise what it catches")
        return _emit(ev.ir, op, _probing(probes.raises, BOOL, cls in failures.EVENTS), (cls, *call), options)

    def fail() -> None:
        error = _emit(ev.ir, op, _probing(probes.exception_of, Opaque(cls)), call, options)
        _throw(ev, error, is_tested=True)

    test = failures.test_for(op, cls)
    outcome = True if test is None else ev.call(test.function, test.args)
    if test is None or not test.is_exact:
        outcome = branches.branch(ev, outcome, probe, lambda: False)
    branches.branch(ev, outcome, fail, lambda: None)


def _emit(ir: Emitter, op: Op, primitive: Primitive, args: Any, options: dict[str, Any]) -> Value:
    ir.origin, ir.role = op.origin, Role.RULE
    return ir.operation(primitive, tuple(args), options)


@functools.cache
def _probing(function: Any, result: Type, heeds_settings: bool = False) -> Primitive:
    """As an effect, it keeps the code from being run under the compiler's own `np.errstate`."""
    form = READING if heeds_settings else str(result)
    return Primitive(function, lambda *given, **options: result, Constant(), effect=heeds_settings, form=form)


def _sound_alarms(ev: Evaluator, op: Op) -> None:
    """Under `np.errstate(over="raise")` an operation runs quietly, and a strange result is looked into."""
    alarms, filters = ev.env.flow.reporting.alarms, ev.env.flow.reporting.filters or ()
    if any(action == "error" for action, _ in filters) and failures.may_warn_by_itself(op):
        raise NotStatic(f"warnings are errors here, and `{op.primitive.name}` may give one")
    if not alarms or not failures.may_signal(op):
        return
    # A composite's own steps may meet events that the real function does not.
    is_composed = ev.ir.assumptions.call is not None and op.function is not arrays.cast
    if (is_composed and not may_leave_out(ev)) or not failures.can_be_probed(op):
        raise NotStatic("NumPy is told to raise on floating-point events, within a function that it composes")
    options = {"writes": True, **op.options} if op.primitive.writes else dict(op.options)
    is_a_sum = op.primitive.ufunc in (np.add, np.subtract) or op.function is np.sum  # It cannot underflow.
    for cls, kinds in alarms:
        call = (kinds, op.function, *op.args)
        is_strange: Value = True
        if not op.primitive.writes:
            ev.ir.origin, ev.ir.role = op.origin, Role.QUIET
            result = ev.ir.operation(op.primitive, op.args, dict(op.options))
            if type(result) is Var and is_inexact(result.type):
                is_strange = ev.call(failures.is_strange, (result, "under" in kinds and not is_a_sum))

        def probe(call: Any = call) -> Value:
            return _emit(ev.ir, op, _probing(probes.signals, BOOL), call, options)

        def fail(call: Any = call, cls: type = cls) -> None:
            if is_composed:
                leave_out(ev)
            error = ev.call(cls, (_emit(ev.ir, op, _probing(probes.event_of, TEXT), call, options),))
            _throw(ev, error)
            branches.throw(ev.ir, error)

        branches.branch(ev, branches.branch(ev, is_strange, probe, lambda: False), fail, lambda: None)


def _require_no_alarms(world: World) -> None:
    guards, is_calm = world.guards, _events_are_harmless()
    guards.require(f"{guards.refer(_events_are_harmless)}() is {is_calm}")
    if not is_calm:
        raise NotStatic("NumPy or `warnings` is told to raise on events, and a handler would catch that")


def _events_are_harmless() -> bool:
    return set(np.geterr().values()) <= {"ignore", "warn"} and not may_be_an_error(RuntimeWarning)


def may_be_an_error(category: type) -> bool:
    """Whether some filter turns warnings of this category into exceptions."""
    return any(each[0] == "error" and issubclass(category, each[2]) for each in warnings.filters)

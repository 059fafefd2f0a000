"""Forces the compiler's guards and guesses, none of which may change a result.

With "pass", the taped tier specialises everything at first sight. With "fail" it specialises nothing, and
whatever else can be wrong is, as late as possible, so that there is the most to undo.
"""

import collections
import contextlib
import importlib.util
import itertools
from unittest import mock

from s2sad.compiler import cache, executable, speculation
from s2sad.frontend.guards.binder import Guards
from s2sad.frontend.guesses import Restart
from s2sad.taping.specialising.sites import Sites, Specialising
from s2sad.taping.tape.sweep import Sweep


@contextlib.contextmanager
def forced(outcome):
    """Gives a count of the failures, by kind. With None it forces nothing."""
    counts = collections.Counter()
    with contextlib.ExitStack() as stack:
        if outcome is not None:
            policy = Specialising.AT_ONCE if outcome == "pass" else Specialising.NEVER
            stack.enter_context(mock.patch.object(Sites, "policy", policy))
            stack.enter_context(mock.patch.object(cache, "_variants", {}))
        for owner, name, wrap in _failures() if outcome == "fail" else ():
            stack.enter_context(mock.patch.object(owner, name, wrap(getattr(owner, name), counts)))
        yield counts


def _failures():
    yield Guards, "binder", _missing_once
    yield speculation.Transaction, "__init__", _undone_at_the_end
    yield executable, "_plain_first", _plain_then_careful
    yield Sweep, "_run_plainly", _swept_in_vain
    if importlib.util.find_spec("llvmlite"):
        from s2sad.backend.native import running

        yield running.Variant, "_adapted", _native_in_vain
        yield running, "next_guesses", lambda *_: lambda guesses, *rest: guesses & {"kinks"}


def _missing_once(binder, counts):
    """A binder rejects the second call that suits it. So does a shortcut or a kernel that uses it."""

    def make(guards, inputs):
        matches = itertools.count()

        def stands():
            counts["binder"] += (misses := next(matches) == 1)
            return not misses

        lines = dict(guards._lines)
        guards.require(f"{guards.refer(stands)}()")
        made, guards._lines = binder(guards, inputs), lines
        return made

    return make


def _undone_at_the_end(initialise, counts):
    """The first run of a transaction finds, when it has done everything, that a guess was wrong."""

    class Doomed:
        def __init__(self, code):
            self.code, self.has_run = code, False

        def __getattr__(self, name):
            return getattr(self.code, name)

        def run(self, *inputs):
            results = self.code.run(*inputs)
            if not self.has_run:
                self.has_run = True
                raise LookupError(self)
            return results

    def make(transaction, code, on_error):
        def handle(error, undo):
            if type(error) is not LookupError or error.args != (doomed,):
                return on_error(error, undo)
            counts["transaction"] += 1
            undo()
            raise Restart from None

        initialise(transaction, doomed := Doomed(code), handle)

    return make


def _plain_then_careful(plain_first, counts):
    def make(plain, careful, function, native=False):
        first = plain_first(plain, lambda *inputs: None, function, native)

        def run(*inputs):
            counts["spelling"] += 1
            first(*inputs)
            return careful(*inputs)

        return run

    return make


def _swept_in_vain(run_plainly, counts):
    def run(sweep, trace):
        counts["sweep"] += 1
        run_plainly(sweep, trace)
        return False

    return run


def _native_in_vain(adapted, counts):
    """Native code that makes guesses fails them, and code that makes none gives up on its second call."""
    from s2sad.backend.native.runtime.signals import GUESSES, RerunInPython, WrongGuess

    def make(variant):
        call, calls = adapted(variant), itertools.count()
        guesses = [name for name in GUESSES if name in variant.guesses and name != "kinks"]

        def run(*inputs):
            results = call(*inputs)
            if guesses:
                counts["native guess"] += 1
                raise WrongGuess(guesses[0])
            if next(calls) == 1:
                counts["native"] += 1
                raise RerunInPython
            return results

        return run

    return make

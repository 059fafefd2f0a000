"""Takes an integer for a constant, on a guess. A wrong guess is mended once, and after that not made."""

from __future__ import annotations

import operator

from s2sad.frontend.control import branches, raising
from s2sad.frontend.guesses import raised_at
from s2sad.frontend.heap import operands
from s2sad.frontend.semantics.intrinsics import intrinsic
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import Value
from s2sad.ir.nodes import Var
from s2sad.ir.primitive import Constant
from s2sad.ir.types import Opaque
from s2sad.rules.define import primitive
from s2sad.runtime import presumptions, probes

primitive(presumptions.other_than_presumed, "value", Constant(), infer=Opaque(probes.LeftOut))


@intrinsic(presumptions.presumed)
def _presumed(ev: Evaluator, value: Value, usual: int, or_decline: bool = False) -> Value:
    met = [vars(cls)["value"] for cls in raised_at(ev.ir.origin) if probes.LeftOut in cls.__bases__]
    if type(value) is not Var or len(met) > 1 or not raising.may_leave_out(ev):
        return operands.constant(ev, value) if or_decline else value
    guessed: int = met[0] if met else usual
    raising.guess(ev.env, ev.world, ev.ir.origin, (probes.LeftOut,))

    def leave() -> Value:
        watcher, ev.ir.before_operation = ev.ir.before_operation, None  # No handler of the user's may see it.
        try:
            branches.throw(ev.ir, ev.ir.emit(presumptions.other_than_presumed, value))
        finally:
            ev.ir.before_operation = watcher

    branches.branch(ev, ev.ir.emit(operator.eq, value, guessed), lambda: None, leave)
    return guessed

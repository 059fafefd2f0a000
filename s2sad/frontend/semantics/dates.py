"""Dates and durations. They are immutable and carry no derivative, so the real library computes with them."""

from __future__ import annotations

import datetime
import operator
from typing import Any

from s2sad.errors import NotStatic
from s2sad.frontend.heap import operands
from s2sad.frontend.semantics import library
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import NOT_HANDLED, UNBOUND, Args, Keywords, Value
from s2sad.frontend.values.predicates import is_scalar
from s2sad.ir.nodes import Var, variables
from s2sad.ir.types import DATES, TEXT, Opaque, Scalar, example_of, is_inexact, type_of_value
from s2sad.runtime.outputs import with_keywords
from s2sad.syntax.scopes import ARITHMETIC, MIRRORS, UNARY

_DAY = datetime.datetime(2001, 2, 3)
_EXAMPLES = {type(x): x for x in (_DAY, _DAY.date(), datetime.timedelta(1), _DAY.timetuple())}
_OPERATORS = {x: x for x in (getattr(operator, f"__{name}__") for name in (*ARITHMETIC, *MIRRORS, *UNARY))}
_OPERATORS |= {getattr(operator, f"__i{name}__"): getattr(operator, f"__{name}__") for name in ARITHMETIC}
_OPERATORS[abs] = abs
_OF_THE_WORLD = ("today", "now", "utcnow")


def call(ev: Evaluator, function: Any, args: Args, kwargs: Keywords) -> Value:
    owner = getattr(function, "__objclass__", None) or getattr(function, "__self__", function)
    if function in _OPERATORS and any(map(_is_date, args)):
        function = _OPERATORS[function]
    elif not any(owner is cls for cls in DATES) or function.__name__ in _OF_THE_WORLD:
        return NOT_HANDLED
    elif not callable(function):
        function, args = getattr, (*args, function.__name__)
    given = [operands.operand(ev, operands.present(ev, x)) for x in (*args, *kwargs.values())]
    for number in [x for x in variables(given) if is_inexact(x.type)]:
        if number not in ev.world.inputs or ev.world.inputs[number].varied:
            raise NotStatic("a date or a duration is made from a number that may carry a derivative")
    if kwargs:
        function, given = with_keywords, [function, tuple(kwargs), *given]
    example = library.folded(function, list(map(_example, given)), {})
    type_ = TEXT if type(example) is str else type_of_value(example)
    if example is UNBOUND or not (type(example) in (str, *DATES) or isinstance(type_, Scalar)):
        raise NotStatic("what a date gives here is only known as the code runs")
    return ev.ir.operation(library.typed(function, type_), tuple(given), {})


def _is_date(value: Value) -> bool:
    return type(value) is Var and isinstance(value.type, Opaque) and value.type.cls in DATES


def _example(operand: Any) -> Any:
    if _is_date(operand):
        return _EXAMPLES[operand.type.cls]
    return example_of(operand.type) if type(operand) is Var and is_scalar(operand) else operand

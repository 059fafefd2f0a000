"""Enumerations as a whole. A member is a constant, and one that is chosen as the code runs is a tag."""

from __future__ import annotations

import enum
import operator
from typing import Any

from s2sad.errors import NotStatic
from s2sad.frontend.control import branches
from s2sad.frontend.heap import operands
from s2sad.frontend.semantics import library
from s2sad.frontend.semantics.intrinsics import intrinsic
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.forms import MAX_CASES
from s2sad.frontend.values.kinds import NOT_HANDLED, UNBOUND, Args, Keywords, Value
from s2sad.frontend.values.predicates import is_constant


def _is_flag(cls: Any) -> bool:
    return cls._missing_.__func__ is enum.Flag._missing_.__func__  # type: ignore[attr-defined]


def member(ev: Evaluator, cls: Any, args: Args, kwargs: Keywords) -> Value:
    """`cls(value)`"""
    is_known = _is_flag(cls) and len(args) == 1 and type(args[0]) is int and not kwargs
    if is_known and (combination := library.folded(cls, args, {})) is not UNBOUND:
        return combination  # type: ignore[no-any-return]
    is_usual = cls._missing_.__func__ is enum.Enum._missing_.__func__  # type: ignore[attr-defined]
    if kwargs or len(args) != 1 or not is_usual or not 0 < len(cls) <= MAX_CASES:
        raise NotStatic(f"a member of {cls.__name__} is made in a way that is only followed as it runs")
    (value,) = args
    if type(value) is cls:
        return value

    def among(members: list[Any]) -> Value:
        if not members:
            branches.throw(ev.ir, ev.call(ValueError, (f"that is not a valid {cls.__name__}",)))
        own = ev.world.unguarded(members[0].value, "value")
        test = value == own if is_constant((value, own)) else ev.call(operator.eq, (value, own))
        return branches.branch(ev, test, lambda: members[0], lambda: among(members[1:]))

    return among(list(cls))


@intrinsic(enum.EnumType.__iter__)
def _members(ev: Evaluator, cls: Any, /) -> Value:
    return ev.call(iter, (tuple(cls),))


@intrinsic(enum.EnumType.__getitem__)
def _named(ev: Evaluator, cls: Any, name: Value, /) -> Value:
    return cls.__members__.get(operands.constant(ev, name), NOT_HANDLED)  # type: ignore[no-any-return]


intrinsic(enum.EnumType.__len__)(lambda ev, cls, /: len(cls))

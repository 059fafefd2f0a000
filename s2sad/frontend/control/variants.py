"""Branching on which of several values a `Variant` is."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Sequence

from s2sad.frontend.control import branches, raising
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import Value, Variant
from s2sad.frontend.values.tags import case_key
from s2sad.ir.nodes import Operand

Arm = tuple[Sequence[int], Callable[[], Value]]
"""Some tags, and what to lower for them."""


def split(ev: Evaluator, value: Value, action: Callable[[Value], Value]) -> Value:
    """`action(value)`, lowered once for each case if the value is a `Variant`.

    A case that cannot be compiled may be one that never arises, as a string is after `t = float(t)`.
    """
    if type(value) is not Variant:
        return action(value)

    def arm(case: Value) -> Value:
        return raising.rarely(ev, tag, lambda: action(ev.env.usable(case)), case_key(case))

    tag = value.tag
    return switch(ev, tag, [([code], functools.partial(arm, case)) for code, case in value.cases.items()])


def switch(ev: Evaluator, tag: Operand, arms: Sequence[Arm]) -> Value:
    """The arm for the tag, which is sure to be in one of them."""
    arms = [(left, arm) for codes, arm in arms if (left := ev.env.possible(tag, codes))] or arms[:1]
    if len(arms) == 1:
        return arms[0][1]()
    (codes, arm), *others = arms
    test = is_among(ev, tag, codes, [code for rest, _ in others for code in rest])
    return branches.branch(ev, test, arm, lambda: switch(ev, tag, others))


def is_among(ev: Evaluator, tag: Operand, codes: Sequence[int], others: Sequence[int]) -> Value:
    """Whether the tag is one of `codes`, given that it is one of those or of `others`."""
    test: Value = False
    for code in codes:
        equal = ev.helper(operator.eq, tag, code)
        test = equal if test is False else ev.helper(operator.or_, test, equal)
    ev.env.note_test(tag, test, codes, others)
    return test

"""An `itertools.count` from outside, such as a class's source of serial numbers."""

from __future__ import annotations

import collections
import itertools
import operator
import re
from typing import Any

from s2sad.errors import NotStatic
from s2sad.frontend.heap import outside
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import External, Value


def take(ev: Evaluator, counter: External) -> Value:
    """`next(counter)`. Its next number is a variable, which is written back as an attribute is."""
    world = ev.world
    if not re.fullmatch(r"count\(-?\d+\)", repr(counter.value)):
        raise NotStatic("a counter from outside does not count integers one by one")
    text = f"{world.guards.refer(_upcoming)}({counter.text})"
    path = (*counter.path, ("attribute", "upcoming"))
    upcoming = outside.variable(
        ev.heap, counter, "upcoming", _advance, lambda: world.read(_upcoming(counter.value), text, path, "")
    )
    number = ev.env.usable(upcoming.cell.value)
    outside.assign(ev.env, upcoming, ev.helper(operator.add, number, 1))
    return number


def _upcoming(counter: Any) -> int:
    return int(repr(counter).removeprefix("count(").removesuffix(")"))


def _advance(counter: Any, name: str, upcoming: int) -> None:
    collections.deque(itertools.islice(counter, upcoming - _upcoming(counter)), 0)

"""The patterns of `match`. Each gives a scalar that is true where it matches, and binds its names."""

from __future__ import annotations

import functools
import operator
from collections import abc
from collections.abc import Callable, Iterable

import gast

from s2sad.errors import NotStatic
from s2sad.frontend.heap import containers, dicts, operands
from s2sad.frontend.lower import expressions, names
from s2sad.frontend.semantics import operators
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import Value
from s2sad.syntax.scopes import Node

_MATCHING_THEMSELVES = (bool, bytes, dict, float, frozenset, int, list, set, str, tuple)
"""`case float(x)` binds the subject itself."""


def matches(ev: Evaluator, pattern: Node, subject: Value) -> Value:
    return _PATTERNS[type(pattern)](ev, pattern, subject)


def _all(
    ev: Evaluator, tests: Iterable[operators.Test], parts: Iterable[tuple[Node, operators.Test]]
) -> Value:
    """The tests, and then each pattern against the part that is fetched for it."""

    def part_matches(pattern: Node, fetch: operators.Test) -> Value:
        return matches(ev, pattern, fetch())

    return operators.all_of(ev, [*tests, *(functools.partial(part_matches, *part) for part in parts)])


def _value(ev: Evaluator, pattern: Node, subject: Value) -> Value:
    return operators.truth(ev, ev.call(operator.eq, (subject, expressions.evaluate(ev, pattern.value))))


def _either(ev: Evaluator, pattern: Node, subject: Value) -> Value:
    return operators.any_of(ev, [functools.partial(matches, ev, each, subject) for each in pattern.patterns])


def _capture(ev: Evaluator, pattern: Node, subject: Value) -> Value:
    def bind() -> Value:
        if pattern.name:
            names.store(ev.env, pattern.name, subject)
        return True

    inner = getattr(pattern, "pattern", None)
    return operators.all_of(ev, [lambda: matches(ev, inner, subject), bind]) if inner else bind()


def _sequence(ev: Evaluator, pattern: Node, subject: Value) -> Value:
    parts = pattern.patterns
    star = next((k for k, part in enumerate(parts) if type(part) is gast.MatchStar), None)

    def fetch(position: int) -> Value:
        if position == star:
            rest = slice(star, position + 1 - len(parts) or None)
            return ev.call(list, (ev.call(operator.getitem, (subject, rest)),)) if parts[star].name else None
        return ev.call(
            operator.getitem, (subject, position - len(parts) * (star is not None and position > star))
        )

    def has_length() -> Value:
        return ev.call(
            operator.eq if star is None else operator.ge,
            (ev.call(len, (subject,)), len(parts) - (star is not None)),
        )

    tests = [
        lambda: ev.call(isinstance, (subject, abc.Sequence)),
        lambda: ev.call(operator.not_, (ev.call(isinstance, (subject, (str, bytes, bytearray))),)),
        has_length,
    ]
    return _all(ev, tests, [(part, functools.partial(fetch, k)) for k, part in enumerate(parts)])


def _mapping(ev: Evaluator, pattern: Node, subject: Value) -> Value:
    keys = [operands.constant(ev, expressions.evaluate(ev, key)) for key in pattern.keys]

    def bind_rest() -> Value:
        if pattern.rest:
            rest = {key: x for key, x in containers.entries(ev.world, subject).items() if key not in keys}
            names.store(ev.env, pattern.rest, dicts.new_dict(ev.env, rest))
        return True

    tests = [functools.partial(ev.call, isinstance, (subject, abc.Mapping))]
    tests += [functools.partial(ev.call, operator.contains, (subject, key)) for key in keys]
    fetches = [functools.partial(ev.call, operator.getitem, (subject, key)) for key in keys]
    return operators.all_of(ev, [lambda: _all(ev, tests, zip(pattern.patterns, fetches)), bind_rest])


def _instance(ev: Evaluator, pattern: Node, subject: Value) -> Value:
    cls = operands.constant(ev, expressions.evaluate(ev, pattern.cls))
    fields = (
        operands.constant(ev, ev.call(getattr, (cls, "__match_args__", None))) if pattern.patterns else ()
    )
    parts: list[tuple[Node, operators.Test]] = []
    if fields is None and issubclass(cls, _MATCHING_THEMSELVES) and len(pattern.patterns) == 1:
        parts.append((pattern.patterns[0], lambda: subject))
    elif fields is None or len(pattern.patterns) > len(fields):
        raise NotStatic("a pattern has more parts than its class")
    named = [*zip(fields or (), pattern.patterns), *zip(pattern.kwd_attrs, pattern.kwd_patterns)]
    parts += [(part, functools.partial(ev.call, getattr, (subject, name))) for name, part in named]
    return _all(ev, [lambda: ev.call(isinstance, (subject, cls))], parts)


_PATTERNS: dict[type, Callable[[Evaluator, Node, Value], Value]] = {
    gast.MatchValue: _value,
    gast.MatchSingleton: lambda ev, pattern, subject: ev.call(operator.is_, (subject, pattern.value)),
    gast.MatchOr: _either,
    gast.MatchAs: _capture,
    gast.MatchStar: _capture,
    gast.MatchSequence: _sequence,
    gast.MatchMapping: _mapping,
    gast.MatchClass: _instance,
}

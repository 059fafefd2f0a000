"""Calls of functions that have a rule of the user's own."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NoReturn, cast

import numpy as np

from s2sad.compiler import trees
from s2sad.compiler.trees import Structure, describe, flatten, zero_like
from s2sad.errors import ArgumentError, Position, RuleError
from s2sad.rules.registry import Rule
from s2sad.syntax.signatures import signature_of
from s2sad.taping.dispatcher import Dispatcher
from s2sad.taping.introspection import Boundary, name_of
from s2sad.taping.operations.opaque import OpaqueCalls
from s2sad.taping.rewrite.frames import user_calls
from s2sad.taping.tape.base import Tape
from s2sad.taping.tape.evaluator import PLAIN, Evaluator
from s2sad.taping.tape.forward import ForwardTape
from s2sad.taping.tape.reverse import ReverseTape


@dataclasses.dataclass(eq=False, repr=False)
class CustomRules(Boundary):
    """Serves either mode from whichever of `jvp_rule` and `vjp_rule` the user gave."""

    dispatcher: Dispatcher
    tape: Tape
    running_rules: list[Rule]
    opaque: OpaqueCalls

    def apply(self, rule: Rule, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        """The call's result, or NotImplemented if the function's own code is to be differentiated."""
        if not self.tape.reaches_active(rule.function, *args, *kwargs.values()):
            return self.opaque.call_plainly(rule.function, args, kwargs)
        if any(each is rule for each in self.running_rules):
            return NotImplemented  # The rule of a linear function applies the function to the tangents.
        uses_vjp = rule.jvp is None or (self.tape.mode == "reverse" and rule.vjp is not None)
        application = _Application(self, rule, rule.vjp if uses_vjp else rule.jvp, args, kwargs)
        if self.tape.mode == "forward":
            return application.by_rows() if uses_vjp else application.pushed_forward()
        return application.recorded() if uses_vjp else application.transposed()


def conjugated(outer: Evaluator, leaf: Any) -> Any:
    """Between the convention of the API and that of the compiler."""
    return outer.call(np.conjugate, leaf) if leaf is not None and _is_complex(leaf) else leaf


def _is_complex(leaf: Any) -> bool:
    return (
        leaf.dtype.kind == "c"
        if type(leaf) is np.ndarray
        else isinstance(leaf, (complex, np.complexfloating))
    )


def conformed(outer: Evaluator, given: Any, like: Any, what: str) -> Any:
    """As `trees.conformed`, with the conversion seen by enclosing derivatives."""
    plain = trees.conformed(given, like, what)
    if plain is given or not outer.chain:
        return plain
    array = outer.call(np.array, given, dtype=np.result_type(like))
    if isinstance(like, np.ndarray):
        return array
    return (
        outer.call(type(like), outer.getitem(array, ())) if type(like) is float else outer.getitem(array, ())
    )


def matching(outer: Evaluator, structure: Structure, tree: Any, what: str) -> list[Any]:
    return structure.parts(tree, what, lambda given, like, where: conformed(outer, given, like, where))


class _Application:
    """One use of a rule. The rule gets private copies of the arguments, so later writes cannot reach it."""

    def __init__(
        self, rules: CustomRules, rule: Rule, definition: Any, args: tuple[Any, ...], kwargs: dict[str, Any]
    ) -> None:
        self.rules, self.tape, self.rule, self.definition = rules, rules.tape, rule, definition
        self.leaves, self.structure = flatten(self._positional(args, kwargs))
        self.copies = [self.tape.detach(leaf) for leaf in self.leaves]
        self.primals = self.structure.rebuild(self.copies)
        if self.tape.reaches_active(rule.function, definition, self.primals):
            self._refuse(
                "cannot account for a value that carries a derivative and is not one of its arguments",
                "Pass that value as an argument of its own, not in a closure or a global.",
            )

    def pushed_forward(self) -> Any:
        tape = cast(ForwardTape, self.tape)
        tangents = self.structure.gradient([tape.tangent_of(leaf) for leaf in self.leaves])
        value, tangent = self._pair(tape.outer.call(self.definition, self.primals, tangents), "tangent")
        outputs, structure = flatten(value)
        pairs = zip(outputs, self._matching(tape.outer, structure, tangent, "tangent"))
        return structure.rebuild(
            [tape.detach(x) if t is None else tape.seed(x, tape.detach(t)) for x, t in pairs]
        )

    def transposed(self) -> Any:
        """Reverse mode differentiates the rule in its tangents, which have the arguments' derivatives.

        It is linear in them, so any values serve. But a rule may skip its work for zeros.
        """
        tape, dispatcher = self.tape, self.rules.dispatcher
        tangents = self.structure.gradient(
            [
                tape.link(
                    _arbitrary_like(leaf) if tape.is_active(leaf) else zero_like(leaf),
                    leaf,
                )
                for leaf in self.leaves
            ]
        )
        self.rules.running_rules.append(self.rule)
        try:
            value, tangent = self._pair(dispatcher.call(self.definition, self.primals, tangents), "tangent")
        finally:
            self.rules.running_rules.pop()
        outputs, structure = flatten(value)
        found = self._matching(dispatcher, structure, tangent, "tangent")
        return structure.rebuild([tape.link(x, t) for x, t in zip(outputs, found)])

    def recorded(self) -> Any:
        tape = cast(ReverseTape, self.tape)
        outputs, structure, pullback = self._reverse_rule()
        return structure.rebuild(tape.record(outputs, self.leaves, pullback))

    def by_rows(self) -> Any:
        """Forward mode from a reverse rule: each element of the result takes one call of the pullback."""
        tape = cast(ForwardTape, self.tape)
        outer = tape.outer
        outputs, structure, pullback = self._reverse_rule()
        tangents = [tape.tangent_of(leaf) if tape.is_active(leaf) else None for leaf in self.leaves]

        def slope(k: int, index: tuple[int, ...], unit: complex) -> Any:
            seeds = [np.zeros_like(output) for output in outputs]
            seeds[k][index] = unit
            rows = pullback(
                outer, [x if type(y) is np.ndarray else type(y)(x) for x, y in zip(seeds, outputs)]
            )
            pairs = [(row, t) for row, t in zip(rows, tangents) if row is not None and t is not None]
            return outer.call(_inner_product, pairs, unit)

        made = []
        for k, output in enumerate(outputs):
            tangent = np.zeros_like(output)
            for index in np.ndindex(tangent.shape):
                for unit in (1.0, 1j) if np.iscomplexobj(output) else (1.0,):
                    total = outer.binary("add", outer.getitem(tangent, index), slope(k, index, unit))
                    outer.setitem(tangent, index, total)
            made.append(
                tape.seed(output, tangent if type(output) is np.ndarray else outer.getitem(tangent, ()))
            )
        return structure.rebuild(made)

    def _reverse_rule(self) -> tuple[list[Any], Structure, Any]:
        value, pullback = self._pair(self.tape.outer.call(self.definition, *self.primals), "pullback")
        if not callable(pullback):
            self._refuse(f"gave {describe(pullback)} as its pullback", "Return (value, pullback).")
        outputs, structure = flatten(value)
        calls = user_calls()

        def flat_pullback(outer: Evaluator, cotangents: Sequence[Any]) -> list[Any]:
            given = structure.gradient([conjugated(outer, outer.copy(each)) for each in cotangents])
            found = outer.call(pullback, given)
            count = len(self.primals)
            if not isinstance(found, (tuple, list)) or not self.given <= len(found) <= count:
                self._refuse(
                    f"has a pullback that gave {describe(found)} for {count} argument{'s' * (count != 1)}",
                    "Return a tuple with one entry for each argument, and None for a constant.",
                    calls,
                )
            found = (*found, *[None] * (count - len(found)))
            return [
                conjugated(outer, x) for x in self._matching(outer, self.structure, found, "cotangent", calls)
            ]

        return outputs, structure, functools.partial(_without_shortcuts, flat_pullback)

    def _positional(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> tuple[Any, ...]:
        """A rule takes every argument by position, defaults included."""
        self.given = len(args)
        try:
            signature = signature_of(self.rule.function)
        except (TypeError, ValueError):
            signature = None
        if signature is not None and not isinstance(self.rule.function, np.ufunc):
            bound = signature.bind(*args, **kwargs)
            self.given, kwargs = len(bound.args) + len(bound.kwargs), bound.kwargs
            bound.apply_defaults()
            kwargs = {name: value for name, value in kwargs.items() if name in bound.kwargs}
            args = bound.args
        if kwargs:
            self._refuse(
                f"cannot be given `{next(iter(kwargs))}` by keyword", "Make it a positional parameter."
            )
        return args

    def _pair(self, returned: Any, second: str) -> tuple[Any, Any]:
        if not isinstance(returned, (tuple, list)) or len(returned) != 2:
            self._refuse(f"returned {describe(returned)}", f"Return (value, {second}).")
        for copy, leaf in zip(self.copies, self.leaves):
            if type(leaf) is np.ndarray and not np.array_equal(copy, leaf, equal_nan=True):
                self._refuse("wrote to an argument", "Give the rule to a function that returns its result.")
        return returned[0], returned[1]

    def _matching(
        self, outer: Evaluator, structure: Structure, tree: Any, what: str, calls: Sequence[Position] = ()
    ) -> list[Any]:
        try:
            return matching(outer, structure, tree, f"the {what}")
        except ArgumentError as error:
            problem = error.why.rstrip(".")
        self._refuse(f"is wrong: {problem}", f"Give the {what} the structure and shapes of its value.", calls)

    def _refuse(self, problem: str, remedy: str, calls: Sequence[Position] = ()) -> NoReturn:
        code = getattr(self.definition, "__code__", None)
        place = [Position(code.co_filename, code.co_firstlineno)] if code else []
        name = getattr(self.definition, "__name__", type(self.definition).__name__)
        why = f"The rule `{name}` for `{name_of(self.rule.function)}` {problem}."
        self.tape.refusals.fail(RuleError(why, remedy, [*(calls or user_calls()), *place]))


def _without_shortcuts(
    pullback: Callable[..., list[Any]], outer: Evaluator, cotangents: Sequence[Any]
) -> list[Any]:
    """A pullback may skip its work for a zero, whose own derivative an enclosing call would then lose.

    It is linear, so its slope can be taken anywhere: `P(g) = P(g0) + (P(r + (g - g0)) - P(r))`, for an
    arbitrary `r` and a constant `g0` that equals `g`.
    """
    if not any(not np.all(x) and outer.reaches_active_outwards([x]) for x in cotangents if outer.chain):
        return pullback(outer, cotangents)
    frozen, arbitrary = [PLAIN.copy(x) for x in cotangents], [*map(_arbitrary_like, cotangents)]
    moved = [outer.binary("add", r, outer.binary("sub", *g)) for r, *g in zip(arbitrary, cotangents, frozen)]
    totals = pullback(outer, frozen)
    for k, (there, here) in enumerate(zip(pullback(outer, moved), pullback(outer, arbitrary))):
        if there is not None:
            change = outer.binary("sub", there, here)
            totals[k] = change if totals[k] is None else outer.binary("add", totals[k], change)
    return totals


def _arbitrary_like(leaf: Any) -> Any:
    """Numbers with no pattern, and the same each time."""
    numbers = np.random.default_rng(0).uniform(0.5, 1.5, np.shape(leaf))
    return numbers.astype(leaf.dtype) if isinstance(leaf, np.ndarray) else type(leaf)(numbers[()])


def _inner_product(pairs: Sequence[tuple[Any, Any]], unit: complex) -> Any:
    total = 0.0
    for row, tangent in pairs:
        total = total + np.sum(np.real(np.conjugate(row) * tangent))
    return total * unit

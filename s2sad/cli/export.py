"""`s2sad dump -o`: a derivative as a module that needs NumPy and nothing of s2sad's."""

from __future__ import annotations

import ast
import inspect
import itertools
import textwrap
from typing import Any, NamedTuple

import numpy as np

from s2sad.analysis.memory import Memory
from s2sad.autodiff.forward import forward_mode
from s2sad.autodiff.reverse.transform import Seed, reverse_mode
from s2sad.backend.printing import to_text
from s2sad.backend.python.scope import identifier
from s2sad.cli import shipped
from s2sad.cli.bundle import Bundle
from s2sad.cli.interface import (
    Check,
    Interface,
    Steps,
    converted,
    mapped,
    parts_of,
    subscripted,
    type_of_example,
)
from s2sad.cli.lowered import Lowered, lower, refusal
from s2sad.cli.targets import Target
from s2sad.compiler.boundary import with_private_results
from s2sad.compiler.pipeline import Key, argument_of
from s2sad.errors import NotStatic, Position, UnsupportedError
from s2sad.frontend.program import Program
from s2sad.ir.nodes import Function, type_of
from s2sad.ir.types import Array, Numeric, Scalar, Type, is_inexact, kind_of
from s2sad.limits import deep_stack
from s2sad.version import VERSION

_LINTS = """# The code keeps its source's names and logic, and `x != x` is its test for NaN.
# ruff: noqa: E741, FURB136, PLR0124, PLR1704, PLR1716, PLR1730, RUF034, RUF100
# ruff: noqa: SIM102, SIM114, SIM208, SIM211"""


class Text(str):
    """An expression that stands in a tuple, a list or a dict, and prints as itself."""

    def __repr__(self) -> str:
        return str(self)


class Derived(NamedTuple):
    operator: str
    function: Function
    active: tuple[bool, ...]
    """Which of the target's flat results have a tangent, or take a cotangent."""


def _derive(function: Function, program: Program, mode: str) -> Derived:
    if mode == "forward":
        forward = forward_mode(function, program.varied)
        made = range(len(function.body.results), len(forward.function.body.results))
        return Derived("jvp", with_private_results(forward.function, made), forward.outputs_active)
    types = list(map(type_of, function.body.results))
    is_number = program.returns_leaf and isinstance(types[0], (Scalar, Numeric)) and kind_of(types[0]) != "c"
    seeds = tuple((Seed.ONE if is_number else Seed.GIVEN) if is_inexact(type_) else None for type_ in types)
    derived = reverse_mode(function, program.varied, seeds)
    return Derived("value_and_grad" if is_number else "vjp", derived, tuple(x is Seed.GIVEN for x in seeds))


def export(target: Target, mode: str) -> tuple[str, str]:
    """The exported function's name, and the module's text."""
    try:
        return _export(target, mode)
    except UnsupportedError as error:
        code = getattr(inspect.unwrap(target.function), "__code__", None)
        error.calls = error.calls or ((Position(code.co_filename, code.co_firstlineno),) if code else ())
        raise


def _export(target: Target, mode: str) -> tuple[str, str]:
    lowered, bundle = lower(target, mode, "exported"), Bundle()
    with deep_stack():
        try:
            derived = _derive(lowered.function, lowered.compiled.program, mode)
        except NotStatic as reason:
            raise refusal(target, "exported", reason) from None
        stem = identifier(target.name).strip("_")
        runner = bundle.add_code(derived.function, f"{stem}_and_derivative", lowered.compiled.program.varied)
    name = f"{derived.operator}_{stem}"
    entry = _Entry(target, lowered, derived, bundle).text(name, runner)
    if any(isinstance(node, ast.Name) and node.id == "np" for node in ast.walk(ast.parse(entry))):
        bundle.imports.add("import numpy as np")
    doc = _docstring(f"A derivative of {target.name}, written by s2sad {VERSION}. Call `{name}`.")
    parts = [entry, *bundle.code, *bundle.tail()]
    top = "\n\n".join(filter(None, [doc, _LINTS, bundle.head(), f'__all__ = ["{name}"]']))
    return name, "\n\n\n".join([top, *parts]) + "\n"


def _docstring(text: str, indent: str = "") -> str:
    return textwrap.indent(to_text(ast.Expr(ast.Constant(text))).rstrip(), indent)


class _Entry:
    """The function that users call. It checks its arguments, runs the code, and arranges the results."""

    def __init__(self, target: Target, lowered: Lowered, derived: Derived, bundle: Bundle) -> None:
        self.target, self.keys, self.bundle = target, lowered.keys, bundle
        self.program: Program = lowered.compiled.program
        self.derived = derived
        self.interface = Interface(target, lowered, bundle)
        self.types = list(map(type_of, self.program.function.body.results))
        self.varied = list(
            itertools.compress(zip(self.program.function.params, self.program.paths), self.program.varied)
        )
        self.checks = [check for key in self.interface.parameters for check in self.interface.checks(key)]
        self.seeds: dict[Key, str] = {}
        for key in self.keys if self.derived.operator == "jvp" else ():
            self.seeds[key] = self._new_name(f"d_{self.interface.parameters[key].name}")
        if self.derived.operator == "vjp":
            self.seeds["result"] = self._new_name("cotangent")

    def _new_name(self, name: str) -> str:
        while name in {*(x.name for x in self.interface.parameters.values()), *self.seeds.values()}:
            name += "_"
        return name

    def _refusal(self, why: str, remedy: str) -> UnsupportedError:
        return UnsupportedError(f"{self.target.name} cannot be exported: {why}.", remedy)

    def text(self, name: str, runner: str) -> str:
        signature, doc, inputs = self._signature(), self._doc(name), self.interface.inputs()
        body = list(self.interface.promotions())
        body += [line for check in self.checks + self._overlap_checks(inputs) for line in check.lines()]
        before, seeds, after, derivative = (
            self._forward() if self.derived.operator == "jvp" else self._reverse()
        )
        body += [line for check in before for line in check.lines()]
        call, returned = f"{runner}({', '.join(inputs + seeds)})", f"{self._result()}, {derivative}"
        if (
            returned == "results[0], results[1]"
            and len(self.derived.function.body.results) == 2
            and not after
        ):
            body.append(f"return {call}")
        else:
            body += [f"results = {call}", *(line for x in after for line in x.lines()), f"return {returned}"]
        lines = [f"def {name}{signature}:", _docstring(doc, "    ")]
        outer = [*(x.name for x in self.interface.parameters.values()), *self.seeds.values()]
        inner = [*self.interface.names.values(), *self.seeds.values()]
        if outer != inner:
            lines += [f"    return _{name}({', '.join(outer)})", "", "", f"def _{name}({', '.join(inner)}):"]
        return "\n".join(lines + [f"    {line}" for line in body])

    def _signature(self) -> inspect.Signature:
        parameters = []
        for parameter in self.interface.parameters.values():
            if parameter.default is not parameter.empty:
                parameter = parameter.replace(
                    default=Text(self.bundle.literal(parameter.default, parameter.name))
                )
            parameters.append(parameter)
        simple = all(x.kind is not x.KEYWORD_ONLY and x.default is x.empty for x in parameters)
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD if simple else inspect.Parameter.KEYWORD_ONLY
        return inspect.Signature(parameters + [inspect.Parameter(name, kind) for name in self.seeds.values()])

    def _doc(self, name: str) -> str:
        chosen = ", ".join(self.interface.parameters[key].name for key in self.keys)
        seeds = ", ".join(self.seeds.values())
        gives, meaning = {
            "value_and_grad": ("gradient", f"its gradient with respect to {chosen}"),
            "jvp": ("tangent", f"its derivative along {seeds}"),
            "vjp": ("gradient", f"the gradient of its product with {seeds}, with respect to {chosen}"),
        }[self.derived.operator]
        lines = [
            f"{name}{self._signature()} -> (value, {gives})",
            "",
            f"The value of {self.target.name}, and {meaning}.",
        ]
        lines += ["", "Made for these arguments, with arrays of any size:"]
        lines += [f"    {check.subject}: {check.wanted}" for check in self.checks]
        if any(argument_of(path) is None for path in self.program.paths):
            lines += [
                "",
                "Globals, captured variables and attributes have the values that they had at the export.",
            ]
        if self.interface.lowered.leaves_state:
            lines += [f"What {self.target.name} changes in objects and globals is not kept after a call."]
        if self.program.guesses:
            lines += ["An exception from a line within a `try` may reach the caller, and not its handler."]
        return "\n".join(lines)

    def _overlap_checks(self, inputs: list[str]) -> list[Check]:
        function, (compiled, args, kwargs, *_) = self.program.function, self.interface.lowered
        if (
            self.target.has_examples
            and compiled.overlaps
            and compiled.overlaps(compiled.bind(self.target.function, args, kwargs) or ())
        ):
            raise self._refusal("it writes to an array that shares memory with another", "Pass copies.")
        memory = Memory(function)
        held = [
            (var, text)
            for var, text in zip(function.params, inputs)
            if isinstance(var.type, (Array, Numeric))
        ]
        return [
            Check(f"not np.shares_memory({a}, {b})", a, f"apart from {b} in memory", "ValueError")
            for (first, a), (second, b) in itertools.combinations(held, 2)
            if memory.is_written(first) or memory.is_written(second)
        ]

    def _flat_results(self) -> list[Text]:
        return [Text(f"results[{k}]") for k in range(len(self.types))]

    def _result(self) -> str:
        def written(leaf: Any, steps: Steps) -> Text:
            return (
                leaf
                if isinstance(leaf, Text)
                else Text(self.bundle.literal(leaf, subscripted("the result", steps)))
            )

        return repr(mapped(written, self.program.rebuild(self._flat_results())))

    def _forward(self) -> tuple[list[Check], list[str], list[Check], str]:
        checks, seeds = [], []
        for var, path in self.varied:
            key = argument_of(path)
            assert key is not None
            primal, tangent = (
                subscripted(names[key], self.interface.steps_of(path))
                for names in (self.interface.names, self.seeds)
            )
            checks.append(_same_shape(tangent, primal, primal))
            seeds.append(converted(tangent, var.type))
        places = itertools.count(len(self.types))
        tangents = [
            Text(f"results[{next(places)}]" if active else _zero(result, type_))
            for result, type_, active in zip(self._flat_results(), self.types, self.derived.active)
        ]
        return checks, seeds, [], repr(self.program.rebuild_tangent(tangents))

    def _reverse(self) -> tuple[list[Check], list[str], list[Check], str]:
        flat, given = self._flat_results(), dict[str, list[str]]()

        def note(leaf: Text, steps: Steps) -> None:
            if isinstance(leaf, Text):
                given.setdefault(leaf, []).append(subscripted(self.seeds["result"], steps))

        if "result" in self.seeds:
            mapped(note, self.program.rebuild_tangent(flat))
        checks, seeds = [], []
        for result, type_ in itertools.compress(zip(flat, self.types), self.derived.active):
            if result not in given:
                raise self._refusal(
                    "its result holds an object",
                    "Return arrays in tuples or dicts.",
                )
            checks += [_same_shape(text, result, "the value") for text in given[result]]
            seeds.append(_conjugated(" + ".join(converted(text, type_) for text in given[result]), type_))
        if self.derived.operator == "value_and_grad" and isinstance(self.types[0], Numeric):
            checks.append(Check("np.ndim(results[0]) == 0", "the value", "one number", "ValueError"))
        gradients = tuple(map(self._gradient, self.keys))
        return [], seeds, checks, repr(gradients if isinstance(self.target.wrt, tuple) else gradients[0])

    def _gradient(self, key: Key) -> Any:
        def of_leaf(example: Any, steps: Steps) -> Text | None:
            terms = [
                subscripted(f"results[{k}]", steps[len(self.interface.steps_of(path)) :])
                for k, (_, path) in enumerate(self.varied, len(self.types))
                if argument_of(path) == key
                and steps[: len(self.interface.steps_of(path))] == self.interface.steps_of(path)
            ]
            type_ = type_of_example(example)
            zero = _zero(subscripted(self.interface.names[key], steps), type_)
            return (
                Text(_conjugated(" + ".join(terms), type_) if terms else zero) if is_inexact(type_) else None
            )

        def of_part(example: Any, steps: Steps) -> Any:
            if (parts := parts_of(example)) is None:
                return of_leaf(example, steps)
            made = {step: of_part(part, (*steps, step)) for step, part in parts.items()}
            if type(example) in (dict, tuple, list):
                return made if type(example) is dict else type(example)(made.values())
            self.bundle.add_function(shipped._like)
            fields = "".join(f", {name}={part!r}" for name, part in made.items())
            return Text(f"_like({subscripted(self.interface.names[key], steps)}{fields})")

        return of_part(self.interface.examples[key], ())


def _conjugated(text: str, type_: Type) -> str:
    """The compiler's complex adjoints are the conjugates of the API's."""
    return f"({text}).conjugate()" if kind_of(type_) == "c" else text


def _same_shape(text: str, like: str, described: str) -> Check:
    return Check(f"np.shape({text}) == np.shape({like})", text, f"shaped like {described}", "ValueError")


def _zero(like: str, type_: Type) -> str:
    if isinstance(type_, Scalar):
        return converted("0", type_) if issubclass(type_.cls, (np.inexact, complex)) else "0.0"
    return (
        f"np.zeros_like({like})"
        if isinstance(type_, Array) and is_inexact(type_)
        else f"np.zeros(np.shape({like}))"
    )

"""The two halves of a kernel, spliced into functions that keep the tape themselves.

For `a * b`, the typed tier gives `return a * b, b, a` and `d_a = b * d_result`. These become

    result = a * b
    at_result = numbers[id(result)] = next(serials)
    trace.append((backward, at_result, at_a, at_b, b, a))

    def backward(sweep, step):
        _, at_result, at_a, at_b, b, a = step
        d_result = adjoints.pop(at_result, None)
        adjoints[at_a] = adjoints.get(at_a, 0.0) + b * d_result
"""

from __future__ import annotations

import ast
import dataclasses
import functools
import math
import operator
from collections.abc import Container, Iterable, Sequence
from types import FunctionType
from typing import Any

import numpy as np

from s2sad.analysis.memory import Memory
from s2sad.backend.loading import load
from s2sad.backend.python import Source, Spelling
from s2sad.compiler.kernels import Compiled
from s2sad.compiler.stages import emit
from s2sad.ir.nodes import Function, Op, Var, type_of
from s2sad.ir.primitive import Elementwise
from s2sad.ir.types import Array, Scalar, is_inexact
from s2sad.taping.rewrite.regions import unused_name
from s2sad.taping.tape.reverse import WORTH_SHARING
from s2sad.taping.tape.sweep import Element, Step, Sweep
from s2sad.taping.tape.table import DOUBLES, INEXACT, SERIALS

_MAKE_NEW_NUMBERS = (operator.add, operator.sub, operator.mul, operator.truediv, operator.neg, operator.pow)


class Module:
    """The text of one generated function as it is put together, with names that do not collide."""

    def __init__(self, namespace: dict[str, Any], taken: Iterable[str] = ()) -> None:
        self.namespace = dict(namespace)
        self.taken = {*namespace, *taken}
        self._named: dict[int, str] = {}

    def fresh(self, wish: str) -> str:
        self.taken.add(name := unused_name(wish, self.taken))
        return name

    def refer(self, value: Any, wish: str = "") -> str:
        """A global name for this very object."""
        if id(value) not in self._named:
            name = self._named[id(value)] = self.fresh(wish or value.__name__)
            self.namespace[name] = value
        return self._named[id(value)]

    def load(self, name: str, parameters: Sequence[str], lines: Iterable[str]) -> FunctionType:
        name = self.fresh(name)
        text = "\n".join([f"def {name}({', '.join(parameters)}):", *indented(lines), ""])
        return load(Source(text, name, {**self.namespace, SPLICED: True}))


SPLICED = "__spliced__"
"""A global of the functions that are made here. Tracebacks leave them out."""


def indented(lines: Iterable[str]) -> list[str]:
    return [f"    {part}".rstrip() for line in lines for part in line.split("\n")]


@dataclasses.dataclass(frozen=True)
class Half:
    """A generated function that returns only at its end."""

    parameters: list[str]
    lines: list[str]
    results: list[str]
    names: set[str]
    assigned: set[str]
    namespace: dict[str, Any]
    uses_methods: bool
    """Whether it may treat a number as NumPy's, as in `d_y.reshape(1)`."""

    @staticmethod
    def of(function: Function, spelling: Spelling) -> Half | None:
        source = emit(function, spelling=spelling)
        definition, *others = ast.parse(source.text).body
        assert isinstance(definition, ast.FunctionDef)
        *body, last = definition.body
        nodes = list(ast.walk(definition))
        if others or [node for node in nodes if isinstance(node, ast.Return)] != [last]:
            return None
        if not (isinstance(last, ast.Return) and isinstance(last.value, ast.Tuple)):
            return None
        parameters = [each.arg for each in definition.args.args]
        names = [node for node in nodes if isinstance(node, ast.Name)]
        return Half(
            parameters,
            [ast.unparse(statement) for statement in body],
            [ast.unparse(result) for result in last.value.elts],
            {*parameters, *(node.id for node in names)},
            {node.id for node in names if not isinstance(node.ctx, ast.Load)},
            source.namespace,
            any(_is_part_of_a_value(node, source.namespace) for node in nodes),
        )


def _is_part_of_a_value(node: ast.AST, modules: Container[str]) -> bool:
    return isinstance(node, (ast.Attribute, ast.Subscript)) and ast.unparse(node.value) not in modules


class Splice:
    """The halves of a kernel that writes nothing, and gives one new number or array."""

    def __init__(self, code: Compiled, forward: Half, backward: Half) -> None:
        self.code, self.forward, self.backward = code, forward, backward
        self.function = function = code.forward.function
        self.types = [var.type for var in function.params]
        self.result, *self.saved = map(type_of, function.body.results)

    @staticmethod
    def of(code: Compiled) -> Splice | None:
        function = code.forward.function
        if code.backward is None or code.outputs_active != (True,) or not code.forward.is_repeatable:
            return None
        result, memory = function.body.results[0], Memory(function)
        types = [type_of(each) for each in (*function.params, result)]
        if not (code.is_repeatable and type(result) is Var and is_inexact(result.type)):
            return None
        if not all(isinstance(each, (Scalar, Array)) for each in types):
            return None
        if isinstance(result.type, Array) and not result.type.ndim:  # `np.reshape(x, ())` may give a number.
            return None
        if isinstance(result.type, Array) and any(memory.may_alias(result, var) for var in function.params):
            return None
        forward, backward = Half.of(function, "careful"), Half.of(code.backward.function, "plain")
        return Splice(code, forward, backward) if forward and backward else None

    def recording(
        self, module: Module, owner: str, tape: str, sources: Sequence[str], elements: frozenset[int]
    ) -> list[str]:
        """Lines that run the forward half and record it. The last is the name of the result.

        `owner` names the function that they are for. `sources` give the addresses of the active inputs.
        Those at the positions `elements` were read from an array,
        and their address is a pair of its place and the index.
        """
        result, target = module.fresh("result"), module.fresh("at_result")
        lines = [*self.forward.lines, f"{result} = {self.forward.results[0]}"]
        saved = self.forward.results[1:]
        for k, type_ in enumerate(self.saved):
            if isinstance(type_, Array) and type_.ndim > 1:
                name = module.fresh("saved")
                shared = f"{tape}.shared({module.refer((id(self.code), k), 'site')}, {name})"
                saved[k] = f"{shared} if ({name} := {saved[k]}).nbytes >= {WORTH_SHARING} else {name}"
        if self._passes_its_adjoint_on() and not elements:  # As `x + 1` does. They can share a slot.
            lines += [f"{result} = --{result}"] * (not self._is_new_number())
            entry = f"{tape}.table.numbers[{module.refer(id)}({result})] = {sources[0]}"
            return [*lines, f"{tape}.table.held.append({result})", entry, result]
        if isinstance(self.result, Array):
            lines.append(f"{target} = {tape}.table.add_array({result})")
        elif self._is_new_number():
            slot = f"{module.refer(next)}({module.refer(SERIALS, 'serials')})"
            slot = slot if self._is_double(self.result) else f"({slot}, {module.refer(type)}({result}))"
            lines.append(f"{tape}.table.held.append({result})")
            lines.append(f"{target} = {tape}.table.numbers[{module.refer(id)}({result})] = {slot}")
        else:  # It may be an input or a constant, whose identity must stay its own.
            is_inexact_number = f"{module.refer(type)}({result}) in {module.refer(INEXACT, 'inexact')}"
            made = f"{tape}.activate({result} := --{result})"
            lines.append(f"{target} = {made} if {is_inexact_number} else None")
        backward = module.refer(self._reversal(f"{owner}_backward", elements))
        return [*lines, f"{tape}.trace.append(({', '.join([backward, target, *sources, *saved])}))", result]

    def _passes_its_adjoint_on(self) -> bool:
        backward, ends = self.backward, [self.result, *(self.types[k] for k in self.code.active)]
        is_straight = all(isinstance(each, Op) for each in self.function.body.body)
        is_identity = not backward.lines and backward.results == backward.parameters and len(ends) == 2
        return is_straight and is_identity and all(map(self._is_double, ends))

    def _is_new_number(self) -> bool:
        result = self.function.body.results[0]
        for op in self.function.body.body:
            if isinstance(op, Op) and result in op.outs:
                is_math = getattr(op.function, "__self__", None) is math or isinstance(op.function, np.ufunc)
                is_elementwise = isinstance(op.primitive.derivative, Elementwise)
                return op.function in _MAKE_NEW_NUMBERS or (is_math and is_elementwise)
        return False

    @staticmethod
    def _is_double(type_: Any) -> bool:
        return isinstance(type_, Scalar) and type_.cls in DOUBLES

    def _reversal(self, name: str, elements: frozenset[int]) -> FunctionType:
        half, count = self.backward, len(self.saved)
        module = Module(half.namespace, half.names)
        sweep, step, target, adjoints = map(module.fresh, ("sweep", "step", "at_result", "adjoints"))
        sources = {k: module.fresh(f"at_{self.forward.parameters[k]}") for k in self.code.active}
        cotangent, shadows, results = (
            half.parameters[count],
            iter(half.parameters[count + 1 :]),
            iter(half.results),
        )
        lines = [
            f"{', '.join([module.fresh('_'), target, *sources.values(), *half.parameters[:count]])} = {step}"
        ]
        if isinstance(self.result, Array):
            lines += [f"{cotangent} = {sweep}.release({target})", f"if {cotangent} is None:\n    return"]
        else:
            is_known = self._is_new_number() and self._is_double(self.result)
            adjoint = (
                f"{sweep}.numbers.pop({target}, None)" if is_known else f"{target} and {sweep}.take({target})"
            )
            lines += [f"{cotangent} = {adjoint}", f"if not {cotangent}:\n    return"]
            if half.uses_methods and self.result == Scalar(np.float64):
                lines.append(f"{cotangent} = {module.refer(np.float64)}({cotangent})")
        updates = []
        for k, source in sources.items():
            if isinstance(self.types[k], Array):
                lines.append(f"{next(shadows)} = {sweep}.shadow({source})")
            elif k in elements:
                updates.append(f"{sweep}.shadow({source}[0])[{source}[1]] += {next(results)}")
            else:
                key = source if self._is_double(self.types[k]) else f"{source}[0]"
                updates.append(f"{adjoints}[{key}] = {adjoints}.get({key}, 0.0) + ({next(results)})")
        lines += [
            *half.lines,
            *[f"{adjoints} = {sweep}.numbers"] * any(adjoints in x for x in updates),
            *updates,
        ]
        function = module.load(name, [sweep, step], lines)
        vars(function)["carefully"] = functools.partial(_carefully, self.code, elements)
        return function


splice_of = functools.lru_cache(maxsize=4096)(Splice.of)


def _carefully(code: Compiled, elements: frozenset[int], sweep: Sweep, step: Step) -> None:
    if sweep.has(step[1]):
        sources = [Element(*each) if k in elements else each for k, each in zip(code.active, step[2:])]
        sweep.through_kernel((None, code, step[2 + len(sources) :], step[1:2], sources, ()))

"""One variant of a region: its guards, then its derivative code for the types that they admit."""

from __future__ import annotations

import ast
import copy
import functools
from collections.abc import Callable, Mapping, Sequence
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from s2sad.compiler import kernels
from s2sad.compiler.kernels import Compiled, Kernel
from s2sad.errors import NotStatic
from s2sad.rules import registry
from s2sad.syntax.source import register_source
from s2sad.taping.rewrite.operations import OPERATOR_NAMES
from s2sad.taping.rewrite.regions import Region, is_path, name_for, unused_name
from s2sad.taping.specialising.guards import Conditions, Leaf, Reader, Unsuitable
from s2sad.taping.specialising.splicing import Module, indented, splice_of
from s2sad.taping.tape.table import NUMBERS

OTHERWISE = "otherwise"
"""The global that a variant calls if its guards fail: the next variant, or the dispatched operations."""


class Formula:
    """An expression as a function of its leaves, which is what the typed tier is given."""

    def __init__(self, expression: ast.expr, functions: Mapping[ast.expr, Any]) -> None:
        self.expression = expression
        self.calls: list[tuple[ast.expr, Any]] = []
        self.leaves: dict[str, ast.expr] = {}
        """By their text."""
        self._functions = functions
        self._find(expression)

    def _find(self, node: Any) -> None:
        if is_path(node):
            self.leaves.setdefault(ast.unparse(node), node)
        elif isinstance(node, ast.Call):
            self.calls.append((node.func, self._functions[node]))
        for part in () if is_path(node) else getattr(node, "args", None) or ast.iter_child_nodes(node):
            self._find(part)

    def text(self, names: Sequence[str], function_names: Mapping[Any, str]) -> str:
        """With these names for its leaves and its functions."""
        by_text = dict(zip(self.leaves, names))

        def renamed(node: Any) -> Any:
            if is_path(node):
                return ast.Name(by_text[ast.unparse(node)])
            made = copy.copy(node)
            if isinstance(node, ast.Call):
                made.func, made.args = (
                    ast.Name(function_names[self._functions[node]]),
                    [*map(renamed, node.args)],
                )
            elif isinstance(node, ast.BinOp):
                made.left, made.right = renamed(node.left), renamed(node.right)
            elif isinstance(node, ast.UnaryOp):
                made.operand = renamed(node.operand)
            return made

        return ast.unparse(renamed(self.expression))

    def function(self) -> FunctionType:
        functions: dict[Any, str] = {}
        for _, function in self.calls:
            functions.setdefault(function, unused_name(f"{function.__name__}_", functions.values()))
        names: list[str] = []
        for node in self.leaves.values():
            names.append(unused_name(name_for(node), [*names, *functions.values()]))
        text = f"def region({', '.join(names)}):\n    return {self.text(names, functions)}\n"
        return _defined(text, tuple(functions.items()))

    def kernel(self, leaves: Sequence[Leaf], mode: str, backend: str) -> tuple[Kernel, Compiled]:
        function, values = self.function(), [leaf.value for leaf in leaves]
        active = {id(leaf.value) for leaf in leaves if leaf.is_active}
        family = kernels.family(function, mode, backend)
        call: Any = function, values, {}, lambda value: id(value) in active
        kernel, _ = family.find(*call) or family.add(*call)
        if (
            not isinstance(kernel, Kernel)
            or not kernel.is_pure_operation
            or kernel.argument_positions is None
        ):
            raise Unsuitable
        if isinstance(code := kernel.compiled(), NotStatic):
            raise Unsuitable
        return kernel, code


@functools.lru_cache(maxsize=4096)
def _defined(text: str, functions: tuple[tuple[Any, str], ...]) -> FunctionType:
    file = f"<s2sad region {abs(hash(text)):x}>"
    register_source(file, text)
    (code,) = [each for each in compile(text, file, "exec").co_consts if isinstance(each, CodeType)]
    return FunctionType(code, {name: function for function, name in functions})


class Variant:
    """Raises `Unsuitable` unless the reader's operands are plain numbers and arrays."""

    def __init__(self, region: Region, reader: Reader, mode: str, backend: str) -> None:
        self.region, self.reader = region, reader
        expression: Any = region.expression
        self.target: ast.expr | None = None
        """The array in `target += ...`. The region then computes only the right-hand side."""
        if region.in_place and type(reader.value(expression.left)) not in NUMBERS:
            self.target, expression = expression.left, expression.right
        self.formula = Formula(expression, region.functions)
        if is_path(expression) or not self.formula.leaves:
            raise Unsuitable
        if any(registry.find_custom(function) for _, function in self.formula.calls):
            raise Unsuitable
        self.leaves = [reader.leaf(node) for node in self.formula.leaves.values()]
        self.kernel = self.code = self.splice = None
        if any(leaf.is_active for leaf in self.leaves):
            self.kernel, self.code = self.formula.kernel(self.leaves, mode, backend)
            self.splice = splice_of(self.code)

    def function(self, name: str, otherwise: Callable[..., Any]) -> FunctionType:
        half = self.splice and self.splice.forward
        module = Module(half.namespace, half.names) if half else Module({})
        if module.refer(otherwise, OTHERWISE) != OTHERWISE:
            raise Unsuitable
        session, tape = module.fresh("session"), module.fresh("tape")
        names, operands = self._names(module)
        conditions = Conditions(module, self.reader, session, tape, operands)
        functions = {each: conditions.require_function(node, each) for node, each in self.formula.calls}
        target = self._target(module, conditions)
        *lines, result = (
            self._derivative(module, name, conditions, names)
            if self.code
            else self._constant(conditions, names, functions)
        )
        tests = "\n    and ".join(conditions.tests)
        given = ", ".join([session, *operands.values()])
        failure = (
            f"except {module.refer(Exception)}:\n    pass"  # Each operation then runs by itself, and raises.
        )
        if target is None:
            lines = [
                "try:",
                *indented([f"if (\n    {tests}\n):", *indented([*lines, f"return {result}"])]),
                failure,
            ]
        else:
            operator = f"i{OPERATOR_NAMES[type(self.region.expression.op)]}"  # type: ignore[attr-defined]
            right = module.fresh("right")
            body = [f"if (\n    {tests}\n):", *indented([*lines, f"{right} = {result}"])]
            update = f"if {right} is not None:\n    return {session}.binary({operator!r}, {target}, {right})"
            lines = [f"{right} = None", "try:", *indented(body), failure, update]
        lines = [f"{tape} = {session}.tape", *lines, f"return {OTHERWISE}({given})"]
        return module.load(name, [session, *operands.values()], lines)

    def _names(self, module: Module) -> tuple[list[str], dict[str, str]]:
        """A variable for each leaf, as the typed tier's text has it, and one for each operand."""
        typed: dict[int, str] = {}
        assigned: set[str] = set()
        if self.splice and self.kernel:
            typed = dict(zip(self.kernel.argument_positions or (), self.splice.forward.parameters))
            assigned = self.splice.forward.assigned
        nodes = list(self.formula.leaves.values())
        names = [typed.get(k) or module.fresh(name_for(node)) for k, node in enumerate(nodes)]
        # `otherwise` may need an operand after the typed text has run.
        bare = {text: name for text, name in zip(self.formula.leaves, names) if name not in assigned}
        return names, {each: bare.get(each) or module.fresh(each) for each in self.region.operands}

    def _target(self, module: Module, conditions: Conditions) -> str | None:
        if self.target is None:
            return None
        if type(self.reader.value(self.target)) is not np.ndarray:
            raise Unsuitable
        conditions.require_array(self.target, name := module.fresh("target"))
        return name

    def _constant(self, conditions: Conditions, names: list[str], functions: Mapping[Any, str]) -> list[str]:
        for node, leaf, name in zip(self.formula.leaves.values(), self.leaves, names):
            conditions.require_constant(node, leaf, name)
        conditions.require_no_digests()
        return [self.formula.text(names, functions)]

    def _derivative(self, module: Module, name: str, conditions: Conditions, names: list[str]) -> list[str]:
        assert self.kernel and self.code and self.kernel.argument_positions is not None
        nodes, positions = list(self.formula.leaves.values()), self.kernel.argument_positions
        addresses = [conditions.require_leaf(*each) for each in zip(nodes, self.leaves, names)]
        conditions.require_values(self.kernel.bind, names)
        elements = [k for k, position in enumerate(positions) if self.leaves[position].is_element]
        if self.splice:
            sources = [str(addresses[positions[k]]) for k in self.code.active]
            return self.splice.recording(module, name, conditions.tape, sources, frozenset(elements))
        reads = [
            f"{conditions.tape}.read_element({names[k]}, {conditions.element(nodes[k])})"
            for k in (positions[k] for k in elements)
        ]
        inputs = "".join(f"{names[k]}, " for k in positions)
        return [*reads, f"{conditions.tape}.run_compiled({module.refer(self.code, 'kernel')}, ({inputs}))[0]"]

"""`s2sad graph`: the core form as DOT, with a partial derivative on each edge that carries one.

Where an operation is not elementwise, its edge says what it does to the operand's tangent, `d`.
"""

from __future__ import annotations

import ast
import contextlib
import itertools
import operator
import re
import shutil
import subprocess
from collections.abc import Iterator
from typing import Any

import numpy as np

from s2sad.analysis.activity import Activity, Port
from s2sad.analysis.memory import Memory
from s2sad.backend.printing import to_text
from s2sad.backend.python.scope import Scope
from s2sad.backend.python.spelling import Speller
from s2sad.cli.lowered import lower, without_write_back
from s2sad.cli.targets import Target
from s2sad.cli.terminal import UsageError
from s2sad.errors import NotStatic
from s2sad.ir.calls import Call, calls_in
from s2sad.ir.inlining import inline_calls
from s2sad.ir.nodes import (
    Block,
    Function,
    If,
    Loop,
    Op,
    Operand,
    Var,
    blocks_of,
    inputs_of,
    substitute,
    variables,
    walk,
)
from s2sad.ir.primitive import Elementwise, Linear, Tangent
from s2sad.ir.types import kind_of
from s2sad.optimize import optimize
from s2sad.rules.symbolic import Builder
from s2sad.runtime import arrays, lists

_LABEL_WIDTH = 48
_ACTIVE, _CONSTANT = "#0b62a4", "#9a9a9a"
_STORES = {
    operator.setitem: "1",
    arrays.add_into: "1",
    arrays.subtract_from: "-1",
    np.add.at: "1",
    lists.push: "1",
}


def graph(target: Target) -> str:
    compiled = lower(target, "forward", "drawn").compiled
    function = optimize(inline_calls(without_write_back(compiled.program.function)))
    varied = itertools.compress(function.params, compiled.program.varied)
    return _Drawing(function, Activity(function, Memory(function), varied, function.body.results, 0)).dot(
        target.name
    )


def rendered(dot: str, suffix: str) -> bytes:
    if suffix.lower() in ("", ".dot", ".gv", ".txt"):
        return dot.encode()
    if suffix.lower() not in (".svg", ".png", ".pdf"):
        raise UsageError(f"A graph cannot be written as {suffix}.", "Choose .dot, .svg, .png or .pdf.")
    program = shutil.which("dot")
    if program is None:
        raise UsageError(
            f"A {suffix} file needs Graphviz, and `dot` is not on the PATH.",
            "Install it, or write a .dot file.",
        )
    run = subprocess.run([program, f"-T{suffix[1:].lower()}"], input=dot.encode(), capture_output=True)
    if run.returncode:
        raise RuntimeError(f"Graphviz failed: {run.stderr.decode(errors='replace').strip()}")
    return run.stdout


def _attributes(**values: str) -> str:
    def quoted(text: str) -> str:
        text = text if len(text) <= _LABEL_WIDTH else text[: _LABEL_WIDTH - 3] + "..."
        text = "".join(letter if letter.isprintable() else " " for letter in text)
        return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") + '"'

    return "[" + ", ".join(f"{key}={quoted(value)}" for key, value in values.items() if value) + "]"


def _at_one(text: str, tangent: str) -> str:
    """The partial in an elementwise formula for a tangent."""

    def is_tangent(node: ast.AST) -> bool:
        return isinstance(node, ast.Name) and node.id == tangent

    class AtOne(ast.NodeTransformer):
        def visit(self, node: ast.AST) -> Any:
            if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult):
                for factor, other in ((node.left, node.right), (node.right, node.left)):
                    if is_tangent(factor):
                        return other
            return ast.Constant(1) if is_tangent(node) else self.generic_visit(node)

    return ast.unparse(AtOne().visit(ast.parse(text)))


def _callees(function: Function, activity: Activity) -> dict[Call, Activity]:
    """Those that could not be inlined, as in a recursion, with what is active in any call of each."""
    found: dict[Call, Activity] = {}
    ports: dict[Call, set[Port]] = {}
    callers = [(function, activity)]
    for caller, within in callers:  # The list grows until no call adds a port.
        for op, target in calls_in(caller.body):
            active = {*within.active_ports([*op.args, *op.outs]), *ports.get(target, ())}
            if ports.get(target) != active:
                ports[target] = active
                found[target] = Activity.within_call(target.callee, Memory(target.callee), active, 0)
                callers.append((target.callee, found[target]))
    return found


class _Drawing:
    def __init__(self, function: Function, activity: Activity) -> None:
        self.function, self.activity = function, activity
        self.speller = Speller(Scope(function), "plain")
        self.callees = _callees(function, activity)
        self.speller.scope.callees.update({target: target.name for target in self.callees})
        self.used: set[Var] = set()
        self.lines: list[str] = []
        self.edges: list[str] = []  # They go last: an edge within a cluster would pull its ends into it.
        self.nodes: dict[Var, str] = {}
        self.names: dict[Var, str] = {}
        self.tangent = self.speller.scope.reserve("d")
        self.serial = itertools.count(1)
        self.temporaries = (name for k in itertools.count(1) if self.speller.scope.is_free(name := f"v{k}"))

    def dot(self, title: str) -> str:
        self._function(self.function)
        for target, activity in self.callees.items():
            self.activity = activity
            with self._cluster(f"def {target.name}"):
                self._function(target.callee)
        font = {"fontname": "Helvetica", "fontsize": "11"}
        head = [
            f"graph {_attributes(label=title, labelloc='t', **font)}",
            f"node {_attributes(shape='box', style='rounded,filled', height='0.3', **font)}",
            f"edge {_attributes(fontcolor=_ACTIVE, arrowsize='0.7', **font)}",
        ]
        return "digraph {\n" + "".join(f"  {line}\n" for line in head + self.lines + self.edges) + "}\n"

    def _function(self, function: Function) -> None:
        self.used.update(variables(function.body.results))
        for statement in walk(function.body):
            self.used.update(inputs_of(statement), variables([x.results for x in blocks_of(statement)]))
        for param in function.params:
            self._node([param], self._name(param), shape="ellipse")
        self._block(function.body)
        for result in function.body.results:
            self._flow(result, self._node([], f"return {self._text(result)}", result, shape="ellipse"))

    def _name(self, var: Var) -> str:
        if var not in self.names:
            self.names[var] = var.name or next(self.temporaries)
        return self.names[var]

    def _printed(self, node: ast.AST) -> str:
        for part in ast.walk(node):
            if isinstance(part, ast.Name) and part in self.speller.references:
                part.id = self._name(self.speller.references[part])
        statement = ast.Expr(node) if isinstance(node, ast.expr) else node
        return to_text(statement).strip()

    def _text(self, operand: Operand, ops: Any = ()) -> str:
        """One expression for an operand that these operations compute."""
        folded: dict[Var, Any] = {}
        for op in ops:
            if isinstance(op, Op) and len(op.outs) == 1:
                folded[op.out] = self.speller.operation(op, folded)
        text = self._printed(self.speller.operand(operand, folded))
        return re.sub(r" \*\* 1(?![\w.]| \*\*)", "", text)  # The partial of a square.

    def _node(self, outs: list[Var], label: str, value: Operand = None, **style: str) -> str:
        node = f"n{next(self.serial)}"
        self.nodes.update(dict.fromkeys(outs, node))
        active = self.activity.is_active([outs, value])
        colours = (
            {"color": _ACTIVE, "fillcolor": "#e8f2fb"}
            if active
            else {"color": _CONSTANT, "fillcolor": "white"}
        )
        self.lines.append(f"{node} {_attributes(label=label, **colours, **style)}")
        return node

    def _edge(self, source: str, target: str, label: str, **style: str) -> None:
        colour = _ACTIVE if label else _CONSTANT
        self.edges.append(
            f"{source} -> {target} {_attributes(label=label and f' {label} ', color=colour, **style)}"
        )

    def _flow(self, operand: Operand, target: str, **style: str) -> None:
        for var in variables(operand):
            self._edge(self.nodes[var], target, "1" if self.activity.is_active(var) else "", **style)

    @contextlib.contextmanager
    def _cluster(self, label: str) -> Iterator[None]:
        start = len(self.lines)
        yield
        style = _attributes(label=label, labeljust="l", style="rounded", color=_CONSTANT)
        inner = [f"  {line}" for line in (f"graph {style}", *self.lines[start:])]
        self.lines[start:] = [f"subgraph cluster_{next(self.serial)} {{", *inner, "}"]

    def _block(self, block: Block) -> None:
        for statement in block.body:
            if isinstance(statement, Op):
                self._operation(statement)
            elif isinstance(statement, If):
                self._branch(statement)
            else:
                self._loop(statement)

    def _branch(self, branch: If) -> None:
        test = self._text(branch.test)
        with self._cluster(branch.origin[-1].text if branch.origin else "if"):
            decision = self._node([], f"{test}?", shape="diamond", style="filled")
            self._flow(branch.test, decision)
            for label, arm in ((f"if {test}", branch.then), ("else", branch.orelse)):
                with self._cluster(label):
                    self._block(arm)
            for out, *sources in zip(branch.outs, branch.then.results, branch.orelse.results):
                label = (
                    f"{self._name(out)} = {self._text(sources[0])} if {test} else {self._text(sources[1])}"
                )
                node = self._node([out], label)
                self._flow(sources, node)
                self._edge(decision, node, "")

    def _loop(self, loop: Loop) -> None:
        with self._cluster(loop.origin[-1].text if loop.origin else "loop"):
            if loop.index and loop.bounds:
                bounds = loop.bounds[:2] if loop.bounds[2] == 1 else loop.bounds
                label = f"{self._name(loop.index)} in range({', '.join(map(self._text, bounds))})"
                self._flow(loop.bounds, self._node([loop.index], label))
            for param, init in zip(loop.params, loop.inits):
                start = "" if variables(init) else f", from {self._text(init)}"
                self._flow(init, self._node([param], self._name(param) + start, shape="ellipse"))
            self._block(loop.body)
        for param, result, out in zip(loop.params, loop.body.results, loop.outs):
            self._flow(result, self.nodes[param], style="dashed", constraint="false")
            self.names[out] = self._name(param)
            if out in self.used:
                self._flow(result, self._node([out], f"{self._name(out)}, after the loop"))

    def _operation(self, op: Op) -> None:
        value = self._printed(self.speller.operation(op, {}))
        names = ", ".join(map(self._name, op.outs))
        written = op.args[0] if op.primitive.writes else None
        node = self._node(op.outs, f"{names} = {value}" if names else value, written)
        active = self.activity.is_active([op.outs, written])
        for position, operand in enumerate(op.args):
            for var in dict.fromkeys(variables(operand)):
                carries = active and self.activity.is_active(var)
                if position == 0 and written and not op.outs:
                    self._edge(node, self.nodes[var], "1" * carries, style="dashed", constraint="false")
                else:
                    self._edge(self.nodes[var], node, self._partial(op, position, var) if carries else "")

    def _partial(self, op: Op, position: int, var: Var) -> str:
        derivative, builder, tangent = op.primitive.derivative, Builder(), Var(var.type, self.tangent)
        if op.function in _STORES:
            return _STORES[op.function]
        with contextlib.suppress(NotStatic):
            if isinstance(derivative, Elementwise):
                formula = derivative.partials[position]
                return (
                    self._text(builder.trace(formula, *op.args, op.out), builder.block.body)
                    if formula
                    else ""
                )
            if isinstance(derivative, Tangent) and op.args[position] is var:
                tangents = tuple(tangent if k == position else None for k in range(len(op.args)))
                result = op.out if len(op.outs) == 1 else tuple(op.outs)
                slope = builder.trace(derivative.formula, tangents, result, *op.args, **op.options)
                text = self._text(slope, builder.block.body)
                is_factor = op.primitive.ufunc is not None and kind_of(var.type) != "c"
                return _at_one(text, self._name(tangent)) if is_factor else text
        jointly = isinstance(derivative, Linear) and derivative.jointly
        zeros = {other: 0 for other in variables(op.args) if jointly and other.type == var.type}
        args = [
            substitute(x, zeros | {var: tangent} if k == position else zeros) for k, x in enumerate(op.args)
        ]
        return self._printed(self.speller.operation(Op(op.primitive, tuple(args), op.options, op.outs), {}))

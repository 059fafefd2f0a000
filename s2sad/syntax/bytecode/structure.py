"""From jumps to `if`, `for` and `while`, and from a code object to its definition."""

from __future__ import annotations

import ast
import contextlib
import inspect
import textwrap
from types import CodeType
from typing import Any, NamedTuple

from s2sad.syntax.bytecode.instructions import JUMPS, instructions_of
from s2sad.syntax.bytecode.machine import Element, Iterated, Machine, Unpacked, Unrecognised

_COMPREHENSIONS = {"<genexpr>": ast.GeneratorExp, "<listcomp>": ast.ListComp, "<setcomp>": ast.SetComp}


def decompiled(code: CodeType) -> list[str]:
    """Modules that may define the code. Defaults are left out, since code objects have none."""
    imported: set[str] = set()
    try:
        node = _definition(code, imported)
        texts = [_unparsed(node), _unparsed(_ChoosingInReturns().visit(node))]
    except (Unrecognised, AttributeError, LookupError, TypeError, ValueError, RecursionError):
        return []
    if code.co_freevars:
        head = f"def enclosing({', '.join(code.co_freevars)}):\n"
        texts = [head + textwrap.indent(text, "    ") for text in texts]
    return ["".join(f"import {name}\n" for name in sorted(imported)) + text + "\n" for text in texts]


def decompiled_text(code: CodeType) -> str | None:
    """What `compile` was given, for `eval` or for `exec`, or something that compiles to the same."""
    try:
        body = _statements(code, set())
        is_expression = isinstance(last := body[-1], ast.Return) and not isinstance(last.value, ast.Constant)
        text = ast.unparse(_returned(body)) if is_expression else "\n".join(map(_unparsed, body[:-1]))
        again = compile(text, "<string>", "eval" if is_expression else "exec", dont_inherit=True)
    except (Unrecognised, AttributeError, LookupError, TypeError, ValueError, SyntaxError, RecursionError):
        return None
    is_same = (again.co_code, again.co_names) == (code.co_code, code.co_names)
    return text if is_same and repr(again.co_consts) == repr(code.co_consts) else None


def _unparsed(node: Any) -> str:
    return ast.unparse(ast.fix_missing_locations(ast.Module([node], [])))


class _ChoosingInReturns(ast.NodeTransformer):
    """`return a if c else b` and two `return`s compile almost alike, so both are tried."""

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.FunctionDef:
        self.generic_visit(node)
        for k in range(len(node.body)):
            with contextlib.suppress(Unrecognised, ValueError):
                node.body[k:] = [ast.Return(_returned(node.body[k:]))]
                break
        return node


def _statements(code: CodeType, imported: set[str]) -> list[Any]:
    machine = Machine(code, lambda inner: _definition(inner, imported), imported)
    structurer = _Structurer(code)
    structurer.run(machine, 0, len(structurer.code), None, None)
    return machine.statements


def _definition(code: CodeType, imported: set[str]) -> Any:
    body = _statements(code, imported)
    if code.co_name.startswith("<") and code.co_name != "<lambda>":
        loop = (
            next(each for each in body if isinstance(each, ast.For)) if code.co_name == "<genexpr>" else None
        )
        return _comprehension(ast.GeneratorExp, loop) if loop else body[0].value
    if code.co_name == "<lambda>":
        return ast.Lambda(_parameters(code), _returned(body))
    has_text = bool(code.co_consts) and isinstance(code.co_consts[0], str)
    if has_text and code.co_flags & getattr(inspect, "CO_HAS_DOCSTRING", -1):
        body.insert(0, ast.Expr(ast.Constant(code.co_consts[0])))
    return ast.FunctionDef(code.co_name, _parameters(code), body, [], None)


def _parameters(code: CodeType) -> ast.arguments:
    names, count, named = (
        [ast.arg(name) for name in code.co_varnames],
        code.co_argcount,
        code.co_kwonlyargcount,
    )
    rest = iter(names[count + named :])
    star, stars = (
        next(rest) if code.co_flags & flag else None for flag in (inspect.CO_VARARGS, inspect.CO_VARKEYWORDS)
    )
    only = code.co_posonlyargcount
    return ast.arguments(
        names[:only], names[only:count], star, names[count : count + named], [None] * named, stars, []
    )


def _returned(body: list[Any]) -> Any:
    """The expression that statements return, if they do no more than choose it."""
    first, *rest = body
    if isinstance(first, ast.If):
        return ast.IfExp(first.test, _returned(first.body), _returned(first.orelse or rest))
    if not isinstance(first, ast.Return):
        raise Unrecognised
    return first.value


def _comprehension(kind: Any, step: Any) -> Any:
    generators: list[ast.comprehension] = []
    while not isinstance(step, Element):
        if isinstance(step, ast.For):
            generators.append(ast.comprehension(step.target, step.iter, [], 0))
        else:
            generators[-1].ifs.append(step.test)
        (step,) = step.body
    return kind(*step.parts, generators)


def _negated(test: Any) -> Any:
    if isinstance(test, ast.UnaryOp) and isinstance(test.op, ast.Not):
        return test.operand
    if isinstance(test, ast.BoolOp):
        return ast.BoolOp(
            ast.Or() if isinstance(test.op, ast.And) else ast.And(), list(map(_negated, test.values))
        )
    return ast.UnaryOp(ast.Not(), test)


def _chosen(first: Any, second: Any, choose: Any) -> Any:
    """One tree for two that differ in one place. Python repeats what follows `a if c else b` in each arm."""
    if isinstance(first, list) and isinstance(second, list) and len(first) == len(second):
        differing = [k for k in range(len(first)) if not _is_same(first[k], second[k])]
        if len(differing) == 1:
            return [
                _chosen(a, b, choose) if k in differing else a for k, (a, b) in enumerate(zip(first, second))
            ]
    elif type(first) is type(second) and isinstance(first, ast.AST):
        parts = [[getattr(each, name, None) for name in each._fields] for each in (first, second)]
        shares = any(isinstance(x, ast.expr) for x in set(ast.walk(first)) & set(ast.walk(second)))
        if shares or isinstance(first, ast.stmt):
            return type(first)(*_chosen(parts[0], parts[1], choose))
    if not isinstance(first, ast.expr) or not isinstance(second, ast.expr):
        raise Unrecognised
    return choose(first, second)


def _is_same(first: Any, second: Any) -> bool:
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(_is_same, first, second))
    both = isinstance(first, ast.AST) and isinstance(second, ast.AST)
    return ast.dump(first) == ast.dump(second) if both else bool(first == second)


class _Loop(NamedTuple):
    heads: tuple[int, ...]
    """Where the next trip may begin."""
    exit: int


class _Test(NamedTuple):
    """Control goes on at `start` if `holds` does, and otherwise at `other`."""

    holds: Any
    start: int
    other: int


class _Structurer:
    def __init__(self, code: CodeType) -> None:
        self.code = instructions_of(code)

    def final(self, position: int) -> int:
        """Where control comes to rest, since Python lets a jump to a jump go straight there."""
        for _ in self.code:
            if position < len(self.code) and self.code[position].name == "JUMP":
                position = self.code[position].value
        return position

    def run(self, machine: Machine, start: int, stop: int, follow: int | None, loop: _Loop | None) -> None:
        """Add the statements between two positions. After them, control goes to `follow`."""
        k = began = start
        while k < stop:
            each = self.code[k]
            began = k if len(machine.stack) <= machine.floor else began
            if each.name == "FOR_ITER":
                k = self._for(machine, k, stop)
            elif each.name == "IF":
                k = self._if(machine, self._test(machine, k, stop), began, stop, follow, loop)
            elif each.name == "KEEP_IF":
                k = self._and_or(machine, k, stop, follow, loop)
            elif each.name == "JUMP":
                machine.statements += self._jump(each.value, follow if k + 1 == stop else None, loop)
                k += 1
            else:
                machine.run(each)
                k += 1

    def _jump(self, target: int, follow: int | None, loop: _Loop | None) -> list[Any]:
        if follow is not None and self.final(target) == self.final(follow):
            return []
        if loop and self.final(target) == self.final(loop.exit):
            return [ast.Break()]
        if loop and self.final(target) in loop.heads:
            return [ast.Continue()]
        raise Unrecognised

    def _for(self, machine: Machine, head: int, stop: int) -> int:
        end = max(k for k in range(stop) if self.code[k].name in JUMPS and self.code[k].value == head) + 1
        end = max(end, self.code[head].value if self.code[head].value <= stop else stop)
        (source,) = machine.pop(1)
        inner, targets = machine.branched(), [ast.Name("_")]
        inner.stack += [Iterated(None), Unpacked(targets, 0)]
        inner.floor = len(inner.stack) - 1
        after = end + (end < stop and self.code[end].name == "POP_TOP")  # From Python 3.13, the iterator's.
        self.run(inner, head + 1, end, head, _Loop((head,), after))
        iterable = source.iterable if isinstance(source, Iterated) else source
        loop = ast.For(targets[0], iterable, inner.statements or [ast.Pass()], [])
        top = machine.stack[-1] if len(machine.stack) > machine.floor else None
        if isinstance(top, (ast.List, ast.Set, ast.Dict)):
            machine.stack[-1] = _comprehension(getattr(ast, f"{type(top).__name__}Comp"), loop)
        else:
            machine.statements.append(loop)
        return after

    def _test(self, machine: Machine, k: int, stop: int) -> _Test:
        """The condition whose first jump this is, with all its `and`s and `or`s."""
        tests, widest = [self._single(machine, k)], None
        while True:
            while len(tests) > 1 and (joined := self._joined(tests[-2], tests[-1])):
                tests[-2:] = [joined]
            widest = tests[0] if len(tests) == 1 else widest
            first = tests[-1].start
            k = next((k for k in range(first, stop) if self.code[k].name in JUMPS), stop)
            entries = [
                j for j, each in enumerate(self.code) if each.name in JUMPS and first <= each.value <= k
            ]
            trial = machine.branched()
            if k == stop or self.code[k].name != "IF" or any(j >= k for j in entries):
                return widest or tests[0]
            for each in self.code[first:k]:
                trial.run(each)
            if trial.statements or len(trial.stack) != len(machine.stack) + 1:
                return widest or tests[0]
            tests.append(self._single(trial, k))

    def _single(self, machine: Machine, k: int) -> _Test:
        (value,), (_, target, when) = machine.pop(1), self.code[k]
        if "NONE" in when:
            value = ast.Compare(value, [ast.IsNot() if when == "NONE" else ast.Is()], [ast.Constant(None)])
        return _Test(_negated(value) if when == "TRUE" else value, k + 1, target)

    def _joined(self, first: _Test, second: _Test) -> _Test | None:
        if self.final(first.other) == self.final(second.other):
            return second._replace(holds=ast.BoolOp(ast.And(), [first.holds, second.holds]))
        if first.other == second.start:
            return second._replace(holds=ast.BoolOp(ast.Or(), [_negated(first.holds), second.holds]))
        return None

    def _if(
        self, machine: Machine, test: _Test, began: int, stop: int, follow: int | None, loop: _Loop | None
    ) -> int:
        holds, start, other = test
        end = other if start <= other <= stop else stop
        backs = [
            k
            for k in range(start, end)
            if self.code[k].name in JUMPS and self.code[k].value in (began, start)
        ]
        if backs and not (loop and self.code[backs[-1]].value in loop.heads):
            return self._while(machine, test, began, backs[-1], end)
        if end != other and (leaving := self._jump(other, follow, loop)):
            machine.statements.append(ast.If(_negated(holds), leaving, []))
            return start
        last, join = self.code[end - 1], end
        if last.name == "JUMP" and end < stop and end == other:
            is_within = end < last.value <= stop
            goes_on = follow is not None and self.final(last.value) == self.final(follow)
            join = last.value if is_within else stop if goes_on else end
        is_in_expression = len(machine.stack) > machine.floor and last.name == "RETURN_VALUE"
        join = stop if is_in_expression else join
        then, orelse, onward = machine.branched(), machine.branched(), join if join < stop else follow
        self.run(then, start, end, onward, loop)
        self.run(orelse, end, join, onward, loop)
        if is_in_expression:
            machine.statements += _chosen(
                then.statements, orelse.statements, lambda a, b: ast.IfExp(holds, a, b)
            )
        elif not then.statements and not orelse.statements and len(then.stack) > len(machine.stack):
            machine.stack.append(ast.IfExp(holds, then.stack[-1], orelse.stack[-1]))
        else:
            machine.statements.append(ast.If(holds, then.statements or [ast.Pass()], orelse.statements))
        return join

    def _while(self, machine: Machine, test: _Test, began: int, back: int, end: int) -> int:
        """Before Python 3.14, the test comes again at the bottom."""
        body, length = machine.branched(), test.start - began
        bottom = back + 1 - length if self.code[back].value == test.start else end
        self.run(body, test.start, bottom, began if bottom == end else bottom, _Loop((began,), test.other))
        machine.statements.append(ast.While(test.holds, body.statements, []))
        return end

    def _and_or(self, machine: Machine, k: int, stop: int, follow: int | None, loop: _Loop | None) -> int:
        _, target, when = self.code[k]
        (left,), end = machine.pop(1), min(target, stop)
        right = machine.branched()
        right.floor = len(right.stack)
        self.run(right, k + 1, end - (self.code[end - 1].name == "RETURN_VALUE"), follow, loop)
        machine.stack.append(ast.BoolOp(ast.Or() if when == "TRUE" else ast.And(), [left, *right.pop(1)]))
        return end

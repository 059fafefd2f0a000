"""Running straight-line instructions on a stack of expressions, which gives statements."""

from __future__ import annotations

import ast
from collections.abc import Callable
from dataclasses import dataclass, field
from types import CodeType
from typing import Any

from s2sad.syntax.bytecode.instructions import Instruction

_SYMBOLS = ("+", "-", "*", "/", "//", "%", "**", "@", "&", "|", "^", "<<", ">>")
_OPERATORS = {each: getattr(ast.parse(f"a {each} b", mode="eval").body, "op") for each in _SYMBOLS}  # noqa: B009
_COMPARISONS = {"<": ast.Lt, "<=": ast.LtE, ">": ast.Gt, ">=": ast.GtE, "==": ast.Eq, "!=": ast.NotEq}
_UNARY = {"UNARY_NEGATIVE": ast.USub, "UNARY_NOT": ast.Not, "UNARY_INVERT": ast.Invert}
_DISPLAYS = {"BUILD_TUPLE": ast.Tuple, "BUILD_LIST": ast.List, "BUILD_SET": ast.Set}


class Unrecognised(Exception):
    """The bytecode has something that is not recovered."""


@dataclass(eq=False)
class Iterated:
    """The iterator of a `for`."""

    iterable: Any


@dataclass(eq=False)
class Unpacked:
    """A value that has no expression, such as a loop's item. What it is stored to goes in `targets`."""

    targets: list[Any]
    position: int


class Element(ast.stmt):
    """What a comprehension does with each item."""

    _fields = ("parts",)

    def __init__(self, parts: list[ast.expr]) -> None:
        self.parts = parts


def constant(value: Any) -> Any:
    if isinstance(value, CodeType):
        return value
    if isinstance(value, (tuple, frozenset)):
        return (ast.Tuple if isinstance(value, tuple) else ast.Set)([constant(item) for item in value])
    if isinstance(value, slice):
        return _slice(*map(constant, (value.start, value.stop, value.step)))
    if isinstance(value, (int, float)) and repr(value).startswith("-"):  # `(-1) ** n` needs its brackets.
        return ast.UnaryOp(ast.USub(), ast.Constant(-value))
    return ast.Constant(value)


def _slice(*bounds: Any) -> ast.Slice:
    return ast.Slice(*(None if isinstance(x, ast.Constant) and x.value is None else x for x in bounds))


@dataclass
class Machine:
    """`define` gives the lambda, the `def` or the comprehension of a code object."""

    code: CodeType
    define: Callable[[CodeType], Any]
    imported: set[str]
    """Globals whose attributes are called as a module's are, which Python does only after an `import`."""
    stack: list[Any] = field(default_factory=list)
    statements: list[Any] = field(default_factory=list)
    floor: int = 0
    """The height of the stack between statements."""
    _stores: list[tuple[Any, Any]] = field(default_factory=list)
    _pushed: list[Any] = field(default_factory=list)
    _keywords: tuple[str, ...] = ()

    def branched(self) -> Machine:
        return Machine(self.code, self.define, self.imported, list(self.stack), floor=self.floor)

    def pop(self, count: int) -> list[Any]:
        if count > len(self.stack):
            raise Unrecognised
        popped, self.stack = self.stack[len(self.stack) - count :], self.stack[: len(self.stack) - count]
        return popped

    def run(self, each: Instruction) -> None:
        if (made := self._expression(*each)) is not None:
            self.stack.append(made)
            self._pushed.append(made)
        elif each.name.startswith("STORE_"):
            self._store(self._place(each.name.removeprefix("STORE_"), each.value))
        else:
            self._other(each.name, each.value)

    def _place(self, kind: str, name: Any) -> Any:
        if kind in ("ATTR", "METHOD"):
            return ast.Attribute(self.pop(1)[0], name)
        if kind == "SLICE":
            owner, *bounds = self.pop(3)
            return ast.Subscript(owner, _slice(*bounds))
        if kind not in ("FAST", "GLOBAL", "SUBSCR"):
            raise Unrecognised
        return ast.Subscript(*self.pop(2)) if kind == "SUBSCR" else ast.Name(name)

    def _expression(self, name: str, value: Any, detail: str) -> Any:
        pop = self.pop
        if name in ("LOAD_FAST", "LOAD_GLOBAL", "LOAD_ATTR", "LOAD_METHOD", "BINARY_SUBSCR", "BINARY_SLICE"):
            made = self._place(name.partition("_")[2], value)
            made.is_method = name == "LOAD_METHOD"
            return made
        if name in _DISPLAYS:
            return _DISPLAYS[name](pop(value))
        if name in _UNARY:
            return ast.UnaryOp(_UNARY[name](), *pop(1))
        match name:
            case "LOAD_CONST":
                return constant(value)
            case "BINARY_OP" if detail == "[]":
                return ast.Subscript(*pop(2))
            case "BINARY_OP":
                left, right = pop(2)
                kind = ast.AugAssign if detail.endswith("=") else ast.BinOp
                return kind(left, _OPERATORS[detail.rstrip("=")], right)
            case "COMPARE_OP" | "IS_OP" | "CONTAINS_OP":
                left, right = pop(2)
                kinds = (ast.Is, ast.IsNot) if name == "IS_OP" else (ast.In, ast.NotIn)
                return ast.Compare(left, [(_COMPARISONS.get(value) or kinds[value])()], [right])
            case "BUILD_SLICE":
                return _slice(*pop(value))
            case "BUILD_MAP":
                pairs = pop(2 * value)
                return ast.Dict(pairs[::2], pairs[1::2])
            case "BUILD_CONST_KEY_MAP":
                *values, keys = pop(value + 1)
                return ast.Dict(keys.elts, values)
            case "CALL" | "CALL_KW":
                return self._call(value, [key.value for key in pop(1)[0].elts] if name == "CALL_KW" else None)
            case "CALL_FUNCTION_EX":
                named = pop(1)[0] if isinstance(self.stack[-1], ast.Dict) else ast.Dict([], [])
                callee, args = pop(2)
                keywords = list(
                    map(ast.keyword, [getattr(key, "value", None) for key in named.keys], named.values)
                )
                return ast.Call(
                    callee, args.elts if isinstance(args, ast.Tuple) else [ast.Starred(args)], keywords
                )
            case "DICT_MERGE":  # As in `f(a=a, **rest)`.
                named, rest = pop(2)
                keys, values = (rest.keys, rest.values) if isinstance(rest, ast.Dict) else ([None], [rest])
                return ast.Dict([*named.keys, *keys], [*named.values, *values])
            case "LIST_TO_TUPLE" | "CALL_INTRINSIC_1" if "LIST_TO_TUPLE" in name + detail:
                return ast.Tuple(pop(1)[0].elts)
            case "MAKE_FUNCTION":  # The cells that it closes over follow from its text.
                return self.define(pop(1 + bool(value))[-1])
            case "SET_FUNCTION_ATTRIBUTE":
                return pop(2)[-1]
            case "GET_ITER":
                return Iterated(*pop(1))
            case "LOAD_FAST_AND_CLEAR":  # A comprehension sets its variable aside.
                return Unpacked([None], 0)
        return None

    def _call(self, count: int, keywords: list[str] | None) -> Any:
        if self.stack and isinstance(self.stack[-1], Iterated):
            comprehension, outermost = self.pop(2)
            comprehension.generators[0].iter = outermost.iterable
            return comprehension
        callee, *args = self.pop(count + 1)
        names, self._keywords = keywords or self._keywords, ()
        is_attribute = isinstance(callee, ast.Attribute) and not getattr(callee, "is_method", True)
        if is_attribute and isinstance(callee.value, ast.Name):
            self.imported.add(callee.value.id)
        split = count - len(names)
        return ast.Call(callee, args[:split], list(map(ast.keyword, names, args[split:])))

    def _other(self, name: str, value: Any) -> None:
        stack = self.stack
        match name:
            case "COPY":
                stack.append(stack[-value])
            case "SWAP":
                stack[-1], stack[-value] = stack[-value], stack[-1]
            case "KW_NAMES":
                self._keywords = self.code.co_consts[value]
            case "POP_TOP":
                if (
                    stack
                    and isinstance(dropped := self.pop(1)[0], ast.expr)
                    and not isinstance(dropped, Element)
                ):
                    self.statements.append(ast.Expr(dropped))
            case "RETURN_VALUE":
                self.statements.append(ast.Return(*self.pop(1)))
            case "RAISE_VARARGS" if value == 1:
                self.statements.append(ast.Raise(*self.pop(1)))
            case "UNPACK_SEQUENCE":
                self._store(targets := ast.Tuple([ast.Name("_")] * value))
                self.stack += [Unpacked(targets.elts, k) for k in reversed(range(value))]
            case "LIST_EXTEND":
                (more,) = self.pop(1)
                self.stack[-1].elts += more.elts if isinstance(more, ast.Tuple) else [ast.Starred(more)]
            case "LIST_APPEND" if value == 1:
                self.stack[-2].elts += self.pop(1)
            case "LIST_APPEND" | "SET_ADD" | "MAP_ADD":
                self.statements.append(Element(self.pop(1 + (name == "MAP_ADD"))))
            case "YIELD_VALUE":
                self.statements.append(Element(self.pop(1)))
                self.stack.append(Unpacked([None], 0))
            case _:
                raise Unrecognised

    def _store(self, target: Any) -> None:
        (value,) = self.pop(1)
        if isinstance(value, Unpacked):
            value.targets[value.position] = target
        elif isinstance(value, ast.AugAssign) or (isinstance(value, ast.FunctionDef) and not self._stores):
            self.statements.append(value)
        else:
            self._stores.append((target, value))
        # In `a, b = b, a`, the stores come when all the values are on the stack.
        if self._stores and not any(isinstance(each, ast.expr) for each in self.stack[self.floor :]):
            places = {id(each): place for place, each in enumerate(self._pushed)}
            targets, values = zip(
                *sorted(self._stores, key=lambda pair: places.get(id(pair[1]), -1)), strict=True
            )
            if len(set(values)) == 1:
                self.statements.append(ast.Assign(list(targets), values[0]))
            else:
                self.statements.append(ast.Assign([ast.Tuple(list(targets))], ast.Tuple(list(values))))
            self._stores = []

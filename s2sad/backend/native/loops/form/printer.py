"""The loop form as text, which looks like Python."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

from s2sad.backend.native.loops.form import nodes, signatures
from s2sad.backend.native.loops.form.nodes import ONE, ZERO, Affine, Apply, Body, Expression, Module
from s2sad.backend.native.loops.form.signatures import COMPARISONS, OPERATORS, VECTOR
from s2sad.backend.native.loops.form.types import (
    BOOLEAN,
    COMPLEX128,
    FLOAT64,
    ArrayType,
    DType,
    NumpyType,
    TapeType,
    TupleType,
    Type,
)

_CONDITIONAL, _COMPARISON, _BITS, _SUM, _PRODUCT, _SIGN, _ATOM = range(7)
_LEVELS = dict.fromkeys(["+", "-"], _SUM) | dict.fromkeys(["*", "/", "//", "%"], _PRODUCT)
_OF_NUMPY = signatures.PREDICATES | {"conjugate", "sign", "fmax", "fmin", "invert"} | signatures.ELEMENTARY
_SPELLINGS = {name: f"np.{name}" for name in _OF_NUMPY - {"nearest_remainder"}}
_SPELLINGS |= {name: f"math.{name}" for name in (*signatures.OF_MATH, "gcd", "ldexp")}
_SPELLINGS |= {"absolute": "abs", "max": "max", "min": "min", "complex": "complex"}


def format_module(module: Module) -> str:
    printer = _Printer()
    texts = ["\n".join(printer.function(function)) + "\n" for function in module.functions]
    aliases = "".join(f"{alias} = {definition}\n" for definition, alias in printer.aliases.items())
    return "\n\n".join([aliases, *texts] if aliases else texts)


def format_expression(node: Expression) -> str:
    return _Printer().text(node)


def _listed(texts: Iterable[str]) -> str:
    items = list(texts)
    return f"({items[0]},)" if len(items) == 1 else f"({', '.join(items)})"


def _dtype(dtype: DType) -> str:
    return "np.bool_" if dtype == BOOLEAN else f"np.{dtype.name}"


def _number(value: complex) -> str:
    if isinstance(value, complex):
        return f"complex({_number(value.real)}, {_number(value.imag)})"
    return repr(value) if math.isfinite(value) else f"{'-' * (value < 0)}np.{abs(value)}"


def _sum(value: Affine) -> tuple[str, int]:
    text = ""
    for name, factor in sorted(value.terms, key=lambda term: term[1] < 0):
        text += f" {'-' if factor < 0 else '+'} {name if abs(factor) == 1 else f'{abs(factor)} * {name}'}"
    if value.offset or not text:
        text += f" {'-' if value.offset < 0 else '+'} {abs(value.offset)}"
    text = text[3:] if text[1] == "+" else f"-{text[3:]}"
    return text, _SUM if " " in text else _SIGN if text[0] == "-" else _ATOM


class _Printer:
    def __init__(self) -> None:
        self.aliases: dict[str, str] = {}
        """Short names for types and library functions, by their definitions."""

    def function(self, function: nodes.Function) -> Iterator[str]:
        yield f"def {function.name}({', '.join(param.name for param in function.params)}):"
        yield from self._body(function.body, "    ")

    def _body(self, body: Body, indent: str) -> Iterator[str]:
        yield from [] if body else [f"{indent}pass"]
        for statement in body:
            yield from [f"{indent}# {statement.comment}"] if statement.comment else []
            yield indent + self._line(statement)
            for position, inner in enumerate(nodes.bodies_of(statement)):
                if inner or not position:
                    yield from [f"{indent}else:"] * position
                    yield from self._body(inner, indent + "    ")

    def _line(self, statement: nodes.Statement) -> str:
        match statement:
            case nodes.Assign(targets, value):
                return f"{', '.join(target.name for target in targets)} = {self.text(value)}"
            case nodes.Store(target, value, update):
                return f"{self.text(target)} {OPERATORS.get(update, '')}= {self.text(value)}"
            case nodes.Evaluate(value):
                return self.text(value)
            case nodes.If(test):
                return f"if {self.text(test)}:"
            case nodes.While(test):
                return f"while {self.text(test)}:"
            case nodes.For(index, start, stop, step, _, parallel):
                bounds = [start, stop, step] if step != ONE else [start, stop] if start != ZERO else [stop]
                return f"for {index.name} in {'p' * parallel}range({self._texts(bounds)}):"
            case nodes.Return(value):
                return f"return {self.text(value)}"
        return type(statement).__name__.lower()

    def _alias(self, definition: str, stem: str) -> str:
        return self.aliases.setdefault(definition, f"{stem}{len(self.aliases) + 1}_")

    def _type(self, type_: Type) -> str:
        match type_:
            case ArrayType(dtype, ndim, region, gapped):
                options = f"region={region}{', gapped=True' * gapped}"
                return self._alias(f"nt.Strided({_dtype(dtype)}, {ndim}, {options})", "Array")
            case TapeType(fields, region):
                return self._alias(f"nt.Tape({', '.join([*map(self._type, fields), f'{region=}'])})", "Tape")
            case TupleType(items):
                return f"nt.sizes({len(items)})"
            case NumpyType(dtype, ndim):
                return f"nt.Argument({_dtype(dtype)}, {ndim})"
        return f"nt.number({_dtype(type_)})"

    def _texts(self, items: Iterable[Expression]) -> str:
        return ", ".join(map(self.text, items))

    def text(self, node: Expression, least: int = _CONDITIONAL) -> str:
        text, level = self._spelled(node)
        return text if level >= least else f"({text})"

    def _spelled(self, node: Expression) -> tuple[str, int]:
        match node:
            case nodes.Name(name):
                return name, _ATOM
            case Affine():
                return _sum(node)
            case nodes.Constant(value, dtype):
                if dtype not in (BOOLEAN, FLOAT64, COMPLEX128):
                    return f"{_dtype(dtype)}({_number(value)})", _ATOM
                return (text := _number(value)), _SIGN if text[0] == "-" else _ATOM
            case nodes.Load(array, index):
                return f"{self.text(array, _ATOM)}[{self._texts(index) or '()'}]", _ATOM
            case nodes.Pack(items):
                return _listed(map(self.text, items)), _ATOM
            case nodes.Conditional(test, then, orelse):
                first, second = self.text(then, _COMPARISON), self.text(test, _COMPARISON)
                return f"{first} if {second} else {self.text(orelse)}", _CONDITIONAL
            case nodes.Call(callee, args):
                return f"{callee}({self._texts(args)})", _ATOM
        return self._operator(node) or (self._application(node), _ATOM)

    def _operator(self, node: Apply) -> tuple[str, int] | None:
        name, args = node.operation, node.args
        if name in COMPARISONS:
            return f"{self.text(args[0], _BITS)} {COMPARISONS[name]} {self.text(args[1], _BITS)}", _COMPARISON
        if name == "negative":
            return f"-{self.text(args[0], _ATOM)}", _SIGN
        if name not in OPERATORS:
            return None
        level = _LEVELS.get(OPERATORS[name], _BITS)
        first, second = self.text(args[0], max(level, _SUM)), self.text(args[1], level + 1)
        return f"{first} {OPERATORS[name]} {second}", level

    def _application(self, node: Apply) -> str:
        name, args, options = node.operation, node.args, node.options
        if name in ("real", "imag", "shape", "strides"):
            return f"{self.text(args[0], _ATOM)}.{name}"
        if name == "field":
            return f"{self.text(args[0], _ATOM)}[{options[0]}]"
        if name in ("ufunc", "special_function"):
            alias = self._alias(f"nt.{name}({', '.join(map(repr, options))})", name)
            return f"{alias}({_listed(map(self.text, args))})"
        texts = [self.text(arg) for arg in args]
        if name in signatures.GIVEN_A_TYPE or name == "returned":
            texts.append(self._type(node.type.items[1] if isinstance(node.type, TupleType) else node.type))
        if name == "cast":
            spelling = _dtype(node.type)  # type: ignore[arg-type]
        elif args[:1] == (nodes.POOL,):
            spelling = f"nt.{name}"
        elif name == "insist" and options:
            spelling = f"nt.guess_{options[0]}"
        else:
            spelling = _SPELLINGS.get(name, f"nt.{name}")
        return f"{f'nt.{name}' if VECTOR in options and name != 'sqrt' else spelling}({', '.join(texts)})"

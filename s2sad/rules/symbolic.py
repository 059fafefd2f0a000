"""Building the core form: by explicit calls, or by running a rule's formula on symbols."""

from __future__ import annotations

import contextlib
import operator
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.ir.nodes import Block, Op, Operand, Origin, Role, Statement, Var, map_leaves, type_of
from s2sad.ir.primitive import Formula, Primitive
from s2sad.ir.types import Shape, Type, dtype_of, kind_of, ndim_of
from s2sad.rules import registry

_tracing: ContextVar[Builder] = ContextVar("tracing")


def _is_other_dtype(dtype: Any) -> bool:
    try:
        return dtype is not None and np.dtype(dtype).kind not in "biufc"
    except (TypeError, ValueError):
        return True


class Builder:
    """Appends statements to the current block."""

    def __init__(self, role: Role = Role.DERIVED) -> None:
        self.block = Block()
        self.origin: Origin = ()
        self.role = role

    def add(self, statement: Statement) -> None:
        self.block.body.append(statement)

    def operation(self, primitive: Primitive, args: tuple[Operand, ...], options: dict[str, Any]) -> Any:
        """Append an operation. Gives its variable, or a tuple of them if its type rule gives a tuple."""
        if _is_other_dtype(options.get("dtype")):
            raise NotStatic("an array holds objects, records or text, rather than numbers")
        types = primitive.infer(*args, **options)
        outs = [Var(type_) for type_ in (types if isinstance(types, tuple) else (types,))]
        self.add(Op(primitive, args, options, outs, self.origin, self.role))
        return tuple(outs) if isinstance(types, tuple) else outs[0]

    def emit(self, function: Any, /, *args: Operand, **kwargs: Any) -> Any:
        """Append a call of a function that is a primitive."""
        rule = registry.find(function)
        bound = rule and rule.parameters and rule.parameters.bind(args, kwargs)
        if not rule or not rule.primitive or not bound:
            raise LookupError(f"{function} is not a primitive with these arguments: {args}, {kwargs}")
        return self.operation(rule.primitive, tuple(bound[0]), bound[1])

    @contextlib.contextmanager
    def inside(self, block: Block | None = None) -> Iterator[Block]:
        """Append to another block for a while: a new one by default."""
        outer, self.block = self.block, block or Block()
        try:
            yield self.block
        finally:
            self.block = outer

    def trace(self, formula: Formula, /, *args: Operand, **options: Any) -> Any:
        """Append what a formula computes from these operands, and give its result as an operand."""
        token = _tracing.set(self)
        try:
            return _lower(formula(*_lift(args), **options))
        finally:
            _tracing.reset(token)


def apply(function: Any, /, *args: Any, **kwargs: Any) -> Any:
    """Within a formula, call a primitive that NumPy would not hand over by itself."""
    options = {name: _lower(value) for name, value in kwargs.items()}
    return _lift(_tracing.get().emit(function, *_lower(args), **options))


def _lift(operand: Operand) -> Any:
    return map_leaves(lambda leaf: Symbol(leaf) if isinstance(leaf, Var) else leaf, operand)


def _lower(value: Any) -> Any:
    return map_leaves(lambda leaf: leaf.var if isinstance(leaf, Symbol) else leaf, value)


def type_of_symbol(value: Any) -> Type:
    """The type of anything that a formula is given: a symbol or a constant."""
    return type_of(_lower(value))


def rank(value: Any) -> int | None:
    return ndim_of(type_of_symbol(value))


def is_complex(value: Any) -> bool:
    return kind_of(type_of_symbol(value)) == "c"


def _binary(function: Callable[[Any, Any], Any]) -> tuple[Any, Any]:
    return (lambda a, b: apply(function, a, b)), (lambda a, b: apply(function, b, a))


class Symbol:
    """Stands for a variable while a formula runs. Its rank and dtype are known, but not its sizes."""

    __slots__ = ("var",)

    def __init__(self, var: Var) -> None:
        self.var = var

    @property
    def ndim(self) -> int | None:
        return ndim_of(self.var.type)

    @property
    def dtype(self) -> np.dtype[Any] | None:
        return dtype_of(self.var.type)

    @property
    def shape(self) -> Any:
        return apply(np.shape, self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **kwargs: Any) -> Any:
        return apply(ufunc if method == "__call__" else getattr(ufunc, method), *args, **kwargs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return apply(function, *args, **kwargs)

    def __getitem__(self, index: Any) -> Any:
        return apply(operator.getitem, self, index)

    def __iter__(self) -> Iterator[Any]:
        if not isinstance(self.var.type, Shape) or self.var.type.ndim is None:
            raise TypeError("only a shape of known length can be unpacked in a formula")
        return (self[axis] for axis in range(self.var.type.ndim))

    def __bool__(self) -> bool:
        raise TypeError("a formula cannot branch on a value: use np.where")

    def __neg__(self) -> Any:
        return apply(operator.neg, self)

    def __invert__(self) -> Any:
        return apply(np.logical_not, self)

    __add__, __radd__ = _binary(operator.add)
    __sub__, __rsub__ = _binary(operator.sub)
    __mul__, __rmul__ = _binary(operator.mul)
    __truediv__, __rtruediv__ = _binary(operator.truediv)
    __floordiv__, __rfloordiv__ = _binary(operator.floordiv)
    __mod__, __rmod__ = _binary(operator.mod)
    __pow__, __rpow__ = _binary(operator.pow)
    __matmul__, __rmatmul__ = _binary(operator.matmul)
    __and__, __rand__ = _binary(operator.and_)
    __or__, __ror__ = _binary(operator.or_)
    __lt__, __gt__ = _binary(operator.lt)[0], _binary(operator.gt)[0]
    __le__, __ge__ = _binary(operator.le)[0], _binary(operator.ge)[0]
    __eq__, __ne__ = _binary(operator.eq)[0], _binary(operator.ne)[0]

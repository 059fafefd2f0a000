"""A builder that simplifies each operation as it is added.

    d_y = (1 / b) * broadcast(g, x.shape) * -1   ->   d_y = -(g / b)      where b has the shape of x

The user's floating-point arithmetic is left exactly as written: only derived code is rearranged. What comes
back may be an operand, or a view of one, where the operation would have made a new array.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from s2sad.analysis.effects import COPIES
from s2sad.analysis.memory import Memory
from s2sad.analysis.shapes import ONE, Shapes, broadcast_together
from s2sad.ir.nodes import UNDEFINED, Function, Loop, Op, Operand, Role, Var, type_of, variables, walk
from s2sad.ir.primitive import Primitive
from s2sad.ir.types import INT, Array, Numeric, Scalar, Shape, Type, dtype_of, is_inexact, ndim_of
from s2sad.limits import filtering_warnings
from s2sad.rules.symbolic import Builder
from s2sad.runtime import arrays

_REALS = (int, float, np.integer, np.floating)


def is_number(operand: Operand, value: float | None = None) -> bool:
    return isinstance(operand, _REALS) and (value is None or operand == value)


class Folder(Builder):
    """With `enabled=False` it is a plain builder that knows shapes."""

    def __init__(self, function: Function, memory: Memory, enabled: bool = True) -> None:
        super().__init__()
        self.memory, self.shapes, self.enabled = memory, Shapes(function), enabled
        self.definitions: dict[Var, Op] = {}
        self._same_shape: dict[Var, Operand] = {}
        self._gone: dict[Var, Operand] = {}
        self.has_broadcasts = False
        for statement in walk(function.body):
            if isinstance(statement, Op):
                self._define(statement)
            elif isinstance(statement, Loop):
                for param, out, init in zip(statement.params, statement.outs, statement.inits):
                    if isinstance(param.type, (Array, Numeric)) and self.has_shape_of(init, param):
                        self.share_shape(param, init)
                        self.share_shape(out, init)

    def has_shape_of(self, first: Operand, second: Operand) -> bool:
        if type(type_of(first)) is type(type_of(second)) is Scalar:
            return True
        return first is not UNDEFINED and self.shapes.of(first) == self.shapes.of(second)

    def share_shape(self, var: Var, like: Operand) -> None:
        """Record that `var` has the shape of `like`, which is visible wherever `var` is."""
        self.shapes.equate(var, like)
        self._same_shape[var] = like

    def forward_to(self, var: Var, value: Operand) -> None:
        """Record that `var` no longer exists, and that `value` stands in its place."""
        self._gone[var] = value

    def operation(self, primitive: Primitive, args: tuple[Operand, ...], options: dict[str, Any]) -> Any:
        types = primitive.infer(*args, **options)
        outs = [Var(type_) for type_ in (types if isinstance(types, tuple) else (types,))]
        op = Op(primitive, args, options, outs, self.origin, self.role)
        if (simpler := self.simplified(op)) is not None:
            return simpler
        self.keep(op)
        return tuple(outs) if isinstance(types, tuple) else outs[0]

    def compute(self, function: Any, /, *args: Operand, **options: Any) -> Operand:
        """`emit`, for a function of one result."""
        result: Operand = self.emit(function, *args, **options)
        return result

    def again(self, op: Op, *args: Operand) -> Any:
        """The same operation on other operands."""
        return self.operation(op.primitive, args, dict(op.options))

    def keep(self, op: Op) -> None:
        self.add(op)
        self._define(op)
        self.shapes.learn(op)

    def _define(self, op: Op) -> None:
        for out in op.outs:
            self.definitions[out] = op
        if op.primitive.function is arrays.broadcast:
            self.has_broadcasts = True

    def simplified(self, op: Op) -> Operand:
        """What to use in place of the operation's result, with its statements added; or None."""
        if not self.enabled or op.primitive.effect or len(op.outs) > 1:
            return None
        function, found = op.primitive.function, _constant(self, op)
        if found is None and function in _SIZES:
            found = _SIZES[function](self, op)
        if found is None and op.role is Role.DERIVED:
            found = _without_broadcast(self, op)
            if found is None and function in _DERIVED:
                found = _DERIVED[function](self, op)
        # Regrouping factors can change what NumPy promotes them to.
        return found if found is None or not op.outs or _same_numbers(type_of(found), op.out.type) else None

    def made_by(self, operand: Operand, *functions: Any) -> tuple[Any, ...]:
        """`(a, b)` for the result of `function(a, b)`, or `()` if it is not one or any of them is written."""
        op = self.definitions.get(operand) if type(operand) is Var else None
        if op is None or op.primitive.function not in functions or op.options:
            return ()
        return () if any(map(self.memory.is_written, variables((operand, op.args)))) else op.args

    def derived_by(self, operand: Operand, function: Any) -> tuple[Any, ...]:
        op = self.definitions.get(operand) if type(operand) is Var else None
        if op is None or op.primitive.function is not function or op.role is not Role.DERIVED:
            return ()
        return self.made_by(operand, function)

    def shape_source(self, var: Operand) -> Operand:
        """The earliest array, or shape, that is known to have the same shape."""
        chain = []
        while isinstance(var, Var) and not isinstance(var.type, Shape):
            earlier = self._gone.get(var) or self._same_shape.get(var)
            if earlier is None and var in self.definitions:
                candidates = variables(self.definitions[var].args)
                sized = [x for x in candidates if isinstance(x.type, (Array, Numeric, Shape))]
                earlier = next((x for x in sized if self.has_shape_of(x, var)), None)
            if earlier is None:
                break
            chain.append(var)
            var = earlier
        self._same_shape.update(dict.fromkeys(chain, var))
        return var


def _if_typed(operand: Operand, op: Op) -> Operand:
    """The operand, if it can stand for the result. To derived code a `float` is as good as a `np.float64`."""
    type_ = type_of(operand)
    loosely = op.role is Role.DERIVED and isinstance(type_, Scalar) and isinstance(op.out.type, Scalar)
    return operand if type_ == op.out.type or (loosely and _same_numbers(type_, op.out.type)) else None


def _constant(folder: Folder, op: Op) -> Operand:
    if op.primitive.function is arrays.select and not isinstance(op.args[0], Var):
        chosen: Operand = op.args[1 if op.args[0] else 2]
        return chosen
    if Var in map(type, op.args) or variables(op.args) or not op.outs or not isinstance(op.out.type, Scalar):
        return None
    if not all(isinstance(type_of(arg), (Scalar, Shape)) for arg in op.args) or "level" in op.options:
        return None
    if op.function in (operator.pow, operator.lshift) and op.out.type == INT and abs(op.args[1]) > 64:
        return None
    try:
        with np.errstate(all="raise"), filtering_warnings("error"):
            return _if_typed(op.function(*op.args, **op.options), op)
    except Exception:  # It will raise when it runs, at the user's line.
        return None


def _shape(folder: Folder, op: Op) -> Operand:
    (array,) = op.args
    if isinstance(type_of(array), Scalar):
        return ()
    source = folder.shape_source(array)
    if source is array:
        return None
    return source if isinstance(type_of(source), Shape) else folder.compute(np.shape, source)


def _size(folder: Folder, op: Op) -> Operand:
    (array,) = op.args
    source = folder.shape_source(array) if ndim_of(type_of(array)) else array
    if source is array or not isinstance(type_of(source), Array):
        return None
    return folder.compute(op.function, source, **op.options)


def _offset(folder: Folder, op: Op) -> Operand:
    """`(i + 1) - 1` is `i`, for Python's integers."""
    base, amount = op.args
    if type(amount) is not int or op.out.type != INT or type_of(base) != INT:
        return None
    total = amount if op.function is operator.add else -amount
    inner = folder.made_by(base, operator.add, operator.sub)
    if inner and type(inner[1]) is int and type_of(inner[0]) == INT:
        total += inner[1] if folder.definitions[base].function is operator.add else -inner[1]
        base = inner[0]
    elif total:
        return None
    return folder.compute(operator.add if total > 0 else operator.sub, base, abs(total)) if total else base


def _repeated_maximum(folder: Folder, op: Op) -> Operand:
    """`max(max(a, b), b)` is `max(a, b)`, for integers."""
    if op.out.type is not INT or not (test := folder.made_by(op.args[0], operator.gt)):
        return None
    inner = folder.made_by(op.args[1], arrays.select)
    is_maximum = inner and _are(test, op.args[1:]) and _are(folder.made_by(inner[0], operator.gt), inner[1:])
    return op.args[1] if is_maximum and inner[2] is op.args[2] else None


def _are(first: tuple[Operand, ...], second: tuple[Operand, ...]) -> bool:
    return len(first) == len(second) and all(map(operator.is_, first, second))


def _copy(folder: Folder, op: Op) -> Operand:
    return _if_typed(op.args[0], op) if isinstance(op.out.type, Scalar) else None


_SIZES: dict[Any, Callable[[Folder, Op], Operand]] = {
    np.shape: _shape,
    np.size: _size,
    len: _size,
    operator.add: _offset,
    operator.sub: _offset,
    arrays.select: _repeated_maximum,
    **dict.fromkeys(COPIES, _copy),
}


def _without_broadcast(folder: Folder, op: Op) -> Operand:
    """`x * broadcast(g, x.shape)` is `x * g`, and `-broadcast(g, shape)` is `broadcast(-g, shape)`."""
    if not folder.has_broadcasts:
        return None
    stores = op.function in (operator.setitem, arrays.add_into, arrays.subtract_from)
    if not (stores or (op.primitive.ufunc is not None and op.outs)):
        return None
    for position in range(2 if stores else 0, len(op.args)):
        if not (inner := folder.made_by(op.args[position], arrays.broadcast)):
            continue
        args = (*op.args[:position], inner[0], *op.args[position + 1 :])
        if stores:
            return _again(folder, op, args)
        shapes, narrow = folder.shapes, op.primitive.infer(*args, **op.options)
        if isinstance(narrow, tuple) or dtype_of(narrow) != dtype_of(op.out.type):
            continue
        whole = broadcast_together(map(shapes.of, op.args))
        if broadcast_together(map(shapes.of, args)) == whole:
            return _again(folder, op, args)
        if shapes.named_by(inner[1]) == whole:
            result = _again(folder, op, args)
            return folder.compute(arrays.broadcast, result, inner[1])
    return None


def _again(folder: Folder, op: Op, args: tuple[Operand, ...]) -> Operand:
    result: Operand = folder.again(op, *args)
    return result


def _operands(op: Op) -> tuple[Operand, ...]:
    return op.args


def _zero(type_: Scalar) -> Operand:
    zero: Operand = type_.cls(0)
    return zero


def _is_scalar(operand: Operand) -> bool:
    return isinstance(type_of(operand), Scalar)


def _extent(folder: Folder, operand: Operand) -> int:
    """Ranks operands by size, so that `(2 * matrix) * number` can become `(2 * number) * matrix`."""
    return sum(size != ONE for size in folder.shapes.of(operand)) if isinstance(operand, Var) else -1


def _product(folder: Folder, op: Op) -> Operand:
    for a, b in (_operands(op), _operands(op)[::-1]):
        if is_number(a, 1) and _if_typed(b, op) is not None:
            return b
        if is_number(a, -1) and _if_typed(b, op) is not None:
            return folder.compute(operator.neg, b)
        if is_number(a, 0) and isinstance(op.out.type, Scalar):
            return _zero(op.out.type)
    if not is_inexact(op.out.type):
        return None
    for position in (0, 1):
        a, b = op.args[position], op.args[1 - position]
        if (inner := folder.derived_by(a, operator.neg)) and is_inexact(type_of(a)):
            factors = (inner[0], b) if position == 0 else (b, inner[0])
            return folder.compute(operator.neg, folder.compute(operator.mul, *factors))
        if (inner := folder.derived_by(a, operator.truediv)) and is_number(inner[0], 1):
            return folder.compute(operator.truediv, b, inner[1])
        if (inner := folder.derived_by(a, operator.mul)) and not (type(b) is Var and _is_scalar(op.out)):
            for factor, rest in (inner, inner[::-1]):
                if _extent(folder, factor) <= min(0, _extent(folder, b)) and _extent(folder, b) < _extent(
                    folder, rest
                ):
                    return folder.compute(operator.mul, folder.compute(operator.mul, factor, b), rest)
    return (
        folder.compute(operator.mul, *op.args[::-1]) if is_number(op.args[1]) and variables(op.args) else None
    )


def _quotient(folder: Folder, op: Op) -> Operand:
    a, b = op.args
    if is_number(b, 1):
        return _if_typed(a, op)
    if is_number(a, 0) and isinstance(op.out.type, Scalar):
        return _zero(op.out.type)
    if (inner := folder.derived_by(a, operator.neg)) and is_inexact(type_of(a)):
        return folder.compute(operator.neg, folder.compute(operator.truediv, inner[0], b))
    return None


def _sum(folder: Folder, op: Op) -> Operand:
    a, b = _operands(op)
    adds = op.function is operator.add
    if is_number(b, 0) and _same_numbers(type_of(a), op.out.type):
        return a
    if is_number(a, 0) and _same_numbers(type_of(b), op.out.type):
        return b if adds else folder.compute(operator.neg, b)
    if not is_inexact(op.out.type):
        return None
    if inner := folder.derived_by(b, operator.neg):
        return folder.compute(operator.sub if adds else operator.add, a, inner[0])
    if inner := folder.derived_by(a, operator.neg):
        if adds:
            return folder.compute(operator.sub, b, inner[0])
        return folder.compute(operator.neg, folder.compute(operator.add, inner[0], b))
    return folder.compute(operator.mul, 2, a) if adds and a is b and isinstance(a, Var) else None


def _same_numbers(first: Type, second: Type) -> bool:
    return first is second or (dtype_of(first), ndim_of(first)) == (dtype_of(second), ndim_of(second))


def _involution(folder: Folder, op: Op) -> Operand:
    inner = () if op.options else folder.made_by(op.args[0], op.function)
    return _if_typed(inner[0], op) if inner else None


def _power(folder: Folder, op: Op) -> Operand:
    return _if_typed(op.args[0], op) if is_number(op.args[1], 1) else None


def _update(folder: Folder, op: Op) -> Operand:
    target, index, value = op.args
    if is_number(value, 0):
        return ()
    if inner := folder.derived_by(value, operator.neg):
        opposite = arrays.subtract_from if op.function is arrays.add_into else arrays.add_into
        return folder.compute(opposite, target, index, inner[0])
    return None


def _broadcast(folder: Folder, op: Op) -> Operand:
    value, shape = op.args
    if folder.shapes.of(value) == folder.shapes.named_by(shape):
        return value if _is_scalar(value) == isinstance(op.out.type, Scalar) else None
    inner = folder.made_by(value, arrays.broadcast)
    return folder.compute(arrays.broadcast, inner[0], shape) if inner else None


def _unbroadcast(folder: Folder, op: Op) -> Operand:
    value, shape = _operands(op)
    found, wanted = folder.shapes.of(value), folder.shapes.named_by(shape)
    if found == wanted:
        return value
    if inner := folder.derived_by(value, operator.neg):
        return folder.compute(operator.neg, folder.compute(arrays.unbroadcast, inner[0], shape))
    if not wanted:
        return folder.compute(np.sum, value)
    extra = len(found) - len(wanted)
    if not isinstance(type_of(value), Array) or not isinstance(op.out.type, Array) or extra < 0:
        return None
    if found[extra:] == wanted:
        return folder.compute(np.sum, value, axis=tuple(range(extra)) if extra > 1 else 0)
    axes = tuple(k for k, size in enumerate(found) if not extra and size != wanted[k])
    if axes and all(wanted[k] == ONE for k in axes):
        return folder.compute(np.sum, value, axis=axes if len(axes) > 1 else axes[0], keepdims=True)
    return None


def _matrix_product(folder: Folder, op: Op) -> Operand:
    for position, operand in enumerate(op.args):
        if inner := folder.derived_by(operand, operator.neg):
            factors = (inner[0], op.args[1]) if position == 0 else (op.args[0], inner[0])
            # `(-a) @ b` is `-(a @ b)`, whose sign a later sum may absorb. It pays if the result is no larger.
            if _extent(folder, op.out) <= _extent(folder, operand):
                return folder.compute(operator.neg, folder.compute(operator.matmul, *factors))
    return None


def _total(folder: Folder, op: Op) -> Operand:
    """The sum of a product of vectors needs no array of products."""
    factors = () if op.options else folder.derived_by(op.args[0], operator.mul)
    vectors = factors and all(type_of(x) == type_of(op.args[0]) and ndim_of(type_of(x)) == 1 for x in factors)
    return folder.compute(operator.matmul, *factors) if vectors and folder.has_shape_of(*factors) else None


def _filled(folder: Folder, op: Op) -> Operand:
    inner = folder.made_by(op.args[0], arrays.broadcast)
    is_number_spread = inner and _is_scalar(inner[0]) and isinstance(op.out.type, Array)
    return _if_typed(folder.compute(np.full, inner[1], inner[0]), op) if is_number_spread else None


def _element(folder: Folder, op: Op) -> Operand:
    if op.args[1] is ...:
        return _if_typed(op.args[0], op)
    inner = folder.made_by(op.args[0], arrays.broadcast)
    return inner[0] if inner and _is_scalar(inner[0]) and isinstance(op.out.type, Scalar) else None


_DERIVED: dict[Any, Callable[[Folder, Op], Operand]] = {
    operator.mul: _product,
    operator.truediv: _quotient,
    operator.add: _sum,
    operator.sub: _sum,
    operator.neg: _involution,
    np.transpose: _involution,
    operator.pow: _power,
    arrays.add_into: _update,
    arrays.subtract_from: _update,
    arrays.broadcast: _broadcast,
    arrays.unbroadcast: _unbroadcast,
    operator.getitem: _element,
    np.sum: _total,
    arrays.snapshot: _filled,
    operator.matmul: _matrix_product,
}

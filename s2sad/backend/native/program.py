"""A whole function in the loop form: its arguments, its body and its results."""

from __future__ import annotations

import enum
import functools
import operator
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from s2sad.analysis.memory import Memory
from s2sad.backend.native.loops.form import nodes
from s2sad.backend.native.loops.form.building import any_of, apply
from s2sad.backend.native.loops.form.nodes import (
    ONE,
    POOL,
    ZERO,
    Affine,
    Apply,
    Assign,
    Evaluate,
    Expression,
    Index,
    Module,
    Name,
    Pack,
    Return,
    names_read,
)
from s2sad.backend.native.loops.form.parser import quote
from s2sad.backend.native.loops.form.printer import format_module
from s2sad.backend.native.loops.form.signatures import returned_type
from s2sad.backend.native.loops.form.types import INT64, NumpyType, TapeType
from s2sad.backend.native.loops.guesses import Guesses
from s2sad.backend.native.loops.layouts import Layouts
from s2sad.backend.native.loops.lowering import LoopLowering, blaming
from s2sad.backend.native.loops.passes.pipeline import finish
from s2sad.backend.native.loops.regions import Regions
from s2sad.backend.native.loops.values import Buffer, Formula, View
from s2sad.backend.native.operations import handler_of
from s2sad.backend.native.runtime.signals import Obstacle
from s2sad.ir.nodes import (
    UNDEFINED,
    Function,
    Op,
    Operand,
    Origin,
    Role,
    Var,
    as_var,
    inputs_of,
    operations,
    type_of,
    variables,
    walk,
)
from s2sad.ir.types import Array, Opaque, Scalar, Shape, Stack, is_inexact, ndim_of


class Delivery(enum.Enum):
    """How a result reaches Python."""

    RETURNED = enum.auto()
    LOCATED = enum.auto()  # As a description of memory that it may share with an argument or another result.
    ARGUMENT = enum.auto()
    CONSTANT = enum.auto()


@dataclass
class Program:
    module: Module
    passed: list[int]
    """The positions of the parameters that the code takes, after the pool and before the constants."""
    constants: list[Any]
    results: list[tuple[Delivery, Any]]
    """For each result, its position among those returned or among the arguments, or its value."""
    uses_pool: bool
    layouts: Layouts

    @functools.cached_property
    def text(self) -> str:
        return format_module(self.module)


@dataclass(frozen=True)
class Unit:
    """A function to compile. A forward half `saves` its last results, and a backward half `loads` them."""

    function: Function
    regions: Regions
    careful: bool
    saves: Sequence[Var] = ()
    loads: Sequence[Var] = ()
    expected: Sequence[Any] = ()
    """The `sizes_of` the arguments of the call that it is compiled for."""
    rejects_nans: bool = False
    """Whether a NaN in an array that it gives raises `FloatingPointError`."""

    @property
    def params(self) -> list[Var]:
        return self.function.params[len(self.loads) :]

    @property
    def results(self) -> list[Operand]:
        results = self.function.body.results
        return results[: len(results) - len(self.saves)]


def write_program(unit: Unit, guesses: Guesses, given: Layouts | None = None) -> Program:
    """A backward half is `given` the layouts of its forward half. Raises `NativeError`."""
    layouts = given.renewed() if given else Layouts()
    for var in _arrays_in(unit.regions, unit.params):
        if "layout" not in guesses:
            layouts.gapped.add(unit.regions.of(var))
        layouts.sizes[var] = (None,) * (ndim_of(var.type) or 0)
        layouts.strided.add(var)
    while True:
        low = LoopLowering(unit.function, unit.regions, layouts, guesses, handler_of, unit.careful)
        if program := _program(low, unit):
            return program
        layouts = layouts.renewed()


def _arrays_in(regions: Regions, values: Iterable[Var]) -> list[Var]:
    return [array for var in values for array in regions.arrays_in(var)]


def _program(low: LoopLowering, unit: Unit) -> Program | None:
    """None if it relied on layouts that turned out otherwise."""
    code, body = low.code, unit.function.body
    name = code.name(unit.function.name or "function")
    arguments = {}
    for position, param in enumerate(unit.params):
        with blaming(lambda var=param: _first_mention(unit.function, var)):
            held = param.type.fields[0] if isinstance(param.type, Stack) and param.type.fields else param.type
            if not isinstance(held, Opaque):  # Only code that gives up may use it, as in a `raise`.
                arguments[position] = _receive(low, param, position)
    low.arrays.expected = {arguments[k].name: x for k, x in enumerate(unit.expected) if k in arguments}
    loaded = [code.variable(INT64, "saved")] if unit.loads else []
    if unit.loads:
        names = list(map(low.variable, unit.loads))
        code.unpack(names, apply("item", Apply("tape_at", (loaded[0],), _record_type(low, unit.loads)), 0))
        for var, each in zip(unit.loads, names):
            low.bind(var, each)
    returned: list[Expression] = []
    results: list[tuple[Delivery, Any]] = []
    if low.block(body):
        with blaming(lambda: _first_mention(unit.function, None)):
            lists = [type_ for type_ in map(type_of, unit.results) if isinstance(type_, Stack)]
            if any(isinstance(held, Opaque) for type_ in lists for held in type_.fields):
                raise Obstacle("a list of Python objects, such as strings, is left behind")
            results = _deliver(low, unit, returned)
            if unit.saves:
                returned.append(_save(low, unit))
    if low.layouts.is_stale:
        return None
    outcome = code.let(tuple(returned), "results", needed=True)
    statements = finish(low.arrays, [*loaded, *arguments.values(), *low.constants])
    takes_tapes = bool(unit.loads) or any(isinstance(param.type, Stack) for param in unit.params)
    uses_pool = takes_tapes or any(POOL.name in names_read(each) for each in nodes.walk(statements))
    for made in statements if uses_pool else ():
        if isinstance(made, Assign) and isinstance(made.value, Apply) and made.value.operation == "returned":
            made.value = replace(made.value, args=(POOL, *made.value.args[1:]))
    if uses_pool and not any(delivery is Delivery.LOCATED for delivery, _ in results):
        statements.append(Evaluate(apply("trim", POOL, False)))
    params = [POOL] * uses_pool + [*loaded, *arguments.values(), *low.constants]
    module = Module(
        [nodes.Function(name, params, [*statements, Return(outcome)], outcome.type), *low.callees.values()]
    )
    constants = list(low.constants.values())
    return Program(module, list(arguments), constants, results, uses_pool, low.layouts)


def _receive(low: LoopLowering, param: Var, position: int) -> Name:
    if isinstance(param.type, Stack) and Memory(low.function).is_written(param):
        raise Obstacle("a list that is changed is passed in")
    name = given = low.variable(param)
    if isinstance(param.type, Array):
        given = low.code.variable(NumpyType(param.type.dtype, param.type.ndim), f"{name.name}_given")
        low.code.assign(name, Apply("borrow", (given,), name.type))
    low.bind(param, name)
    if isinstance(param.type, Array):
        low.values[param] = _as_guessed(low, name, low.array(param).shape, position)
    return given


def _as_guessed(low: LoopLowering, array: Name, sizes: Index, position: int) -> View:
    shape = tuple(ONE if (position, axis) in low.guesses else size for axis, size in enumerate(sizes))
    for size, guessed in zip(sizes, shape):
        if size != guessed:
            low.code.check(apply("equal", size, guessed), "units")
    view = View.of(Buffer(array, shape))
    if not {"layout", "dense"} <= low.guesses:
        return view
    if (test := low.arrays.test_of_density(view)) is not None:
        low.code.check(any_of([test, apply("equal", low.integers.count(shape), 0)]), "dense")
    return View.of(Buffer(array, shape, dense=True))


def _record_type(low: LoopLowering, fields: Sequence[Var]) -> TapeType:
    return TapeType(tuple(map(low.type_of, fields)), region=-1)


def _save(low: LoopLowering, unit: Unit) -> Expression:
    values = unit.function.body.results[len(unit.results) :]
    fields = tuple(low.handed(value, var) for value, var in zip(values, unit.saves))
    tape = low.code.own(Apply("new_tape", (POOL,), _record_type(low, unit.saves)), "saved")
    low.code.do("reserve", tape, 1)
    low.code.do("push", tape, fields)
    return apply("address_of", tape)


def _deliver(low: LoopLowering, unit: Unit, returned: list[Expression]) -> list[tuple[Delivery, Any]]:
    outside = dict.fromkeys(variables([unit.function.params, unit.results]))
    regions = Counter(low.regions.of(var) for var in _arrays_in(low.regions, outside))
    slices = {op.out for op in operations(unit.function.body) if _is_users_indexing(op)}
    known: dict[Var, tuple[Delivery, Any]] = {x: (Delivery.ARGUMENT, k) for k, x in enumerate(unit.params)}
    results: list[tuple[Delivery, Any]] = []
    for result in unit.results:
        if not isinstance(result, Var) and not isinstance(type_of(result), Shape):
            results.append((Delivery.CONSTANT, None if result is UNDEFINED else result))
        elif not isinstance(result, Var) or result not in known:
            is_shared = isinstance(type_of(result), Array) and regions[low.regions.of(as_var(result))] > 1
            has_gaps = isinstance(result, Var) and result in slices and _has_gaps(low, result)
            is_located = is_shared or has_gaps or isinstance(type_of(result), Stack)
            delivery, value = (
                _located(low, unit, as_var(result)) if is_located else _exported(low, unit, result)
            )
            results.append((delivery, len(returned)))
            returned.append(value)
            known.update({result: results[-1]} if isinstance(result, Var) else {})
        else:
            results.append(known[result])
    return results


def _is_users_indexing(op: Op) -> bool:
    return op.function is operator.getitem and op.role is not Role.DERIVED and isinstance(op.out.type, Array)


def _has_gaps(low: LoopLowering, result: Var) -> bool:
    """If so it keeps them, since they decide whether the caller's `ravel` of it is a view."""
    view = low.arrays.in_memory(low.array(result))
    return not view.is_whole and (
        low.arrays.is_gapped(view) or (view.ndim > 1 and view.shape[1:] != view.source.shape[1 - view.ndim :])
    )


def _located(low: LoopLowering, unit: Unit, result: Var) -> tuple[Delivery, Expression]:
    # Python reads the block, and then lets go of it.
    if isinstance(result.type, Stack):
        return Delivery.LOCATED, quote("((address_of(tape),),)", tape=low.value(result))
    if unit.rejects_nans and is_inexact(result.type):
        _reject_nans(low, low.arrays.copy(low.array(result)))
    array = low.code.let(low.owned(result, result), "result")
    return Delivery.LOCATED, quote("whereabouts(a), a.shape, a.strides", a=array)


def _exported(low: LoopLowering, unit: Unit, result: Operand) -> tuple[Delivery, Expression]:
    type_ = type_of(result)
    if isinstance(type_, Shape):
        return Delivery.RETURNED, Pack(low.sizes(result))
    if isinstance(type_, (Scalar, Opaque)):
        return Delivery.RETURNED, low.value(as_var(result))
    view = low.arrays.in_memory(_without_copy(low, unit, low.array(result)))
    if unit.saves or view.source not in low.arrays.allocations or not _is_all_in_order(view):
        view = low.arrays.copy(view, hint="result")
    # The array is made in the memory of the NumPy array that is returned.
    assert isinstance(buffer := view.source, Buffer)
    made, types = low.arrays.allocations.pop(buffer), returned_type(buffer.type, view.ndim)
    name = low.code.variable(types.items[0], f"{buffer.variable.name}_returned")
    made.targets, made.value, made.owns = (
        (name, buffer.variable),
        Apply("returned", (ZERO, Pack(buffer.shape), Pack(view.shape)), types),
        [],
    )
    low.code.add(Evaluate(Pack((buffer.variable,)), [name]))  # Whoever reads the one needs the other filled.
    if unit.rejects_nans and is_inexact(type_):
        _reject_nans(low, view)
    return Delivery.RETURNED, name


def _is_all_in_order(view: View) -> bool:
    """Whether it is its whole source, but for axes of length one."""
    own, source = (
        tuple(
            ZERO if n == ONE else Affine.of(f"axis {k - shape[:k].count(ONE)}") for k, n in enumerate(shape)
        )
        for shape in (view.shape, view.source.shape)
    )
    sizes = [[n for n in shape if n != ONE] for shape in (view.shape, view.source.shape)]
    return view.is_affine and sizes[0] == sizes[1] and view.locate(own) == source


def _reject_nans(low: LoopLowering, view: View) -> None:
    low.code.do("reject_nans", low.arrays.window(view, (low.integers.count(view.shape),), (ONE,)))


def _without_copy(low: LoopLowering, unit: Unit, view: View) -> View:
    """A last copy of an array that nobody else is given can be that array itself."""
    formula = view.source
    if not isinstance(formula, Formula) or not formula.is_copy or not view.is_whole:
        return view
    (original,) = formula.operands
    seen = {low.regions.of(var) for var in _arrays_in(low.regions, variables([unit.params, unit.results]))}
    return (
        original
        if original.is_whole
        and original.source in low.arrays.allocations
        and original.source.region not in seen
        else view
    )


def _first_mention(function: Function, var: Var | None) -> Origin:
    statements = [statement for statement in walk(function.body) if statement.origin]
    users = [statement for statement in statements if var in inputs_of(statement)]
    return next((statement.origin for statement in users or statements[::-1]), ())

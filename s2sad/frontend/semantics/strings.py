"""Strings that are only known as the code runs.

One from outside is a `Text`, whose letters are integers too, so a loop over a genome is native. Any other
operation is Python's own, on the string itself.
"""

from __future__ import annotations

import functools
import operator
import re
from collections.abc import Sequence
from typing import Any

from s2sad.errors import NotStatic
from s2sad.frontend.control import branches, loops
from s2sad.frontend.guards.world import GLOBAL_PATH, World
from s2sad.frontend.heap import operands, sequences, storage, tables
from s2sad.frontend.state.emitter import Emitter
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import NOT_HANDLED, Args, Keywords, Text, Value
from s2sad.frontend.values.predicates import as_operand, is_constant, is_integer, is_string, is_tuple
from s2sad.ir.calls import bodies_within, call_of
from s2sad.ir.nodes import Block, Op, Operand, Var, type_of, variables, walk
from s2sad.ir.primitive import Constant, Primitive
from s2sad.ir.rewrite import merges
from s2sad.ir.types import BOOL, FLOAT, INT, TEXT, Opaque, Stack, Type, is_inexact
from s2sad.rules.python import prelude
from s2sad.runtime import lists

_FEW = 4
"""The most letters for which `base in "GC"` compares codes, with those of "", "G", "C" and "GC"."""
_PIECES = Opaque(list)
_READ_BACK = "a number may be turned into text and read back"
_RESULTS: dict[Any, Type | tuple[Type, ...]] = {
    getattr(str, name): result
    for result, names in (
        (TEXT, "upper lower casefold capitalize title swapcase strip lstrip rstrip replace"),
        (TEXT, "removeprefix removesuffix zfill center ljust rjust"),
        (BOOL, "startswith endswith " + " ".join(name for name in dir(str) if name.startswith("is"))),
        (INT, "count find rfind index rindex"),
        (_PIECES, "split rsplit splitlines"),
        ((TEXT, TEXT, TEXT), "partition rpartition"),
    )
    for name in names.split()
}
_RESULTS |= {len: INT, ord: INT, int: INT, float: FLOAT, operator.getitem: TEXT, operator.mul: TEXT}
_RESULTS |= dict.fromkeys([operator.contains, operator.lt, operator.le, operator.gt, operator.ge], BOOL)


@functools.cache
def _primitive(function: Any, result: Type | tuple[Type, ...]) -> Primitive:
    return Primitive(function, lambda *given, **options: result, Constant(), form=f"of text, {result}")


def call(ev: Evaluator, function: Any, args: Args, kwargs: Keywords) -> Value:
    """A method of a string, or `len` or its like. NOT_HANDLED if all the arguments can be constants."""
    if function is str.join and len(args) == 2:
        is_known = is_constant(args) or ev.env.frame.is_rule
        return NOT_HANDLED if is_known else ev.call(prelude.joined, args)
    if function is re.findall and len(args) == 2 and type(args[0]) is str and not kwargs:
        return _pieces(ev, _operation(ev, function, _PIECES, args, {}), re.compile(args[0]).groups)
    if function not in _RESULTS or not args or not is_string(args[0]):
        return NOT_HANDLED
    if function is operator.getitem and type(args[0]) is str and type(args[1]) is not slice:
        return NOT_HANDLED  # Its letters are tags.
    if (
        function is operator.contains
        and type(args[1]) is Text
        and type(args[0]) is str
        and len(args[0]) <= _FEW
    ):
        parts = {args[0][start:stop] for start in range(_FEW) for stop in range(_FEW + 1)}
        return ev.call(operator.contains, (tuple(sorted(parts)), args[1]))
    if type(args[0]) is Text and not kwargs:
        if function is len:
            return letters(ev, args[0])[1]
        if function is operator.getitem and is_integer(args[1]):
            start, count = letters(ev, args[0])
            is_within = ev.call(prelude.is_a_position, (args[1], count))
            branches.require(ev, is_within, IndexError, "string index out of range")
            is_from_start = ev.ir.integers.is_non_negative(as_operand(args[1]))
            return letter(ev, start, args[1] if is_from_start else ev.helper(operator.mod, args[1], count))
    given = [_operand(ev, arg) for arg in (*args, *kwargs.values())]
    if all(ev.ir.integers.is_bounded(var) for var in variables(given)):
        return NOT_HANDLED
    made = ev.ir.integers.definitions.get(given[0]) if type(given[0]) is Var else None
    if function in (float, int) and made and _shows_a_float(made):
        raise NotStatic(_READ_BACK)
    result = _operation(ev, function, _RESULTS[function], args, kwargs)
    return _pieces(ev, result) if _RESULTS[function] == _PIECES else result


def _shows_a_float(op: Op) -> bool:
    return any(is_inexact(var.type) for var in variables(op.args))


def _operand(ev: Evaluator, value: Value) -> Operand:
    if type(value) is Text:
        return storage.spelled(ev.ir, value)
    if is_tuple(value) and not is_constant(value):
        return tuple([_operand(ev, item) for item in ev.items(value)])
    return operands.operand(ev, value)


def _operation(
    ev: Evaluator, function: Any, result: Type | tuple[Type, ...], args: Sequence[Value], kwargs: Keywords
) -> Value:
    options = {name: operands.constant(ev, value) for name, value in kwargs.items()}
    return ev.ir.operation(_primitive(function, result), tuple([_operand(ev, x) for x in args]), options)


def _pieces(ev: Evaluator, found: Value, groups: int = 1) -> Value:
    """A list for the real one that `split` gives. With several groups, `findall` gives tuples."""
    made, fetch = sequences.empty_list(ev), functools.partial(_operation, ev, operator.getitem, kwargs={})

    def add(position: Value) -> None:
        item = fetch(Opaque(tuple) if groups > 1 else TEXT, (found, position))
        parts = tuple([fetch(TEXT, (item, k)) for k in range(groups)]) if groups > 1 else item
        sequences.append(ev, made, parts)

    loops.loop(ev, (0, _operation(ev, len, INT, (found,), {}), 1), add)
    return sequences.finished(ev, made)


def as_data(world: World, pieces: Sequence[str]) -> Value:
    """A string's letters or words as a tuple from outside, so that many are read as a column of tags."""
    items = _as_tuple(pieces)
    return world.read(items, world.guards.refer(items), (*GLOBAL_PATH, ("item", id(items))), "pieces")


@functools.lru_cache(maxsize=256)
def _as_tuple(pieces: Sequence[str]) -> tuple[str, ...]:
    """Hints know an outside tuple by its identity, so each attempt must find the same one."""
    return tuple(pieces)


def letters(ev: Evaluator, text: Text) -> tuple[Operand, Operand]:
    """Where its letters start among those of all the strings, and how many they are."""
    start = _read(ev.ir, tables.OFFSETS, text.code)
    end = _read(ev.ir, tables.OFFSETS, ev.helper(operator.add, text.code, 1))
    return start, ev.helper(operator.sub, end, start)


def letter(ev: Evaluator, start: Operand, position: Value) -> Text:
    return Text(_read(ev.ir, tables.LETTERS, ev.helper(operator.add, start, position)))


def _read(ir: Emitter, what: str, position: Operand) -> Var:
    return storage.quietly(ir, lists.item, tables.loaded(ir.heap, what, Stack((INT,)), what), position)


def refuse_reading_back(body: Block) -> None:
    """`float(str(x))` would lose the slope. Text that is stored or merged may be any that is parsed."""
    statements = [each for block in bodies_within(body) for each in walk(block)]
    ops = [each for each in statements if isinstance(each, Op)]
    parsing = [op for op in ops if op.function in (float, int) and type_of(op.args[0]) == TEXT]
    shown: set[Var] = set()
    for op in ops if parsing else ():
        if _shows_a_float(op) or not shown.isdisjoint(variables(op.args)):
            shown.update(out for out in op.outs if isinstance(out.type, Opaque) and not op.primitive.fetches)
    kept: list[Any] = [op.args for op in ops if op.primitive.writes or call_of(op)]
    kept += [source for each in statements if not isinstance(each, Op) for _, source in merges(each)]
    kept += [block.results for block in bodies_within(body)]
    for op in parsing:
        if not shown.isdisjoint(variables([op.args, kept])):
            raise NotStatic(_READ_BACK, op.origin)

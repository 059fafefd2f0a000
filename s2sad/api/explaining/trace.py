"""What compiled code saves for its reverse sweep, measured by a run that nothing outside can notice."""

from __future__ import annotations

import copy
import dataclasses
import linecache
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from s2sad.api.explaining.report import Note, in_bytes
from s2sad.backend.loading import load
from s2sad.backend.python import emit
from s2sad.compiler import rehearsal, speculation
from s2sad.compiler.auto import workload
from s2sad.compiler.auto.deadlines import run_within
from s2sad.compiler.executable import Executable
from s2sad.errors import DifferentiationError
from s2sad.ir.calls import map_functions
from s2sad.ir.nodes import Block, Function, Op, Origin, Statement, Var, all_blocks, inputs_of, variables, walk
from s2sad.ir.primitive import Primitive
from s2sad.ir.types import Array, Stack
from s2sad.limits import deep_stack
from s2sad.rules.core.effects import OUTPUT
from s2sad.runtime import lists, schedule

MOST_SECONDS = 2.0
MOST_BYTES = 100_000_000
"""A run is cut short at either, and the rest is worked out from the trip counts."""
_LESS_MEMORY = 'To compute it again instead, give a budget such as memory="100MB".'


class _Enough(BaseException):
    pass


@dataclasses.dataclass(eq=False)
class _Site:
    """A place where values are saved."""

    origin: Origin
    values: Sequence[Var]
    op: Op
    pushes: int = 0
    records: int = 0
    size: int = 0
    """Of the records that are held now."""


class _Ledger:
    """The bytes on each tape. An array counts once however often it is saved, and an input not at all."""

    def __init__(self, inputs: Sequence[Any], is_native: bool) -> None:
        self.sites: list[_Site] = []
        self.is_native = is_native
        self.counted = {id(_owner(x)) for x in inputs if isinstance(x, np.ndarray)}
        self.total = self.highest = 0
        self.peak: dict[_Site, tuple[int, int]] = {}
        ledger = self

        class Tape(list[Any]):
            def __init__(self) -> None:
                self.charges: list[tuple[_Site, int, list[Any]]] = []

            def pop(self, *index: Any) -> Any:
                if self.charges:
                    ledger.refund(*self.charges.pop())
                return super().pop(*index)

            def __del__(self) -> None:
                for charge in self.charges:
                    ledger.refund(*charge)

        self.tape = Tape
        self.between_sweeps = Tape()

    def charge(self, number: int, tape: Any, fields: tuple[Any, ...]) -> None:
        if type(tape := self.between_sweeps if tape is None else tape) is not self.tape:
            return
        arrays = {id(x): x for x in map(_owner, fields) if isinstance(x, np.ndarray)}
        new = [array for key, array in arrays.items() if key not in self.counted]
        size = sum(array.nbytes for array in new) + sum(map(self._slot_size, fields))
        site = self.sites[number]
        self.counted.update(arrays)
        site.pushes += 1
        tape.charges.append((site, size, new))
        site.records, site.size, self.total = site.records + 1, site.size + size, self.total + size
        if self.total > MOST_BYTES:
            raise _Enough

    def _slot_size(self, value: Any) -> int:
        if isinstance(value, np.ndarray):
            return 0
        return 8 if self.is_native else 8 + sys.getsizeof(value)

    def refund(self, site: _Site, size: int, arrays: list[Any]) -> None:
        self.note_peak()
        self.counted.difference_update(map(id, arrays))
        site.records, site.size, self.total = site.records - 1, site.size - size, self.total - size

    def note_peak(self) -> None:
        if self.total > self.highest:
            self.highest, self.peak = self.total, {x: (x.records, x.size) for x in self.sites if x.size}


def _owner(value: Any) -> Any:
    return value.base if isinstance(value, np.ndarray) and isinstance(value.base, np.ndarray) else value


def _effect(function: Any, args: tuple[Any, ...], outs: Sequence[Var] = ()) -> Op:
    return Op(Primitive(function, lambda *operands: (), None, effect=True), args, {}, list(outs))


def _starts_reverse_sweep(statement: Statement) -> bool:
    return isinstance(statement, Op) and statement.options.get("text") == "Reverse sweep"


def _kept_arrays(body: Block, end: int, later: Sequence[Var]) -> Iterator[tuple[Origin, Var]]:
    """Outside loops there is no tape: the reverse sweep reads the forward sweep's variables."""
    read = {*later, *(var for x in walk(Block(body.body[end:])) for var in inputs_of(x))}
    for statement in body.body[:end]:
        yield from ((statement.origin, x) for x in statement.outs if x in read and isinstance(x.type, Array))


def _metered(function: Function, ledger: _Ledger, seen: int | None) -> Function:
    """The same, with its tapes in the ledger and nothing printed. Results after `seen` are saved too."""

    def charge(number: int, tape: Any, fields: tuple[Any, ...]) -> None:
        ledger.charge(number, tape, fields)

    def charging(origin: Origin, tape: Var | None, fields: tuple[Any, ...]) -> Op:
        op = _effect(charge, (len(ledger.sites), tape, fields))
        ledger.sites.append(_Site(origin, variables(fields), op))
        return op

    def change(copy: Function, target: object) -> Function:
        top = copy.body
        first = next((each.origin for each in walk(top) if each.origin), ())
        for block in all_blocks(top):
            body, block.body = block.body, []
            for op in body:
                if isinstance(op, Op) and op.function is lists.new_list and _is_tape(op.out):
                    op = _effect(ledger.tape, (), op.outs)
                block.body += (
                    [] if isinstance(op, Op) and op.primitive.form == OUTPUT and not op.outs else [op]
                )
                if isinstance(op, Op) and op.function is lists.push and _is_tape(op.args[0]):
                    block.body.append(charging(op.origin or first, *op.args))
        end = next((k for k, x in enumerate(top.body) if _starts_reverse_sweep(x)), None)
        if target is None and (end is not None or seen is not None):
            end, later = (end or 0, []) if seen is None else (len(top.body), variables(top.results[seen:]))
            top.body[end:end] = [charging(x, None, (var,)) for x, var in _kept_arrays(top, end, later)]
        return copy

    return map_functions(function, change)


def _is_tape(var: Var) -> bool:
    return isinstance(var.type, Stack) and var.name.removeprefix("d_") in ("tape", "snapshots")


def _run(function: Function, inputs: Sequence[Any]) -> bool:
    """Whether it came to its end. The random generators are set back."""
    states = rehearsal.generator_states(function)(tuple(inputs))
    try:
        with deep_stack():
            run = load(emit(function, spelling="careful"))
        with np.errstate(all="ignore"):
            return run_within(MOST_SECONDS, run, inputs) is not None
    except DifferentiationError:  # A budget that cannot be met, say.
        raise
    except (_Enough, Exception):  # The call itself will raise that, with a better traceback.
        return False
    finally:
        for generator, state in states:
            schedule.set_random_state(generator, state)


def describe_trace(
    code: Executable, inputs: Sequence[Any], seen: int | None, is_native: bool
) -> tuple[str, list[Note]]:
    """`seen` is, for a forward half, the number of its results that are not for the backward half."""
    function = code.native_form if is_native else code.function
    inputs = [copy.deepcopy(x) if k in code.written else x for k, x in enumerate(inputs)]
    ledger = _Ledger(inputs, is_native)
    metered = _metered(function, ledger, seen)
    if not ledger.sites:
        return "It keeps no trace.", []
    if len(inputs) != len(function.params) or not speculation.can_be_undone(function):
        return "The trace holds:", [Note(origin, _listed(sites)) for origin, sites in _by_line(ledger.sites)]
    is_whole = _run(metered, inputs)
    ledger.note_peak()
    counts, sizes = dict[_Site, int](), dict[_Site, float]()
    for site, (records, size) in ledger.peak.items():
        is_growing = not is_whole and records == site.pushes
        counts[site] = max(records, round(_trips(metered, site.op, inputs)) if is_growing else 0)
        sizes[site] = size * counts[site] / records
    total, notes = sum(sizes.values()), list[Note]()
    for origin, sites in _by_line(sorted(sizes, key=sizes.__getitem__, reverse=True)):
        held, count = sum(sizes[site] for site in sites), max(counts[site] for site in sites)
        text = _listed(sites) + f", {count:,} times" * (count > 1) + f": {in_bytes(held)}"
        if held >= total / 20:
            notes.append(Note(origin, text, _LESS_MEMORY * (held > MOST_BYTES and count > 1 and not notes)))
    return f"The trace holds {'about' if is_whole else 'at least'} {in_bytes(total)}.", notes


def _trips(function: Function, counted: Op, inputs: Sequence[Any]) -> float:
    return workload.least_cost(function, lambda op: op is counted)(*inputs)


def _by_line(sites: Sequence[_Site]) -> Iterable[tuple[Origin, list[_Site]]]:
    lines: dict[Origin, tuple[Origin, list[_Site]]] = {}
    for site in sites:
        lines.setdefault(site.origin[-1:], (site.origin, []))[1].append(site)
    return lines.values()


def _listed(sites: Sequence[_Site]) -> str:
    """By the names that are the user's own, rather than the compiler's."""
    files = {position.file for site in sites for position in site.origin}
    words = {word for file in files for word in re.findall(r"\w+", "".join(linecache.getlines(file)))}
    names = [var.name if var.name in words else "" for site in sites for var in site.values]
    unnamed = names.count("")
    others = [f"{unnamed} intermediate value{'s' * (unnamed > 1)}"] * bool(unnamed)
    return ", ".join([f"`{name}`" for name in dict.fromkeys(names) if name] + others)

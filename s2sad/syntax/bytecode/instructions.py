"""The instructions of a code object, in one vocabulary for every version of Python."""

from __future__ import annotations

import dis
import re
import sys
from collections.abc import Iterator
from types import CodeType
from typing import Any, NamedTuple

JUMPS = ("JUMP", "IF", "KEEP_IF", "FOR_ITER")
"""`IF` pops its test. `KEEP_IF`, as for `a or b`, leaves it if it jumps."""

_IGNORED = {"RESUME", "NOP", "NOT_TAKEN", "EXTENDED_ARG", "PRECALL", "PUSH_NULL", "TO_BOOL", "MAKE_CELL"}
_IGNORED |= {"COPY_FREE_VARS", "END_FOR", "RETURN_GENERATOR"}
_SYNONYMS = {"LOAD_SMALL_INT": "LOAD_CONST", "POP_ITER": "POP_TOP", "LOAD_CLOSURE": "LOAD_FAST"}
_SYNONYMS |= {"LOAD_NAME": "LOAD_FAST", "STORE_NAME": "STORE_FAST"}
_SYNONYMS |= {"LOAD_FAST_CHECK": "LOAD_FAST", "LOAD_DEREF": "LOAD_FAST", "STORE_DEREF": "STORE_FAST"}


class Instruction(NamedTuple):
    name: str
    value: Any = None
    """Its argument. For a jump, the position of its target in the list."""
    detail: str = ""
    """An operator's symbol, or what a conditional jump is taken on: TRUE, FALSE, NONE or NOT_NONE."""


def instructions_of(code: CodeType) -> list[Instruction]:
    """Those that can be reached without an exception."""
    found: list[tuple[int, Instruction]] = []
    for each in dis.get_instructions(code):
        found += [(each.offset, plain) for plain in _translated(each)]
    listed = _renumbered(found)
    reached, pending = set(), [0]
    while pending:
        if (k := pending.pop()) not in reached and k < len(listed):
            reached.add(k)
            pending += [listed[k].value] * (listed[k].name in JUMPS)
            pending += [k + 1] * (listed[k].name not in ("JUMP", "RETURN_VALUE", "RAISE_VARARGS"))
    return _renumbered(list(_merged([(k, listed[k]) for k in sorted(reached)])))


def _renumbered(numbered: list[tuple[int, Instruction]]) -> list[Instruction]:
    def position(target: int) -> int:
        return next((k for k, (number, _) in enumerate(numbered) if number >= target), len(numbered))

    return [each._replace(value=position(each.value)) if each.name in JUMPS else each for _, each in numbered]


def _translated(each: dis.Instruction) -> Iterator[Instruction]:
    name, value = each.opname.replace("_BORROW", ""), each.argval
    if name in _IGNORED:
        return
    if pair := re.fullmatch(r"(\w+_FAST)_(\w+_FAST)", name):
        yield from map(Instruction, pair.groups(), value)
    elif test := re.fullmatch(r"POP_JUMP_(?:\w+WARD_)?IF_(\w+)", name):
        yield Instruction("IF", value, test[1])
    elif test := re.fullmatch(r"JUMP_IF_(\w+)_OR_POP", name):
        yield Instruction("KEEP_IF", value, test[1])
    elif name.startswith("JUMP"):
        yield Instruction("JUMP", value)
    elif name == "RETURN_CONST":
        yield from (Instruction("LOAD_CONST", value), Instruction("RETURN_VALUE"))
    elif name == "LOAD_ATTR" and "NULL" in each.argrepr:
        yield Instruction("LOAD_METHOD", value)
    elif name == "KW_NAMES":  # Python 3.11 does not look the constant up.
        yield Instruction(name, each.arg)
    else:
        yield Instruction(_SYNONYMS.get(name, name), value, each.argrepr)


def _merged(numbered: list[tuple[int, Instruction]]) -> Iterator[tuple[int, Instruction]]:
    """Python 3.12 writes `a or b`, and a conditional jump backwards, as several instructions."""
    targets = {each.value for _, each in numbered if each.name in JUMPS}
    k = 0
    while k < len(numbered):
        numbers, run = zip(*numbered[k : k + 3], strict=True)
        names = [each.name for each in run]
        if names == ["COPY", "IF", "POP_TOP"] and run[0].value == 1:
            yield numbers[0], run[1]._replace(name="KEEP_IF")
            k += 3
        elif (
            names[:2] == ["IF", "JUMP"]
            and sys.version_info >= (3, 12)
            and numbers[2:] == (run[0].value,)
            and run[1].value <= numbers[0]
            and numbers[1] not in targets
        ):
            yield numbers[0], Instruction("IF", run[1].value, _OPPOSITES[run[0].detail])
            k += 2
        else:
            yield numbered[k]
            k += 1


_OPPOSITES = {"TRUE": "FALSE", "FALSE": "TRUE", "NONE": "NOT_NONE", "NOT_NONE": "NONE"}

"""Names for temporaries that say what they hold: `x_im1` for `x[i - 1]`, `half_dt` for `0.5 * dt`.

A transform describes the primal's temporaries first, so that the adjoint of `half_dt` can be `d_half_dt`.
"""

from __future__ import annotations

import operator
from typing import Any

import numpy as np

from s2sad.analysis.effects import COPIES
from s2sad.ir.calls import Call
from s2sad.ir.nodes import Function, If, Loop, Op, Operand, Role, Var, blocks_of, variables, walk
from s2sad.ir.types import INT, Scalar, kind_of
from s2sad.runtime import arrays, lists

_LONGEST = 20
_SUMS = (operator.add, operator.sub)
_STORES = {operator.setitem: "new_{}", arrays.add_into: "{}_term", arrays.subtract_from: "{}_term"}
_INFIXES: dict[Any, tuple[str, str]] = {
    operator.add: ("_plus_", "total"),
    operator.sub: ("_less_", "difference"),
    operator.mul: ("_", "product"),
    operator.matmul: ("_", "product"),
    operator.truediv: ("_over_", "ratio"),
    operator.floordiv: ("_over_", "quotient"),
    operator.mod: ("_mod_", "remainder"),
    operator.pow: ("_to_the_", "power"),
}
"""What goes between the operands' names, and the noun to use if that would be long."""
_MULTIPLES: dict[Any, str] = {0.5: "half", 2: "twice", 0.25: "quarter"}
_POWERS: dict[Any, str] = {2: "squared", 3: "cubed", 0.5: "root", -1: "inverse"}
_SUFFIXES: dict[Any, str] = {np.shape: "shape", np.size: "size", np.transpose: "T", np.ravel: "flat"}
_SUFFIXES |= {np.reshape: "reshaped", arrays.broadcast: "spread", arrays.unbroadcast: "summed"}
_SUFFIXES |= {arrays.cast: "cast", **dict.fromkeys(COPIES, "copy")}
_NOUNS: dict[Any, str] = {
    arrays.select: "choice",
    np.where: "choice",
    np.sum: "total",
    lists.new_list: "items",
}


def describe(function: Function) -> None:
    for var, text in descriptions(function).items():
        var.description = text


def descriptions(function: Function) -> dict[Var, str]:
    """For the variables that have neither a name nor a description yet."""
    describer = _Describer()
    first = next(iter(function.body.results), None)
    if isinstance(first, Var) and not first.name:
        describer.found[first] = "result"
    statements = list(walk(function.body))
    for statement in reversed(statements):
        if isinstance(statement, Op):
            describer.by_use(statement)
        else:
            describer.by_merge(statement)
    for statement in statements:
        if type(statement) is Op:
            describer.by_making(statement)
    return describer.found


class _Describer:
    def __init__(self) -> None:
        self.found: dict[Var, str] = {}
        self._by_use: dict[Var, str] = {}
        self._roots: dict[Var, str] = {}
        """The one named variable that a temporary comes from, if there is only one."""
        self._offsets: dict[Var, str] = {}
        self._sums: set[Var] = set()
        self._vague: set[Var] = set()
        """Those called by a noun, such as `product`, from which no longer name should be made."""
        self._pushed: dict[Var, tuple[Operand, ...]] = {}

    def word(self, operand: Operand) -> str:
        if type(operand) is Var:
            return operand.name or self.found.get(operand) or operand.description
        if type(operand) is int or (type(operand) is float and operand.is_integer()):
            return str(int(operand)) if 0 <= operand < 1000 else ""
        return ""

    def by_use(self, op: Op) -> None:
        """What is stored in `u` is `new_u`, and what a transform adds to `d_x` is `d_x_term`."""
        function = op.primitive.function
        if function in _STORES and type(op.args[2]) is Var and (target := self.word(op.args[0])):
            self._by_use[op.args[2]] = _STORES[function].format(target)
        elif op.role is Role.DERIVED and len(op.outs) == 1 and kind_of(op.out.type) in "fc":
            whole = self.word(op.out) or self._by_use.get(op.out, "")
            for var in variables(op.args) if whole and function in _SUMS else ():
                self._by_use[var] = f"{whole.removesuffix('_term')}_term"

    def by_merge(self, statement: If | Loop) -> None:
        for k, out in enumerate(statement.outs):
            carried = statement.params[k] if isinstance(statement, Loop) else out
            if not self.word(out):
                sources = [block.results[k] for block in blocks_of(statement)]
                names = [self.word(var) for var in (carried, *variables(sources))]
                noun = "choice" if carried is out else "so_far"
                self.found[out] = next(filter(None, names), "") or self._by_use.get(out) or _plain(out, noun)
            if not self.word(carried):
                self.found[carried] = self.word(out)

    def by_making(self, op: Op) -> None:
        function, primitive = op.primitive.function, op.primitive
        if function is lists.push:
            self._pushed[op.args[0]] = op.args[1]
        for k, out in enumerate(op.outs):
            if out.type is INT and function in _SUMS and type(op.args[1]) is int:
                sign = "p" if function is operator.add else "m"
                self._offsets[out] = self.word(op.args[0]) and f"{self.word(op.args[0])}{sign}{op.args[1]}"
            if self.word(out):
                continue
            if function is lists.pop:
                pushed = self._pushed.get(op.args[0], ())
                text = self.word(pushed[k]) if k < len(pushed) and type(pushed[k]) is Var else ""
                text = text or f"{self.word(op.args[0])}_last".lstrip("_")
            elif type(primitive) is Call:  # `area_width`, if `area` calls its result `width`.
                text = f"{primitive.stem}_{getattr(primitive.callee.body.results[k], 'name', '') or 'value'}"
            else:
                text = self._of(op, out)
            self.found[out] = text or "value"

    def _of(self, op: Op, out: Var) -> str:
        function, args = op.primitive.function, op.args
        roots = {
            var.name or self._roots.get(var, "") for var in variables(args[:1] if _is_item(op) else args)
        }
        root = self._roots[out] = roots.pop() if len(roots) == 1 else ""
        subject = self.word(args[0]) if args and type(args[0]) is Var else ""
        if _is_item(op) and subject:
            return self._item(subject, args[1], isinstance(out.type, Scalar))
        if kind_of(out.type) == "b":
            return _plain(out, "")
        if out in self._by_use and (op.role is Role.DERIVED or self._by_use[out].startswith("new_")):
            return self._by_use[out]
        if function in _SUFFIXES:
            return f"{subject}_{_SUFFIXES[function]}".lstrip("_")
        if function in _INFIXES or function is operator.neg:
            text, noun = self._arithmetic(op)
        else:
            noun = _NOUNS.get(function, op.primitive.name)
            text = f"{op.primitive.name}_{subject}" if subject and len(args) == 1 else ""
        if text and len(text) <= _LONGEST:
            return text
        self._vague.add(out)
        if op.role is Role.DERIVED and any(self.word(var).startswith("d_") for var in variables(args)):
            return "d_term"
        return self._by_use.get(out) or (f"{root}_{noun}" if 0 < len(root) < _LONGEST // 2 else noun)

    def _arithmetic(self, op: Op) -> tuple[str, str]:
        function = op.primitive.function
        words = ["" if type(x) is Var and x in self._vague else self.word(x) for x in op.args]
        if function is operator.neg:
            return words[0] and f"minus_{words[0]}", "negative"
        (a, b), (infix, noun) = op.args, _INFIXES[function]
        if function in _SUMS:
            is_long = type(a) is Var and not a.name and a in self._sums
            self._sums.add(op.out)
            noun = "terms" if is_long else noun
        if function is operator.mul and a is b:
            return words[0] and f"{words[0]}_squared", "square"
        if function is operator.mul and not (type(a) is type(b) is Var):
            factor, word = (b, words[0]) if type(a) is Var else (a, words[1])
            multiple = _MULTIPLES.get(factor, "scaled") if type(factor) in (int, float) else "scaled"
            return word and f"{multiple}_{word}", noun
        if function is operator.pow and type(b) in (int, float) and b in _POWERS:
            return words[0] and f"{words[0]}_{_POWERS[b]}", "square" if b == 2 else noun
        # `a_b_plus_c` would leave the reader to find the brackets.
        is_simple = type(a) is Var and all(type(x) is not Var or x.name or x.type is INT for x in op.args)
        return infix.join(words) if is_simple and all(words) else "", noun

    def _item(self, subject: str, index: Operand, is_number: bool) -> str:
        given = index if type(index) is tuple else (index,)
        parts = [self._part(part) for part in given]
        if not all(parts):
            return f"{subject}_{'item' if is_number else 'at_index'}"
        if parts[:1] == [":"] and len(parts) == 2 and type(given[1]) is not slice:
            return f"{subject}_column"
        parts = [part for part in parts if part != ":"]
        if not parts:
            return f"{subject}_view"
        if all(len(part) == 1 for part in parts):
            return subject + "_" * (not parts[0].isdigit() or subject[-1].isdigit()) + "".join(parts)
        return "_".join([subject, *(parts[:1] if len(set(parts)) == 1 else parts)])

    def _part(self, part: Operand) -> str:
        """A word for one axis of an index, a colon for all of the axis, or nothing."""
        if type(part) is Var:
            return part.name or self._offsets.get(part, "")
        if type(part) is not slice:
            return (
                ":"
                if part is None or part is ...
                else "last"
                if type(part) is int and part == -1
                else self.word(part)
            )
        if part.step is not None:
            return "reversed" if part == slice(None, None, -1) else "strided"
        starts, stops = part.start not in (None, 0), part.stop is not None
        return ("inner" if stops else "right") if starts else "left" if stops else ":"


def _is_item(op: Op) -> bool:
    return op.primitive.function is operator.getitem or op.primitive.function is lists.item


def _plain(var: Var, otherwise: str) -> str:
    return otherwise if kind_of(var.type) != "b" else "test" if isinstance(var.type, Scalar) else "mask"

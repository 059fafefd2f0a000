"""The conditions under which a region's leaves can be read directly, and have their present types."""

from __future__ import annotations

import ast
import collections
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from s2sad.frontend.program import Binder
from s2sad.taping.rewrite.operations import mangled
from s2sad.taping.specialising.splicing import Module
from s2sad.taping.tape.base import Tape
from s2sad.taping.tape.table import INEXACT, NUMBERS

_POSITIONS = (int, np.int64, np.int32)
_KEYS = (str, int)


class Unsuitable(Exception):
    """These operands need their operations dispatched one by one."""


class Leaf(NamedTuple):
    value: Any
    is_active: bool
    is_element: bool
    """Whether it is a number that was read from an active array."""


class Reader:
    """Reads a region's leaves from its operands. It raises `Unsuitable` rather than run the user's code."""

    def __init__(
        self, tape: Tape, computed: Any, operands: Mapping[str, Any], class_name: str | None
    ) -> None:
        self.tape, self.computed, self.operands, self.class_name = tape, computed, operands, class_name

    def leaf(self, node: ast.expr) -> Leaf:
        value = self.value(node)
        if type(value) is np.ndarray and value.dtype.kind in "biufc":
            place = self.tape.locate(value)
            if place is not False and (place is None or value.dtype.kind in "fc"):
                return Leaf(value, place is not None, False)
        elif type(value) in NUMBERS:
            owner = self.value(node.value) if isinstance(node, ast.Subscript) else None
            if type(owner) is not np.ndarray or not self.tape.table.has_array(owner):
                return Leaf(value, id(value) in self.tape.table.numbers, False)
            if type(value) in INEXACT and self.tape.locate(owner):
                return Leaf(value, True, True)
        raise Unsuitable

    def value(self, node: ast.expr) -> Any:
        if isinstance(node, ast.Name):
            return self.operands[node.id]
        assert isinstance(node, (ast.Attribute, ast.Subscript))
        owner = self.value(node.value)
        try:
            if isinstance(node, ast.Attribute):
                name = mangled(node.attr, self.class_name)
                if name not in self.computed[type(owner)]:
                    return getattr(owner, name)
            elif type(owner) in (list, tuple, collections.deque, np.ndarray):
                return owner[self._index(node.slice, _POSITIONS)]
            elif type(owner) in (dict, collections.defaultdict):
                key = self._index(node.slice, _KEYS)
                return owner[key] if key in owner else owner.default_factory() if _counts(owner) else None
        except (AttributeError, LookupError, TypeError):
            pass
        raise Unsuitable

    def _index(self, node: ast.expr, classes: Sequence[type]) -> Any:
        for part in ast.walk(node):
            if isinstance(part, ast.Name) and type(self.operands[part.id]) not in classes:
                raise Unsuitable
            if isinstance(part, ast.Constant) and type(part.value) not in (*classes, type(None), type(...)):
                raise Unsuitable
        return eval(ast.unparse(ast.Subscript(ast.Name("_"), node)), {"_": np.s_}, dict(self.operands))


class Conditions:
    """Writes what a `Reader` has checked as one Python expression, which assigns each leaf to a variable.

    For `self.k` that is `"k" not in computed[type(self)] and type(k := self.k) is float`.
    """

    def __init__(
        self, module: Module, reader: Reader, session: str, tape: str, names: Mapping[str, str]
    ) -> None:
        self.module, self.reader, self.session, self.tape = module, reader, session, tape
        self.names = dict(names)
        """The variable for each operand, and for each value that has been read, by its text."""
        self.tests: dict[str, None] = {}
        self._places: dict[str, str] = {}
        self._type, self._id = module.refer(type), module.refer(id)

    def require(self, test: str) -> None:
        self.tests[test] = None

    def require_no_digests(self) -> None:
        """A constant may stand for an active value in a cache's key, and what is made from it does too."""
        self.require(f"not {self.session}.caches.digests")

    def require_function(self, node: ast.expr, function: Any) -> str:
        if self.reader.value(node) is not function:
            raise Unsuitable
        name = self.module.refer(function)
        self.require(f"{self._read(node)} is {name}")
        return name

    def require_array(self, node: ast.expr, name: str) -> None:
        self.require(f"{self._type}({self._assigned(node, name)}) is {self.module.refer(np.ndarray)}")

    def element(self, node: Any) -> str:
        """The array and the index that a leaf was read with."""
        return f"{self._variable(node.value)}, ({self._index(node.slice)})"

    def require_constant(self, node: ast.expr, leaf: Leaf, name: str) -> None:
        """Of whichever type: nothing is compiled for it."""
        if type(leaf.value) is np.ndarray:
            self.require_array(node, name)
            self.require(f"not {name}.dtype.hasobject and {self.tape}.locate({name}) is None")
        else:
            classes = self.module.refer(NUMBERS, "number_types")
            self.require(f"{self._type}({self._assigned(node, name)}) in {classes}")
            self._require_constant_number(node, name)

    def require_leaf(self, node: ast.expr, leaf: Leaf, name: str) -> str | None:
        """Gives the text of an active leaf's address."""
        value, refer = leaf.value, self.module.refer
        self.require(f"{self._type}({self._assigned(node, name)}) is {refer(type(value))}")
        if type(value) is np.ndarray:
            dtype = refer(value.dtype, value.dtype.name + "_dtype")
            self.require(f"{name}.ndim == {value.ndim} and {name}.dtype == {dtype}")
            if leaf.is_active:
                return self._place(name)
            self.require(f"{self.tape}.locate({name}) is None")
        elif leaf.is_element:
            assert isinstance(node, ast.Subscript)
            return f"({self._place(self._variable(node.value))}, ({self._index(node.slice)}))"
        elif leaf.is_active:
            slot = self.module.fresh(f"at_{name}")
            self.require(f"({slot} := {self.tape}.table.numbers.get({self._id}({name}))) is not None")
            return slot
        elif type(value) in INEXACT:
            self._require_constant_number(node, name)
        else:
            self.require_no_digests()
        return None

    def require_values(self, bind: Binder, arguments: Sequence[str]) -> None:
        """What lowering assumed besides the types, such as a base that is not negative."""
        names: dict[str, str] = {}
        for line in vars(bind)["lines"]:
            if found := re.fullmatch(r"(\w+) = args\[(\d+)\]", line):
                names[found[1]] = arguments[int(found[2])]
            elif names.keys() & re.findall(r"\w+", line) and not _CHECKS_A_TYPE.fullmatch(line):
                if found := re.fullmatch(r"(\w+) = (.*)", line):
                    names[found[1]] = f"({self._translated(found[2], names, bind)})"
                elif found := re.fullmatch(r"if not (\(.*\)): return None", line):
                    self.require(self._translated(found[1], names, bind))
                elif not line.startswith("return"):
                    raise Unsuitable

    def _translated(self, text: str, names: Mapping[str, str], bind: Binder) -> str:
        def translated(found: re.Match[str]) -> str:
            if found[0] in names:
                return names[found[0]]
            if found[0] not in bind.__globals__:
                raise Unsuitable
            value = bind.__globals__[found[0]]
            return self.module.refer(value, getattr(value, "__name__", "constant").strip("_"))

        return re.sub(r"\b[cv]\d+\b", translated, text)

    def _require_constant_number(self, node: ast.expr, name: str) -> None:
        self.require(f"{self._id}({name}) not in {self.tape}.table.numbers")
        if isinstance(node, ast.Subscript) and type(self.reader.value(node.value)) is np.ndarray:
            self.require(f"{self.tape}.locate({self._variable(node.value)}) is None")

    def _place(self, array: str) -> str:
        if array not in self._places:
            self._places[array] = self.module.fresh(f"at_{array}")
            self.require(f"({self._places[array]} := {self.tape}.locate({array}))")
        return self._places[array]

    def _variable(self, node: ast.expr) -> str:
        return self.names[ast.unparse(node)]

    def _assigned(self, node: ast.expr, name: str = "") -> str:
        """The text that gives the value where it is first needed, and puts it in a variable."""
        text = ast.unparse(node)
        if text in self.names and name in ("", self.names[text]):
            return self.names[text]
        source = self._read(node)
        name = name or self.module.fresh(getattr(node, "attr", "item").strip("_"))
        self.names.setdefault(text, name)
        return f"{name} := {source}"

    def _read(self, node: ast.expr) -> str:
        if ast.unparse(node) in self.names:
            return self._variable(node)
        assert isinstance(node, (ast.Attribute, ast.Subscript))
        first, owner = self._assigned(node.value), self._variable(node.value)
        if isinstance(node, ast.Attribute):
            name = mangled(node.attr, self.reader.class_name)
            self.require(f"{name!r} not in {self.session}.computed[{self._type}({first})]")
            return f"{owner}.{name}"
        cls, index = type(self.reader.value(node.value)), self._index(node.slice)
        self.require(f"{self._type}({first}) is {self.module.refer(cls)}")
        variables = [part.id for part in ast.walk(node.slice) if isinstance(part, ast.Name)]
        for variable in variables:
            known = self.module.refer(type(self.reader.operands[variable]))
            self.require(f"{self._type}({self.names[variable]}) is {known}")
        if issubclass(cls, dict) and variables:
            self.require(f"{self.session}.caches.is_quiet")
        if _counts(table := self.reader.value(node.value)):
            self.require(f"{owner}.default_factory is {self.module.refer(table.default_factory)}")
        elif cls is collections.defaultdict:
            self.require(f"({index}) in {owner}")
        return f"{owner}[{index}]"

    def _index(self, node: ast.expr) -> str:
        tree = ast.parse(ast.unparse(ast.Subscript(ast.Name("_"), node)), mode="eval").body
        for part in ast.walk(tree.slice):  # type: ignore[attr-defined]
            if isinstance(part, ast.Name):
                part.id = self.names[part.id]
        return ast.unparse(tree)[2:-1]


def _counts(table: Any) -> bool:
    """Whether it is a table of totals, in which reading a new key only enters a zero."""
    return type(table) is collections.defaultdict and table.default_factory in (int, float)


_CHECKS_A_TYPE = re.compile(
    r"if not \((type\(\w+\) is \w+|\w+\.dtype == \w+ and \w+\.ndim == \d+)\): return None"
)

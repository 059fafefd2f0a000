"""Short random programs in the Python that people write: mixed classes, objects, handlers, library calls.

Each defines `f(x, y, a, n)` of two numbers, a vector of 4 and a count below 4.
"""

import bisect
import cmath
import collections
import contextlib
import copy
import dataclasses
import functools
import heapq
import itertools
import math
import random
import re
import types
import warnings

import numpy as np

from fuzz import props
from fuzz.forms import CONSTANTS
from fuzz.programs import indented
from fuzz.wide_forms import EXPRESSIONS, THEMES
from rules import table
from s2sad.syntax.source import register_source

ALL_THEMES = (*THEMES, "library")
_WEIGHTS = {
    "classes": 8,
    "complex": 2,
    "objects": 4,
    "containers": 4,
    "handlers": 3,
    "caches": 1,
    "library": 1,
}
_MODULES = (
    bisect,
    cmath,
    collections,
    contextlib,
    copy,
    dataclasses,
    functools,
    heapq,
    itertools,
    math,
    types,
)
_WRAPPERS = [
    ["if $c:"],
    ["for i in range(n):"],
    ["for i in range(2):"],
]
_numbers = itertools.count()


def _remembered():
    return functools.lru_cache(None)(props.relu)


@dataclasses.dataclass
class Program:
    text: str
    names: dict
    """What its library calls need as globals."""
    themes: list

    def define(self):
        """A new `f`, with new objects round it."""
        file = f"<wide program {next(_numbers)}>"
        register_source(file, self.text)
        namespace = {**vars(props), **{module.__name__: module for module in _MODULES}, **self.names}
        namespace |= {
            "__name__": "wide_program",
            "__file__": None,
            "SPACE": props.Workspace(),
            "LAST_VALUE": props.LastValue(),
            "LAST_ARRAY": props.LastArray(),
            "BY_NUMBER": props.Memo(float),
            "BY_HASH": props.Memo(hash),
            "REMEMBERED": _remembered(),
        }
        exec(compile(self.text, file, "exec"), namespace)
        return namespace["f"]


@functools.cache
def _library_cases():
    """The rule table's example calls whose arguments are all in double precision."""
    return [
        case
        for case in table.load()[0]
        if not case.is_slow
        and all(table.is_inexact(arg) and np.finfo(np.asarray(arg).dtype).bits == 64 for arg in case.args)
    ]


def _parts(result, text):
    """An expression for each array of numbers in a result."""
    if isinstance(result, (tuple, list)):
        return [part for k, item in enumerate(result) for part in _parts(item, f"{text}[{k}]")]
    return [text] if table.is_inexact(result) and np.isfinite(result).all() else []


class _Writer:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.names = {}
        self.variables = {"S": "xy", "V": "ab", "U": "uv", "k": CONSTANTS, "i": ["0", "1", "-1", "n"]}

    def fill(self, form, depth=2):
        return re.sub(r"\$(\w)", lambda match: self.part(match[1], depth), form)

    def part(self, letter, depth):
        if letter in self.variables:
            return self.random.choice(self.variables[letter])
        forms = EXPRESSIONS[letter]
        if depth < 0 or (letter in "sv" and self.random.random() > 0.3 * depth):
            return self.fill(forms[0])
        return f"({self.fill(self.random.choice(forms), depth - 2)})"

    def library_call(self):
        """Scaling its arguments a little keeps an example valid: symmetric, sorted, within its domain."""
        case, tag = self.random.choice(_library_cases()), len(self.names)
        self.names[f"call{tag}"] = case.function
        self.names |= {f"given{tag}_{k}": arg for k, arg in enumerate(case.args)}
        scaled = ", ".join(f"given{tag}_{k} * scale" for k in range(len(case.args)))
        with warnings.catch_warnings(action="ignore"):
            parts = _parts(case.function(*copy.deepcopy(case.args)), "result")
        total = " + ".join(f"weigh({part})" for part in parts[:3]) or "scale"
        return [
            self.fill("scale = 0.99 + 0.01 * math.sin($s)"),
            f"result = call{tag}({scaled})  # {' '.join(case.name.split())}",
            self.fill(f"$S = np.arcsinh({total})"),
        ]

    def statement(self, theme):
        if theme == "library":
            lines = self.library_call()
        else:
            form = self.random.choice(THEMES[theme])
            lines = [re.sub("^>+", lambda marks: "    " * len(marks[0]), self.fill(line)) for line in form]
        if self.random.random() < 0.2:
            return [*map(self.fill, self.random.choice(_WRAPPERS)), *indented(lines)]
        return lines

    def program(self, themes):
        chosen = self.random.choices(
            themes, [_WEIGHTS[x] for x in themes], k=self.random.choice([1, 1, 1, 2, 2])
        )
        body = [line for theme in chosen for line in self.statement(theme)]
        used = set(re.findall(r"\b[abuv]\b", "\n".join(body)))
        starts = {"u": "u = max(x, 0)", "v": "v = 1 if y < 0 else y", "b": "b = a * y"}
        ends = {"u": "u * 0.3", "v": "v * 0.7", "a": "a @ WEIGHTS", "b": "b[0] * b[3]"}
        start = [line for name, line in starts.items() if name in used]
        result = " + ".join(["x - 1.3 * y", *(term for name, term in ends.items() if name in used)])
        lines = ["def f(x, y, a, n):", *indented([*start, *body, f"return {result}"]), ""]
        text = "\n".join(lines)
        if re.search(r"True|False|uint8| or | and ", text):  # Their sines are too coarse for differences.
            text = text.replace("np.sin(", "np.sin(0.0 + ")
        return Program(text, self.names, chosen)


def wide_program(seed, themes=ALL_THEMES):
    return _Writer(seed).program(themes)

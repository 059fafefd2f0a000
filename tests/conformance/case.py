"""A case is a plain function that returns one real number, and the point to differentiate it at."""

import dataclasses
import importlib
from collections import defaultdict

_SUITES = defaultdict(list)


@dataclasses.dataclass
class Case:
    name: str
    function: object
    args: tuple
    wrt: tuple
    expect: object


def case(*args, wrt=0, expect=None, name=None):
    """Register a function. `expect` is the exact gradient, where differences cannot give it."""

    def register(function):
        positions = wrt if isinstance(wrt, tuple) else (wrt,)
        suite = function.__module__.rpartition(".")[2]
        _SUITES[suite].append(Case(name or function.__name__, function, args, positions, expect))
        return function

    return register


def load(suite):
    importlib.import_module(f"conformance.cases.{suite}")
    return _SUITES[suite]

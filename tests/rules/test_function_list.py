"""docs/functions.md says what the registry does. `python tests/rules/listing.py` brings it up to date."""

import importlib
import math

import pytest

from rules import listing
from s2sad.rules import registry


def installed(module, names):
    """Those that this version of the library has."""
    return {name for name in names if hasattr(importlib.import_module(module), name.partition(".")[0])}


def test_the_page_lists_every_rule():
    listed = {module: installed(module, names) for module, names in listing.on_page().items()}
    assert listed == {module: set(names) for module, names in listing.names().items()}


@pytest.mark.slow
def test_the_page_says_which_run_natively():
    page = listing.on_page()
    wrong = [
        f"{module}.{name}"
        for module, names in listing.names().items()
        for name, function in names.items()
        if page[module][name] != listing.runs_natively(function)
    ]
    assert wrong == []


def test_how_much_is_covered():
    assert listing.count("numpy") >= 300
    assert listing.count("scipy") >= 80
    functions = [function for name, function in vars(math).items() if callable(function) and name[0] != "_"]
    assert [function for function in functions if registry.find(function) is None] == []

"""The quick conversion to gast gives what gast's own does."""

import ast
import inspect

import gast

from conformance.cases import language
from s2sad.syntax.trees import as_gast


def test_conversion_agrees_with_gast():
    tree = ast.parse(inspect.getsource(language))
    ours, theirs = (gast.dump(x, include_attributes=True) for x in (as_gast(tree), gast.ast_to_gast(tree)))
    assert ours == theirs

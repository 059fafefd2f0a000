"""Python's lists as arguments and results of native code."""

import numpy as np
import pytest

from s2sad.backend.native import Plan, RerunInPython
from s2sad.errors import NativeError
from s2sad.ir.nodes import Block, Function, Var
from s2sad.ir.types import Array, Scalar, Stack
from s2sad.rules.symbolic import Builder
from s2sad.runtime import lists

VECTOR = Array(np.dtype(float), 1)


def compiled(item, body):
    """`body(emit, items, extra)` gives the results of a function of a list and one more item."""
    builder, params = Builder(), [Var(Stack((item,)), "items"), Var(item, "extra")]

    def emit(*args):
        builder.emit(*args)
        return next(iter(builder.block.body[-1].outs), None)

    results = body(emit, *params)
    return Plan([Function("f", params, Block(builder.block.body, results), ((0, 1),))]).compile().run


def appended(emit, items, extra):
    emit(lists.push, longer := emit(lists.copy_list, items), (extra,))
    return [longer, emit(lists.item, longer, 0)]


@pytest.mark.parametrize("cls", [float, int, bool, complex, np.float64, np.float32, np.complex64, np.uint8])
def test_numbers_keep_their_class(cls):
    run = compiled(Scalar(cls), appended)
    for given in ([], [cls(k) for k in (1, 0, 3)]):
        longer, first = run(list(given), cls(2))
        assert longer == [*given, cls(2)] and {*map(type, longer), type(first)} == {cls}


def test_an_integer_that_is_too_large_is_left_to_python():
    with pytest.raises(RerunInPython):
        compiled(Scalar(int), appended)([1, 2**70, 2], 3)


def test_arrays_keep_their_identity():
    def doubled(emit, items, extra):
        longer, new = emit(lists.copy_list, items), emit(np.multiply, extra, 2.0)
        for each in (new, new, extra):
            emit(lists.push, longer, (each,))
        return [longer, new]

    run, extra = compiled(VECTOR, doubled), np.arange(3.0)
    for given in ([np.ones(2), np.ones(5)], [np.ones(6)[::2], np.ones(1)]):
        (*old, first, second, last), new = run(given, extra)
        assert all(a is b for a, b in zip(old, given, strict=True)) and last is extra
        assert first is second is new and new.tolist() == [0, 2, 4]


def test_a_list_that_is_changed_in_place_is_refused():
    with pytest.raises(NativeError, match="changed"):
        compiled(Scalar(float), lambda emit, items, extra: [emit(lists.push, items, (extra,))][:0])

"""The rewrites for native code: each applies where it may, and leaves the function's values as they were."""

import numpy as np
import pytest

import s2sad
from backend.native.natively import lowered, normal
from s2sad.analysis.memory import Memory
from s2sad.backend.loading import load
from s2sad.backend.python import emit
from s2sad.ir.printer import show
from s2sad.ir.verifier import verify
from s2sad.optimize import optimize
from s2sad.optimize.native.batching import batch_products
from s2sad.optimize.native.columns import lay_out_by_columns
from s2sad.optimize.native.masks import select_by_masks
from s2sad.optimize.native.renaming import rename_overwritten


def rewritten(run, function, *args):
    """The text after the pass, or nothing if it does not apply."""
    program = lowered(function, *args)
    form = optimize(program.function)
    changed = run(form, Memory(form))
    verify(form)
    (found,) = load(emit(form))(*program.bind(function, [x.copy() for x in args], {}))
    np.testing.assert_allclose(found, function(*[x.copy() for x in args]))
    return show(form) if changed else ""


def test_picked_elements_become_a_selection():
    def f(x):
        w, m = x * 2, x > 0
        w[m] = 1 / w[m] + x[m]
        return np.sum(w) + x[m].mean()

    text = rewritten(select_by_masks, f, normal(4, 3))
    assert "where(m" in text and ", m)" not in text


def test_picked_elements_stay_where_their_positions_matter():
    assert not rewritten(select_by_masks, lambda x: np.sum(np.cumsum(x[x > 0])), normal(9))
    assert not rewritten(select_by_masks, lambda x: np.sum(x[x > 0] * x[x > -9][:1]), normal(9))


def test_a_mask_that_is_made_of_picked_elements_keeps_them():
    def f(x):
        return np.sum(np.arange(9.0)[x[x > -9] > 0])

    assert not rewritten(select_by_masks, f, normal(9))


def test_a_mask_of_another_shape_still_raises():
    with pytest.raises(IndexError):
        s2sad.grad(lambda x, m: np.sum(x[m]), backend="native")(normal(3), np.array([True]))


def test_the_products_of_a_loop_become_one_for_each_block():
    def f(x):
        total = 0.0
        for i in range(1, x.shape[1]):
            total += np.sum(np.sin(x[:, i] @ x[:, i + 1 :])) + np.sum(np.cos(x.T[:i] @ x[:, i]))
        return total

    assert "for first in range(1" in rewritten(batch_products, f, normal(3, 150))


def test_a_product_with_a_row_that_an_earlier_trip_writes_stays():
    def f(a, v):
        for i in range(1, len(a) - 1):
            a[i + 1] *= a[i] @ v
        return np.sum(a)

    assert not rewritten(batch_products, f, normal(5, 3), normal(3))


def test_an_array_that_is_swept_by_columns_is_stored_by_columns():
    def columns(x):
        u = x * 2
        for k in range(1, u.shape[-1]):
            u[..., k] += u[..., k - 1] ** 2
        return np.sum(u)

    def rows(x):
        u = x * 2
        for k in range(1, len(u)):
            u[k] += u[k - 1] ** 2
        return np.sum(u)

    assert "axes=(1, 2, 0)" in rewritten(lay_out_by_columns, columns, normal(2, 3, 4))
    assert not rewritten(lay_out_by_columns, rows, normal(2, 3, 4))


def test_an_array_that_is_overwritten_whole_gets_a_new_name():
    def f(x):
        c = x.copy()
        c[:] = c @ c
        c -= c[0]
        return np.sum(c * c)

    text = rewritten(rename_overwritten, f, normal(3, 3))
    assert text and "setitem" not in text and "subtract_from" not in text


def test_an_array_keeps_its_name_while_a_view_may_see_the_store():
    def f(x):
        c = x.copy()
        row = c[0]
        c[:] = c @ c
        return np.sum(row)

    assert not rewritten(rename_overwritten, f, normal(3, 3))

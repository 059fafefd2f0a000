"""Other people's packages inside a dispatched function."""

import io

import numpy as np
import pytest

from taping.dispatching import check_first_order

X = np.array([0.3, 1.2, -0.7, 0.5])


@pytest.fixture
def table():
    pandas = pytest.importorskip("pandas")
    return pandas.DataFrame({"t": [0.0, 1, 2, 3], "y": [1.0, 0.5, 0.3, 0.2], "n": [1, 2, 3, 4]})


def test_a_series_keeps_its_own_meanings(table):
    def function(x):
        residual = x[0] * np.exp(-x[1] * table.t) + x - table["y"]
        chosen = residual[table.n > 2].sum() * residual.iloc[1] * residual.values[0]
        return (residual**2).mean() + residual.std() + chosen + ((table[["t", "y"]] @ x[:2]) ** 2).sum()

    check_first_order(function, (X,))


def test_aligned_labels_and_skipped_values(table):
    check_first_order(lambda x: np.sum(x * table.y * table.t[::-1]), (X,))
    check_first_order(lambda x: (x * table.y.where(table.n > 1)).sum(), (X,))


def test_a_progress_bar_over_active_values():
    tqdm = pytest.importorskip("tqdm").tqdm

    def function(x):
        total = 1.0
        for value in (bar := tqdm(x, file=io.StringIO())):
            total *= value
            bar.set_postfix(total=total)
        return total

    check_first_order(function, (X,))


def test_a_library_function_without_a_rule_is_followed_through_its_source():
    check_first_order(lambda x: np.poly1d(x)(0.3) + np.polynomial.Chebyshev(x).deriv()(0.3), (X,))


def test_a_constant_masked_array():
    check_first_order(lambda x: (x * np.ma.masked_less(X, 0)).sum(), (X,))

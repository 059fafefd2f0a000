"""Programs that mean one thing in pandas 2 and another in pandas 3. Each is held against the plain call."""

import numpy as np
import pytest

import s2sad
from s2sad.errors import OpaqueCallError

pd = pytest.importorskip("pandas")

pytestmark = pytest.mark.filterwarnings("ignore")
X, W = np.array([0.3, 1.2, -0.7, 0.5]), np.array([1.0, 2.0, 3.0, 5.0])
before_3 = pytest.mark.skipif(int(pd.__version__.partition(".")[0]) >= 3, reason="pandas 3 rejects it")


def frame(x):
    return pd.DataFrame({"a": x, "b": x**2, "key": [0, 1, 0, 1], "c": W})


def an_update_reaches_the_array(x):
    values = 2 * x
    series = pd.Series(values, copy=False)
    before = np.sin(values) @ values
    series += x**2
    series.clip(0, 3.0, inplace=True)
    return before + values @ W + series @ W


def a_store_reaches_the_array(x):
    values = np.ones((4, 2))
    table = pd.DataFrame(values)
    table.iloc[:, 0] = x
    values[1, 1] = x[0] ** 2
    return table.sum(axis=1) @ W + values.sum()


def a_table_goes_on_sharing_its_array(x):
    values = np.ones((4, 2), order="F")
    table = pd.DataFrame(values, copy=False)
    table.iloc[:, 0] = x
    values[1, 1] = x[0] ** 2
    return table.sum(axis=1) @ W + values.sum()


def a_column_sees_its_table_change(x):
    table = frame(x)
    table.loc[1, "a"] = np.nan
    varying, constant = table.a, table.c
    table.fillna(x[0] ** 2, inplace=True)
    table.loc[2, "c"] = x[2] ** 3
    return table.a.sum() + varying.sum() + constant @ W


def chained_stores(x):
    table = frame(x)
    table["a"][1] = x[0] ** 3
    table["c"].iloc[2] = x[1] * x[3]
    return table.a @ table.c


def numpy_functions_that_stand_for_methods(x):
    groups = frame(x).groupby("key")
    several = groups.agg({"a": [np.std, np.nansum], "b": np.var})
    pivoted = frame(x).pivot_table("a", "key", aggfunc=np.std)
    alone = frame(x).a.agg(np.var) + groups.a.transform(np.std) @ W + groups.a.apply(np.std).sum()
    return several.sum().sum() + several["a", "nansum"].prod() + pivoted.a.sum() + alone


def integers_become_floats(x):
    table = frame(x).assign(n=0)
    table.loc[1, "n"] = x[0] ** 2
    return table.n @ W + table[["a"]].applymap(lambda v: v * v).a.sum()


@pytest.mark.parametrize("mode", ["reverse", pytest.param("forward", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "f",
    [
        an_update_reaches_the_array,
        a_store_reaches_the_array,
        a_table_goes_on_sharing_its_array,
        a_column_sees_its_table_change,
        chained_stores,
        numpy_functions_that_stand_for_methods,
        pytest.param(integers_become_floats, marks=before_3),
    ],
)
def test_value_and_gradient(f, mode):
    value, gradient = s2sad.value_and_grad(f, mode=mode)(X)
    assert value == pytest.approx(f(X), rel=1e-12)
    assert gradient == pytest.approx([(f(X + h) - f(X - h)) / 2e-6 for h in 1e-6 * np.eye(4)], abs=1e-7)


def test_a_whole_number_that_stays_in_a_column_of_integers_is_refused():
    def f(x):
        counts = pd.Series([1, 2])
        counts[0] = x
        return 1.0 * counts.sum()

    with pytest.raises(OpaqueCallError, match="column of integers"):
        s2sad.grad(f)(3.0)

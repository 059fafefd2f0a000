"""Derivatives through pandas, against finite differences of the plain function."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import s2sad
from s2sad.errors import ArgumentError, OpaqueCallError
from taping.dispatching import check_first_order, check_second_order

pd = pytest.importorskip("pandas")

X = np.array([0.3, 1.2, -0.7, 0.5, 0.9, 2.1])
TIMES = pd.date_range("2021-01-01", periods=6, freq="8h")
SUN = pd.Series([1.0, 2.0, np.nan, 0.5, 4.0, 3.0], TIMES, name="sun")
SITES = pd.DataFrame(
    {"site": list("abacba"), "depth": [0.5, 1.5, 0.5, 2.5, 1.5, 0.5], "n": [3, 1, 4, 1, 5, 9]}
)


def series(x):
    return pd.Series(x, TIMES) * SUN


def frame(x):
    return SITES.assign(u=x, v=lambda table: np.sin(table.u) * table.depth)


def numbers(x):
    return frame(x)[["depth", "u", "v"]]


def stores(x):
    table = SITES.copy()
    table["u"] = x**2
    before = table["u"]
    table.loc[table.n > 3, "u"] = x[0]
    table.iloc[1, 3] = 7.0
    table.at[0, "depth"] = x[4]
    table.u += before
    table.insert(0, "w", x[1])
    table.loc[6] = [x[2], "d", 1.0, 2, x[3]]
    del table["site"]
    return table


def masked_stores(x):
    y = series(x)
    y.name = "power"
    y[y > 3] = 0.0
    y[y.isna()] = x[2]
    y *= SUN.iloc[1:]
    y.fillna(x[0] ** 2, inplace=True)
    return y


def rows(x):
    table = frame(x)
    return [row.u * row.n for row in table.itertuples()] + [row["v"] for _, row in table.iterrows()]


EVERYDAY = {
    "stores": stores,
    "masked stores": masked_stores,
    "alignment": lambda x: series(x).iloc[:4] * series(x**2).iloc[::-1],
    "groupby": lambda x: frame(x).groupby("site")[["u", "v", "n"]].mean(),
    "resample": lambda x: series(x).resample("D").sum(),
    "rolling": lambda x: series(x).rolling(3, min_periods=1).mean(),
    "merge on floats": lambda x: frame(x).merge(pd.DataFrame({"depth": [1.5, 0.5], "k": x[:2]}))[["v", "k"]],
    "concat and shift": lambda x: pd.concat([series(x), SUN, series(x).shift(2)], axis=1),
}
FURTHER = {
    "rows": rows,
    "from a dict": lambda x: pd.DataFrame({"a": x[0] * SUN, "b": SUN ** x[1], "c": 1.0, "d": x[2]}),
    "from records": lambda x: pd.DataFrame([{"a": t, "b": t * t, "k": "s"} for t in x])[["a", "b"]],
    "from a matrix": lambda x: pd.DataFrame(x.reshape(3, 2)).T,
    "from numbers": lambda x: pd.Series({"a": x[0], "b": 2.0, "c": x[0] * x[1]}),
    "fill value": lambda x: series(x).iloc[:4].sub(series(x**2).iloc[1:], fill_value=x[0]),
    "frame and row": lambda x: numbers(x) / numbers(x).iloc[1, ::-1],
    "frame and column": lambda x: numbers(x).mul(frame(x).u.iloc[::-1], axis=0),
    "frame and array": lambda x: x[:3] - numbers(x) ** 2,
    "two frames": lambda x: numbers(x).iloc[1:] * numbers(x)[["v", "u"]].iloc[:4],
    "repeated labels": lambda x: pd.Series(x[:3], list("aab")) * pd.Series(x[3:], list("baa")),
    "ufuncs": lambda x: np.maximum(np.exp(series(x) / 4), SUN.iloc[::-1]) + abs(-series(x)),
    "numpy": lambda x: [np.sum(series(x)), np.std(series(x)), np.where(SUN > 1, series(x), 0).sum()],
    "norm": lambda x: np.linalg.norm(numbers(x)) + np.interp(0.7, np.arange(6), frame(x).v),
    "reductions": lambda x: [getattr(series(x), name)() for name in ("prod", "median", "sem", "max", "var")],
    "quantiles": lambda x: series(x).quantile([0.3, 0.6]),
    "along rows": lambda x: numbers(x).where(numbers(x) > 0).std(axis=1),
    "numeric only": lambda x: frame(x).mean(numeric_only=True),
    "groups by floats": lambda x: frame(x).groupby("depth", as_index=False).std(numeric_only=True),
    "groups by two keys": lambda x: frame(x).groupby(["site", "n"]).v.sum().unstack(),
    "several reductions": lambda x: frame(x).groupby("site").agg({"u": ["sum", "max", "count"], "v": "last"}),
    "named reductions": lambda x: (
        frame(x).groupby("site").agg(a=("u", "mean"), b=("v", lambda s: (s**2).sum()))
    ),
    "transform": lambda x: frame(x).u - frame(x).groupby("site").v.transform("mean"),
    "group apply": lambda x: frame(x).groupby("site")[["u", "v"]].apply(lambda g: (g.u * g.v).sum() * x[0]),
    "group cumsum": lambda x: frame(x).groupby("site").v.cumsum() + frame(x).groupby("site").u.shift(),
    "each group": lambda x: [g.v.sum() for _, g in frame(x).groupby("site")],
    "unsorted resample": lambda x: series(x).iloc[::-1].resample("12h").mean(),
    "upsample": lambda x: series(x).resample("4h").interpolate() + series(x).resample("4h").ffill(),
    "window of time": lambda x: series(x).rolling("1D").std() + series(x).expanding().max(),
    "window apply": lambda x: numbers(x).rolling(2).apply(lambda w: w[0] * w[1], raw=True),
    "ewm": lambda x: series(x).ewm(span=3).mean() + series(x).dropna().ewm(alpha=0.3, adjust=False).mean(),
    "cumulative": lambda x: series(x).cumsum() + series(x).cumprod() + series(x).cummin(),
    "differences": lambda x: numbers(x).diff() + numbers(x).pct_change(2),
    "clip": lambda x: series(x).clip(0.28, 2.5 * x[1]) + series(x).clip(lower=SUN * 0.4),
    "interpolate": lambda x: series(x).interpolate("time"),
    "sorting": lambda x: frame(x).sort_values(["depth", "v"], ascending=False).u.cumsum(),
    "chosen rows": lambda x: frame(x).query("v > 0").drop_duplicates("site").sample(2, random_state=0).v,
    "objects": lambda x: frame(x).T.loc["u"] * frame(x).iloc[1, 3:].sum(),
    "labels as numbers": lambda x: np.exp(-x[0] * SITES.index) + SITES.n.astype("Float64") * x[1],
    "function as an argument": lambda x: SUN.where(SUN > 2, other=lambda s: s * x[0]),
    "largest": lambda x: series(x).nlargest(2),
    "map": lambda x: frame(x).u.map(lambda t: t * x[0]) + SITES.site.map({"a": x[0], "b": x[1], "c": 1.0}),
    "constant apply": lambda x: SITES.apply(lambda row: row.depth * x[row.n % 6] ** 2, axis=1),
    "pivot table": lambda x: frame(x).pivot_table("v", "site", "depth"),
    "products": lambda x: numbers(x) @ pd.Series(x[:3], ["v", "u", "depth"]) + x @ frame(x).u,
    "correlation": lambda x: numbers(x).cov() + frame(x).u.corr(frame(x).v),
    "round": lambda x: series(x).round(0) * x[0] + series(x).astype(np.float64),
    "lists": lambda x: [*series(x).tolist(), *series(x).to_dict().values(), *series(x)],
    "complex": lambda x: (series(x) * 1j + x).shift().abs(),
}


def scalar(function):
    def weighted(x):
        values = np.ravel(np.asarray(function(x), dtype=float))
        return np.sum(np.sin(np.where(np.isnan(values), 0, values) + np.arange(values.size)))

    return weighted


@pytest.mark.parametrize(
    "name", [*EVERYDAY, *(pytest.param(name, marks=pytest.mark.slow) for name in FURTHER)]
)
def test_derivatives_follow_the_values(name):
    check_first_order(scalar((EVERYDAY | FURTHER)[name]), (X,), tolerance=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", EVERYDAY)
def test_second_derivatives(name):
    check_second_order(scalar(EVERYDAY[name]), (X,))


def test_equal_values_keep_their_own_derivatives():
    def loss(x):
        y = pd.Series(x, list("abc"))
        return (y.iloc[::-1] * pd.Series([1.0, 2.0, 3.0], list("bca"))).sum()

    assert_allclose(s2sad.grad(loss)(np.zeros(3)), [3, 1, 2])


@pytest.mark.parametrize("mode", ["reverse", "forward"])
def test_a_gradient_keeps_its_labels(mode):
    rates = pd.Series([2.0, 3.0], ["birth", "death"], name="rate")
    gradient = s2sad.grad(lambda p: p["birth"] ** 2 * p.death, mode=mode)
    for _ in range(3):
        pd.testing.assert_series_equal(gradient(rates), pd.Series([12.0, 4.0], rates.index, name="rate"))
    found = s2sad.grad(lambda p: (p["table"].depth ** 2 * p["table"].n).sum(), mode=mode)({"table": SITES})
    pd.testing.assert_frame_equal(found["table"], pd.DataFrame({"depth": 2 * SITES.depth * SITES.n}))


def test_a_series_as_a_result_and_as_a_tangent():
    rates = pd.Series([2.0, 3.0], ["birth", "death"])
    _, tangent = s2sad.jvp(lambda p: p**2, (rates,), (pd.Series({"death": 1.0, "birth": 0.0}),))
    pd.testing.assert_series_equal(tangent, pd.Series([0.0, 6.0], rates.index))
    assert_allclose(s2sad.jacobian(lambda x: x[0] * x[1] * rates)(X[:2]), np.outer(rates, X[1::-1]))
    assert_allclose(s2sad.hessian(lambda p: p.prod())(rates), [[0, 1], [1, 0]])
    with pytest.raises(ArgumentError, match="other labels"):
        s2sad.jvp(lambda p: p**2, (rates,), (pd.Series([1.0, 0.0]),))


@pytest.mark.slow
@pytest.mark.parametrize("wrap", [pd.Series, np.ma.masked_array, lambda x: pd.DataFrame({"u": x})])
def test_a_table_as_the_state_of_a_checkpointed_loop(wrap):
    def loss(x):
        state = wrap(x * x)
        for _ in s2sad.checkpointed(range(5), 2):
            state = np.sin(state) * x[4]
            state[2:3] = x[1]
        return np.sum(np.asarray(state))

    check_first_order(loss, (X,))


def test_an_argument_is_left_as_it_was():
    def loss(p):
        p.iloc[0] = p.iloc[1] ** 2
        return p.sum()

    rates = pd.Series([2.0, 3.0])
    assert_allclose(s2sad.grad(loss)(rates), [0, 7])
    assert rates.tolist() == [2, 3]


@pytest.mark.parametrize(
    "function",
    [
        lambda x: frame(x).set_index("u").index.to_numpy(),
        lambda x: frame(x).groupby("u").v.sum(),
        lambda x: pd.Index(x).to_numpy(),
        lambda x: series(x).astype(str).astype(float),
        lambda x: (0 * series(x)).astype("Float64").to_numpy(float, na_value=0),
        lambda x: series(x).skew(),
        lambda x: SUN.rolling(3).quantile(x[0]),
        lambda x: SUN.ewm(alpha=x[0]).mean(),
        lambda x: frame(x).eval("u * v"),
        lambda x: series(x).interpolate("cubic"),
    ],
)
def test_what_cannot_be_followed_is_refused(function):
    with pytest.raises(OpaqueCallError) as caught:
        s2sad.grad(scalar(function))(X)
    assert caught.value.calls[-1].file == __file__

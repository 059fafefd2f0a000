"""Higher derivatives at a kink that the rest of the function smooths."""

import math

import numpy as np
import pytest

import s2sad
from s2sad import grad, hessian, jacobian
from s2sad.cli.export import export
from s2sad.cli.targets import Target

ZERO, EYE, CENTRE = np.zeros(3), np.eye(3), np.array([0.3, -1.2, 40.0])
norm = np.linalg.norm


def taped(f):
    def dispatched(*args):
        locals()  # The typed tier declines this.
        return f(*args)

    return dispatched


def length(w):
    return math.sqrt(sum(x * x for x in w))


def spring(w):
    r = norm(w)
    return 0.5 * 4.0 * r * r


def stored(w):
    lengths = np.zeros(2)
    for k in range(2):
        lengths[k] = (k + 1) * norm(w)
    return lengths @ lengths


def matern(w):
    r = norm(w)
    return (1 + r) * np.exp(-r)


SMOOTH = {
    "norm squared": (lambda w: norm(w) ** 2, ZERO, 2 * EYE),
    "scaled on the way": (spring, ZERO, 4 * EYE),
    "peak of a Gaussian": (lambda w: np.exp(-((norm(w - CENTRE) / 2) ** 2)), CENTRE, -0.5 * EYE),
    "root in a helper": (lambda w: np.square(length(w)), ZERO, 2 * EYE),
    "abs": (lambda w: np.sum(np.cos(np.abs(w))), ZERO, -EYE),
    "stored": (stored, ZERO, 10 * EYE),
    "displacement": (lambda w: np.cosh(norm((CENTRE + w) - CENTRE)), ZERO, EYE),
    "hypot": (lambda w: np.hypot(w[0], w[1]) ** 2 + w[2] ** 2, ZERO, 2 * EYE),
    "dist": (lambda w: math.dist(w, CENTRE) ** 2, CENTRE, 2 * EYE),
    "std": (lambda w: np.std(w) ** 2, np.ones(3), 2 / 3 * (EYE - 1 / 3)),
    "half power": (lambda w: (np.sum(w**2) ** 0.5) ** 2, ZERO, 2 * EYE),
    "modulus": (lambda w: (3 * abs(w[0] + 1j * w[1])) ** 2 + 9 * w[2] ** 2, ZERO, 18 * EYE),
    "cube": (lambda w: norm(w) ** 3, ZERO, 0 * EYE),
    "Matern on a line": (lambda w: np.sum((1 + abs(w)) * np.exp(-abs(w))), ZERO, -EYE),
}
QUICK = list(SMOOTH)[:5]


@pytest.mark.parametrize("tier", [lambda f: f, taped], ids=["typed", "taped"])
@pytest.mark.parametrize(
    "name", [x if x in QUICK else pytest.param(x, marks=pytest.mark.slow) for x in SMOOTH]
)
def test_a_smoothed_kink_keeps_its_curvature(name, tier):
    f, point, expected = SMOOTH[name]
    second = hessian(tier(f), backend="python")
    for _ in range(2):
        np.testing.assert_allclose(second(point), expected, 1e-9, 0)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["scaled on the way", "root in a helper", "abs"])
def test_natively(name):
    f, point, expected = SMOOTH[name]
    second = hessian(f, backend="native")
    second(point + 1)
    for _ in range(2):
        np.testing.assert_allclose(second(point), expected, 1e-9, 0)


@pytest.mark.parametrize("tier", [lambda f: f, pytest.param(taped, marks=pytest.mark.slow)])
def test_every_way_to_a_second_derivative(tier):
    f, v, python = tier(spring), np.array([1.0, 2.0, 3.0]), {"backend": "python"}
    for _ in range(2):
        np.testing.assert_allclose(s2sad.hvp(f, **python)(ZERO, v), 4 * v)
        np.testing.assert_allclose(s2sad.vjp(grad(f), ZERO, **python)[1](v)[0], 4 * v)
        np.testing.assert_allclose(grad(lambda w: grad(f)(w) @ v, **python)(ZERO), 4 * v)
        value, tangent = s2sad.jvp(grad(f), (ZERO,), (v,), **python)
        assert not value.any()
        np.testing.assert_allclose(tangent, 4 * v)


@pytest.mark.slow
def test_within_other_transforms():
    points = np.array([ZERO, CENTRE])
    np.testing.assert_allclose(s2sad.vmap(hessian(spring))(points), [4 * EYE] * 2, atol=1e-12)
    newton = s2sad.jit(lambda g: np.linalg.solve(hessian(spring)(np.zeros(3)) + EYE, g), backend="python")
    np.testing.assert_allclose(newton(CENTRE), CENTRE / 5)
    np.testing.assert_allclose(hessian(spring, sparsity="auto")(ZERO).toarray(), 4 * EYE)
    np.testing.assert_allclose(jacobian(jacobian(spring, mode="forward"))(ZERO), 4 * EYE)
    np.testing.assert_allclose(hessian(spring)(ZERO.astype(np.float32)), 4 * EYE, 1e-5)
    np.testing.assert_allclose(grad(grad(grad(grad(lambda x: math.cos(abs(x))))))(0.0), 1)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["python", "native"])
def test_a_compiled_loop_with_effects_that_starts_on_a_kink(backend, capsys):
    def newton(w, target):
        sizes = []
        for _ in range(2):
            print("step")
            target *= 2
            w = w - np.linalg.solve(hessian(spring)(w) + EYE, grad(spring)(w) + w - target)
            sizes.append(w[0])
        return sizes

    compiled = s2sad.jit(newton, backend=backend)
    for start in (CENTRE, ZERO, CENTRE):
        np.testing.assert_allclose(compiled(start, target := np.full(3, 5.0)), [2, 4])
        assert capsys.readouterr().out == "step\n" * 2 and target.tolist() == [20] * 3


@pytest.mark.slow
def test_a_mapped_hessian_with_a_diagonal():
    mapped = s2sad.vmap(hessian(lambda x: np.sum(np.cos(abs(x[:, None] - x)))), backend="python")
    for points in np.array([[[0.0, 1.0], [2.0, 0.5]], [[0.0, 1.0], [2.0, 2.0]]]):
        expected = -2 * np.cos(np.diff(points))[:, None] * (2 * np.eye(2) - 1)
        np.testing.assert_allclose(mapped(points), expected)


def wave(w, a):
    return a * np.sum(np.cos(np.abs(w)))


def slopes(w, a):
    return grad(wave)(w, a)


FIXED_POINTS = {
    "hessian": lambda a: np.trace(hessian(wave)(ZERO, a)),
    "hvp": lambda a: np.sum(s2sad.hvp(wave)(ZERO, np.ones(3), a)),
    "through a helper": lambda a: np.trace(jacobian(slopes)(ZERO, a)),
    "dispatched within": lambda a: np.trace(hessian(taped(wave))(ZERO, a)),
    "dispatched between": lambda a: np.trace(jacobian(taped(slopes))(ZERO, a)),
    "constant": lambda a: a * np.trace(hessian(wave)(ZERO, 1.0)),
    "compiled": lambda a: a * np.trace(s2sad.jit(hessian(wave), backend="python")(ZERO, 1.0)),
}


@pytest.mark.parametrize("tier", [lambda f: f, taped], ids=["typed", "taped"])
@pytest.mark.parametrize("name", FIXED_POINTS)
def test_an_inner_hessian_at_a_point_that_the_arguments_do_not_move(name, tier):
    f = tier(FIXED_POINTS[name])
    for _ in range(2):
        assert s2sad.value_and_grad(f, backend="python")(2.0) == pytest.approx((-6, -3))
    value, pullback = s2sad.vjp(f, 2.0, backend="python")
    assert (value, *pullback(1.0)) == pytest.approx((-6, -3))


@pytest.mark.slow
def test_such_a_hessian_natively():
    assert s2sad.value_and_grad(FIXED_POINTS["hessian"], backend="native")(2.0) == pytest.approx((-6, -3))


def test_effects_that_cannot_be_undone_happen_once(tmp_path):
    def curvature(w, file):
        file.write("once")
        return np.trace(hessian(spring)(w))

    with open(tmp_path / "log", "w") as file:
        assert s2sad.jit(curvature, backend="python")(ZERO, file) == pytest.approx(12)
    assert (tmp_path / "log").read_text() == "once"


def force(w):
    return grad(spring)(w) @ CENTRE


@pytest.mark.parametrize("mode", ["reverse", "forward"])
def test_an_export(mode):
    name, text = export(Target(force, "force", 0, (CENTRE,), {}), mode)
    exec(text, module := {})
    for point in CENTRE, ZERO:
        if mode == "reverse":
            np.testing.assert_allclose(module[name](point)[1], 4 * CENTRE)
        else:
            np.testing.assert_allclose(module[name](point, CENTRE)[1], 4 * CENTRE @ CENTRE)


@pytest.mark.parametrize(
    ("f", "expected"),
    [
        (lambda w: norm(w) + w @ w, 2 * EYE),
        (lambda w: np.sum(w * np.abs(w)), 0 * EYE),
        (lambda w: np.exp(norm(w)), 0 * EYE),
    ],
)
def test_a_true_kink_keeps_its_convention(f, expected):
    np.testing.assert_array_equal(hessian(f, backend="python")(ZERO), expected)


def test_curvature_that_is_lost_in_rounding_is_refused():
    with pytest.raises(
        s2sad.DifferentiationError, match=r"(?s)exactly zero.*r = norm\(w\)|r = norm\(w\).*zero"
    ):
        hessian(matern, backend="python")(ZERO)


@pytest.mark.parametrize("backend", ["python", pytest.param("native", marks=pytest.mark.slow)])
def test_the_diagonal_of_a_table_of_distances(backend):
    def energy(x):
        return np.sum(np.exp(-((norm(x[:, None] - x, axis=-1) / 2) ** 2)))

    def smooth(x):
        return np.sum(np.exp(-np.sum((x[:, None] - x) ** 2, -1) / 4))

    apart, touching = np.array([[0.0, 1], [2, 3], [1, 0]]), np.array([[0.0, 1], [2, 3], [2, 3]])
    second = hessian(energy, backend=backend)
    for x in apart, apart + 1, touching:
        np.testing.assert_allclose(second(x), hessian(smooth, backend="python")(x), 1e-9, 1e-12)


@pytest.mark.filterwarnings("ignore:overflow")
@pytest.mark.parametrize("backend", ["python", pytest.param("native", marks=pytest.mark.slow)])
def test_the_slope_of_a_norm_that_is_out_of_range(backend):
    rows = np.array([[3.0, 4.0]]) * np.array([[1e-200], [1e-160], [0], [1], [1e200]])
    expected = np.where(rows == 0, 0, [0.6, 0.8])
    for row, slope in zip(rows, expected):
        np.testing.assert_allclose(grad(lambda w: norm(w), backend=backend)(row), slope, 1e-14)
    for part in (slice(None), slice(2, 4)):
        found = grad(lambda a: norm(a, axis=1).sum(), backend=backend)(rows[part])
        np.testing.assert_allclose(found, expected[part], 1e-14)

"""Tied eigenvalues and singular values: right where the tied vectors do not matter, and else refused.

The references are differences of the plain function, which is smooth in each case that must be right.
"""

import numpy as np
import pytest
import scipy.linalg
from numpy import linalg

import s2sad
from s2sad.api import functions, operators

RNG = np.random.default_rng(3)
Q, R = (linalg.qr(RNG.normal(size=(3, 3)))[0] for _ in range(2))
E, F, G = RNG.normal(size=(3, 3, 3))
H, K = E + E.T, F + F.T
TALL = RNG.normal(size=(2, 5, 3))
SKEWED = np.eye(3) + 0.3 * G


def symmetric(values, turned):
    return Q @ np.diag(values) @ Q.T if turned else np.diag(np.array(values, float))


def general(values, turned):
    return Q @ np.diag(values) @ R if turned else np.diag(np.array(values, float))


def top_vector(a):
    w, v = linalg.eigh(a)
    order = np.argsort(-w)
    return (v[:, order][:, 0] @ E[0]) ** 2 * w[-1]


def top_complex_vector(a):
    return (
        np.abs(linalg.eigh(a + 1j * (np.tril(a, -1) - np.tril(symmetric([1, 1, 3], True), -1)))[1][0, -1])
        ** 2
    )


def tied_subspace(a):
    v = linalg.eigh(a)[1][:, :2]
    return np.sum(v @ v.T * G)


def generalised_subspace(a):
    v = scipy.linalg.eigh(a, (np.eye(3) + 0.1 * (a - a[0, 0] * np.eye(3))))[1][:, :2]
    return np.sum(v @ v.T * G)


def stacked(a):
    return np.sum(linalg.eigh(np.stack([a, 2 * a + H * 0.1]))[1][:, 0, -1] ** 2)


def tridiagonal(a):
    return (scipy.linalg.eigh_tridiagonal(np.diagonal(a), np.diagonal(a, -1))[1][:, -1] @ E[0]) ** 2


def clipped(a):
    w, v = linalg.eigh(a - 2 * np.eye(3))
    return np.sum((v * np.maximum(w, 0)) @ v.T * G)


def dominant_mode(a):
    w, v = linalg.eig(SKEWED @ a @ linalg.inv(SKEWED))
    top = np.argmax(w.real)
    return (w[top] * v[0, top] / v[1, top]).real


def top_pair(a):
    u, s, vh = scipy.linalg.svd(a)
    return s[0] * np.sum(np.outer(u[:, 0], vh[0]) * G)


def nearest_rotation(a):
    u, _, vh = linalg.svd(a, full_matrices=False)
    return np.sum(u @ vh * G)


def logarithm(a):
    w, v = linalg.eigh(a)
    return ((v * np.log(w)) @ v.T)[0, 1]


def rebuilt(a):
    w, v = linalg.eigh(a)
    return ((v * w) @ v.T)[0, 1]


def rebuilt_by_svd(a):
    u, s, vh = linalg.svd(a, full_matrices=False)
    return ((u * s) @ vh)[-1, -2]


def exponential_by_eig(a):
    w, v = linalg.eig(a)
    return ((v * np.exp(w)) @ linalg.inv(v))[0, 1].real


def along(f, a, first, second):
    return lambda t: f(a + t[0] * first + t[1] * second)


def differences(f, x, h=1e-3):
    def slope(e):
        return (8 * (f(x + h * e) - f(x - h * e)) - (f(x + 2 * h * e) - f(x - 2 * h * e))) / (12 * h)

    return np.array([slope(e) for e in np.eye(len(x))])


def derivatives(f, order):
    if order == 1:
        by_vjp = lambda x: s2sad.vjp(f, x)[1](1.0)[0]
        return [s2sad.grad(f, mode="forward"), s2sad.grad(f, mode="reverse"), by_vjp]
    return [s2sad.hessian(f), s2sad.jacobian(s2sad.grad(f, mode="reverse"), mode="reverse")]


def check(f, order):
    x = np.zeros(2)
    expected = differences(f if order == 1 else lambda y: differences(f, y), x)
    for derivative in derivatives(f, order):
        for _ in range(2):  # A second call takes a shortcut.
            np.testing.assert_allclose(derivative(x), expected, rtol=1e-5, atol=1e-6)


def check_refused(f, order):
    for derivative in derivatives(f, order):
        with pytest.raises(s2sad.DifferentiationError, match="arbitrary choice") as refusal:
            derivative(np.zeros(2))
        assert __file__ in {call.file for call in refusal.value.calls}


@pytest.fixture(params=["compiled", pytest.param("dispatched", marks=pytest.mark.slow)])
def tier(request, monkeypatch):
    if request.param == "dispatched":
        from s2sad.api import jacobians
        from s2sad.compiler import cache

        monkeypatch.setattr(cache, "_variants", {})
        for module in (functions, operators, jacobians):
            monkeypatch.setattr(module, "prepare", lambda *args: None, raising=False)


orders = pytest.mark.parametrize("order", [1, pytest.param(2, marks=pytest.mark.slow)])
bases = pytest.mark.parametrize("turned", [pytest.param(False, marks=pytest.mark.slow), True])


@orders
@bases
@pytest.mark.parametrize(
    "f",
    [
        top_vector,
        top_complex_vector,
        tied_subspace,
        generalised_subspace,
        stacked,
        tridiagonal,
        clipped,
        dominant_mode,
    ],
)
def test_tied_eigenvectors_that_do_not_matter(f, turned, order, tier):
    check(along(f, symmetric([1, 1, 3], turned and f is not tridiagonal), H, K), order)


@orders
@bases
@pytest.mark.parametrize(
    "f, values",
    [
        (top_pair, [3, 1, 1]),
        (top_pair, [3, 1, 0]),
        (nearest_rotation, [1, 1, 1]),
        (lambda a: np.sum(scipy.linalg.polar(a)[1] * G), [2, 2, 1]),
        (lambda a: linalg.norm(a, "nuc"), [2, 2, 2]),
        (lambda a: linalg.norm(a, 2), [3, 0, 0]),
        (lambda a: np.sum(linalg.pinv(a, rcond=0.3) * G), [2, 2, 0.1]),
        (lambda a: linalg.lstsq(a, G[0], rcond=0.3)[0][0], [2, 0.1, 0.1]),
    ],
)
def test_tied_singular_vectors_that_do_not_matter(f, values, turned, order, tier):
    check(along(f, general(values, turned), E, F), order)


@bases
@pytest.mark.parametrize(
    "f, values",
    [(logarithm, [1, 1, 1]), (logarithm, [2, 2, 3]), (rebuilt, [0, 0, 1]), (exponential_by_eig, [1, 1, 2])],
)
def test_a_lost_limit_is_refused(f, values, turned, tier):
    check_refused(along(f, symmetric(values, turned), H, K), 1)


@bases
@pytest.mark.parametrize("values", [[2, 1, 1], [1, 0, 0]])
def test_a_lost_limit_of_singular_vectors_is_refused(values, turned, tier):
    check_refused(along(rebuilt_by_svd, general(values, turned), E, F), 1)


def test_one_zero_singular_value(tier):
    check(along(rebuilt_by_svd, general([2, 1, 0], True), E, F), 1)
    check_refused(along(rebuilt_by_svd, np.eye(5, 3) * [2, 1, 0] @ R, *TALL), 1)


def test_a_tie_that_the_arguments_cannot_split(tier):
    ring = np.roll(np.eye(4), 1, 0) + np.roll(np.eye(4), -1, 0)
    check(along(logarithm, ring + 3 * np.eye(4), ring, np.eye(4)), 1)


def test_second_derivatives_of_tied_values(tier):
    a = symmetric([1, 1, 2], True)
    squares = along(lambda a: np.sum(linalg.eigvalsh(a) ** 2), a, H, K)
    check(squares, 1)
    check_refused(squares, 2)
    check(along(lambda a: np.sum(linalg.eigvalsh(a)[:2]) ** 2, a, H, K), 2)


@pytest.mark.parametrize(
    "values", [linalg.eigvalsh, lambda a: linalg.svdvals(a)[::-1], lambda a: np.sort(linalg.eigvals(a).real)]
)
def test_tied_values_share_their_slopes(values):
    slopes = np.diagonal(Q.T @ H @ Q)
    expected = [slopes[:2].mean(), slopes[:2].mean(), slopes[2]]
    for mode in ("forward", "reverse"):
        found = s2sad.jacobian(lambda t: values(symmetric([1, 1, 3], True) + t * H), mode=mode)(0.0)
        np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_small_values_that_differ_keep_their_slopes():
    x = np.array([1e-20, 1e-18, 1.0])
    np.testing.assert_allclose(s2sad.grad(lambda x: np.sum(np.log(linalg.eigvalsh(np.diag(x)))))(x), 1 / x)


@orders
@pytest.mark.parametrize(
    "basis_of", [lambda a: scipy.linalg.null_space(a.T), lambda a: linalg.qr(a, "complete")[0][:, 3:]]
)
def test_a_null_space_whose_basis_does_not_matter(basis_of, order):
    def f(a):
        basis = basis_of(a)
        return (basis @ basis.T)[0, 1]

    check(along(f, np.eye(5, 3) + 0.1 * TALL[0], *TALL), order)


@pytest.mark.slow
def test_tied_complex_vectors_whose_first_elements_are_zero():
    def f(a):
        top = linalg.eigh(a)[1][:, -1]
        return np.sum(np.outer(top, np.conjugate(top)) * (G + 1j * F)).real

    check(along(f, np.diag([4.0, 1, 1]), H + 1j * (E - E.T), K + 1j * (G - G.T)), 2)


def test_hessian_of_an_eigenvector_beside_a_tie():
    x = np.array([0.3, -0.2, 0.5])
    found = s2sad.hessian(lambda x: linalg.eigh(np.eye(3) + np.outer(x, x))[1][0, -1] ** 2)(x)
    slope = lambda x: 2 * x[0] * (np.eye(3)[0] - x[0] * x / (x @ x)) / (x @ x)
    np.testing.assert_allclose(found, differences(slope, x), rtol=1e-8)


@pytest.mark.slow
def test_third_derivative_beside_a_tie():
    a = symmetric([1, 1, 3], True)
    f = lambda t: top_vector(a + t * H)
    h = 2e-3
    expected = (f(2 * h) - 2 * f(h) + 2 * f(-h) - f(-2 * h)) / (2 * h**3)
    assert s2sad.grad(s2sad.grad(s2sad.grad(f)))(0.0) == pytest.approx(expected, rel=1e-3)


@bases
def test_defective_eigenvalues(turned):
    jordan = np.array([[1.0, 1, 0], [0, 1, 0], [0, 0, 3]])
    a = Q @ jordan @ Q.T if turned else jordan
    check_refused(along(lambda a: np.sum(linalg.eigvals(a) ** 2).real, a, E, F), 1)
    check(along(lambda a: np.max(linalg.eigvals(a).real), a, E, F), 1)


def test_a_gradient_that_is_zero_but_for_rounding():
    def length(a):
        return np.sum(linalg.eigh(a)[1] ** 2)

    check(along(length, symmetric([1, 1, 3], True), H, K), 1)


def test_the_vectors_of_a_constant_matrix_stay_as_they_are():
    def f(a):
        return top_vector(a) * linalg.eigh(symmetric([5, 5, 7], True))[1][0, 0]

    check(along(f, symmetric([1, 1, 3], True), H, K), 1)


def test_single_precision():
    a = symmetric([1, 1, 3], True)
    found = s2sad.grad(tied_subspace)(a.astype(np.float32))
    assert np.sum(found * H) == pytest.approx(
        differences(along(tied_subspace, a, H, K), np.zeros(2))[0], rel=1e-4
    )
    with pytest.raises(s2sad.DifferentiationError):
        s2sad.grad(logarithm)(a.astype(np.float32))


@pytest.mark.parametrize("backend", ["python", pytest.param("numba", marks=pytest.mark.slow)])
def test_a_tie_after_calls_without_one(backend):
    gradient, a = s2sad.grad(logarithm, backend=backend), symmetric([1, 2, 3], True)
    for _ in range(2):
        expected = differences(along(logarithm, a, H, K), np.zeros(2))[0]
        assert np.sum(gradient(a) * H) == pytest.approx(expected, rel=1e-7)
    with pytest.raises(s2sad.DifferentiationError):
        gradient(np.eye(3))


def _exponential_by_vectors(t, a):
    w, v = linalg.eigh(a + t * H)
    return np.sum((v * np.exp(w)) @ v.T * G)


def _slope_of_exponential(a, order):
    """Each derivative of a matrix function is a corner of that function of a block matrix."""
    blocks = np.kron(np.eye(order + 1), a) + np.kron(np.eye(order + 1, k=1), H)
    return order * np.sum(scipy.linalg.expm(blocks)[:3, -3:] * G)


@pytest.mark.parametrize("backend", ["python", pytest.param("numba", marks=pytest.mark.slow)])
@pytest.mark.parametrize(("order", "widest_refused"), [(1, 1e-10), (2, 1e-5)])
def test_a_narrow_gap_is_right_or_refused(order, widest_refused, backend):
    derivative = (s2sad.grad, s2sad.hessian)[order - 1](_exponential_by_vectors, backend=backend)
    for gap in np.geomspace(5e-13, 1e-3, 25):
        a = symmetric([0, gap, 1], True)
        try:
            assert derivative(0.0, a) == pytest.approx(_slope_of_exponential(a, order), rel=2e-5)
        except s2sad.DifferentiationError:
            assert gap <= widest_refused


def test_a_narrow_gap_that_does_not_matter():
    hessian = s2sad.hessian(lambda t, a: top_vector(a + t * H))
    tied = hessian(0.0, symmetric([0, 0, 1], True))
    for gap in (1e-11, 1e-9):
        assert hessian(0.0, symmetric([0, gap, 1], True)) == pytest.approx(tied, rel=1e-5)

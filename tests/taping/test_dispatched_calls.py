"""What a dispatched call promises about its arguments, its effects and its nesting."""

import concurrent.futures
import dataclasses
import gc
import tracemalloc

import numpy as np
import pytest

from s2sad.api.dispatched import dispatched_jvp, dispatched_vjp
from s2sad.errors import UnsupportedError
from s2sad.taping.session import ReverseSession
from taping.dispatching import Derivative, kernels

X = np.array([0.3, 1.2, -0.7])


def gradient(function, *args, wrt=(0,)):
    return dispatched_vjp(function, args, {}, wrt, "python")[1](1.0)


def test_one_array_passed_twice_has_two_partials():
    by_a, by_b = gradient(lambda a, b: a @ b**2 * (a is b), X, X, wrt=(0, 1))
    np.testing.assert_allclose([by_a, by_b], [X**2, 2 * X**2])


def test_each_element_of_a_broadcast_argument_has_a_partial():
    wide = np.broadcast_to(X, (2, 3))
    np.testing.assert_allclose(gradient(lambda a: a[0] @ a[1] ** 2, wide)[0], [X**2, 2 * X**2])


def test_one_number_passed_twice_has_two_partials():
    x = 1.5
    assert gradient(lambda a, b: a * b**2, x, x, wrt=(0, 1)) == (2.25, 4.5)
    assert gradient(lambda a: a * x, x) == (1.5,)


def test_a_write_through_one_alias_is_seen_through_the_other():
    def function(a, out):
        out[1:] = a[:-1] * 2
        return a @ a

    x = X.copy()
    value, pullback = dispatched_vjp(function, (x, x), {}, (0,), "python")
    assert value == pytest.approx(5 * 0.3**2 + 4 * 1.2**2)
    np.testing.assert_allclose(pullback(1.0)[0], [10 * 0.3, 8 * 1.2, 0])
    np.testing.assert_array_equal(x, X)


@pytest.mark.parametrize(
    "erase", [lambda b: b.fill(1.0), lambda b: b.__setitem__(..., 1.0), lambda b: np.copyto(b, 1.0)]
)
def test_a_constant_written_through_an_alias_erases_the_derivative(erase):
    x = X.copy()
    assert dispatched_jvp(lambda a, b: erase(b) or a @ a, (x, x), {}, (X, None), "python") == (3.0, 0.0)


def test_results_survive_the_restoring_of_arguments():
    def function(x, work):
        work[:] = x * x
        return work

    work = np.zeros(3)
    value, tangent = dispatched_jvp(function, (X, work), {}, (np.ones(3), None), "python")
    np.testing.assert_allclose([value, tangent, work], [X * X, 2 * X, np.zeros(3)])


def test_counters_and_logs_in_a_varied_argument_are_the_callers():
    @dataclasses.dataclass
    class Model:
        weight: float
        calls: int
        log: list

    def loss(model):
        model.calls += 1
        model.log.append("called")
        return model.weight**2

    model = Model(3.0, 0, [])
    assert gradient(loss, model)[0].weight == 6.0
    assert model == Model(3.0, 1, ["called"])


def test_an_object_that_two_owners_refer_to_stays_one_object():
    @dataclasses.dataclass(eq=False)
    class Body:
        position: float

    def function(system):
        for body in system["bodies"]:
            body.position = body.position**2
        left, right = system["spring"]
        return (left in system["bodies"]) * left.position * right.position

    a, b = Body(2.0), Body(3.0)
    (found,) = gradient(function, {"bodies": [a, b], "spring": (a, b)})
    assert [body.position for body in (*found["bodies"], *found["spring"])] == [36.0, 24.0, 0.0, 0.0]


def test_a_repeated_row_has_its_own_partials_unless_it_changes():
    def overwrite(rows):
        rows[0][0] *= 2
        return rows[1][0]

    assert gradient(lambda rows: rows[0][0] * rows[1][1] ** 2, [[2.0, 3.0]] * 2) == ([[9, 0], [0, 12]],)
    with pytest.raises(UnsupportedError, match="more than once"):
        gradient(overwrite, [[2.0, 3.0]] * 2)


def test_perturbations_are_not_confused():
    assert Derivative(lambda x: x * Derivative(lambda y: x + y)(1.0))(1.0) == 1.0
    assert Derivative(lambda x: x * Derivative(lambda y: x * y, tangents=(1.0,))(x))(3.0) == 6.0


@pytest.mark.parametrize("modes", ["rrr", "ffr", "frf", "rff"])
def test_third_derivative(modes):
    def function(x):
        cell = np.zeros(1)
        cell[0] = x
        return sum(np.sin(v) * v for v in cell)

    for mode in modes:
        function = Derivative(function, tangents=(1.0,) if mode == "f" else None)
    assert function(0.7) == pytest.approx(-3 * np.sin(0.7) - 0.7 * np.cos(0.7))


def test_a_hot_loop_is_one_step_of_the_trace():
    def function(x):
        total = next(v for v in [x])
        try:
            for _ in range(5000):
                total = 0.5 * total + x
        except OverflowError:
            pass
        return total

    session = ReverseSession("python")
    x = session.outer.copy(1.0)
    session.tape.activate(x)
    assert session.call(function, x) == pytest.approx(2.0)
    assert len(session.tape.trace) < 5


def test_a_constant_matrix_is_not_kept_once_a_step():
    matrix = np.eye(200) * 0.999

    def function(x):
        for _ in (k for k in range(100)):
            x = matrix @ x
        return x.sum()

    gradient(function, np.ones(200))
    tracemalloc.start()
    (found,) = gradient(function, np.ones(200))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(found, 0.999**100)
    assert peak < 10 * matrix.nbytes


def test_the_trace_is_freed_with_its_pullback():
    function = lambda x: np.sin(x * x).sum()
    with kernels(False):
        gradient(function, np.ones(3))
        gc.disable()
        tracemalloc.start()
        gradient(function, np.ones(100_000))
        kept = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        gc.enable()
    assert kept < 900_000


def test_threads_do_not_share_a_session():
    slope = Derivative(lambda x: sum(x**k for k in range(1, 4)))
    with concurrent.futures.ThreadPoolExecutor(8) as pool:
        found = list(pool.map(slope, map(float, range(32))))
    assert found == [1 + 2 * x + 3 * x * x for x in range(32)]

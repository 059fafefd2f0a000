"""What each pass is for, seen in the code that comes out. That it is right is for the random programs."""

import math
import operator

import numpy as np
import pytest

import s2sad
from s2sad.autodiff.reverse.minimum_cut import NEVER, Costs, cheapest_to_store
from s2sad.autodiff.reverse.transform import Seed, reverse_mode
from s2sad.frontend.entry import lower_call
from s2sad.ir.nodes import If, Loop, operations, walk
from s2sad.optimize import optimize
from s2sad.optimize.promotion import element_of
from s2sad.runtime import arrays, lists

X, A = np.linspace(0.1, 0.9, 5), np.eye(4) + 0.1


def lowered(f, *args):
    return lower_call(f, args, {}, lambda path, value: path[0] == ("argument", 0), mode="reverse")


def gradient(f, *args):
    program = lowered(f, *args)
    return reverse_mode(program.function, program.varied, [Seed.ONE]).body


def calls(block, function):
    return [op for op in operations(block) if op.function is function]


def loops(block):
    return [statement for statement in walk(block) if isinstance(statement, Loop)]


def taped(block):
    return [len(op.args[1]) for op in calls(block, lists.push)]


def test_what_is_common_is_computed_once_unless_it_was_written():
    def f(x):
        y = x.copy()
        before = np.sum(y) * np.sum(y)
        y[0] = 2.0
        return before + np.sum(y)

    assert len(calls(optimize(lowered(f, X).function).body, np.sum)) == 2


def test_an_unused_operation_stays_only_if_it_may_raise():
    def f(x):
        unused, risky = x * 2, math.log(x)
        return x

    body = optimize(lowered(f, 1.0).function).body
    assert [op.function for op in operations(body)] == [math.log]


def test_invariants_leave_the_loop():
    def f(a, n):
        for _ in range(n):
            a = a @ a + 0.1 * np.eye(len(A))
        return a

    (loop,) = loops(optimize(lowered(f, A, 3).function).body)
    assert [op.function for op in operations(loop.body)] == [operator.matmul, operator.add]


def test_a_linear_update_records_nothing():
    def f(x, n):
        u = x.copy()
        for _ in range(n):
            for i in range(1, len(u)):
                u[i] = 0.5 * (u[i - 1] + u[i])
        return u @ u

    assert taped(gradient(f, X, 3)) == []


def test_only_the_state_of_a_recurrence_is_recorded():
    def f(k, n):
        q, v = 1.0, 0.0
        for _ in range(n):
            force = -k * q * q * q
            q, v = q + 0.1 * v * force, v + 0.1 * force * q
        return q

    assert taped(gradient(f, 1.0, 3)) == [2]


def test_an_array_read_often_and_written_seldom_is_restored_not_recorded():
    def f(x, n):
        u = x.copy()
        for _ in range(n):
            total = 0.0
            for i in range(len(u)):
                for j in range(i):
                    total += u[i] * u[j]
            u *= total
        return u @ u

    body = gradient(f, X, 3)
    assert not any(taped(loop.body) for loop in loops(loops(body)[0].body))


def test_an_accumulated_element_is_kept_in_a_variable():
    def f(a):
        a = a.copy()
        for j in range(len(a)):
            for k in range(j):
                a[j, j] -= a[j, k] ** 2
        return a

    inner = loops(optimize(lowered(f, A).function).body)[1]
    assert [op.function for op in inner.body.body if element_of(op)] == [operator.getitem]


def test_a_zero_adjoint_skips_its_loop():
    def f(a):
        energy = 0.0
        for i in range(len(a)):
            r = 0.0
            for k in range(4):
                r += a[i, k] ** 2
            if r < 1:
                energy += r * r
        return energy

    backward = loops(gradient(f, A))[2]
    (branch,) = [statement for statement in backward.body.body if isinstance(statement, If)]
    assert (len(loops(branch.then)), len(loops(branch.orelse)), len(loops(backward.body))) == (1, 0, 1)


def test_vectorised_code_needs_no_zeros_copies_or_unbroadcasting():
    body = gradient(lambda x: np.sum(np.sin(x) * x / np.sum(x**2)), X)
    for function in (np.zeros, arrays.snapshot, arrays.unbroadcast, arrays.broadcast):
        assert not calls(body, function)


@pytest.mark.parametrize("rows", [2, 700], ids=["small", "large"])
@pytest.mark.parametrize("shape", [(4, 3), (1, 3), (4, 1), (1, 1)])
def test_an_adjoint_is_summed_to_its_shape_once(rows, shape):
    def f(centres, points, scales):
        return np.sum(((points[:, None, :] - centres) * scales) ** 2)

    random = np.random.default_rng(0)
    args = centres, points, scales = [random.normal(size=each) for each in (shape, (rows, 3), (4, 3))]
    derivative = s2sad.grad(f, backend="python")
    terms = -2 * (points[:, None, :] - centres) * scales**2
    stretched = (0, *(axis + 1 for axis in range(2) if shape[axis] == 1))
    np.testing.assert_allclose(derivative(*args), terms.sum(stretched).reshape(shape), rtol=1e-11)
    assert derivative.source(*args).count("unbroadcast") == 1


def test_a_cleared_element_is_assigned_not_added_to():
    def f(x):
        y = x.copy()
        y[0] = y[0] ** 2
        return y @ x

    assert "= 0.0" not in s2sad.grad(f, backend="python").source(X)


@pytest.mark.parametrize(("cost", "stored"), [(1, {"a"}), (NEVER, {"b", "c"})])
def test_the_cut_stores_one_operand_in_place_of_two_cheap_results(cost, stored):
    costs = {"a": Costs(8, NEVER, ()), "b": Costs(8, cost, ("a",)), "c": Costs(8, cost, ("a",))}
    assert cheapest_to_store(["b", "c"], costs) == stored

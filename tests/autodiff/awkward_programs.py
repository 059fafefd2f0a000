"""Programs that each lean on one mechanism of the transforms. Each takes a vector of six positive numbers."""

import math

import numpy as np

PROGRAMS = []


def program(function):
    PROGRAMS.append(function)
    return function


@program
def filled_then_handed_on(x):
    u = x * 1.0
    for _ in range(3):
        new = u.copy()
        new[1:-1] = u[1:-1] + 0.1 * u[2:] * u[:-2]
        u = new
    return np.sum(u**2)


@program
def carried_array_is_written_and_replaced(x):
    u = x.copy()
    for _ in range(3):
        u[0] = u[-1] * u[1]
        u = np.sin(u) + 0.5 * u
    return u @ u


@program
def three_buffers_rotate(x):
    old, now, new = x.copy(), np.cos(x), np.zeros(6)
    for _ in range(4):
        new[1:-1] = 2 * now[1:-1] - old[1:-1] + 0.1 * x[1:-1] * (now[2:] + now[:-2])
        old, now, new = now, new, old
    return np.sum(now * old)


@program
def branch_chooses_the_array_to_write(x):
    a, b = x * 2, x**2
    for i in range(6):
        target = a if x[i] > 0.6 else b
        target[i] = a[i - 1] * b[i - 2]
    return a @ b


@program
def written_through_a_reshape(x):
    a = np.outer(x[:2], x[2:5])
    flat = a.reshape(-1)
    flat[1] *= flat[4]
    a[1] = a[0] * a[1]
    return np.sum(flat**2)


@program
def reshape_that_copies(x):
    a = np.outer(x[:2], x[2:5])
    flat = a.T.reshape(-1)
    flat[1] *= flat[4]
    a[1] = a[0] * a[1]
    return np.sum(flat**2) + np.sum(a**3)


@program
def index_array_changes(x):
    index, total = np.array([0, 0, 3]), 0.0
    for _ in range(2):
        total += np.sum(x[index] ** 3)
        index += 1
    return total


@program
def store_with_repeats(x):
    y = x.copy()
    y[np.array([1, 1, 4])] = x[:3] ** 2
    y[y > 0.6] *= x[0]
    return y @ x


@program
def rows_of_a_value(x):
    a, total = np.outer(x, np.sin(x)), 0.0
    for i in range(6):
        row = a.T[i]
        for j in range(i, 0, -2):
            total += row[j] * row[j - 1]
    return total


@program
def defined_only_in_the_loop(x):
    for i in range(3):
        last = x * i
        if i == 1:
            middle = np.exp(last)
    return np.sum(last * middle)


@program
def array_shrinks(x):
    while len(x) > 1:
        x = x[1:] * x[:-1] + 0.3
    return x[0]


@program
def list_of_numbers(x):
    items = [x[0]]
    for i in range(1, 6):
        items.append(math.sin(items[-1]) * x[i] + items[0])
    return np.sum(np.array(items) ** 2)


@program
def list_of_arrays(x):
    states = [x]
    for _ in range(3):
        new = states[-1].copy()
        new[1:] *= states[0][:-1]
        states.append(new)
    return np.sum(np.array(states) ** 2)


@program
def complex_inside(x):
    z = np.exp(1j * x) * x
    z.real[0] = z.imag[1] * x[2]
    z[2] = z[3] * np.conj(z[4])
    return np.sum(np.abs(z) ** 3) + (z @ z).imag


@program
def value_read_before_a_write(x):
    u = np.sin(x)
    y = u + 0
    shifted = u[1:] + 1
    u[:] = u[::-1] * y
    return np.sum(u * y) + shifted @ shifted


@program
def recurrence_with_early_exit(x):
    s = x[0]
    for i in range(1, 20, 3):
        s = s * x[i % 6] + min(s, x[1], x[2] * 2)
        if s > 0.7:
            break
    return s * s


@program
def recorded_test_that_turns_out_needless(x):
    y, trips = x[1], 0
    while trips < 2 and (2.0 if trips else y) < 3:
        trips += 1
        y += np.sin(y)
    return y


@program
def diagonal_of_a_swapped_buffer(x):
    a, b, total = np.outer(x, x), np.outer(x, np.cos(x)), 0.0
    for i in range(3):
        a[i] *= x
        total += np.sum(np.diag(a) ** 2) + np.diag(b)[i] ** 2
        a, b = b, a
    return total


@program
def broadcasts_of_length_one(x):
    column, one = x[:3, None], x[:1]
    a = np.zeros((3, 6))
    a[:] = one
    a[1:] += column[1:] * x
    return np.sum(np.sin(a * column / one), axis=0) @ x


@program
def zero_dimensional(x):
    a = np.array(x[0])
    a[()] = a * x[1]
    a += x[2]
    return a * a * np.asarray(x[3])


@program
def matrices_in_a_loop(x):
    a, v = np.outer(x[:3], x[3:]) + np.eye(3), x[:3]
    for _ in range(3):
        v = np.linalg.solve(a, v) + a.T @ v
        a[0] += 0.1 * v
    return v @ v + np.linalg.det(a)


@program
def particles_read_often_and_written_once(x):
    position, velocity = x.copy(), np.zeros(6)
    for _ in range(2):
        for i in range(6):
            for j in range(i):
                gap = position[i] - position[j]
                if abs(gap) > 0.45:
                    continue
                push = math.sin(gap) * 0.1
                velocity[i] += push
                velocity[j] -= push
        position += 0.1 * velocity
        position[0] = position[1] * 0.9
    return position @ x


@program
def factorised_in_place(x):
    a = np.outer(x, x) + np.eye(6)
    for j in range(6):
        for k in range(j):
            a[j, j] -= a[j, k] ** 2
        a[j, j] = math.sqrt(a[j, j])
        for i in range(j + 1, 6):
            for k in range(j):
                a[i, j] -= a[i, k] * a[j, k]
            a[i, j] /= a[j, j]
    return np.sum(a**3)


@program
def invariant_element_that_the_loop_also_reaches(x):
    a = x.copy()
    for j in (-1, 2):
        for k in range(j + 1, 6):
            a[k] *= a[j] + 0.5
        for k in range(6):
            a[j] += 0.1 * a[k] ** 2
    for _ in range(len(x) - 6):
        a[17] += x[99]
    return a @ a


@program
def read_often_through_a_view_and_written_by_index(x):
    u, total = x * 1.0, 0.0
    flipped = u[::-1]
    for _ in range(2):
        for i in range(6):
            for j in range(i):
                total += flipped[i] * u[j] ** 2
        u[[0, 0, 2]] += 0.01 * total
        u[u > 0.85] = 0.05 * total
    return total + u @ x

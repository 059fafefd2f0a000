"""Gradients of six workloads written out directly: what generated code can hope to reach.

Each returns `(value, gradient)`. The first four are meant for `numba.njit`, the last two for CPython.
"""

import numpy as np


def rosenbrock(x):
    """Nothing is overwritten, so the reverse loop recomputes and needs no tape."""
    total = 0.0
    for i in range(len(x) - 1):
        total += 100.0 * (x[i + 1] - x[i] ** 2) ** 2 + (1.0 - x[i]) ** 2
    d_x = np.zeros_like(x)
    for i in range(len(x) - 2, -1, -1):
        d_gap = 200.0 * (x[i + 1] - x[i] ** 2)
        d_x[i + 1] += d_gap
        d_x[i] -= 2.0 * x[i] * d_gap + 2.0 * (1.0 - x[i])
    return total, d_x


def oscillator(p, steps, dt):
    """The helper is inlined; only the loop-carried `q` and `v` go on the tape."""
    tape = np.empty((steps, 2))
    q, v, loss = 1.0, 0.0, 0.0
    for n in range(steps):
        tape[n, 0], tape[n, 1] = q, v
        q_mid, v_mid = q + 0.5 * dt * v, v + 0.5 * dt * (-p[0] * q - p[1] * q**3 - p[2] * v)
        q += dt * v_mid
        v += dt * (-p[0] * q_mid - p[1] * q_mid**3 - p[2] * v_mid)
        loss += dt * q * q
    d_p, d_q, d_v = np.zeros_like(p), 0.0, 0.0
    for n in range(steps - 1, -1, -1):
        d_q += 2.0 * dt * q
        q, v = tape[n, 0], tape[n, 1]
        q_mid, v_mid = q + 0.5 * dt * v, v + 0.5 * dt * (-p[0] * q - p[1] * q**3 - p[2] * v)
        d_force = dt * d_v
        d_q_mid = -(p[0] + 3.0 * p[1] * q_mid**2) * d_force
        d_v_mid = dt * d_q - p[2] * d_force
        d_a = 0.5 * dt * d_v_mid
        d_p[0] -= q_mid * d_force + q * d_a
        d_p[1] -= q_mid**3 * d_force + q**3 * d_a
        d_p[2] -= v_mid * d_force + v * d_a
        d_q += d_q_mid - (p[0] + 3.0 * p[1] * q**2) * d_a
        d_v += d_v_mid + 0.5 * dt * d_q_mid - p[2] * d_a
    return loss, d_p


def gauss_seidel(source, sweeps):
    """The update is linear, so no overwritten value is needed and none is saved."""
    n = source.shape[0]
    u = np.zeros((n, n))
    for _ in range(sweeps):
        for i in range(1, n - 1):
            for j in range(1, n - 1):
                around = u[i - 1, j] + u[i + 1, j] + u[i, j - 1] + u[i, j + 1]
                u[i, j] = 0.25 * (around + source[i, j])
    d_u, d_source = 2.0 * u, np.zeros_like(source)
    for _ in range(sweeps):
        for i in range(n - 2, 0, -1):
            for j in range(n - 2, 0, -1):
                d_sum = 0.25 * d_u[i, j]
                d_u[i, j] = 0.0
                d_source[i, j] += d_sum
                d_u[i - 1, j] += d_sum
                d_u[i + 1, j] += d_sum
                d_u[i, j - 1] += d_sum
                d_u[i, j + 1] += d_sum
    return np.sum(u * u), d_source


def heat(conductivity, initial, steps):
    """Slice statements become loops over rows counted from 0; the adjoint gathers instead of scattering."""
    n, m = initial.shape
    u = initial.copy()
    tape = np.empty((steps, n - 2, m - 2))
    for s in range(steps):
        for i in range(n - 2):
            laplacian, up, row, down = tape[s, i], u[i], u[i + 1], u[i + 2]
            for j in range(m - 2):
                laplacian[j] = down[j + 1] + up[j + 1] + row[j + 2] + row[j] - 4.0 * row[j + 1]
        for i in range(n - 2):
            laplacian, row, k = tape[s, i], u[i + 1], conductivity[i + 1]
            for j in range(m - 2):
                row[j + 1] += k[j + 1] * laplacian[j]
    d_u, d_k, d_laplacian = 2.0 * u, np.zeros_like(conductivity), np.zeros((n, m))
    for s in range(steps - 1, -1, -1):
        for i in range(n - 2):
            laplacian, d_row, k = tape[s, i], d_u[i + 1], conductivity[i + 1]
            d_k_row, out = d_k[i + 1], d_laplacian[i + 1]
            for j in range(m - 2):
                d_k_row[j + 1] += d_row[j + 1] * laplacian[j]
                out[j + 1] = d_row[j + 1] * k[j + 1]
        for i in range(n - 2):
            d_row, up, row, down = d_u[i + 1], d_laplacian[i], d_laplacian[i + 1], d_laplacian[i + 2]
            for j in range(m - 2):
                d_row[j + 1] += down[j + 1] + up[j + 1] + row[j + 2] + row[j] - 4.0 * row[j + 1]
    return np.sum(u * u), d_k


def logistic(w, features, labels):
    z = features @ w
    softplus = np.logaddexp(0.0, z)
    value = np.mean(softplus - labels * z) + 0.01 * np.sum(w**2)
    return value, (np.exp(z - softplus) - labels) @ features / len(z) + 0.02 * w


def mlp(params, inputs, targets):
    w1, b1, w2, b2 = params
    hidden = np.tanh(inputs @ w1 + b1)
    logits = hidden @ w2 + b2
    logits = logits - np.max(logits, axis=1, keepdims=True)
    weights = np.exp(logits)
    total = np.sum(weights, axis=1, keepdims=True)
    value = -np.sum((logits - np.log(total)) * targets) / len(inputs)
    d_logits = (weights / total * np.sum(targets, axis=1, keepdims=True) - targets) / len(inputs)
    d_pre = (d_logits @ w2.T) * (1.0 - hidden * hidden)
    return value, (inputs.T @ d_pre, d_pre.sum(axis=0), hidden.T @ d_logits, d_logits.sum(axis=0))

"""Twelve programs to time, written as their users would write them.

Each returns a scalar and is differentiated with respect to its first argument.
"""

import math

import numpy as np


def babylonian(x, steps):
    t = (1 + x) / 2
    for _ in range(1, steps):
        t = (t + x / t) / 2
    return t


def rosenbrock(x):
    total = 0.0
    for i in range(len(x) - 1):
        total += 100.0 * (x[i + 1] - x[i] ** 2) ** 2 + (1.0 - x[i]) ** 2
    return total


def oscillator_force(q, v, p):
    return -p[0] * q - p[1] * q**3 - p[2] * v


def oscillator(p, steps, dt):
    q, v, loss = 1.0, 0.0, 0.0
    for _ in range(steps):
        a = oscillator_force(q, v, p)
        q_mid, v_mid = q + 0.5 * dt * v, v + 0.5 * dt * a
        q += dt * v_mid
        v += dt * oscillator_force(q_mid, v_mid, p)
        loss += dt * q * q
    return loss


def lennard_jones(pos, cutoff):
    energy = 0.0
    for i in range(len(pos)):
        for j in range(i):
            r2 = 0.0
            for k in range(3):
                r2 += (pos[i, k] - pos[j, k]) ** 2
            if r2 > cutoff * cutoff:
                continue
            s = 1.0 / r2**3
            energy += 4.0 * (s * s - s)
    return energy


def gauss_seidel(source, sweeps):
    n = source.shape[0]
    u = np.zeros((n, n))
    for _ in range(sweeps):
        for i in range(1, n - 1):
            for j in range(1, n - 1):
                around = u[i - 1, j] + u[i + 1, j] + u[i, j - 1] + u[i, j + 1]
                u[i, j] = 0.25 * (around + source[i, j])
    return np.sum(u * u)


def cholesky_logdet(a):
    n = a.shape[0]
    low = a.copy()
    logdet = 0.0
    for j in range(n):
        for k in range(j):
            low[j, j] -= low[j, k] * low[j, k]
        low[j, j] = math.sqrt(low[j, j])
        logdet += 2.0 * math.log(low[j, j])
        for i in range(j + 1, n):
            for k in range(j):
                low[i, j] -= low[i, k] * low[j, k]
            low[i, j] /= low[j, j]
    return logdet


def time_warp(a, b):
    cost = np.full((len(a) + 1, len(b) + 1), 1e30)
    cost[0, 0] = 0.0
    for i in range(1, len(a) + 1):
        for j in range(1, len(b) + 1):
            best = min(cost[i - 1, j], cost[i, j - 1], cost[i - 1, j - 1])
            cost[i, j] = (a[i - 1] - b[j - 1]) ** 2 + best
    return cost[-1, -1]


def heat(conductivity, initial, steps):
    u = initial.copy()
    for _ in range(steps):
        u[1:-1, 1:-1] += conductivity[1:-1, 1:-1] * (
            u[2:, 1:-1] + u[:-2, 1:-1] + u[1:-1, 2:] + u[1:-1, :-2] - 4.0 * u[1:-1, 1:-1]
        )
    return np.sum(u * u)


def kalman(transition, observe, readings):
    n, m = transition.shape[0], observe.shape[0]
    mean, cov, nll = np.zeros(n), np.eye(n), 0.0
    for y in readings:
        mean = transition @ mean
        cov = transition @ cov @ transition.T + 0.1 * np.eye(n)
        residual = y - observe @ mean
        s = observe @ cov @ observe.T + 0.5 * np.eye(m)
        s_inv = np.linalg.inv(s)
        gain = cov @ observe.T @ s_inv
        mean = mean + gain @ residual
        cov = cov - gain @ observe @ cov
        nll += 0.5 * (residual @ s_inv @ residual + np.log(np.linalg.det(s)))
    return nll


def logistic(w, features, labels):
    z = features @ w
    return np.mean(np.logaddexp(0.0, z) - labels * z) + 0.01 * np.sum(w**2)


def mlp(params, inputs, targets):
    w1, b1, w2, b2 = params
    logits = np.tanh(inputs @ w1 + b1) @ w2 + b2
    logits = logits - np.max(logits, axis=1, keepdims=True)
    log_probs = logits - np.log(np.sum(np.exp(logits), axis=1, keepdims=True))
    return -np.sum(log_probs * targets) / len(inputs)


def mixture(params, points):
    means, log_scales, log_weights = params
    z = (points[:, None, :] - means) * np.exp(-log_scales)
    scores = log_weights - np.sum(log_scales, axis=1) - 0.5 * np.sum(z**2, axis=2)
    top = np.max(scores, axis=1, keepdims=True)
    return np.sum(top[:, 0] + np.log(np.sum(np.exp(scores - top), axis=1)))

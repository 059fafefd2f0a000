"""Functions for the bridges, as a scientist would write them."""

import json

import numpy as np


def simulate(start, rate, steps=4):
    """It loops, branches on its data, and writes to its argument."""
    for _ in range(steps):
        for i in range(1, len(start)):
            start[i] += rate * (np.sin(start[i - 1]) if start[i] > 0.5 else start[i - 1] ** 2)
    return start


def energy(start, rate):
    return np.sum(simulate(start, rate) ** 2)


def summary(model, *, scale=1.0):
    state = simulate(model["start"] * model["weights"], model["rate"], model["steps"])
    return {"total": scale * np.sum(state**2), "state": state, "largest": np.argmax(state)}


def dispatched(x):
    return np.sin(x) * json.loads("2.5") * x[0]


def spiral(z, turn):
    return np.exp(1j * turn) * z * np.conj(z[0])


def noisy(x):
    return x * np.random.normal(size=len(x))

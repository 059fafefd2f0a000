"""Find the speed of waves in a plate from what a ring of receivers hears, by a checkpointed simulation.

`s2sad.checkpointed` is the only change to the time loop. The picture is saved as wave_speed.png.
"""

import os
import tracemalloc

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize
from tqdm import tqdm

import s2sad

QUICK = bool(os.environ.get("S2SAD_EXAMPLE_QUICK"))
CELLS, STEPS, SHOTS, ITERATIONS = (24, 110, 3, 20) if QUICK else (48, 300, 6, 50)


def record(speed, source, pulse, rows, columns, snapshots):
    """The displacement at the receivers after each step. Space and time are in cells and steps."""
    before, now = np.zeros_like(speed), np.zeros_like(speed)
    heard, stiffness = np.zeros((len(pulse), len(rows))), speed[1:-1, 1:-1] ** 2
    for step in s2sad.checkpointed(range(len(pulse)), snapshots):
        bend = now[2:, 1:-1] + now[:-2, 1:-1] + now[1:-1, 2:] + now[1:-1, :-2] - 4 * now[1:-1, 1:-1]
        before[1:-1, 1:-1] = 2 * now[1:-1, 1:-1] - before[1:-1, 1:-1] + stiffness * bend
        before, now = now, before
        now[source[0], source[1]] += pulse[step]
        heard[step] = now[rows, columns]
    return heard


def misfit(speed, sources, pulse, rows, columns, measured, snapshots=None):
    total = 0.0
    for shot in range(len(sources)):
        total += np.sum((record(speed, sources[shot], pulse, rows, columns, snapshots) - measured[shot]) ** 2)
    roughness = np.sum(np.diff(speed, axis=0) ** 2) + np.sum(np.diff(speed, axis=1) ** 2)
    return total / np.sum(measured**2) + 1e-3 * roughness


def ring(count, radius):
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False) + 0.3
    return np.round(CELLS * (0.5 + radius * np.array([np.cos(angles), np.sin(angles)]))).astype(int)


def megabytes(function, *args):
    function(*args)
    tracemalloc.start()
    function(*args)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def draw(truth, found, sources, receivers, misfits):
    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 3.8), layout="constrained")
    for axes, field, title in ((left, truth, "True speed"), (middle, found, "Recovered speed")):
        image = axes.imshow(field.T, origin="lower", cmap="RdBu_r", vmin=0.465, vmax=0.535)
        axes.plot(*receivers, "kv", markersize=4, label="receivers")
        axes.plot(*sources.T, "*", color="gold", markeredgecolor="k", markersize=11, label="sources")
        axes.set(title=title, xticks=[], yticks=[])
    left.legend(loc="upper center", bbox_to_anchor=(0.5, 0), frameon=False, ncols=2)
    figure.colorbar(image, ax=[left, middle], label="cells per step")
    right.semilogy(misfits)
    right.set(title="Misfit", xlabel="iteration of L-BFGS")
    figure.savefig("wave_speed.png", dpi=110)


def main():
    x, y = np.meshgrid(*[np.linspace(0, 1, CELLS)] * 2, indexing="ij")
    truth = 0.5 + 0.035 * np.exp(-70 * ((x - 0.38) ** 2 + (y - 0.6) ** 2))
    truth -= 0.03 * np.exp(-70 * ((x - 0.63) ** 2 + (y - 0.4) ** 2))
    phase = (np.arange(STEPS) - 18) / 6
    pulse, sources, receivers = (1 - 2 * phase**2) * np.exp(-(phase**2)), ring(SHOTS, 0.36).T, ring(20, 0.42)
    measured = np.array([record(truth, source, pulse, *receivers, None) for source in sources])
    measured += np.random.default_rng(0).normal(0, 0.005 * measured.std(), measured.shape)
    guess, data = np.full_like(truth, 0.5), (sources, pulse, *receivers, measured)

    in_python = s2sad.grad(misfit, backend="python")
    for snapshots in (STEPS, 8):
        peak = megabytes(in_python, guess, *data, snapshots)
        print(f"With {snapshots} snapshots a gradient takes {peak:.1f} MB")

    value_and_grad = s2sad.value_and_grad(misfit, backend="python" if QUICK else "auto")
    misfits = [misfit(guess, *data)]

    def objective(flat):
        value, gradient = value_and_grad(flat.reshape(guess.shape), *data)
        return value, gradient.ravel()

    with tqdm(total=ITERATIONS, desc="L-BFGS") as bar:

        def progress(intermediate_result):
            misfits.append(intermediate_result.fun)
            bar.set_postfix(misfit=f"{misfits[-1]:.2e}", refresh=False)
            bar.update()

        bounds, options = [(0.4, 0.6)] * guess.size, {"maxiter": ITERATIONS}
        fit = minimize(objective, guess.ravel(), jac=True, bounds=bounds, callback=progress, options=options)

    found = fit.x.reshape(guess.shape)
    error = np.linalg.norm(found - truth) / np.linalg.norm(guess - truth)
    print(f"The misfit fell from {misfits[0]:.2e} to {fit.fun:.2e}; {error:.0%} of the speed's error is left")
    draw(truth, found, sources, receivers, misfits)
    print("Wrote wave_speed.png")
    assert error < 0.3


if __name__ == "__main__":
    main()

"""Sample an epidemic's rates with PyMC, through a plain loop that knows nothing of PyMC.

NUTS asks for thousands of gradients of the model. They come from s2sad, and are soon native.
With only two rates, the posterior can also be summed on a grid, which checks the samples.
It needs the extra `pymc`.
"""

import os

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
from scipy import stats

import s2sad

DAYS, PEOPLE = 60, 10_000
TRUTH = {"contact": 0.45, "recovery": 0.15}
DRAWS = 100 if os.environ.get("S2SAD_EXAMPLE_QUICK") else 1000


def new_cases(contact, recovery):
    """People grow cautious as more are ill, until they have halved their contacts."""
    susceptible, ill = PEOPLE - 10.0, 10.0
    cases = np.zeros(DAYS)
    for day in range(DAYS):
        for _ in range(24):
            caution = 1 / (1 + min((10 * ill / PEOPLE) ** 2, 1.0))
            infected = caution * contact * susceptible * ill / PEOPLE / 24
            susceptible -= infected
            ill += infected - recovery * ill / 24
            cases[day] += infected
    return cases


def on_a_grid(draws, counts):
    """Rates all round the draws, and the posterior's mass at each. The priors are flat there."""
    axes = [draws[name].mean() + draws[name].std() * np.linspace(-6, 6, 61) for name in TRUTH]
    grid = dict(zip(TRUTH, np.meshgrid(*axes)))
    means = np.vectorize(new_cases, signature="(),()->(n)")(*grid.values())
    log_likelihood = stats.poisson.logpmf(counts, means).sum(axis=-1)
    mass = np.exp(log_likelihood - log_likelihood.max())
    return grid, mass / mass.sum()


def plot(draws, grid, mass, counts):
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    left.plot(draws["contact"], draws["recovery"], ".", alpha=0.3, label="draws")
    level = np.quantile(mass, 0.05, weights=mass, method="inverted_cdf")
    left.contour(*grid.values(), mass, [level], colors="C1")
    left.plot([], [], "C1", label="95% of the posterior on a grid")
    left.plot(*TRUTH.values(), "k+", markersize=15, label="truth")
    left.set(xlabel="contact rate, per day", ylabel="recovery rate, per day")
    curves = [new_cases(*rates) for rates in zip(draws["contact"][:100], draws["recovery"][:100])]
    right.fill_between(range(DAYS), *np.percentile(curves, [2.5, 97.5], axis=0), label="95% of the means")
    right.plot(counts, "k.", label="counts")
    right.set(xlabel="day", ylabel="new cases")
    left.legend()
    right.legend()
    figure.savefig("pymc_epidemic.png")


def main():
    counts = np.random.default_rng(1).poisson(new_cases(**TRUTH))
    expected = s2sad.bridges.to_pytensor(new_cases, result=np.zeros(DAYS))
    with pm.Model():
        contact = pm.Uniform("contact", 0.1, 1.0)
        recovery = pm.Uniform("recovery", 0.05, 0.4)
        pm.Poisson("counts", expected(contact, recovery), observed=counts)
        samples = pm.sample(DRAWS, tune=DRAWS, chains=2, cores=1, random_seed=0, progressbar=False)

    draws = {name: samples.posterior[name].values.ravel() for name in TRUTH}
    grid, mass = on_a_grid(draws, counts)
    for name, truth in TRUTH.items():
        mean = np.sum(mass * grid[name])
        spread = np.sqrt(np.sum(mass * (grid[name] - mean) ** 2))
        sampled = f"{draws[name].mean():.4f} +- {draws[name].std():.4f}"
        print(f"{name:9} sampled {sampled}, on the grid {mean:.4f} +- {spread:.4f}, and truly {truth}")
        # The draws may miss by a few times the standard error for their effective sample size.
        for_mean, for_spread = (float(az.ess(samples, method=method)[name]) for method in ("mean", "sd"))
        assert abs(draws[name].mean() - mean) < 4 * spread / np.sqrt(for_mean)
        assert abs(draws[name].std() - spread) < 4 * spread / np.sqrt(2 * for_spread)
    plot(draws, grid, mass, counts)
    print("The plot is in pymc_epidemic.png.")


if __name__ == "__main__":
    main()

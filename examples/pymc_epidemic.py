"""Sample an epidemic's rates with PyMC, through a plain loop that knows nothing of PyMC.

NUTS asks for thousands of gradients of the model. They come from s2sad, and are soon native.
It needs the extra `pymc`.
"""

import os

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm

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


def plot(draws, counts):
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    left.plot(draws["contact"], draws["recovery"], ".", alpha=0.3, label="posterior")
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
    for name, truth in TRUTH.items():
        print(f"{name:9} {draws[name].mean():.4f} +- {draws[name].std():.4f}, and truly {truth}")
        assert abs(draws[name].mean() - truth) < 4 * draws[name].std()
        assert draws[name].std() < 0.1 * truth  # Far narrower than the prior.
    plot(draws, counts)
    print("The plot is in pymc_epidemic.png.")


if __name__ == "__main__":
    main()

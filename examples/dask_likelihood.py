"""A likelihood's gradient, summed over shards of data on a Dask cluster.

The derivative travels with its source, so the workers need no copy of this file. Each compiles it once.
"""

import math
import os

import numpy as np
from dask.distributed import Client, LocalCluster
from scipy.optimize import minimize

import s2sad

SHARDS, LENGTH = (4, 200) if os.environ.get("S2SAD_EXAMPLE_QUICK") else (16, 5_000)


def negative_log_likelihood(parameters, series):
    """An autoregressive process: each value is a multiple of the one before, plus noise."""
    memory, noise = parameters[0], math.exp(parameters[1])
    total = 0.0
    for t in range(1, len(series)):
        surprise = (series[t] - memory * series[t - 1]) / noise
        total += 0.5 * surprise**2 + math.log(noise)
    return total / (SHARDS * len(series))


def simulate(seed, memory=0.7, noise=0.5):
    series = np.random.default_rng(seed).normal(scale=noise, size=LENGTH)
    for t in range(1, LENGTH):
        series[t] += memory * series[t - 1]
    return series


def summed(parts):
    values, gradients = zip(*parts)
    return sum(values), sum(gradients)


def main():
    shards = [simulate(seed) for seed in range(SHARDS)]
    on_shard = s2sad.value_and_grad(negative_log_likelihood)
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        remote = client.scatter(shards)

        def on_cluster(parameters):
            return summed(client.gather([client.submit(on_shard, parameters, x, pure=False) for x in remote]))

        start = np.zeros(2)
        np.testing.assert_allclose(on_cluster(start)[1], summed(on_shard(start, x) for x in shards)[1])
        print("The cluster's gradient matches that of one process.")
        fit = minimize(on_cluster, start, jac=True, method="L-BFGS-B")
    print(f"memory {fit.x[0]:.3f} (true 0.7), noise {math.exp(fit.x[1]):.3f} (true 0.5)")
    np.testing.assert_allclose([fit.x[0], math.exp(fit.x[1])], [0.7, 0.5], atol=0.1)


if __name__ == "__main__":
    main()

"""Reductions, statistics, sorting, differences and histograms."""

import numpy as np

from rules.table import Fixed, M, P, S, T, V, Z, case, program, refused

A = np.ndarray
HOLES = np.array([[0.9, np.nan, 0.2, 0.5], [0.1, 1.3, -0.6, np.nan], [np.nan, 0.4, 0.7, np.nan]])
ZEROS = np.array([[0.5, 0.0, 1.5, 0.7], [0.0, 0.8, 0.0, 1.2]])

case((np.sum, np.prod, np.mean, np.max, np.min, np.amax, np.amin, np.ptp, np.var, np.std, np.median), M)
case((A.sum, A.prod, A.mean, A.max, A.min, A.var, A.std, A.cumsum, A.cumprod), M, -1)
case((np.sum, np.prod, np.mean, np.max, np.ptp, np.var, np.median), T, axis=(0, -1), keepdims=True)
case((np.sum, np.prod, np.max, np.min), M, axis=0, initial=0.5, where=M > 0)
case((np.mean, np.var), M, axis=1, where=M > 0)
case((np.sum, np.prod, np.mean, np.cumsum, np.cumprod, np.var), M, dtype=np.float64)
case((np.sum, np.mean, np.max, np.prod, np.std, np.cumsum), [0.3, 1.2, -0.7])
case((np.sum, np.prod, np.mean, np.std, np.cumprod), Z)
case((np.sum, np.mean, np.max, np.prod), 0.7)
case((np.prod, np.cumprod), ZEROS, axis=1)
case((np.prod, np.cumprod, np.cumsum), ZEROS)
case((np.cumsum, np.cumprod), T, axis=1)
case(np.max, np.zeros((0, 2)), axis=0, initial=0.5)
program(lambda m: np.sum(m, 1, None, np.zeros(2, m.dtype)), M, covers=np.sum)
if hasattr(np, "cumulative_sum"):
    case((np.cumulative_sum, np.cumulative_prod), M, axis=1, include_initial=True)

case(np.std, M, 1, None, None, 1, True)
case(np.var, M, axis=0, correction=1, mean=M[:1] / 2)
case(np.average, M, axis=1)
case(np.average, V, weights=V**2, returned=True)
case(np.average, M, 0, P[:2], True)
case(np.average, T, axis=(2, 0), weights=M.T**2, keepdims=True)
case((np.cov, np.corrcoef), M).but(static=False)
case((np.cov, np.corrcoef), V, V**2)
case((np.cov, np.corrcoef), S, M.T, rowvar=False)
case(np.cov, V, ddof=0, fweights=[1, 2, 1, 3, 1], aweights=V**2)

case((np.nansum, np.nanprod, np.nanmean, np.nanmax, np.nanmin, np.nanmedian, np.nancumsum), HOLES)
case((np.nansum, np.nanmean, np.nanmax, np.nanvar, np.nanmedian, np.nancumprod), HOLES, axis=1)
case(np.nanstd, HOLES, axis=1, ddof=1, keepdims=True)
case(np.nanquantile, HOLES, [0.3, 0.8], axis=1)
case(np.nanpercentile, HOLES, 35)

case((np.sort, np.sort_complex), M)
case(np.sort, T, axis=0, kind="stable")
case(np.sort, M, None)
case(np.partition, V, 2)
case(np.partition, M, [0, 1], axis=0)
case(np.unique, M)
case(np.unique, M, True, True, True)
case(np.quantile, V, 0.3)
case(np.quantile, T, np.array([0.15, 0.7]), axis=(0, 2), keepdims=True)
case(np.percentile, M, [0, 40, 100], axis=1)
for method in ("lower", "higher", "midpoint", "nearest", "inverted_cdf", "averaged_inverted_cdf"):
    case(np.quantile, V, Fixed([0.0, 0.4, 0.55, 1.0]), method=method)
for method in ("closest_observation", "interpolated_inverted_cdf", "hazen", "weibull", "median_unbiased"):
    case(np.quantile, V, Fixed([0.0, 0.3, 0.5, 0.65, 1.0]), method=method)
refused(np.quantile, V, Fixed(0.5), method="inverted_cdf", weights=V**2)
refused(np.unique, M, axis=0)


program(lambda m: m.sort(axis=0) or m, M, covers=A.sort)
program(lambda v: v.partition(2) or v, V, covers=A.partition)

case((np.diff, np.ediff1d, np.gradient, np.trapezoid), M)
case(np.diff, T, 2, 1, prepend=0.5, append=T[:, :1] ** 2)
case(np.ediff1d, V, 0.3, P[:2])
case(np.gradient, V, 0.3, edge_order=2)
case(np.gradient, S, 0.3, np.array([0.1, 0.5, 1.2]))
case(np.gradient, T, np.array([0.1, 0.5, 1.2]), axis=1, edge_order=2)
case(np.trapezoid, M, P[:2], axis=0)
case(np.trapezoid, M, M**2)
case(getattr(np, "trapz", np.trapezoid), V, dx=0.3)
case(np.unwrap, 7 * V)
case(np.unwrap, 3 * M, axis=0, period=1.7)

case(np.bincount, [0, 2, 0, 1, 2], V)
case(np.bincount, np.array([1, 1, 0, 3]), weights=P, minlength=6)
case(np.histogram, V, 3, weights=V**2)
case(np.histogram, Fixed(V), Fixed([-0.5, 0.4, 1.2]), weights=V**2, density=True)
case(np.histogram, V, bins=2, range=(-1.0, 1.1), density=True)
case(np.histogram_bin_edges, M, 4)
case(np.histogram2d, V, V**2, (2, 3), weights=V)
case(np.histogramdd, M.T, 2, weights=P[:3], density=True).but(static=False)
refused(np.histogram, V, "auto")

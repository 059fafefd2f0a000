"""`statistics` in plain Python. The real functions work in exact fractions, and so differ by a rounding."""

from __future__ import annotations

import math
import statistics
from typing import Any


def _listed(data: Any, least: int) -> list[Any]:
    values = list(data)
    if len(values) < least:
        raise statistics.StatisticsError("there are too few data points")
    return values


def mean(data: Any) -> Any:
    values = _listed(data, 1)
    return sum(values) / len(values)


def fmean(data: Any) -> float:
    return float(mean(data))


def median(data: Any) -> Any:
    values = sorted(_listed(data, 1))
    middle = len(values) // 2
    return values[middle] if len(values) % 2 else (values[middle - 1] + values[middle]) / 2


def _spread(data: Any, centre: Any, lost: int) -> Any:
    values = _listed(data, lost + 1)
    centre = sum(values) / len(values) if centre is None else centre
    return sum((value - centre) ** 2 for value in values) / (len(values) - lost)


def variance(data: Any, xbar: Any = None) -> Any:
    return _spread(data, xbar, 1)


def pvariance(data: Any, mu: Any = None) -> Any:
    return _spread(data, mu, 0)


def stdev(data: Any, xbar: Any = None) -> float:
    return math.sqrt(_spread(data, xbar, 1))


def pstdev(data: Any, mu: Any = None) -> float:
    return math.sqrt(_spread(data, mu, 0))


DEFINITIONS: dict[Any, Any] = {
    getattr(statistics, each.__name__): each
    for each in (mean, fmean, median, variance, pvariance, stdev, pstdev)
}

"""Vector mode and dependence against one direction at a time, on every rule and on random programs."""

import copy

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from numpy.testing import assert_allclose

from fuzz.agreement import POINTS, WRT, define
from fuzz.programs import programs
from rules.table import load
from s2sad.api.arguments import Call
from s2sad.api.checks.ties import until_no_guess_fails
from s2sad.api.directions import Point


def check(f, args, wrt):
    def point():
        return Point(Call(f, copy.deepcopy(args), {}, wrt), "python")

    size = point().size
    until_no_guess_fails(lambda: point().columns(np.eye(size, 1)))  # As the public functions do.
    seeds = np.eye(size, size + 1)  # The last is zero, and makes even one input a batch.
    want = np.concatenate([point().columns(seeds[:, [k]]) for k in range(size + 1)], axis=1)
    close = {"rtol": 1e-9, "atol": 1e-11 * np.max(np.abs(want), initial=1.0, where=np.isfinite(want))}
    assert_allclose(point().columns(seeds), want, **close)
    assert_allclose(point().rows(np.eye(len(want) + 1)[:-1]).real.T[:-1], want.real[:, :-1], **close)
    if not any(map(np.iscomplexobj, point().call.leaves)):
        reached = np.isnan(point().columns(np.where(seeds == 1, np.nan, 0), dependence=True))
        assert reached[np.abs(want) > close["atol"]].all() and not reached[:, -1].any()


@settings(
    max_examples=10, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
@given(programs())
def test_random_programs(text):
    check(define(text), POINTS[0], WRT)


@pytest.mark.slow
@pytest.mark.parametrize("case", [case for case in load()[0] if case.args], ids=lambda case: case.name)
def test_every_rule(case):
    check(case.function, case.args, tuple(range(len(case.args))))

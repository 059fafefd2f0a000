"""The conformance cases, with each forced through the dispatcher."""

import numpy as np
import pytest

from conformance.case import load
from s2sad.testing.vectors import leaves
from taping.dispatching import check_first_order, check_second_order, guards, kernels

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def cases(*suites, marks=()):
    return [pytest.param(case, id=case.name, marks=marks) for suite in suites for case in load(suite)]


@pytest.mark.parametrize(
    "whole", [False, pytest.param(True, marks=pytest.mark.slow)], ids=["operations", "helpers"]
)
@pytest.mark.parametrize("case", cases("core", "language", "pitfalls", "library", "edges"))
def test_first_order(case, whole):
    is_single = any(np.asarray(leaf).dtype == np.float32 for leaf in leaves(case.args))
    with kernels(whole):
        check_first_order(case.function, case.args, case.wrt, case.expect, 1e-3 if is_single else 1e-7)


@pytest.mark.parametrize("outcome", ["pass", "fail"])
@pytest.mark.parametrize(
    "case", cases("pitfalls") + cases("core", "language", "library", "edges", marks=pytest.mark.slow)
)
def test_with_the_guards_forced(case, outcome):
    with guards(outcome):
        test_first_order(case, whole=False)


@pytest.mark.parametrize(
    "whole", [False, pytest.param(True, marks=pytest.mark.slow)], ids=["operations", "helpers"]
)
@pytest.mark.parametrize(
    "case", cases("pitfalls") + cases("core", "language", "library", marks=pytest.mark.slow)
)
def test_second_order(case, whole):
    with kernels(whole):
        check_second_order(case.function, case.args, case.wrt)

"""The compiler on random programs. The usual run is quick, and the same every time.

For a long run on fresh programs, give the number that each test should try (the native ones try a fiftieth):

    S2SAD_FUZZ=5000 tools/test tests/fuzz

Keep each shrunk failure in test_found_programs.py.
"""

import os
import random

import pytest
from hypothesis import HealthCheck, given, note, reject, settings
from hypothesis import strategies as st

from fuzz.agreement import WRT, check, check_second_order, dispatched
from fuzz.hosting import partly_in_python
from fuzz.programs import programs, short_program
from s2sad.errors import NativeError
from s2sad.testing.vectors import NotApplicable

LONG_RUN = int(os.environ.get("S2SAD_FUZZ", "0"))
# What is constant changes what is saved, and constants that are written need as much care as variables.
CHOICES = st.sampled_from([WRT, WRT, (0,), (2,), (1, 3)])
# Numba takes a minute over a long program, so the quick run gives it short ones.
SHORT = st.integers(0, 999).map(lambda seed: short_program(random.Random(seed), range(7, 13)))
FOR_NUMBA = programs() if LONG_RUN else SHORT


def trying(quick, share=1.0):
    return settings(
        max_examples=max(int(LONG_RUN * share), 1) if LONG_RUN else quick,
        derandomize=not LONG_RUN,
        database=None,
        deadline=None,
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )


def attempt(checker, text, *args, **options):
    """A program is passed over if dual numbers cannot run it, or if the native back end says that it cannot.

    Hypothesis fails a test whose programs are all passed over.
    """
    note(text)
    try:
        checker(text, *args, **options)
    except (NotApplicable, NativeError):
        reject()


@pytest.mark.parametrize("optimize", [True, False], ids=["optimised", "unoptimised"])
@trying(8)
@given(text=programs(), wrt=CHOICES)
def test_whole_calls(optimize, text, wrt):
    attempt(check, text, wrt=wrt, optimize=optimize)


@trying(20)
@given(text=programs(dynamic=True), wrt=CHOICES)
def test_dispatched_calls(text, wrt):
    attempt(check, text, dispatched, wrt=wrt)


@trying(8, share=0.25)
@given(text=programs())
def test_second_order(text):
    attempt(check_second_order, text)


@trying(3, share=0.02)
@given(text=FOR_NUMBA, wrt=CHOICES)
def test_native_calls(text, wrt):
    pytest.importorskip("numba")
    attempt(check, text, wrt=wrt, backend="numba")


@trying(2, share=0.02)
@given(text=FOR_NUMBA, wrt=CHOICES, seed=st.integers(0, 99))
def test_native_calls_that_call_back_and_give_up(text, wrt, seed):
    pytest.importorskip("numba")
    with partly_in_python(seed):
        attempt(check, text, wrt=wrt, backend="auto")

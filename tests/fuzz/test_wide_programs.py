"""A few wide random programs of each theme. `tools/check-programs` runs as many as you like."""

import collections

import pytest

from fuzz.wide_agreement import NATIVELY, check
from fuzz.wide_programs import ALL_THEMES, wide_program


def agreed_share(themes, seeds, **options):
    calls = sum((check(wide_program(seed, themes), seed, **options) for seed in seeds), collections.Counter())
    return calls["agreed"] / calls.total()


@pytest.mark.parametrize("theme", ALL_THEMES)
def test_programs_of_one_theme(theme):
    assert agreed_share([theme], range(5 if theme == "library" else 15)) > 0.6


@pytest.mark.slow
def test_programs_natively():
    pytest.importorskip("numba")
    assert agreed_share(["classes", "complex", "objects"], range(30), ways=NATIVELY) > 0.3

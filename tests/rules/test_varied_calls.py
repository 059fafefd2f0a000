"""Two valid variations of every case, against the real function.

`tools/check-rules` runs them all, on every tier, and is stricter: it compares the exceptions of the invalid
ones too.
"""

import itertools
import random

import pytest

from rules import table
from rules.comparison import TIERS, Mismatch, Trial
from rules.differences import is_known
from rules.variations import sample, variations

IN_PYTHON = [tier for tier in TIERS if not tier.startswith("native")]


@pytest.mark.parametrize(
    "case",
    [pytest.param(case, id=case.name, marks=[pytest.mark.slow] * case.is_slow) for case in table.load()[0]],
)
def test_a_varied_call_agrees_with_the_real_function(case):
    table.skip_if_rough(case)
    tier = random.Random(case.name).choice(IN_PYTHON)
    trials = (Trial(variation, case) for variation in sample(case, variations(case), None))
    for trial in itertools.islice((each for each in trials if not isinstance(each.expected, Exception)), 2):
        try:
            trial.check(tier)
        except Mismatch as mismatch:
            if not is_known(case.name, trial.variation.label, mismatch):
                pytest.fail(f"{trial.variation.label}, {tier}: {mismatch}\n{trial.text}{trial.args}")

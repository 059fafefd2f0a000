"""Which values to store, and which to compute again."""

import pytest

from s2sad.autodiff.reverse.minimum_cut import NEVER, Costs, cheapest_to_store


@pytest.mark.parametrize(("cost", "stored"), [(1, {"a"}), (NEVER, {"b", "c"})])
def test_the_cut_stores_one_operand_in_place_of_two_cheap_results(cost, stored):
    costs = {"a": Costs(8, NEVER, ()), "b": Costs(8, cost, ("a",)), "c": Costs(8, cost, ("a",))}
    assert cheapest_to_store(["b", "c"], costs) == stored

"""Special methods are tried in Python's order."""

import pytest

from frontend.lowered import attempt, check
from s2sad.frontend.program import Declined


class Base:
    def __init__(self, x):
        self.x = x

    def __add__(self, other):
        return self.x + 2 * other.x

    def __radd__(self, other):
        return self.x + 3 * other.x

    def __rsub__(self, other):
        return self.x


class Inheriting(Base):
    pass


class Overriding(Base):
    def __radd__(self, other):
        return self.x + 5 * other.x


@pytest.mark.parametrize("right", [Base, Inheriting, Overriding])
def test_a_subclass_goes_first_only_if_it_overrides_the_reflected_method(right):
    check(lambda x, y: Base(x) + right(y), (1.0, 10.0))


def test_operands_of_one_class_do_not_fall_back_on_the_reflected_method():
    assert isinstance(attempt(lambda x: Base(x) - Base(x), 1.0), Declined)

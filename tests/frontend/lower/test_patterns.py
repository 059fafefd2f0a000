"""`match`, on subjects whose structure is known and whose numbers are not."""

from dataclasses import dataclass

import pytest

from frontend.faithful import check


@dataclass
class Circle:
    radius: float
    filled: bool = True


def area(shape):
    match shape:
        case Circle(radius, filled=True) if radius > 2:
            return 3 * radius**2
        case Circle(radius=radius):
            return 6 * radius
        case ("box", first, *rest, last):
            return first * sum(rest) / last
        case [float(side) | Circle(side)] as whole:
            return side * side * len(whole)
        case {"base": base, "count": 1 | 2 as count, **others}:
            return base * count * others["height"]
        case str() | None:
            return 0.0
    return -1.0


def total(x):
    triangle = {"base": x, "count": 1 if x < 2 else 2 if x < 4 else 3, "height": x * x}
    shapes = Circle(x), ("box", x, 2.0, x * x, 1 + x), [x], (Circle(x),), triangle, "box", None, (x, x)
    return sum(area(shape) for shape in shapes)


@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_patterns_take_their_subjects_apart(mode):
    check(total, 1.0, 3.0, 5.0, mode=mode)

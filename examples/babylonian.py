"""The slope of the Babylonian square root three ways: by hand, by dual numbers, and generated."""

import math

import s2sad
from s2sad.testing import Dual


@s2sad.differentiate
def babylonian(x, steps=10):
    t = (1 + x) / 2
    for _ in range(1, steps):
        t = (t + x / t) / 2
    return t


def by_hand(x, steps=10):
    """Each line of the function, with its derivative beside it."""
    t, d_t = (1 + x) / 2, 0.5
    for _ in range(1, steps):
        t, d_t = (t + x / t) / 2, (d_t + (t - x * d_t) / t**2) / 2
    return d_t


def main():
    x = 49.0
    slopes = {
        "by hand": by_hand(x),
        "by dual numbers": babylonian(Dual(x, 1.0)).tangent,
        "generated": babylonian.grad(x),
    }
    for method, slope in slopes.items():
        print(f"{method:>16}: {slope!r}")
        assert math.isclose(slope, 0.5 / math.sqrt(x), rel_tol=1e-14)
    for mode in ("forward", "reverse"):
        print(f"\n# In {mode} mode\n{babylonian.source(x, mode=mode)}")


if __name__ == "__main__":
    main()

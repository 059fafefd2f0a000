"""Many short programs, each at one point in both modes.

    PYTHONPATH=.:tests python -m fuzz.long_run START STOP

It tries several times as many in an hour as the tests do, and prints each that fails, unshrunk.
"""

import random
import sys
import traceback

import s2sad
from fuzz.agreement import DIRECTION, POINTS, WRT, assert_close, define
from fuzz.programs import short_program
from s2sad.testing.dual_run import dual_jacobian
from s2sad.testing.vectors import NotApplicable, VectorFunction, duplicate, flatten


def check_once(text, args, wrt):
    f = define(text)
    reference = VectorFunction(f, args, wrt)
    (expected,) = dual_jacobian(reference)
    value, gradient = s2sad.value_and_grad(f, wrt, mode="reverse", backend="python")(*duplicate(args))
    assert_close(value, reference.value, "value in reverse mode")
    assert_close(flatten(gradient), expected, "gradient")
    tangents = tuple(DIRECTION[k] if k in wrt else None for k in range(len(args)))
    value, slope = s2sad.jvp(f, tuple(duplicate(args)), tangents, backend="python")
    assert_close(value, reference.value, "value in forward mode")
    assert_close(slope, expected @ flatten([DIRECTION[k] for k in wrt]), "slope")


def main(start, stop):
    agreed = failed = 0
    for seed in range(start, stop):
        choices = random.Random(seed)
        text, wrt = short_program(choices), choices.choice([WRT, WRT, (0,), (2,), (1, 3)])
        try:
            check_once(text, choices.choice(POINTS), wrt)
            agreed += 1
        except NotApplicable:
            pass
        except Exception:
            failed += 1
            print(f"seed {seed}, wrt {wrt}:\n{text}{traceback.format_exc(-3)}", flush=True)
        if (seed + 1) % 500 == 0 or seed + 1 == stop:
            print(f"up to {seed + 1}: {agreed} agreed, {failed} failed", flush=True)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))

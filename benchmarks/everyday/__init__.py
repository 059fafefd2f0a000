"""Ordinary Python, written with no thought for a compiler, in the habits of many fields.

`PROGRAMS[name](size)` gives a function and its arguments, of which the first is the array to differentiate
with respect to. The work is in proportion to `size`: the benchmarks use 100, and the tests 1.
"""

from benchmarks.everyday import containers, control, objects, solvers

FULL_SIZE = 100
PROGRAMS = {
    build.__name__: build for module in (objects, containers, control, solvers) for build in module.PROGRAMS
}

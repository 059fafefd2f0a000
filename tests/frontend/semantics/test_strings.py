"""A long string is data, and is not unrolled."""

import random
from collections import defaultdict

import numpy as np
import pytest

import s2sad
from frontend.faithful import check
from s2sad.testing import finite_difference

X = np.array([0.9, 1.1, 1.2, 0.8])
CODES = {"A": 0, "C": 1, "G": 2, "T": 3}


def by_letter(p, genome):
    return sum(p[CODES[letter]] ** 2 * k for k, letter in enumerate(genome))


def by_position(p, genome):
    return sum(p[CODES[genome[k]]] * p[CODES[genome[k - 1]]] for k in range(len(genome)) if genome[k] != "T")


@pytest.mark.parametrize("function", [by_letter, by_position])
def test_a_loop_over_a_string_is_native(function):
    gradient = s2sad.grad(function, backend="native")
    for genome in ("ACGTTGCA" * 50, "GGCA" * 100):
        np.testing.assert_allclose(gradient(X, genome), finite_difference(function, X, genome), atol=1e-5)


READS = ["".join(random.Random(k).choices("ACGT", k=9)) for k in range(40)]
LINES = [f" n{k % 20},{k / 7:.2f} " for k in range(40)] + ["# a remark", "", "n3,unknown"]


def letters_of_many(p):
    return sum(p[CODES[a]] * p[CODES[read[-k]]] for read in READS for k, a in enumerate(read) if a in "GC")


def slices_as_keys(p):
    weights = defaultdict(float)
    for read in READS:
        for k in range(len(read) - 1):
            weights[read[k : k + 2].lower()] += p[0] * read.count("A") + p[1] ** k
    return weights["ac"] * weights["".join(sorted("tg"))] + sum(w for key, w in weights.items() if key < "c")


def parsed(p):
    total = 0.0
    for line in map(str.strip, LINES):
        if line and not line.startswith("#"):
            name, value = line.split(",")
            try:
                value = float(value)
            except ValueError:
                continue
            total += p[int(name[1:]) % 4] ** value
    return total


def formatted_keys(p):
    names = [f"n{k % 19}" for k in range(10 * len(p))]
    level = dict.fromkeys(["source", *names], 1.0)
    for k, name in enumerate(names):
        level[name] += p[k % 4] * level["source" if name == "n3" else names[k - 1]]
    return level["n5"]


@pytest.mark.parametrize("function", [letters_of_many, slices_as_keys, parsed, formatted_keys])
@pytest.mark.parametrize("backend", ["python", pytest.param("native", marks=pytest.mark.slow)])
def test_strings_that_vary_are_compiled(function, backend):
    check(function, X, backend=backend)


def test_a_letter_past_the_end_is_not_the_next_strings():
    check(lambda p: sum(p[CODES[read[9]]] for read in READS), X)


def test_a_number_that_is_stored_as_text_and_read_back_is_refused():
    def round_trip(p):
        lines = [f"{k} {value}" for k, value in enumerate(p)]
        return sum(float(line.split()[1]) for line in lines)

    with pytest.raises(s2sad.DifferentiationError, match="text"):
        s2sad.grad(round_trip)(X)

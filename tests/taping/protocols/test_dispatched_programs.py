import array_programs
import numpy as np
import object_programs
import pytest
import python_programs

from taping.dispatching import check_first_order, check_second_order, kernels

X = np.array([0.3, 1.2, -0.7, 0.5])
each_program = pytest.mark.parametrize(
    "program",
    python_programs.PROGRAMS + object_programs.PROGRAMS + array_programs.PROGRAMS,
    ids=lambda program: program.__name__,
)


@pytest.mark.parametrize(
    "whole", [pytest.param(False, marks=pytest.mark.slow), True], ids=["operations", "helpers"]
)
@each_program
def test_first_order(program, whole):
    with kernels(whole):
        check_first_order(program, (X,))


@pytest.mark.slow
@pytest.mark.parametrize("whole", [False, True], ids=["operations", "helpers"])
@each_program
def test_second_order(program, whole):
    with kernels(whole):
        check_second_order(program, (X,))

"""Independent ways to get a derivative, and a check of s2sad against them.

Nothing here shares a formula with the compiler's rules. `complex_step` and `finite_difference` are called
as `(f, *args, wrt=0)` and return what `s2sad.jacobian(f, wrt)(*args)` should: for a scalar, the gradient.
"""

from s2sad.testing.checking import check_derivatives
from s2sad.testing.differences import complex_step, finite_difference
from s2sad.testing.dual import Dual

__all__ = ["Dual", "check_derivatives", "complex_step", "finite_difference"]

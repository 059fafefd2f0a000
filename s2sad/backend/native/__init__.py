"""The core form as machine code, through Numba.

`lowering` and `operations` write each function as loops over single numbers, in a small `dialect` of Numba's
Python. The code is first written on some guesses (see `signals`), and gives up wherever Python would differ.
A `Plan` may leave some operations to Python: see `hosting` and `visits`.
"""

from s2sad.backend.native.plan import Plan
from s2sad.backend.native.signals import RerunInPython

__all__ = ["Plan", "RerunInPython"]

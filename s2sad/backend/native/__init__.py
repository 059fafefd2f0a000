"""The core form as machine code.

`loops` and `operations` write each function as loops over single numbers, and `llvm` compiles those, with
the library in `routines`. The code is first written on some guesses (see `runtime.signals`), and gives up
wherever Python would differ. A `Plan` may leave some operations to Python: see `callbacks`.
"""

from s2sad.backend.native.plan import Plan
from s2sad.backend.native.runtime.signals import RerunInPython

__all__ = ["Plan", "RerunInPython"]

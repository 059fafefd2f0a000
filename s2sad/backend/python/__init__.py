"""The core form as Python that reads like hand-written code.

`structure` folds temporaries and finds `while`, `break` and `return`; `lifetimes` and `naming` let variables
share names; `rendering` builds the syntax tree.
"""

from s2sad.backend.python.emission import Source, emit
from s2sad.backend.python.spelling import Spelling

__all__ = ["Source", "Spelling", "emit"]

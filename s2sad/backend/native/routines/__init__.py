"""The library of native code, written in the part of Python that `loops.form.parser` reads.

Python never runs these functions. Importing a module here adds its functions to `LIBRARY`.
"""

import importlib
import pkgutil

from s2sad.backend.native.routines.library import LIBRARY

for _module in pkgutil.iter_modules(__path__, f"{__name__}."):
    importlib.import_module(_module.name)

__all__ = ["LIBRARY"]

"""The text of a simple function, recovered from its bytecode.

It is a guess, which `source.py` accepts only if it compiles to the same code. The well-kept decompilers write
something equivalent instead, with temporaries and flattened branches, and so cannot be checked in that way.
"""

from s2sad.syntax.bytecode.structure import decompiled, decompiled_text

__all__ = ["decompiled", "decompiled_text"]

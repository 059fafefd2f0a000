"""Recognising hand-written caches in source code, such as `if t != self.last: ...`.

A hit returns a number that was computed from an equal input, and so lacks this input's derivative. The
dispatcher turns such a hit into a miss. This package tells those tests from ordinary comparisons.
"""

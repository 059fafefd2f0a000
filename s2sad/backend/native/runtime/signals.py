"""How native code gives up."""


class RerunInPython(Exception):
    """Python would raise here, or give something that machine numbers cannot hold."""


class WrongGuess(RerunInPython):
    """Code that was compiled on a guess met a case that it does not cover. The argument names the guess."""


GUESSES = {
    "layout": "the last axis of each argument is contiguous",
    "shapes": "an axis is stretched only where the code itself gave it length one",
    "slices": "slices lie within their arrays",
    "indices": "indices that are computed are not negative",
    "integers": "integers are far from the ends of their 64 bits",
    "overlap": "an array that is written is not being read under another name",
}
"""What code is first compiled to assume. When a guess fails, the function is compiled again without it."""


class Obstacle(Exception):
    """An operation cannot be compiled. It becomes a `NativeError` that has the user's line."""

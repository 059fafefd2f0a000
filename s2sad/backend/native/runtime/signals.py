"""How native code gives up."""

import enum
from typing import NoReturn


class RerunInPython(Exception):
    """Python would raise here, or give something that machine numbers cannot hold."""


class WrongGuess(RerunInPython):
    """Code that was compiled on a guess met a case that it does not cover. The argument names the guess."""


class OutOfStack(RerunInPython):
    """A recursion that Python would allow is too deep for this thread's stack."""


GUESSES = {
    "layout": "the last axis of each argument is contiguous",
    "dense": "each argument is contiguous",
    "units": "an argument's axis that had length one still has",
    "small": "what is small in the first call stays small",
    "shapes": "an axis is stretched only where the code itself gave it length one",
    "slices": "slices lie within their arrays",
    "indices": "indices that are computed are not negative",
    "integers": "integers are far from the ends of their 64 bits",
    "angles": "the angles in arrays are below ten million",
    "kinks": "no derivative that is differentiated again meets a kink",
    "overlap": "an array that is written is not being read under another name",
}
"""What code is first compiled to assume. When a guess fails, the function is compiled again without it."""


class Status(enum.Enum):
    """Why a native function did not finish. The guesses are numbered after these, and 0 is success."""

    GAVE_UP = 1
    RAISED = 2  # Python has an exception already, from a callback or a signal's handler.
    OUT_OF_MEMORY = 3
    OUT_OF_STACK = 4
    MET_NAN = 5


def status_of(guess: str) -> int:
    return len(Status) + 1 + list(GUESSES).index(guess)


def raise_for(status: int) -> NoReturn:
    if status > len(Status):
        raise WrongGuess(list(GUESSES)[status - len(Status) - 1])
    if Status(status) is Status.OUT_OF_MEMORY:
        raise MemoryError("native code could not allocate an array or a tape")
    if Status(status) is Status.MET_NAN:
        raise FloatingPointError("a result is NaN")
    raise OutOfStack if Status(status) is Status.OUT_OF_STACK else RerunInPython


class Obstacle(Exception):
    """An operation cannot be compiled. It becomes a `NativeError` that has the user's line."""
